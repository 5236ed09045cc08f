"""Predict recurrent OpenFOAM flows by deviation propagation."""
