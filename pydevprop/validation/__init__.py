"""Compares predictions with pisoFoam, and keeps what was found."""
