"""Estimates of time, memory and disk, so that a build that cannot fit never starts."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

from ..base.errors import InputError
from ..base.machine import memory_limit
from ..base.tuning import (
    CHUNK,
    KERNEL_SECONDS,
    RANK,
    SNAPSHOTS,
    STEPS_PER_PERIOD,
    TRAINING_FLOW_TIMES,
    TRAINING_MEMBERS,
    TRAINING_STEPS,
)
from ..predict.direct_step import LANES
from ..reduced.forcing import batches_for
from .recording import Flows
from .spinup import first_steps, initial_state


@dataclass(frozen=True)
class Need:
    memory: float  # bytes at the build's peak
    disk: float  # bytes of the database


def estimate(
    cells: int, dim: int, segments: int, jobs: int, full: bool, cutoff: float, accuracy: float
) -> Need:
    """From the array sizes. docs/performance.md compares it with measured builds."""
    unknowns, block = cells * dim, 4 * dim**2 + 4
    factor = 2.2 * cells * math.log2(cells + 1) if dim == 2 else 8 * cells ** (4 / 3)
    solver = (
        cells * (3500 if dim == 2 else 8000) + 30 * factor + 40 * cells * (160 if dim == 2 else 450)
    )
    # Blocks above the cut-off, in one row: the tail falls off with the distance to the power -dim.
    per_row = min(cells, (0.8 if dim == 2 else 2.0) * max(cutoff, 1e-12) ** -0.8)
    near = cells * per_row * block
    series = segments * 11 * cells * 4 * (dim + 1)
    base = 4e8 + 200 * factor + 2500 * dim * cells
    if full:
        return Need(base + jobs * max(solver, 4 * near), series + segments * near)
    rank = RANK * accuracy
    snapshots = 2 * TRAINING_MEMBERS * TRAINING_STEPS * unknowns * 4
    responses = segments * (rank * unknowns * 6 + 2.5 * near) + 24 * rank * unknowns
    disk = series + segments * (0.6 * near + (rank + 130) * unknowns)
    return Need(base + 4 * series + responses + max(jobs * solver, 1.2 * snapshots), disk)


def require(need: Need, folder: Path, full: bool) -> None:
    cure = 'kernel = "compact", a higher cutoff' if full else "a lower propagator.accuracy"
    if need.memory > memory_limit():
        raise InputError(
            f"This build needs about {need.memory / 1e9:.1f} GB of memory, and the machine has "
            f"{memory_limit() / 1e9:.1f} GB. Use {cure}, fewer --jobs or a coarser mesh."
        )
    free = shutil.disk_usage(folder).free + sum(p.stat().st_size for p in folder.rglob("*.npy"))
    if need.disk > 2 * free:
        raise InputError(
            f"The database needs about {need.disk / 1e9:.1f} GB, and {folder} has room for "
            f"{free / 1e9:.1f} GB. Free some space, or use {cure} or a coarser mesh."
        )


def require_for_training(cells: int, dim: int, inputs: int) -> None:
    """The reduced model's snapshots are in memory, with a weighted copy of their velocity."""
    snapshots = 1.2 * SNAPSHOTS * LANES * 2 * batches_for(inputs)
    if (need := 4e8 + 4 * snapshots * cells * (2 * dim + 1)) > memory_limit():
        raise InputError(
            f"Training the reduced model needs about {need / 1e9:.1f} GB of memory, and the "
            f"machine has {memory_limit() / 1e9:.1f} GB. Use fewer inputs, or a coarser mesh."
        )


def forecast(flows: Flows, references: int, jobs: int) -> str:
    """The build's time, from pisoFoam's speed over its first steps on this case and machine."""
    case, settings = flows.piso.case, flows.settings
    _, probe = first_steps(
        flows.piso, flows.first, initial_state(case), flows.waveform(flows.first).first
    )
    courant, flow_time = probe.facts["courant"], case.scales.time
    time_step = case.fitting_step(case.time_step, courant)
    per_step = probe.facts["cpu_seconds"] / 20
    # A flow that settles takes one chunk and one segment; one that sheds, two and about ten.
    minutes = []
    for chunks, segments in ((1, 1), (2.5, STEPS_PER_PERIOD)):
        spin_up = chunks * CHUNK * flow_time
        if settings.reference.spin_up is not None:
            spin_up = settings.reference.spin_up
        recorded = settings.reference.duration or segments * flow_time / 2
        cfd = (spin_up + recorded) / time_step * per_step
        kernels = KERNEL_SECONDS * (case.mesh.cells / 1e4) ** 1.2 * (segments / jobs + 3)
        kernels *= (6 if settings.propagator.kernel == "full" else 1) * (case.mesh.dim - 1) ** 2
        training = TRAINING_FLOW_TIMES * flow_time / time_step * per_step + 30
        training *= bool(settings.inputs) * batches_for(len(settings.inputs)) / min(jobs, 2)
        minutes.append((references * (cfd + kernels) + training) / 60)
    low, high = max(1, round(minutes[0])), math.ceil(minutes[1])
    span = f"{low} to {high} minutes" if high > low else f"about {high} minute{'s' * (high > 1)}"
    return f"The build should take {span}, depending on how soon the flow repeats."
