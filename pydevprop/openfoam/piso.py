"""One pisoFoam run, from arrays to arrays. Runs are cached by all that they depend on."""

import gzip
import itertools
import math
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.machine import idle_cores
from ..base.parts import Part, Rows, is_cached
from ..base.progress import bar, log
from ..base.tuning import MOST_CFD_STEPS, WAVEFORM_ROWS
from ..mesh.mesh import Mesh
from ..mesh.pressure import is_large
from ..mesh.waveform import Waveform
from ..physics.fans import Jump
from ..physics.problem import Problem
from ..store.series import RunFacts, at_sample, stored_states, to_store
from . import attempts, fields, function_objects, logs, programs, states, terms
from .case import Case
from .installation import key_of
from .scalars import TransportedScalars
from .times import time_folders

CELLS_FOR_A_RANK = 25_000  # at least; with fewer, GAMG's coarse levels mostly communicate
# MPI ranks wait by spinning, so two runs that each take all cores would crawl.
_ALL_CORES = threading.Lock()


@dataclass(frozen=True)
class Start:
    velocity: np.ndarray  # (cells, dim)
    pressure: np.ndarray  # (cells,)
    flux: Path | None = None  # the phi file of the run that this one continues
    transported: TransportedScalars | None = None
    turbulence: Mapping[str, np.ndarray] | None = None  # the model's fields; or else the case's own
    # The terms' recorded fields, such as a buoyant temperature; or else the case's own.
    states: Mapping[str, np.ndarray] = field(default_factory=dict)


class Trace(NamedTuple):
    """Readings after every CFD step, so that no spike falls between two samples."""

    loads: np.ndarray  # (steps, traced patches, 4, 3)
    pressure: np.ndarray  # (steps, traced patches) means by area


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
        return self.states[name] if name in self.states else self.part[f"scalar.{name}"]

    @property
    def states(self) -> dict[str, np.ndarray]:
        """(samples, ...) as `Series.states`."""
        return stored_states(self.part)

    @property
    def step_seconds(self) -> np.ndarray:
        """(steps - 1,) the CPU time of each step after the first, on one rank."""
        text = gzip.decompress(self.part.read(f"{attempts.LOG}.gz")).decode()
        return np.diff(logs.execution_times(text))

    @property
    def end(self) -> Start:
        part = self.part
        names = [n[4:-4] for n in self.part.names if n.startswith("end.")]
        model = {name: part[f"end.{name}"] for name in names} or None
        last = (part["end_velocity"], part["end_pressure"], part.path / "phi")
        return Start(*last, turbulence=model, states=at_sample(self.states, -1))


def rows_of(waveform: Waveform, seconds: float, steps: int, start: float = 0.0) -> np.ndarray:
    """The controls of a run of so many steps."""
    rows = min(steps, math.ceil(4 * WAVEFORM_ROWS * seconds / (waveform.period or seconds)))
    return waveform(start + np.linspace(0, seconds, rows + 1))


def _functions(mesh: Mesh, every: int, traced: bool) -> dict[str, Any]:
    if not traced:
        return function_objects.force_objects(mesh, mesh.walls, every)
    forces = function_objects.force_objects(mesh, function_objects.traced_patches(mesh), 1)
    return forces | function_objects.pressure_objects(mesh)


def _readings(
    folder: Path, problem: Problem, steps: int, every: int, traced: bool
) -> dict[str, np.ndarray]:
    """What those function objects wrote, without the weight of a buoyant fluid at rest."""
    mesh = problem.mesh
    patches = function_objects.traced_patches(mesh) if traced else mesh.walls
    weight = problem.buoyancy.hydrostatic if problem.buoyancy else np.zeros(mesh.nodes)
    still_loads, still_means = function_objects.of_face_pressure(mesh, patches, weight)
    samples = steps if traced else steps // every
    loads = function_objects.read_loads(folder, len(patches), samples) - still_loads
    if not traced:
        return {"loads": loads}
    walls = [patches.index(wall) for wall in mesh.walls]
    return {
        "trace.pressure": function_objects.read_patch_pressure(folder, len(patches)) - still_means,
        "trace.loads": loads,
        "loads": loads[every - 1 :: every, walls],
    }


