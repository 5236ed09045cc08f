"""The report's page, plots and pictures."""
