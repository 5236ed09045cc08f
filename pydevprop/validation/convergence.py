"""The paper's measures of the kernel itself: D1 against the cut-off, D2 against the time step."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from ..base.executor import Executor
from ..kernels.segments import SegmentTask

CUTOFFS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
RANGE = 800  # sources in one task, so that no dense kernel is ever held
SAMPLE = 4  # D2 takes one source in so many
REFINEMENTS = (1, 2, 4)


def _row_sums(task: SegmentTask, first: int) -> np.ndarray:
    """(cut-offs, cells, dim, dim) over a range of sources."""
    solver = task.solver()
    found, _ = solver.blocks("all", first=first, last=first + RANGE, cutoff=min(CUTOFFS))
    blocks = found["blocks"].reshape(len(found["rows"]), -1)
    level = np.searchsorted(-np.array(CUTOFFS), -np.linalg.norm(blocks, axis=1)).clip(
        max=len(CUTOFFS) - 1
    )
    bins = level * solver.cells + found["rows"]
    sums = np.stack(
        [np.bincount(bins, part, len(CUTOFFS) * solver.cells) for part in blocks.T], axis=1
    )
    return sums.reshape(len(CUTOFFS), solver.cells, solver.dim, solver.dim).cumsum(axis=0)


def against_cutoff(task: SegmentTask, executor: Executor) -> dict[str, Any]:
    mesh = task.case.mesh
    exact = task.solver().strength()
    sums = sum(
        executor.map(
            "D1",
            [partial(_row_sums, task, first) for first in range(0, mesh.velocity_nodes, RANGE)],
        )
    )
    flat = np.reshape(sums, (len(CUTOFFS), mesh.cells, -1))
    return {"cutoff": CUTOFFS, "d1": mesh.relative_error(flat, exact.reshape(mesh.cells, -1))}


def _distances(task: SegmentTask, groups: np.ndarray, first: int, steps: int) -> np.ndarray:
    """(pairs, 3, cells): row sums of |K1 - K2|, |K1| and |K2|, for each halving of the step."""
    solver = task.solver()
    kernels = []
    for factor in (*REFINEMENTS, 2 * REFINEMENTS[-1]):
        found, _ = solver.blocks(
            groups, first=first, last=first + RANGE // SAMPLE, cutoff=1e-4, steps=steps * factor
        )
        dense = np.zeros((len(found["counts"]), solver.cells, solver.dim**2), np.float32)
        columns = np.repeat(np.arange(len(dense)), found["counts"])
        dense[columns, found["rows"]] = found["blocks"].reshape(len(columns), -1)
        kernels.append(dense)
    return np.array(
        [
            [np.linalg.norm(kernel, axis=2).sum(axis=0) for kernel in (coarse - fine, coarse, fine)]
            for coarse, fine in itertools.pairwise(kernels)
        ]
    )


def against_time_step(task: SegmentTask, executor: Executor) -> dict[str, Any]:
    """D2 between each time step and its half, estimated from a random sample of the sources."""
    mesh = task.case.mesh
    steps = task.solver().blocks("strength")[1]["steps"]
    groups = np.random.default_rng(0).permutation(mesh.velocity_nodes)
    count = mesh.velocity_nodes // SAMPLE
    groups[groups >= count] = -1
    tasks = [
        partial(_distances, task, groups, first, steps)
        for first in range(0, count, RANGE // SAMPLE)
    ]
    distance, coarse, fine = np.moveaxis(np.sum(executor.map("D2", tasks), axis=0), 1, 0)
    seen = (coarse * fine > 0).all(axis=0)
    d2 = np.average(
        distance[:, seen] / np.sqrt(coarse * fine)[:, seen], axis=1, weights=mesh.volume[seen]
    )
    return {"time_step": task.series.facts["step"] / steps / np.array(REFINEMENTS), "d2": d2}
