"""One pisoFoam run, from arrays to arrays. Runs are cached by all that they depend on."""

import gzip
import math
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.files import scratch
from ..base.parts import Part, is_cached
from ..base.progress import bar
from ..base.tuning import MOST_CFD_STEPS, WAVEFORM_ROWS
from ..mesh.mesh import Mesh, Patch
from ..mesh.scales import centroid
from ..mesh.waveform import Waveform
from ..store.series import RunFacts
from . import fields, logs, programs
from .case import Case
from .installation import key_of
from .scalars import TransportedScalars
from .times import time_folders, time_name


@dataclass(frozen=True)
class Start:
    velocity: np.ndarray  # (cells, dim)
    pressure: np.ndarray  # (cells,)
    flux: Path | None = None  # the phi file of the run that this one continues
    transported: TransportedScalars | None = None
    turbulence: Mapping[str, np.ndarray] | None = None  # the model's fields; or else the case's own


class Trace(NamedTuple):
    """Readings after every CFD step, so that no spike falls between two samples."""

    loads: np.ndarray  # (steps, traced patches, 4, 3)
    pressure: np.ndarray  # (steps, traced patches) means by area


def traced_patches(mesh: Mesh) -> list[Patch]:
    """Those that pisoFoam has as they are. It takes a far field whole, where we split it."""
    return [patch for patch in mesh.boundary if not patch.far_field]


@dataclass(frozen=True)
class Run:
    """Evenly spaced samples, with the start as the first."""

    part: Part
    cached: bool = False  # found, not computed just now

    @property
    def facts(self) -> RunFacts:
        return cast(RunFacts, self.part.meta)

    @property
    def velocity(self) -> np.ndarray:
        """(samples, cells, dim)"""
        return self.part["velocity"]

    @property
    def pressure(self) -> np.ndarray:
        """(samples, cells)"""
        return self.part["pressure"]

    @property
    def loads(self) -> np.ndarray:
        """(samples - 1, walls, 4, 3) from the `forces` function object, after the start.

        The four are the pressure force, the viscous force, and their torques.
        """
        return self.part["loads"]

    @property
    def trace(self) -> Trace | None:
        if "trace.loads.npy" not in self.part.names:
            return None
        return Trace(self.part["trace.loads"], self.part["trace.pressure"])

    @property
    def eddy(self) -> np.ndarray | None:
        """(samples, nodes) the eddy viscosity of a turbulent flow."""
        return self.part["eddy"] if "eddy.npy" in self.part.names else None

    def scalar(self, name: str) -> np.ndarray:
        """(samples, cells)"""
        return self.part[f"scalar.{name}"]

    @property
    def end(self) -> Start:
        part = self.part
        names = [n[4:-4] for n in self.part.names if n.startswith("end.")]
        model = {name: part[f"end.{name}"] for name in names} or None
        return Start(part["end_velocity"], part["end_pressure"], part.path / "phi", None, model)


def rows_of(waveform: Waveform, seconds: float, steps: int, start: float = 0.0) -> np.ndarray:
    """The controls of a run of so many steps."""
    rows = min(steps, math.ceil(4 * WAVEFORM_ROWS * seconds / (waveform.period or seconds)))
    return waveform(start + np.linspace(0, seconds, rows + 1))


def _force_objects(mesh: Mesh, walls: list[Patch], every: int) -> dict[str, Any]:
    return {
        f"wall{index}": {
            "type": "forces",
            "libs": ["forces"],
            "patches": [f'"{wall.name}"'],
            "rho": "rhoInf",
            "rhoInf": 1.0,
            "CofR": centroid(mesh, wall),
            "log": False,
            "executeControl": "timeStep",
            "executeInterval": every,
            "writeControl": "timeStep",
            "writeInterval": every,
        }
        for index, wall in enumerate(walls)
    }


def _pressure_objects(mesh: Mesh) -> dict[str, Any]:
    return {
        f"patch{index}": {
            "type": "surfaceFieldValue",
            "libs": ["fieldFunctionObjects"],
            "regionType": "patch",
            "name": f'"{patch.name}"',
            "operation": "areaAverage",
            "fields": ["p"],
            "writeFields": False,
            "log": False,
        }
        for index, patch in enumerate(traced_patches(mesh))
    }


