"""Turns values with named units into SI. OpenFOAM v2412 would discard such a unit in silence."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..base.errors import InputError
from ..base.units import registry
from . import syntax

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE = rf"{_NUMBER}|\((?:\s*{_NUMBER}){{3}}\s*\)"
_UNIT = re.compile(r"(?:[\s*/()]|[A-Za-z%]+(?:\^-?\d)?|1(?=/))*")
_KEY = re.compile(r"(?<![^;{}\s])[^\s;{}#]++(?=\s)")
_BRACKETED = re.compile(r"(\S+)[^;{}]*")
_QUANTITIES = {
    "velocity": "m/s",
    "kinematicPressure": "m^2/s^2",
    "kinematicViscosity": "m^2/s",
    "pressure": "Pa",
    "length": "m",
    "time": "s",
    "volume": "m^3",
}
FIELD_UNITS = {
    "U": "m/s",
    "p": "m^2/s^2",
    "p_rgh": "m^2/s^2",
    "k": "m^2/s^2",
    "epsilon": "m^2/s^3",
    "omega": "1/s",
    "nut": "m^2/s",
    "nuTilda": "m^2/s",
}
_FIELD_KEYS = ("dimensions", "internalField", "value", "uniformValue", "inletValue", "refValue")
_KEY_UNITS = {
    "nu": "m^2/s",
    "omega": "1/s",
    "p0": "m^2/s^2",
    "volumetricFlowRate": "m^3/s",
    "massFlowRate": "kg/s",
    "origin": "m",
    "units": "m",
    **dict.fromkeys(("deltaT", "maxDeltaT", "startTime", "endTime"), "s"),
}
_EXPONENTS = {  # of kg, m and s
    "m/s": (0, 1, -1),
    "m^2/s": (0, 2, -1),
    "m^2/s^2": (0, 2, -2),
    "m^2/s^3": (0, 2, -3),
    "1/s": (0, 0, -1),
}


def factor(unit: str, wanted: str | None, where: str) -> float:
    """From `unit` to `wanted`, or to SI if nothing in particular is wanted."""
    import pint

    name = re.sub(
        r"\w+",
        lambda word: f"({_QUANTITIES[word[0]]})" if word[0] in _QUANTITIES else word[0],
        unit,
    )
    try:
        if not _UNIT.fullmatch(unit):
            raise ValueError(unit)
        given = registry().Quantity(1.0, name)
        if registry().Quantity(0.0, name).to_base_units().magnitude:  # such as degC: no factor
            raise ValueError(unit)
        return float((given.to(wanted) if wanted else given.to_base_units()).magnitude)
    except pint.DimensionalityError as error:
        raise _mismatch(where, unit, wanted) from error
    except (pint.PintError, ValueError, AssertionError, TypeError, SyntaxError) as error:
        raise InputError(
            f"{where}: the unit [{unit}] is unknown. Give the value in SI, without a unit."
        ) from error


def _mismatch(where: str, unit: str, wanted: str | None) -> InputError:
    return InputError(
        f"{where}: [{unit}] is no unit of {wanted}. Pressure and viscosity must be kinematic: "
        f"divide them by the density, and give the value in {wanted}."
    )


def _scaled(value: str, by: float) -> str:
    return re.sub(_NUMBER, lambda number: f"{float(number[0]) * by:.15g}", value)


def _in_si(entry: str, key: str, wanted: str | None, where: str) -> str:
    """One entry, from its key up to its semicolon."""
    bracket = re.search(r"\[([^\]]*)\]", entry)
    assert bracket
    unit = bracket[1].strip()
    before = entry[: bracket.start()]
    after = entry[bracket.end() :]
    if re.fullmatch(r"[-\d\s.]+", unit):
        exponents = tuple(float(word) for word in re.findall(_NUMBER, unit))
        if wanted in _EXPONENTS and (exponents[:3] != _EXPONENTS[wanted] or any(exponents[3:])):
            raise _mismatch(where, unit, wanted)
        return entry
    if key == "dimensions":
        if not wanted:
            return entry
        if unit and abs(factor(unit, wanted, where) - 1) > 1e-12:
            raise InputError(f"{where}: [{unit}] is not SI. Give the field in {wanted}.")
        return f"dimensions [{' '.join(map(str, _EXPONENTS[wanted]))} 0 0 0 0]"
    by = factor(unit, wanted, where) if unit else 1.0
    if key == "units" and not after.strip() and "blockMeshDict" in where:
        return f"scale {by:.15g}"
    plain = re.fullmatch(
        rf"(\S+\s+(?:{key}\s+|uniform\s+|constant\s+)?)({_VALUE})\s*", before + after
    )
    if by != 1 and not plain:
        raise InputError(
            f"{where}: the unit [{unit}] is on a table, list or macro. Give those values in SI."
        )
    return plain[1] + _scaled(plain[2], by) if plain else before + after


def _with_brackets(text: str) -> Iterator[re.Match[str]]:
    """The entries that hold a bracket, each with its key as the first group.

    The search starts from the brackets. From each word, it would cross a long list once a number.
    """
    position = 0
    while (bracket := text.find("[", position)) >= 0:
        start = max(position, *(text.rfind(mark, position, bracket) for mark in ";{}#"))
        key = _KEY.search(text, start, bracket)
        entry = _BRACKETED.match(text, key.start()) if key else None
        position = entry.end() if entry else bracket + 1
        if entry:
            yield entry


def _convert(path: Path, name: str, field_unit: str | None) -> list[str]:
    text = syntax.read_text(path)
    if "[" not in text:
        return []
    # A binary field is a program's output, and has no unit beyond its dimensions.
    head = text[: max(text.find("internalField"), 0)] if syntax.is_binary(text) else text
    clean = syntax.blanked(head, strings=True)
    clean = re.sub(r"#eval\s*\{[^}]*\}|\$\[[^\]]*\]", lambda found: "_" * len(found[0]), clean)
    notes: list[str] = []
    changed = text
    for entry in reversed(list(_with_brackets(clean))):
        key = entry[1]
        old = " ".join(entry[0].split())
        own = field_unit if key in (*_FIELD_KEYS, "freestreamValue") else None
        new = _in_si(old, key, own or _KEY_UNITS.get(key), f"{name}, {key}")
        if new != old:
            changed = changed[: entry.start()] + new + changed[entry.end() :]
            notes.insert(0, f"{name}: '{old[:60]}' became '{new[:60]}'")
    if notes:
        path.unlink()
        syntax.write_text(path.with_name(path.name.removesuffix(".gz")), changed)
    return notes


def convert(case: Path, *names: str) -> list[str]:
    """Rewrite those of the files that exist, and all that they include. Says what changed."""
    notes = []
    for name in names:
        if path := syntax.find(case, name):
            own = (p for p in syntax.includes(case, path) if p.is_relative_to(case.resolve()))
            for file in (path.resolve(), *sorted(own)):
                label = file.relative_to(case.resolve()).as_posix()
                notes += _convert(file, label, FIELD_UNITS.get(Path(name).name))
    return notes
