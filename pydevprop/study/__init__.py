"""A study's settings, the stages of its build, the methods, and runs of those."""