def _read_patch_pressure(folder: Path, patches: int, steps: int) -> np.ndarray:
    files = (folder / f"postProcessing/patch{i}/0/surfaceFieldValue.dat" for i in range(patches))
    return np.column_stack([np.loadtxt(file, ndmin=2)[-steps:, 1] for file in files])


def _read_loads(folder: Path, walls: int, samples: int) -> np.ndarray:
    loads = np.zeros((samples, walls, 4, 3))
    for index in range(walls):
        for name, rows in (("force", slice(0, 2)), ("moment", slice(2, 4))):
            table = np.loadtxt(folder / f"postProcessing/wall{index}/0/{name}.dat", ndmin=2)
            loads[:, index, rows] = table[-samples:, 4:10].reshape(-1, 2, 3)
    return loads


def _write_start(folder: Path, mesh: Mesh, start: Start, controls: np.ndarray, end: float) -> None:
    """Patches whose controls vary take them from constant/boundaryData."""
    velocity, pressure = fields.boundary_entries(mesh, controls[0], start.velocity)
    for patch in mesh.with_role("fixed", "open"):
        values = controls[:, mesh.controls_of(patch)]
        if not np.ptp(values, axis=0).any():
            continue
        if patch.far_field or patch.pressure_type == "totalPressure":
            raise InputError(
                f"pisoFoam cannot vary the far field or total pressure '{patch.name}' in time, so "
                "this condition can be neither recorded nor validated. Give constant values there."
            )
        name, entries = ("U", velocity) if patch.role == "fixed" else ("p", pressure)
        entries[patch.name] |= {"type": "timeVaryingMappedFixedValue", "mapMethod": "nearest"}
        data = folder / "constant/boundaryData" / patch.name
        fields.write_list(data / "points", mesh.position[mesh.nodes_of(patch)])
        for time, value in zip(np.linspace(0, end, len(values)), values, strict=True):
            shaped = mesh.expand(value.reshape(-1, mesh.dim)) if name == "U" else value
            fields.write_list(data / time_name(time) / name, shaped)
    fields.write_field(folder / "0/U", mesh.expand(start.velocity), velocity)
    fields.write_field(folder / "0/p", start.pressure, pressure)
    if start.flux:
        shutil.copyfile(start.flux, folder / "0/phi")


