"""Trains a reduced model on runs of the direct step."""
