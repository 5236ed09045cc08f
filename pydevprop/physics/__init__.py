"""The problem that is solved: schemes, sources, viscosity, and the state of a flow."""