@dataclass(frozen=True)
class Piso:
    case: Case
    cache: Path
    ranks: int = 1
    threads: int = 1  # for the direct step, where that brings a flow near its cycle first

    def set_up(
        self,
        folder: Path,
        start: Start,
        controls: np.ndarray,
        time_step: float,
        steps: int,
        every: int,
        extra: dict[str, Any] | None = None,
    ) -> None:
        """Write a case that pisoFoam can run. `extra` goes into its controlDict."""
        controls = np.atleast_2d(controls)
        fields.link_tree(self.case.files, folder)
        (folder / "constant/transportProperties").unlink()
        fields.write_viscosity(folder, self.case.mesh.viscosity(controls[0]))
        _write_start(folder, self.case.mesh, start, controls, steps * time_step)
        entries = fields.control_entries(time_step, steps * time_step, every)
        fields.write_dictionary(folder / "system/controlDict", entries | (extra or {}))
        if self.case.turbulence:
            self.case.turbulence.write(folder / "0", start.turbulence, controls, steps * time_step)
        if start.transported:
            rows = len(controls) if len(controls) > 1 else min(steps, WAVEFORM_ROWS // 2) + 1
            start.transported.set_up(
                folder,
                np.linspace(0, steps * time_step, rows),
                self.case.mesh.viscosity(controls[0]),
                turbulent=bool(self.case.turbulence),
            )

    def _solve(self, folder: Path, on_line: Callable[[str], object]) -> str:
        if self.ranks == 1:
            return programs.run(folder, "pisoFoam", on_line=on_line)
        split = {
            "numberOfSubdomains": self.ranks,
            "method": "hierarchical",
            "coeffs": {"n": self._cuts()},
        }
        fields.write_dictionary(folder / "system/decomposeParDict", split)
        programs.run(folder, "decomposePar")
        log = programs.run(folder, "pisoFoam", ranks=self.ranks, on_line=on_line)
        programs.run(folder, "reconstructPar")
        return log

    def _cuts(self) -> list[int]:
        """Split the ranks over the directions, the longest first."""
        mesh = self.case.mesh
        cuts = np.ones(3, dtype=int)
        left = self.ranks
        extent = mesh.expand(np.ptp(mesh.points, axis=0))
        for factor in range(2, self.ranks + 1):
            while left % factor == 0:
                cuts[np.argmax(extent / cuts)] *= factor
                left //= factor
        return cuts.tolist()

    def run(
        self,
        label: str,
        start: Start,
        controls: np.ndarray,
        time_step: float,
        steps: int,
        every: int,
        traced: bool = False,
    ) -> Run:
        """Take `steps` steps, and sample after `every` of them. If `traced`, keep a `Trace` too.

        `controls` is one vector, or several that are evenly spaced over the run.
        """
        mesh = self.case.mesh
        if steps > MOST_CFD_STEPS:
            raise InputError(
                f"{label} would take {steps:,} CFD steps, and the limit is {MOST_CFD_STEPS:,}. "
                "Lower reference.spin_up, reference.duration or propagator.step."
            )
        key = key_of(
            "run",
            self.case.problem.digest,
            start.velocity,
            start.pressure,
            bool(start.flux),
            controls,
            [float(time_step), int(steps), int(every), self.ranks],
            *([start.transported.stamp] if start.transported else []),
            *(start.turbulence or {}).values(),
            *(["traced"] if traced else []),
        )
        part = Part(self.cache / f"run-{key}")
        if is_cached(part.path):
            return Run(part, cached=True)
        with scratch(self.cache) as outer, bar(label, steps) as progress:
            folder = outer / "case"
            functions = _force_objects(mesh, mesh.walls, every)
            if traced:
                functions = _force_objects(mesh, traced_patches(mesh), 1) | _pressure_objects(mesh)
            self.set_up(folder, start, controls, time_step, steps, every, {"functions": functions})
            log = self._solve(folder, lambda line: line.startswith("Time = ") and progress.update())
            times = time_folders(folder)
            velocity = np.empty((len(times), mesh.cells, mesh.dim), np.float32)
            pressure = np.empty((len(times), mesh.cells), np.float32)
            for index, time in enumerate(times):
                velocity[index] = u = fields.read_cells(time / "U", (mesh.cells, 3))[:, mesh.axes]
                pressure[index] = p = fields.read_cells(time / "p", (mesh.cells,))
            facts = logs.analyse(log) | {
                "spacing": time_step * every,
                "duration": time_step * steps,
                "time_step": time_step,
            }
            if (
                len(times) != steps // every + 1
                or not facts["courant"] < 1e3
                or not np.isfinite(u).all()
            ):
                raise FoamError(
                    f"pisoFoam blew up ({label}): the Courant number reached "
                    f"{facts['courant']:.3g}. Lower deltaT in system/controlDict."
                )
            arrays = {
                "velocity": velocity,
                "pressure": pressure,
                "end_velocity": u,
                "end_pressure": p,
            }
            if traced:
                names = [patch.name for patch in traced_patches(mesh)]
                walls = [names.index(wall.name) for wall in mesh.walls]
                arrays["trace.pressure"] = _read_patch_pressure(folder, len(names), steps)
                arrays["trace.loads"] = _read_loads(folder, len(names), steps)
                arrays["loads"] = arrays["trace.loads"][every - 1 :: every, walls]
            else:
                arrays["loads"] = _read_loads(folder, len(mesh.walls), len(times) - 1)
            if model := self.case.turbulence:
                eddy = [model.read(time, "nut") for time in times[1:]]
                first = start.turbulence["nut"] if start.turbulence else eddy[0]
                arrays["eddy"] = np.array([first, *eddy], np.float32)
                arrays |= {f"end.{name}": model.read(times[-1], name) for name in model.templates}
            for name in start.transported.values if start.transported else ():
                found = [fields.read_cells(time / name, (mesh.cells,)) for time in times]
                arrays[f"scalar.{name}"] = np.array(found)

            def add_files(target: Path) -> None:
                shutil.copyfile(times[-1] / "phi", target / "phi")
                (target / "log.pisoFoam.gz").write_bytes(gzip.compress(log.encode(), 1))

            return Run(Part.write(part.path, arrays, facts, add_files))
