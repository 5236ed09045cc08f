"""From a case to a database."""
