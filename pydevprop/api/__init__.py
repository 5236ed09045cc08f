"""The public classes, which join the other parts."""
