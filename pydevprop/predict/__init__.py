"""The prediction step, pressure, forces and trust. Needs no OpenFOAM."""
