"""The reduced model's step in Numba, which is optional."""
