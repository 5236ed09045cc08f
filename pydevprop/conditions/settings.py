"""study.toml: its keys, their defaults, and their checks."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from ..base.errors import InputError, require_known
from ..base.files import read_toml
from ..database.store import refuse_newer

VERSION = 1
BASE = "base"
MEASURES = (
    "single_step",
    "mean_velocity",
    "mean_force",
    "mean_drag",
    "mean_lift",
    "rms_lift",
    "frequency",
    "lift_history",
)


def _number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _list_of(value: Any, check: Callable[[Any], bool]) -> bool:
    return isinstance(value, list) and all(map(check, value))


@dataclass(frozen=True)
class _Key:
    default: Any
    comment: str  # says what is allowed, in the file and in an error
    check: Callable[[Any], bool]

    def allows(self, value: Any) -> bool:
        return value == self.default == "auto" or self.check(value)


def _positive(value: Any) -> bool:
    return _number(value) and value > 0


KEYS = {
    "reference": {
        "conditions": _Key(
            [BASE],
            'the names of the conditions to record; "base" is the case as it stands',
            lambda v: _list_of(v, lambda name: isinstance(name, str)) and len(v) > 0,
        ),
        "spin_up": _Key(
            "auto", 'seconds, or "auto": until the flow repeats', lambda v: _number(v) and v >= 0
        ),
        "duration": _Key("auto", 'seconds to record, or "auto": one period', _positive),
        "ranks": _Key(
            1, "the number of MPI ranks for each pisoFoam run", lambda v: type(v) is int and v > 0
        ),
    },
    "propagator": {
        "step": _Key(
            "auto", 'seconds per prediction step, or "auto": a tenth of the period', _positive
        ),
        "kernel": _Key(
            "compact",
            '"compact", or "full": every column, as in the paper',
            lambda v: v in ("compact", "full"),
        ),
        "cutoff": _Key(
            "auto", 'K_min, from 0 to 0.5, or "auto"', lambda v: _number(v) and 0 <= v <= 0.5
        ),
        "accuracy": _Key(
            1.0,
            "from 0.25 to 4; compact kernels get larger and slower with it",
            lambda v: _number(v) and 0.25 <= v <= 4,
        ),
    },
    "predict": {
        "condition": _Key(
            BASE, "the name of the condition that 'run' predicts", lambda v: isinstance(v, str)
        ),
        "duration": _Key("auto", 'seconds, or "auto": 100 steps', _positive),
        "probes": _Key(
            [],
            "points whose U and p go into history.csv, as [[x, y, z], ...]",
            lambda v: _list_of(v, lambda point: _list_of(point, _number) and len(point) == 3),
        ),
        "refine_budget": _Key(
            2,
            "the number of references that one --refine run may add",
            lambda v: type(v) is int and v >= 0,
        ),
    },
    "validate": {
        "steps": _Key(
            100,
            "the number of prediction steps to compare with pisoFoam, 10 or more",
            lambda v: type(v) is int and v >= 10,
        ),
    },
}
_FOOTER = """
# A condition changes boundary values or the viscosity:
#   [conditions.NAME]
#   boundary.PATCH.velocity = [1.2, 0, 0]      or omega, or pressure; expressions in x, y, z, t
#   nu = 0.009
# 'validate' fails if a relative error exceeds its bound:
#   [bounds.NAME]
#   mean_drag = 0.03
"""


@dataclass(frozen=True)
class Settings:
    values: dict[str, Any]  # by dotted key
    conditions: dict[str, Any]  # with "base"
    bounds: dict[str, Any]
    folder: Path  # where the conditions' tables are

    def __getitem__(self, key: str) -> Any:
        """The value, or None for "auto"."""
        automatic = self.values[key] == "auto" and key != "predict.condition"
        return None if automatic else self.values[key]

    def condition(self, name: str) -> dict[str, Any]:
        require_known("condition", name, self.conditions)
        return self.conditions[name]

    def bounds_for(self, name: str, linear: bool) -> dict[str, float]:
        table = self.bounds.get(name, {})
        return (
            table.get("linear", {}) if linear else {k: v for k, v in table.items() if k != "linear"}
        )


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table. Write [{name}] above its keys.")
    return value


def _check_bounds(table: Any, where: str, nested: bool = False) -> None:
    for key, value in _table(table, where).items():
        require_known(f"key of [{where}]", key, MEASURES if nested else (*MEASURES, "linear"))
        if key == "linear":
            _check_bounds(value, f"{where}.linear", nested=True)
        elif not _positive(value):
            raise InputError(f"{where}.{key} must be a positive number, not {value!r}.")


def parse(data: Mapping[str, Any], folder: Path) -> Settings:
    refuse_newer(folder / "study.toml", data.get("format_version"), VERSION)
    for section in data:
        require_known("section", section, (*KEYS, "conditions", "bounds", "format_version"))
    values = {}
    for section, keys in KEYS.items():
        given = _table(data.get(section, {}), section)
        for name in given:
            require_known(f"key of [{section}]", name, keys)
        for name, key in keys.items():
            value = values[f"{section}.{name}"] = given.get(name, key.default)
            if not key.allows(value):
                raise InputError(f"{section}.{name} cannot be {value!r}. Give {key.comment}.")
    conditions = _table(data.get("conditions", {}), "conditions")
    if conditions.get(BASE):
        raise InputError("The condition 'base' is the case as it stands. Edit case/, or rename it.")
    for name in conditions:
        if not re.fullmatch(r"\w[\w .+-]{0,63}", name):
            raise InputError(
                f"The condition '{name}' names a folder. Use letters, digits, _ . + or -."
            )
    settings = Settings(
        values, {BASE: {}, **conditions}, _table(data.get("bounds", {}), "bounds"), folder
    )
    for name in (
        *settings["reference.conditions"],
        settings["predict.condition"],
        *settings.bounds,
    ):
        settings.condition(name)
    for name, table in settings.bounds.items():
        _check_bounds(table, f"bounds.{name}")
    return settings


def read(folder: Path) -> Settings:
    path = folder / "study.toml"
    if not path.exists():
        raise InputError(
            f"{folder} is no study: it has no study.toml. Make one with 'pydevprop init'."
        )
    data = read_toml(path)
    try:
        return parse(data, folder)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def assign(data: dict[str, Any], dotted: str, value: Any) -> None:
    *tables, last = dotted.split(".")
    for name in tables:
        data = _table(data.setdefault(name, {}), name)
    data[last] = value


def _flat(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> list[str]:
    lines = []
    for key, value in table.items():
        if isinstance(value, dict):
            lines += _flat(value, (*path, key))
        else:
            lines.append(
                f"{tomlkit.key([*path, key]).as_string()} = {tomlkit.item(value).as_string()}"
            )
    return lines


def render(settings: Settings) -> str:
    """The text of a study.toml, with every key and a comment on each."""
    lines = [f"format_version = {VERSION}  # of this file"]
    for section, keys in KEYS.items():
        lines += ["", f"[{section}]"]
        for name, key in keys.items():
            [entry] = _flat({name: settings.values[f"{section}.{name}"]})
            lines.append(f"{entry:<23} # {key.comment}")
    lines.append(_FOOTER.rstrip())
    declared = {name: spec for name, spec in settings.conditions.items() if name != BASE}
    for section, tables in (("conditions", declared), ("bounds", settings.bounds)):
        for name, table in tables.items():
            lines += ["", f"[{tomlkit.key([section, name]).as_string()}]", *_flat(table)]
    return "\n".join(lines) + "\n"
