"""Turns a case's scalarTransport function objects into tables of study.toml."""

import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import Error, InputError
from ..base.parsing import load_array
from ..conditions import scalar_tables
from ..fv.mesh import Mesh
from ..openfoam import dictionaries, programs, syntax, waveforms
from ..openfoam.fields import on_patches
from ..openfoam.installation import SOLVER
from ..openfoam.schemes import scalar_scheme
from .ledger import Ledger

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


class _Reader:
    """For one scalar, once the solver has exported it."""

    def __init__(self, case: Path, time: str, mesh: Mesh, meta: dict[str, Any], name: str) -> None:
        self._case, self._time, self._mesh, self._meta, self._name = case, time, mesh, meta, name
        self.files: dict[str, np.ndarray | str] = {}
        programs.run(case, SOLVER, "-export", "export", "-field", name, "-time", time)
        self.found = json.loads((case / "export/scalar.json").read_text())
        self.arrays = {path.stem: load_array(path) for path in (case / "export").glob("*.npy")}

    def value(self, key: str, values: np.ndarray) -> float | str:
        """A number if they are all the same, or else the name of a file."""
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            return float(f"{values[0]:.12g}")
        path = f"scalars/{self._name}.{re.sub(r'[^A-Za-z0-9_-]', '_', key)}.npy"
        self.files[path] = values
        return path

    def _timed(self, name: str, factor: float, table: dict[str, Any]) -> str:
        patches = [p for p in self._mesh.boundary if name == (p.far_field or p.name)]
        probe = waveforms.Probe(
            self._case, self._time, self._mesh, [(self._name, p) for p in patches]
        )
        found = probe.waveform(
            self.arrays["turns"], self._meta["end_time"], self._meta["time_step"]
        )
        rows = factor * np.atleast_2d(found(found.times))
        if np.ptp(rows, axis=1).max() > 1e-6 * np.abs(rows).max():
            raise InputError(f"its value on {name} varies in both time and space.")
        if table.setdefault("period", found.period) != found.period:
            raise InputError("its boundary values have different periods.")
        path = f"scalars/{self._name}.{re.sub(r'[^A-Za-z0-9_-]', '_', name)}.csv"
        lines = (
            f"{time:.15g},{value:.10g}" for time, value in zip(found.times, rows[:, 0], strict=True)
        )
        self.files[path] = "\n".join(["time,value", *lines, ""])
        return path

    def boundary(self, table: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
        given = on_patches(self._mesh, self.arrays["values"][self._mesh.cells :])
        for name, key in self.found["keys"].items():
            factor = table["diffusivity"] if key == "flux" else 1.0
            if name in given and key != "none":
                varies = name in self.found["varying"]
                yield (
                    name,
                    {
                        key: self._timed(name, factor, table)
                        if varies
                        else self.value(name, factor * given[name])
                    },
                )

    def source(self) -> dict[str, Any]:
        made, at_one, at_two = self.arrays.get("sources", np.zeros(3)).reshape(3, -1)
        rate = at_one - made
        if not np.allclose(at_two, made + 2 * rate, 1e-9, 1e-9 * np.abs(at_one).max()):
            raise InputError("its source is not linear in it.")
        terms, fields = [], {}
        for key, values, factor in (("made", made, ""), ("rate", rate, f"*{self._name}")):
            if isinstance(value := self.value(key, values), str):
                fields[key] = value
            terms += [f"{key if key in fields else value}{factor}"] if values.any() else []
        return ({"source": " + ".join(terms)} if terms else {}) | (
            {"fields": fields} if fields else {}
        )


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
    reader = _Reader(case, time, mesh, meta, name)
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
