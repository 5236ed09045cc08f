"""Estimates of memory and disk, so that a build that cannot fit never starts."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import psutil

from ..base.errors import InputError
from .training import MEMBERS, RANK, STEPS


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
    snapshots = 2 * MEMBERS * STEPS * unknowns * 4
    responses = segments * (rank * unknowns * 6 + 2.5 * near) + 24 * rank * unknowns
    disk = series + segments * (0.6 * near + (rank + 130) * unknowns)
    return Need(base + 4 * series + responses + max(jobs * solver, 1.2 * snapshots), disk)


def memory_limit() -> float:
    """The machine's memory, or the container's if that is less."""
    limits = [float(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        path = Path("/sys/fs/cgroup") / name
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(float(text))
    return min(limits)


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
