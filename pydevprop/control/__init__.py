"""Closed loops: one task, on the reduced model, the direct step or pisoFoam."""
