"""A reduced model at run time: its step, its verdict and its file. Needs NumPy alone."""
