"""Reads a scalar's start, boundary values and sources through OpenFOAM."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.parsing import load_array
from ..mesh.mesh import Mesh
from ..openfoam import programs, units, waveforms
from ..openfoam.fields import on_patches
from ..openfoam.installation import SOLVER


class ScalarField:
    """For one scalar, once the solver has exported it."""

    def __init__(self, case: Path, time: str, mesh: Mesh, meta: dict[str, Any], name: str) -> None:
        self._case = case
        self._time = time
        self._mesh = mesh
        self._meta = meta
        self._name = name
        self.files: dict[str, np.ndarray | str] = {}
        units.convert(case, f"{time}/{name}")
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
        """A gradient is a known flux only where no eddy viscosity adds to the diffusivity."""
        given = on_patches(self._mesh, self.arrays["values"][self._mesh.cells :])
        for name, key in self.found["keys"].items():
            if name not in given or key == "none":
                continue
            factor = 1.0
            if key == "gradient" and not self._meta.get("turbulence"):
                key = "flux"
                factor = table["diffusivity"]
            if name in self.found["varying"]:
                yield name, {key: self._timed(name, factor, table)}
            else:
                yield name, {key: self.value(name, factor * given[name])}

    def source(self) -> dict[str, Any]:
        made, at_one, at_two = self.arrays.get("sources", np.zeros(3)).reshape(3, -1)
        rate = at_one - made
        if not np.allclose(at_two, made + 2 * rate, 1e-9, 1e-9 * np.abs(at_one).max()):
            raise InputError("its source is not linear in it.")
        terms = []
        fields = {}
        for key, values, factor in (("made", made, ""), ("rate", rate, f"*{self._name}")):
            if isinstance(value := self.value(key, values), str):
                fields[key] = value
            terms += [f"{key if key in fields else value}{factor}"] if values.any() else []
        return ({"source": " + ".join(terms)} if terms else {}) | (
            {"fields": fields} if fields else {}
        )
