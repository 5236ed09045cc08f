"""The kernel step's Numba loops."""
