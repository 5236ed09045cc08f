"""The scalars' Numba loops."""
