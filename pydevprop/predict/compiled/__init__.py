"""The loops that Numba compiles, and the LLVM code that they are written in."""