@dataclass(frozen=True)
class Piso:
    case: Case
    cache: Path
    ranks: int | None = 1  # none stands for as many idle cores as the mesh can use
    threads: int = 1  # the cores that it may use, and the direct step in a spin-up

    @property
    def most_ranks(self) -> int:
        mesh = self.case.mesh
        useful = mesh.cells // CELLS_FOR_A_RANK if is_large(mesh) else 1
        return self.ranks or max(1, min(self.threads, useful))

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
        problem = self.case.problem
        end = steps * time_step
        terms.write(folder, problem, controls, end)
        at_start = (start.velocity, start.pressure, start.states)
        states.write_state(folder / "0", problem, controls, *at_start, end)
        if start.flux:
            shutil.copyfile(start.flux, folder / "0/phi")
        entries = fields.control_entries(time_step, end, every, self.case.solver)
        fields.write_dictionary(folder / "system/controlDict", entries | (extra or {}))
        if self.case.turbulence:
            values = {**(start.turbulence or {}), **start.states}
            self.case.turbulence.write(folder / "0", values, controls, end)
        if start.transported:
            rows = len(controls) if len(controls) > 1 else min(steps, WAVEFORM_ROWS // 2) + 1
            start.transported.set_up(
                folder,
                np.linspace(0, steps * time_step, rows),
                self.case.mesh.viscosity(controls[0]),
                turbulent=bool(self.case.turbulence),
            )

    def _decompose(self, folder: Path) -> None:
        ranks = self.most_ranks
        if ranks > 1 and self.ranks is None:
            ranks = min(ranks, idle_cores())
        if ranks <= 1:
            return
        split: dict[str, Any] = {
            "numberOfSubdomains": ranks,
            "method": "hierarchical",
            "coeffs": {"n": self._cuts(ranks)},
        }
        if jumps := [t.patch_name for t in self.case.problem.terms if isinstance(t, Jump)]:
            split["constraints"] = {"jumps": {"type": "preservePatches", "patches": jumps}}
        fields.write_dictionary(folder / "system/decomposeParDict", split)
        programs.run(folder, "decomposePar")

    def _solve(self, folder: Path, label: str, steps: int) -> None:
        """A resumed run keeps the ranks that it began with."""
        ranks = len(list(folder.glob("processor[0-9]*"))) or 1
        with bar(label, steps) as progress, (folder / attempts.LOG).open("a", 1) as file:

            def on_line(line: str) -> None:
                file.write(line)
                if line.startswith("Time = "):
                    progress.update()

            programs.run(folder, self.case.solver, ranks=ranks, on_line=on_line)
        if ranks > 1:
            programs.run(folder, "reconstructPar")

    def _cuts(self, ranks: int) -> list[int]:
        """Split the ranks over the directions, the longest first."""
        mesh = self.case.mesh
        cuts = np.ones(3, dtype=int)
        left = ranks
        extent = mesh.expand(np.ptp(mesh.points, axis=0))
        for factor in range(2, ranks + 1):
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
            [float(time_step), int(steps), int(every), self.ranks or 1],
            *([start.transported.stamp] if start.transported else []),
            *(start.turbulence or {}).values(),
            *start.states.values(),
            *(["traced"] if traced else []),
        )
        part = Part(self.cache / f"run-{key}")
        if is_cached(part.path):
            return Run(part, cached=True)
        turn = _ALL_CORES if self.ranks is None and self.most_ranks > 1 else nullcontext()
        with turn, attempts.run_folder(part.path, resumable=is_large(mesh)) as folder:
            if part.exists():  # another process has made it meanwhile
                return Run(part, cached=True)
            if time := attempts.rewind(folder):
                log.info("%s: pisoFoam goes on from %.4g s, where it was stopped", label, time)
            else:
                extra = {"functions": _functions(mesh, every, traced)}
                self.set_up(folder, start, controls, time_step, steps, every, extra)
                self._decompose(folder)
            self._solve(folder, label, steps - round((time or 0) / time_step))
            text = (folder / attempts.LOG).read_text()
            facts = logs.analyse(text) | {
                "spacing": time_step * every,
                "duration": time_step * steps,
                "time_step": time_step,
            }
            times = time_folders(folder)
            arrays = self._fields(times, start, np.atleast_2d(controls)[0])
            is_whole = len(times) == steps // every + 1
            is_finite = np.isfinite(arrays["end_velocity"]).all()
            if not (is_whole and is_finite and facts["courant"] < 1e3):
                raise FoamError(
                    f"pisoFoam blew up ({label}): the Courant number reached "
                    f"{facts['courant']:.3g}. Lower deltaT in system/controlDict."
                )
            arrays |= _readings(folder, self.case.problem, steps, every, traced)

            def add_files(target: Path) -> None:
                shutil.copyfile(times[-1] / "phi", target / "phi")
                (target / f"{attempts.LOG}.gz").write_bytes(gzip.compress(text.encode(), 1))

            return Run(Part.write(part.path, arrays, facts, add_files))

    def _fields(self, times: list[Path], start: Start, controls: np.ndarray) -> dict[str, Any]:
        """The samples, which are read as they are stored, and the last fields in full precision."""
        mesh = self.case.mesh

        def velocity(time: Path) -> np.ndarray:
            return fields.read_cells(time / "U", (mesh.cells, 3))[:, mesh.axes]

        def scalar(name: str, some: list[Path]) -> Iterator[np.ndarray]:
            return (fields.read_cells(time / name, (mesh.cells,)) for time in some)

        def pressure(time: Path) -> np.ndarray:
            return states.read_pressure(time, problem)

        def state(name: str) -> Iterator[np.ndarray]:
            if name not in modelled:
                return (states.read_state(time, problem, controls, name) for time in times)
            later = (states.read_state(time, problem, controls, name) for time in times[1:])
            own = {**problem.start_states, **(start.turbulence or {}), **start.states}
            return itertools.chain([own[name]], later)  # its first file is text

        problem = self.case.problem
        modelled = problem.turbulence.recorded if problem.turbulence else ()
        count = len(times)
        arrays: dict[str, Any] = {
            "velocity": Rows(count, map(velocity, times), np.float32),
            "pressure": Rows(count, map(pressure, times), np.float32),
            "end_velocity": velocity(times[-1]),
            "end_pressure": pressure(times[-1]),
        }
        names = (name for term in problem.terms for name in term.recorded)
        kinds = {name: np.float32 if name in modelled else np.float64 for name in names}
        arrays |= to_store({name: Rows(count, state(name), kind) for name, kind in kinds.items()})
        if (model := self.case.turbulence) and count > 1:
            first = start.turbulence["nut"] if start.turbulence else model.read(times[1], "nut")
            later = (model.read(time, "nut") for time in times[1:])
            arrays["eddy"] = Rows(count, itertools.chain([first], later), np.float32)
            arrays |= {f"end.{name}": model.read(times[-1], name) for name in model.templates}
        for name in start.transported.values if start.transported else ():
            arrays[f"scalar.{name}"] = Rows(count, scalar(name, times), np.float64)
        return arrays
