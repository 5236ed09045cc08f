"""Numba and LLVM code that knows nothing of flows."""
