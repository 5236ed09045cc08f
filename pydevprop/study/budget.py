"""Estimates of memory and disk, so that a build that cannot fit never starts."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

from ..base.errors import InputError
from ..base.machine import memory_limit
from ..base.tuning import (
    RANK,
    STEPS_PER_PERIOD,
    TRAINING_CYCLES,
    TRAINING_MEMBERS,
    TRAINING_RUNS,
    TRAINING_STEPS,
)
from ..kernels.building import KernelOptions
from ..mesh.mesh import Mesh
from ..mesh.pressure import is_large
from ..recording.recording import states_per_step
from ..reduced.forcing import batches_for
from .inputs import SUBSTEPS_PER_CYCLE

TRAINING_FIELDS = 1000  # in memory at the peak of a reduced model's training
INTERPRETER = 4e8  # bytes that Python and the compiled loops take
CELL_BYTES = 1000  # for each cell and direction: the mesh, its layout, and pisoFoam


@dataclass(frozen=True)
class Need:
    memory: float  # bytes at the build's peak
    disk: float  # bytes of the database


def _factor_entries(mesh: Mesh) -> float:
    """In the pressure's Cholesky factor, by nested dissection."""
    cells = mesh.cells
    return 2.2 * cells * math.log2(cells + 1) if mesh.dim == 2 else 8 * cells ** (4 / 3)


def for_recording(mesh: Mesh, segments: int) -> Need:
    """From the array sizes. benchmarks/large_build.py compares it with measured builds."""
    series = (segments + 1) * states_per_step(mesh) * mesh.cells * 4 * (mesh.dim + 1)
    factor = 0 if is_large(mesh) else 200 * _factor_entries(mesh)
    return Need(INTERPRETER + factor + CELL_BYTES * mesh.dim * mesh.cells + 2 * series, series)


def with_kernels(mesh: Mesh, segments: int, jobs: int, options: KernelOptions) -> Need:
    cells = mesh.cells
    flat = mesh.dim == 2
    recording = for_recording(mesh, segments)
    solver = cells * (9900 if flat else 26000) + 30 * _factor_entries(mesh)
    # Blocks above the cut-off, in one row: the tail falls off with the distance to the power -dim.
    per_row = min(cells, (0.8 if flat else 2.0) * max(options.cutoff, 1e-12) ** -0.8)
    near = cells * per_row * (4 * mesh.dim**2 + 4)
    if options.full:
        memory = jobs * max(solver, 4 * near)
        return Need(recording.memory + memory, recording.disk + segments * near)
    unknowns = cells * mesh.dim
    rank = RANK * options.accuracy
    snapshots = 2 * TRAINING_MEMBERS * TRAINING_STEPS * unknowns * 4
    responses = segments * (rank * unknowns * 6 + 2.5 * near) + 24 * rank * unknowns
    memory = responses + max(jobs * solver, 1.2 * snapshots)
    disk = segments * (0.6 * near + (rank + 130) * unknowns)
    return Need(recording.memory + memory, recording.disk + disk)


def shortage(need: Need, folder: Path) -> str | None:
    """What the machine lacks, if anything."""
    if need.memory > memory_limit():
        return (
            f"the build needs about {need.memory / 1e9:.1f} GB of memory, and the machine has "
            f"{memory_limit() / 1e9:.1f} GB"
        )
    free = shutil.disk_usage(folder).free + sum(p.stat().st_size for p in folder.rglob("*.npy"))
    if need.disk > 2 * free:
        return (
            f"the database needs about {need.disk / 1e9:.1f} GB, and {folder} has room for "
            f"{free / 1e9:.1f} GB"
        )
    return None


def require(need: Need, folder: Path, cure: str) -> None:
    if lacking := shortage(need, folder):
        raise InputError(f"There is too little room: {lacking}. Use {cure}.")


def for_training(mesh: Mesh, inputs: int) -> Need:
    """The snapshots are on disk. Two ensembles run at a time; then come the modes."""
    columns = mesh.cells * (mesh.dim + 1)
    snapshots = batches_for(inputs) * TRAINING_RUNS * TRAINING_CYCLES * SUBSTEPS_PER_CYCLE
    memory = for_recording(mesh, STEPS_PER_PERIOD).memory + TRAINING_FIELDS * 4 * columns
    return Need(memory, 2 * snapshots * columns)
