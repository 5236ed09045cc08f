"""The direct step's Numba loops."""
