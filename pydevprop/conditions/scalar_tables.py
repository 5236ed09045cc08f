"""study.toml's [scalars]: their keys, and all checks that need no mesh."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..base.errors import InputError, require_known
from ..base.parsing import load_array
from ..values.expression import Expression, require_name
from ..values.quantities import of_scalar
from ..values.table import is_table, read_table
from ..values.value import is_number, period_in

KEYS = (
    *("diffusivity", "start", "source", "boundary", "scheme"),
    *("period", "fields", "dimensions", "turbulent_schmidt"),
)
BOUNDARY_KEYS = ("value", "flux", "gradient", "backflow")
SCHEMES = (
    *("limitedLinear", "vanLeer", "MUSCL", "Minmod", "QUICK"),
    *("linearUpwind", "LUST", "linear", "upwind"),
)
DEFAULT_SCHEME = "limitedLinear 1"
_FLOW_FIELDS = "U UMean p phi nu nut nuTilda k epsilon omega wallShearStress TAWSS OSI".split()


def require_table(value: Any, where: str, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table. Write, for example, {example}.")
    return value


def _check_scheme(scheme: Any, where: str) -> None:
    name, *rest = str(scheme).split() or [""]
    require_known(f"scheme of [{where}]", name, SCHEMES)
    if not re.fullmatch(r"(1|0?\.\d+|1\.0*)" * (name == "limitedLinear"), " ".join(rest)):
        raise InputError(
            f"{where}.scheme cannot be {scheme!r}. Only limitedLinear takes a number, up to 1, as "
            f'in "{DEFAULT_SCHEME}".'
        )


def _check_numbers(table: Mapping[str, Any], where: str) -> None:
    given: Any = table.get("diffusivity")
    if not (is_number(given) and 0 <= given < 1e30):
        what = "is missing" if given is None else f"cannot be {given!r}"
        raise InputError(
            f"{where}.diffusivity {what}. Give a number in m2/s that is not negative: the "
            "viscosity over the Prandtl or Schmidt number."
        )
    if not (is_number(schmidt := table.get("turbulent_schmidt", 1)) and schmidt > 0):
        raise InputError(
            f"{where}.turbulent_schmidt cannot be {schmidt!r}. Give a positive number."
        )
    units = table.get("dimensions", [0] * 7)
    if not (isinstance(units, list) and len(units) == 7 and all(map(is_number, units))):
        raise InputError(
            f"{where}.dimensions cannot be {units!r}. Give OpenFOAM's seven exponents, such as "
            "[0, 0, 0, 1, 0, 0, 0] for kelvin."
        )
    period_in(table, f"{where}.period")


def check(tables: Mapping[str, Any]) -> None:
    for name, table in tables.items():
        where = f"scalars.{name}"
        require_table(table, where, "[scalars.T] above its keys")
        if name in _FLOW_FIELDS or (name.endswith("Mean") and name[:-4] in tables):
            raise InputError(
                f"The scalar '{name}' is named like a field of the flow, whose file it would "
                "replace. Rename it."
            )
        require_name("scalar", name)
        for key in table:
            require_known(f"key of [{where}]", key, KEYS)
        _check_numbers(table, where)
        _check_scheme(table.get("scheme", DEFAULT_SCHEME), where)
        fields = require_table(table.get("fields", {}), f"{where}.fields", 'fields.a = "a.npy"')
        for field in fields:
            require_name("field", field)
        if isinstance(source := table.get("source"), str):
            Expression(source, [*tables, *fields])
        elif source is not None and not is_number(source):
            raise InputError(
                f"{where}.source cannot be {source!r}. Give a number or an expression."
            )
        check_boundary(table.get("boundary", {}), where)


def check_boundary(boundary: Any, where: str) -> None:
    example = "boundary.PATCH.value = 1"
    for patch, entries in require_table(boundary, f"{where}.boundary", example).items():
        for key in require_table(entries, f"{where}.boundary.{patch}", example):
            require_known(f"key of {where}.boundary.{patch}", key, BOUNDARY_KEYS)
        if len(entries) != 1:
            raise InputError(
                f"{where}.boundary.{patch} needs just one of {', '.join(BOUNDARY_KEYS)}."
            )


def _read_array(path: Path) -> list[float]:
    try:
        values = load_array(path)
        if values.ndim != 1:
            raise ValueError(f"its shape is {values.shape}")
        return list(values.astype(float).tolist())
    except (OSError, ValueError, EOFError, AttributeError) as error:
        raise InputError(
            f"{path} is no list of numbers ({error}). Write it with numpy.save."
        ) from error


def inlined(name: str, scalar: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """With the content of each file in the place of its name, so that a database can hold it."""

    def content(key: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {inner: content(inner, item) for inner, item in value.items()}
        if is_table(value):
            table = read_table(folder / value, of_scalar(name, scalar.get("dimensions"), key))
            return {"times": table.times.tolist(), "values": table.values[:, 0].tolist()}
        return _read_array(folder / value) if str(value).endswith(".npy") else value

    return {key: content(key, value) for key, value in scalar.items()}
