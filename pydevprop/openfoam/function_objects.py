"""The function objects that give a pisoFoam run's loads and patch pressures, and their files."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..mesh.mesh import Mesh, Patch
from ..mesh.scales import centroid
from .times import time_folders


def traced_patches(mesh: Mesh) -> list[Patch]:
    """Those that pisoFoam has as they are. It takes a far field whole, where we split it."""
    return [patch for patch in mesh.with_role("fixed", "open", "slip") if not patch.far_field]


def force_objects(mesh: Mesh, walls: list[Patch], every: int) -> dict[str, Any]:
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


def pressure_objects(mesh: Mesh) -> dict[str, Any]:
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


def _table(folder: Path, name: str) -> np.ndarray:
    """Its rows, with the time first. A run that was resumed has a file for each of its starts."""
    starts = time_folders(folder)
    ends = [*(float(start.name) for start in starts[1:]), math.inf]
    tables = []
    for start, end in zip(starts, ends, strict=True):
        lines = (start / name).read_text().splitlines(keepends=True)
        rows = np.loadtxt([line for line in lines if line.endswith("\n")], ndmin=2)
        tables.append(rows[(float(start.name) < rows[:, 0]) & (rows[:, 0] <= end)])
    return np.concatenate(tables)


def read_patch_pressure(folder: Path, patches: int) -> np.ndarray:
    """(steps, patches)"""
    folders = (folder / f"postProcessing/patch{index}" for index in range(patches))
    return np.column_stack([_table(each, "surfaceFieldValue.dat")[:, 1] for each in folders])


def read_loads(folder: Path, walls: int, samples: int) -> np.ndarray:
    """(samples, walls, 4, 3)"""
    loads = np.zeros((samples, walls, 4, 3))
    for index in range(walls):
        for name, rows in (("force", slice(0, 2)), ("moment", slice(2, 4))):
            table = _table(folder / f"postProcessing/wall{index}", f"{name}.dat")
            loads[:, index, rows] = table[:, 4:10].reshape(-1, 2, 3)
    return loads


def of_face_pressure(
    mesh: Mesh, patches: list[Patch], pressure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What those objects give for a (nodes,) pressure: (patches, 4, 3) loads, and the means."""
    loads = np.zeros((len(patches), 4, 3))
    means = np.zeros(len(patches))
    for row, patch in enumerate(patches):
        own = pressure[mesh.nodes_of(patch)]
        forces = own[:, None] * mesh.expand(mesh.area[mesh.faces_of(patch)])
        arms = mesh.position[mesh.nodes_of(patch)] - centroid(mesh, patch)
        loads[row, 0] = forces.sum(axis=0)
        loads[row, 2] = np.cross(arms, forces).sum(axis=0)
        means[row] = np.average(own, weights=mesh.sizes_of(patch))
    return loads, means
