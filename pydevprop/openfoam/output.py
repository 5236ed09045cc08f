"""Writes predicted fields as an OpenFOAM case, which pisoFoam restarts from and ParaView opens."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from . import fields, terms
from .case import Case
from .field_kinds import FIELDS
from .times import time_folders

MARKER = "case.foam"
# What OpenFOAM's programs make from a case's fields, apart from the files in its time folders.
_DERIVED = ("postProcessing", "VTK", "EnSight", "processor[0-9]*", "processors[0-9]*")


def with_fields(folder: Path) -> list[Path]:
    """The entries of a case that hold its fields, or what was made from those."""
    return [*time_folders(folder), *(path for name in _DERIVED for path in folder.glob(name))]


def write_skeleton(folder: Path, case: Case, controls: np.ndarray, end: float, step: float) -> None:
    """Everything but the time folders. pisoFoam goes on for one step from the last of those."""
    for name in (name for name in case.part.names if name.startswith("case/")):
        target = folder / name.removeprefix("case/")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(case.part.read(name))
    terms.write(folder, case.problem, controls)
    every = max(1, round(step / case.time_step))
    entries = fields.control_entries(step / every, end + step, every, case.solver)
    fields.write_dictionary(folder / "system/controlDict", entries)
    (folder / MARKER).touch()


def write_cell_field(path: Path, case: Case, values: np.ndarray) -> None:
    """A field for viewing: (cells, ...), with the cells' values on the boundary."""
    fields.write_field(path, values, fields.everywhere(case.mesh, {"type": "zeroGradient"}))


def write_wall_field(path: Path, case: Case, walls: dict[str, np.ndarray]) -> None:
    """As OpenFOAM writes wallShearStress: zero, except on the walls."""
    zero = np.zeros(3) if FIELDS[path.name].rank else np.zeros(())
    boundary = fields.everywhere(case.mesh, {"type": "calculated", "value": zero[()]})
    boundary |= {
        name: {"type": "calculated", "value": v.astype(float)} for name, v in walls.items()
    }
    fields.write_field(path, zero, boundary)


def _read_blocks(case: Case) -> Any:
    import pyvista  # slow to import

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_skeleton(folder, case, case.controls, 0.0, 1.0)
        write_cell_field(folder / "0/p", case, np.zeros(case.mesh.cells))
        reader = pyvista.OpenFOAMReader(str(folder / MARKER))
        reader.cell_to_point_creation = False
        return reader.read()


def read_grid(case: Case) -> Any:
    """The mesh as a PyVista grid, with its cells in the case's order."""
    grid = _read_blocks(case)["internalMesh"]
    grid.clear_data()
    return grid


def read_wall_polygons(case: Case) -> list[np.ndarray]:
    """The (corners, 3) points of each face of all walls, in the order of `Mesh.wall_nodes`."""
    boundary = _read_blocks(case)["boundary"]
    polygons = []
    for wall in case.mesh.walls:
        surface = boundary[wall.name]
        points = np.array(surface.points, dtype=float)
        polygons += [points[face] for face in surface.irregular_faces]
    return polygons
