"""The only code that runs OpenFOAM or touches its files."""
