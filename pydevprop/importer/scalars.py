"""Turns a case's scalarTransport function objects into tables of study.toml."""

import shutil
from pathlib import Path
from typing import Any

from ..base.errors import Error, InputError
from ..conditions import scalar_tables
from ..fv.mesh import Mesh
from ..openfoam import dictionaries, syntax
from ..openfoam.schemes import scalar_scheme
from .ledger import Ledger
from .scalar_field import ScalarField

_ON = ("yes", "on", "true", "y", "t")


def _table(text: str) -> dict[str, str]:
    return {key: value for key, value, _ in syntax.entries(text)}


def transporters(case: Path, ledger: Ledger) -> list[dict[str, str]]:
    """The entries of each. Call it while the controlDict still has its functions."""
    files = (path for path in (case / "system").rglob("*") if path.is_file())
    if not any("scalarTransport" in syntax.read_text(path) for path in files):
        return []
    found: dict[str, str] = {}
    try:
        found |= _table(
            _table(dictionaries.expand(case, "system/controlDict")).get("functions", "{}")[1:-1]
        )
        if syntax.find(case, "system/functions"):
            found |= _table(dictionaries.expand(case, "system/functions"))
    except InputError as error:
        ledger.warnings.append(f"The case's scalars were left out, since its functions {error}")
    objects = (_table(body[1:-1]) for body in found.values() if body.startswith("{"))
    return [
        e for e in objects if e.get("type") == "scalarTransport" and e.get("enabled", "on") in _ON
    ]


def _number(entries: dict[str, str], *keys: str) -> float:
    """The first of these entries; 1 if there is none."""
    word = next((entries[key] for key in keys if key in entries), "1").split()[-1]
    try:
        return float(word)
    except ValueError:
        raise InputError(f"its {keys[0]} is no number.") from None


def _diffusivity(entries: dict[str, str], nu: float, has_model: bool) -> dict[str, Any]:
    """A solver without a turbulence model, such as icoFoam, gives a scalar none by itself."""
    if (
        "nut" in entries
        or entries.get("phase", "none") != "none"
        or entries.get("phi", "phi") != "phi"
    ):
        raise InputError("it names another flux, phase or viscosity.")
    if "D" in entries and entries.get("diffusivity", "constant") == "constant":
        return {"diffusivity": _number(entries, "D"), "turbulent_schmidt": 1e30}
    if not has_model or entries.get("diffusivity") == "none":
        return {"diffusivity": 0.0, "turbulent_schmidt": 1e30}
    eddy = _number(entries, "alphaDt", "alphat")
    return {
        "diffusivity": nu * _number(entries, "alphaD", "alphal"),
        "turbulent_schmidt": 1 / (eddy or 1e-30),
    }


def _translate(
    case: Path,
    time: str,
    mesh: Mesh,
    meta: dict[str, Any],
    entries: dict[str, str],
    has_model: bool,
    ledger: Ledger,
) -> None:
    name = entries.get("field", "s")
    table = _diffusivity(entries, meta["nu"], has_model)
    if not meta.get("turbulence"):
        del table["turbulent_schmidt"]
    scalar_tables.check({name: table})
    if not syntax.find(case / time, name):
        raise InputError(f"{time}/{name} is missing.")
    if sources := entries.get("fvOptions", "{}")[1:-1].strip():
        (case / "system/scalarSources").write_text(
            f"FoamFile {{ format ascii; class dictionary; object scalarSources; }}\n{sources}\n",
            "latin-1",
        )
    reader = ScalarField(case, time, mesh, meta, name)
    start = reader.arrays["values"][: mesh.cells] * (entries.get("resetOnStartUp") not in _ON)
    own, scheme = scalar_scheme(
        dictionaries.expand(case, "system/fvSchemes"), entries.get("schemesField", name)
    )
    table |= {"start": reader.value("start", start), "scheme": scheme, **reader.source()}
    table["boundary"] = dict(reader.boundary(table))
    if any(reader.found["dimensions"]):
        table["dimensions"] = reader.found["dimensions"]
    ledger.scalars[name] = {key: value for key, value in table.items() if value is not None}
    ledger.files |= reader.files
    nearest = "" if own.split()[0] == scheme.split()[0] else f", with the scheme {scheme} for {own}"
    ledger.note(f"the scalar {name} became [scalars.{name}]{nearest}")


def translate(
    case: Path,
    time: str,
    mesh: Mesh,
    meta: dict[str, Any],
    objects: list[dict[str, str]],
    has_model: bool,
    ledger: Ledger,
) -> None:
    """A scalar does not act on the flow, so one that cannot be taken is left out with a warning."""
    for entries in objects:
        try:
            _translate(case, time, mesh, meta, entries, has_model, ledger)
        except Error as error:
            ledger.warnings.append(
                f"The scalar {entries.get('field', 's')} was left out: "
                f"{str(error).splitlines()[-1]} Declare it under [scalars] in study.toml."
            )
        finally:
            (case / "system/scalarSources").unlink(missing_ok=True)
            shutil.rmtree(case / "export", ignore_errors=True)
