"""Brings a flow to its cycle, and records it with pisoFoam."""
