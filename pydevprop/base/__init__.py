"""Errors, progress and safe files, for every other part."""
