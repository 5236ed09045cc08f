"""What a table is expected to hold, and how the unit in its header converts to that."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from tokenize import TokenError
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.units import registry

# Names with exponents of one digit. Pint would also evaluate any arithmetic.
_UNIT = re.compile(r"(?:[ */()]|(?:[^\W\d]|[%°])++(?:\^-?\d(?![\d^]))?|1(?= ?/))+(?<!\*)")
_LONGEST_UNIT = 40  # characters
_PRODUCTS = str.maketrans("·.", "**")
_SPELLINGS = {  # common ones that Pint lacks, or takes for something else
    r"secs|sek": "s",
    r"mins": "min",
    r"hrs": "h",
    r"revs?": "revolution",
    r"r ?/ ?min|u ?/ ?min|tr ?/ ?min": "rpm",
    r"km ?h|kmph": "km/h",
    r"mps": "m/s",
    r"lpm": "l/min",
    r"lps": "l/s",
    r"gpm": "gallon/min",
    r"cfm": "ft^3/min",
    r"cst": "centistokes",
    r"(?:deg |°)?c": "degC",
    r"(?:deg |°)?f": "degF",
}


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]  # that its column may have; messages use the first
    unit: str | None  # none if that is unknown: then only SI units pass, since they change nothing
    cure: str = ""  # for a unit that does not fit
    width: int = 1
    empty_axes: tuple[int, ...] = ()  # of a 2D mesh: a table may leave those components out


_KINEMATIC = "It is kinematic, so divide by the density."
TIME = Quantity(("time",), "s")
SPEED = Quantity(("velocity", "speed", "u"), "m/s")
VELOCITY = replace(SPEED, width=3)
OF_KEY = {
    "velocity": VELOCITY,
    "flow_rate": Quantity(
        ("flow rate", "flow", "q"), "m^3/s", "Divide a mass flow by the density."
    ),
    "omega": Quantity(("omega", "rotation"), "rad/s", "Give it in rad/s, rpm or Hz."),
    "pressure": Quantity(("pressure", "p"), "m^2/s^2", _KINEMATIC),
    "scale": Quantity(("scale", "factor"), "dimensionless", "Give a plain factor."),
    "nu": Quantity(("nu", "viscosity"), "m^2/s", _KINEMATIC),
}


def of_input(name: str, condition: Mapping[str, Any]) -> Quantity:
    """An input has the unit of the key whose whole value it is, as in omega = "spin"."""
    entries: list[tuple[str, Any]] = [("nu", condition.get("nu"))]
    for section in map(condition.get, ("boundary", "sources", "zones")):
        for owner in section.values() if isinstance(section, Mapping) else ():
            entries += owner.items() if isinstance(owner, Mapping) else ()
    found = set()
    for key, value in entries:
        parts = value if isinstance(value, list | tuple) else [value]
        if key in OF_KEY and any(isinstance(p, str) and p.strip(" +-") == name for p in parts):
            found.add(replace(OF_KEY[key], width=1))
    if len(found) == 1:
        return replace(found.pop(), names=(name,))
    cure = "An input has a unit only if it is a key's whole value under [reduced]."
    return Quantity((name,), None, cure)


def of_scalar(name: str, dimensions: Sequence[float] | None, key: str) -> Quantity:
    """`key` is that of a boundary: a flux is a value times a velocity."""
    names = ("flux", name) if key == "flux" else (name, key)
    if dimensions is None:
        cure = f"Or set scalars.{name}.dimensions, such as [0, 0, 0, 1, 0, 0, 0] for kelvin."
        return Quantity(names, None, cure)
    powers = dict(zip(("kg", "m", "s", "K", "mol", "A", "cd"), dimensions, strict=True))
    cure = f"That follows from scalars.{name}.dimensions."
    if key == "flux":
        powers["m"] += 1
        powers["s"] -= 1
        cure += " Divide a heat flux by the density and the heat capacity."
    factors = [base if n == 1 else f"{base}^{n:g}" for base, n in powers.items() if n]
    return Quantity(names, " ".join(factors) or "dimensionless", cure)


def _parsed(text: str) -> Any:
    import pint

    text = text.translate(_PRODUCTS).replace("**", "^").replace(" per ", "/")
    text = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", text)  # as in m3/s and m s-1
    for spelling, known in _SPELLINGS.items():
        text = re.sub(rf"(?<![\w°])(?:{spelling})(?!\w)", known, text, flags=re.IGNORECASE)
    if len(text) > _LONGEST_UNIT or not _UNIT.fullmatch(text) or "**" in text:
        return None
    try:
        return registry().parse_units(text)
    except (pint.PintError, ValueError, AssertionError, TypeError, SyntaxError, TokenError):
        return None


def readings(text: str) -> list[Any]:
    """Pint's units for a text in any letter case, the likeliest first."""
    text = re.sub(r"^M(?=[sml]\b)", "m", text)  # a capital at a word's start, and no mega
    spellings = [text, text.lower(), text.capitalize()]
    return [unit for unit in map(_parsed, dict.fromkeys(spellings)) if unit is not None]


def fitting(text: str, wanted: str) -> Any:
    """The reading of a unit that converts to `wanted`, or none."""
    return next((unit for unit in readings(text) if unit.is_compatible_with(wanted)), None)


def _radians_per_second(text: str, unit: Any) -> float:
    """Pint counts an angle as a pure number, so that 1 Hz would be 1 rad/s."""
    one = registry().Quantity(1.0, unit).to_root_units()
    if "hertz" in str(unit):
        return 2 * math.pi * one.magnitude
    if "radian" not in str(one.units) and one.magnitude != 1:
        raise InputError(f"'{text}' could count turns or radians. Write rpm or rad/s.")
    return one.magnitude


def converted(values: np.ndarray, text: str, quantity: Quantity) -> np.ndarray:
    """From the unit that `text` names to the quantity's."""
    name = quantity.names[0]
    known = readings(text)
    if not known:
        example = f"such as [{quantity.unit}]" if quantity.unit else "in SI"
        raise InputError(f"'{text}' is no known unit. Write one {example}, or remove it.")
    if quantity.unit is None:
        if not math.isclose(registry().Quantity(1.0, known[0]).to_base_units().magnitude, 1):
            raise InputError(
                f"the unit of {name} is unknown, so '{text}' cannot be converted. If the numbers "
                f"are right as they are, take the unit out of the header. {quantity.cure}"
            )
        return values
    unit = fitting(text, quantity.unit)
    if unit is None:
        raise InputError(
            f"'{text}' does not convert to {quantity.unit}, the unit of {name}. "
            + (quantity.cure or "Check the column and its unit.")
        )
    if quantity.unit == "rad/s":
        return values * _radians_per_second(text, unit)
    return registry().Quantity(values, unit).m_as(quantity.unit)
