"""The units on the axes and in the tables."""

import re
from collections.abc import Mapping
from typing import Any

from ..values.quantities import OF_KEY, of_input, of_scalar

PURE_NUMBER = "-"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _typeset(unit: str) -> str:
    if unit == "dimensionless":
        return PURE_NUMBER
    return re.sub(r"\^(-?\d+)(?![.\d])", lambda power: power[1].translate(_RAISED), unit)


def raised(unit: str) -> str:
    """Such as m2/s2."""
    return unit.translate(_RAISED)


def labelled(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit else name


def key_unit(key: str, condition: Mapping[str, Any]) -> str | None:
    """Of a key such as boundary.inlet.velocity.x, or of an input that the condition uses.

    An input has the unit of the value that it stands for; within a formula, it has none.
    """
    if key == "nu" or key.startswith(("boundary.", "sources.", "zones.")):
        quantity = OF_KEY.get(re.sub(r"\.[xyz]$", "", key).rpartition(".")[2])
    else:
        quantity = of_input(key, condition)
    return _typeset(quantity.unit) if quantity and quantity.unit else None


def scalar_unit(name: str, tables: Mapping[str, Any], times: str = "") -> str:
    """From the scalar's `dimensions` in [scalars], as its written field has them, times a unit."""
    unit = of_scalar(name, tables.get(name, {}).get("dimensions"), "value").unit
    own = _typeset(unit) if unit else PURE_NUMBER
    if not times:
        return own
    return times if own == PURE_NUMBER else f"{own} · {times}"
