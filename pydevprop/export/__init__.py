"""A reduced model for those who have no Python: as an FMU, or as a web page."""
