"""Scalars over long times, by sparse propagators on a settled flow. Needs no OpenFOAM."""
