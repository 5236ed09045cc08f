"""Values as users state them: expressions, tables and ranges. Needs NumPy alone."""
