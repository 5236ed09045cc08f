"""Coefficients, statistics, errors and the verdict. Needs NumPy alone, and no mesh."""
