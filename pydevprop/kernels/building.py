"""Builds the kernels of one reference series, skipping every part that exists."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..base.executor import Executor
from ..base.files import digest, discard
from ..base.parts import Part, is_cached
from ..base.progress import log
from ..openfoam.case import Case
from ..openfoam.installation import key_of
from ..solver.simulator import Simulator
from ..store.manifest import KernelParts
from ..store.series import Series
from . import segments
from .changes import drive_shapes
from .propagators import load_reference
from .segments import SegmentTask
from .tails import Trainer
from .tiled import Tiled

COMPACT_CUTOFF = 1e-2  # the tail makes up for what this drops
RANGE = 2400  # columns in one task of a full kernel: seconds of work, which a kill may lose


@dataclass(frozen=True)
class KernelOptions:
    full: bool
    cutoff: float
    accuracy: float


def automatic_cutoff(case: Case, step: float, accuracy: float) -> float:
    """For compact kernels."""
    # Diffusion spreads a small cell's response thin; the cut must stay below its peak.
    mesh = case.mesh
    width = mesh.volume[mesh.owner] / mesh.face_size.clip(min=1e-100)  # 0 between layers in 2D
    spread = 4 * np.pi * mesh.viscosity(case.controls) * step  # m2, of the heat kernel
    peak = (np.quantile(width, 0.25) ** 2 / spread) ** (mesh.dim / 2)
    if case.turbulence:  # its eddy viscosity is not known yet, and is far larger
        peak = min(peak, COMPACT_CUTOFF)
    cutoff = np.clip(0.4 * peak, COMPACT_CUTOFF / 5, COMPACT_CUTOFF)
    return float(f"{cutoff / accuracy:.2g}")


@dataclass
class KernelBuilder:
    case: Case
    options: KernelOptions
    database: Path
    work: Path
    executor: Executor

    def build(self, name: str, series: Series, declared: list[np.ndarray]) -> KernelParts:
        source = series.part.path
        tasks = [
            SegmentTask(self.case.part.path, source, i, self.work / "segments")
            for i in range(series.segments)
        ]
        accuracy = None if self.options.full else float(self.options.accuracy)
        keys = [
            key_of("kernel", source.name, t.index, self.options.cutoff, accuracy) for t in tasks
        ]
        near = [self.database / f"near-{key}" for key in keys]
        missing = [
            (task, path) for task, path in zip(tasks, near, strict=True) if not Part(path).exists()
        ]
        if missing:
            log.info("Propagating %d segment(s) of %s", len(missing), name)
        if accuracy is None:
            self._full(name, missing)
        else:
            threads = self.executor.threads_for(len(missing))
            probes = [
                partial(segments.probe_near_field, *pair, self.options.cutoff, accuracy, threads)
                for pair in missing
            ]
            self.executor.map(f"Near fields of {name}", probes)
        drive = self._drive(name, series, tasks).name
        parts = KernelParts(near=[path.name for path in near], drive=drive)
        if accuracy is None:
            return parts
        tail = self._tail(name, series, parts, tasks, declared)
        return parts.model_copy(update={"tail": tail.name})

    def _full(self, name: str, missing: list[tuple[SegmentTask, Path]]) -> None:
        firsts = range(0, self.case.mesh.velocity_nodes, RANGE)
        ranges = {
            path: [Part(self.work / "ranges" / f"{path.name}-{first}") for first in firsts]
            for _, path in missing
        }
        todo = [
            (task, part.path, first, first + RANGE)
            for task, path in missing
            for part, first in zip(ranges[path], firsts, strict=True)
            if not is_cached(part.path)
        ]
        threads = self.executor.threads_for(len(todo))
        self.executor.map(
            f"Kernels of {name}",
            [partial(segments.propagate_range, *job, self.options.cutoff, threads) for job in todo],
        )
        for path, parts in ranges.items():
            segments.join_ranges(parts, path, self.case.mesh.cells)
            for part in parts:
                discard(part.path)

    def _each(
        self,
        label: str,
        function: Callable[..., np.ndarray],
        tasks: list[SegmentTask],
        columns: np.ndarray,
    ) -> list[np.ndarray]:
        threads = self.executor.threads_for(len(tasks))
        return self.executor.map(
            label, [partial(function, task, columns, threads) for task in tasks]
        )

    def _drive(self, name: str, series: Series, tasks: list[SegmentTask]) -> Path:
        path = self.database / f"drive-{key_of('kernel', series.part.path.name)}"
        if not Part(path).exists():
            shapes, held = drive_shapes(self.case.mesh, series.controls)
            in_time = np.eye(3)[:, None, :, None] * shapes[:, None, :]
            columns = np.concatenate([in_time[0, -held:], *in_time[1:]])
            responses = self._each(
                f"Controls of {name}", segments.propagate_controls, tasks, columns
            )
            arrays = {"shapes": shapes}
            for index, response in enumerate(responses):
                arrays |= Tiled.of(response.T, np.int16).arrays(str(index))
            Part.write(path, arrays, {"held": held})
        return path

    def _tail(
        self,
        name: str,
        series: Series,
        entry: KernelParts,
        tasks: list[SegmentTask],
        declared: list[np.ndarray],
    ) -> Path:
        """A tail serves as long as it was trained on all that is declared now."""
        stem = f"tail-{digest(entry.near)}"
        covers = sorted({digest(c) for c in declared})
        for path in sorted(self.database.glob(f"{stem}-*")):
            if set(covers) <= set(Part(path).meta["covers"]):
                return path
        log.info("Finding the deviations that occur around %s", name)
        parts = {part: Part(self.database / part) for part in entry.names}
        kernels, facts = Trainer(
            Simulator(self.case.problem, [series]),
            load_reference(parts, name, series, entry),
            declared,
            partial(self._each, f"Tails of {name}", segments.propagate_deviations, tasks),
            self.options.accuracy,
        ).train()
        basis = kernels[0].basis
        assert basis is not None
        arrays = {
            "weight": basis.weight,
            "metric": basis.metric,
            **basis.analysis.arrays("analysis"),
        }
        for index, kernel in enumerate(kernels):
            assert kernel.tail is not None
            arrays |= kernel.tail.arrays(str(index))
        return Part.write(
            self.database / f"{stem}-{digest(covers)}", arrays, facts | {"covers": covers}
        ).path
