"""The reduced model: a few modes, stepped by a polynomial that is fitted to direct steps."""
