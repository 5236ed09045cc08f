"""Passive scalars: explicit substeps beside a flow, and `transport` on a settled one."""
