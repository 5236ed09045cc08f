"""Pint's registry, shared by all that read a unit."""

import functools
from typing import Any


@functools.cache
def registry() -> Any:
    import pint  # slow to load, and seldom needed

    return pint.UnitRegistry()
