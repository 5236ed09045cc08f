"""The work on one segment. Each function is a task that any worker can run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.parts import Part
from ..linalg.block_rows import BlockRows
from ..openfoam.case import Case
from ..openfoam.installation import key_of
from ..openfoam.segment import SegmentCase
from ..store.series import Series
from . import probing


@dataclass(frozen=True)
class SegmentTask:
    case_path: Path
    series_path: Path
    index: int
    work: Path

    @property
    def case(self) -> Case:
        return Case(Part(self.case_path))

    @property
    def series(self) -> Series:
        return Series(Part(self.series_path))

    @property
    def _states(self) -> np.ndarray:
        """A steady flow's one state stands at both ends."""
        stride = self.series.stride
        if not stride:
            return np.zeros(2, int)
        return self.index * stride + np.arange(stride + 1)

    @property
    def velocity(self) -> np.ndarray:
        """(times, velocity nodes, dim)"""
        return self.series.velocity[self._states]

    def solver(self) -> SegmentCase:
        case = self.case
        series = self.series
        step = series.facts["step"]
        folder = self.work / f"{key_of('kernel', self.series_path.name)}-{self.index}"
        return SegmentCase.write(
            folder,
            case,
            series.waveform((self.index + np.linspace(0, 1, len(self.velocity))) * step),
            self.velocity[:, : case.mesh.cells],
            step,
            None if series.eddy is None else series.eddy[self._states],
        )


def _with_strength(near: BlockRows, strength: np.ndarray) -> BlockRows:
    """Give what the cut-off lost back to each row's blocks, in proportion to their size.

    The near field then carries a uniform deviation exactly, and any smooth one nearly so.
    """
    rows = np.repeat(np.arange(len(strength)), np.diff(near.start).astype(int))
    lost = strength.copy()
    np.subtract.at(lost, rows, near.blocks)
    share = near.norms() / np.bincount(rows, near.norms(), len(strength))[rows]
    return replace(
        near, blocks=(near.blocks + share[:, None, None] * lost[rows]).astype(np.float32)
    )


def probe_near_field(
    task: SegmentTask, path: Path, cutoff: float, accuracy: float, threads: int
) -> None:
    mesh = task.case.mesh
    velocity = task.velocity
    step = task.series.facts["step"]
    speed = np.average(np.linalg.norm(velocity[0, : mesh.cells], axis=1), weights=mesh.volume)
    nu = mesh.viscosity(task.series.controls)
    if task.series.eddy is not None:
        nu += float(task.series.eddy[0].mean())
    radius = probing.separation(mesh, speed, nu, step, accuracy)
    probes = probing.plan(mesh, velocity, step, radius)
    found, facts = task.solver().blocks(probes.colour, threads, cutoff=cutoff)
    sources = probes.sources_of(found["counts"], found["rows"])
    near = BlockRows.gather(found["rows"], sources, found["blocks"], mesh.cells)
    Part.write(path, _with_strength(near, task.solver().strength()).quantised().arrays(), facts)


def propagate_range(
    task: SegmentTask, path: Path, first: int, last: int, cutoff: float, threads: int
) -> None:
    """The columns of some sources, one by one."""
    found, facts = task.solver().blocks("all", threads, first=first, last=last, cutoff=cutoff)
    Part.write(path, found, facts)


def by_rows(ranges: list[Any], cells: int) -> BlockRows:
    """The kernel from the solver's output for consecutive ranges of sources."""
    counts, rows, blocks = (
        np.concatenate([part[name] for part in ranges]) for name in ("counts", "rows", "blocks")
    )
    return BlockRows.gather(
        rows, np.repeat(np.arange(len(counts), dtype=np.int32), counts), blocks, cells
    )


def join_ranges(ranges: list[Part], path: Path, cells: int) -> None:
    totals = {
        key: sum(part.meta[key] for part in ranges) for key in ("columns", "seconds", "flops")
    }
    Part.write(path, by_rows(ranges, cells).arrays(), ranges[0].meta | totals)


def propagate_deviations(task: SegmentTask, deviations: np.ndarray, threads: int) -> np.ndarray:
    return task.solver().deviations(deviations, len(task.series.controls), threads)


def propagate_controls(task: SegmentTask, controls: np.ndarray, threads: int) -> np.ndarray:
    solver = task.solver()
    return solver.columns(
        np.zeros((len(controls), solver.cells * solver.dim), np.float32), controls, threads
    )
