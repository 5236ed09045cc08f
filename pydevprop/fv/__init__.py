"""Finite-volume geometry and operators. Arrays in, arrays out."""
