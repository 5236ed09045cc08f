"""SIMD blocks, sparse matrices, pressure solvers and the randomised SVD."""
