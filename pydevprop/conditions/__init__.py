"""Boundary values and viscosity, as users state them."""
