"""Validation against pisoFoam, parameter studies and the report."""
