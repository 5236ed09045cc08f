"""A case's rotating zones (MRF), in the spelling of any version."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..mesh.mesh import Mesh
from ..physics.rotation import RotatingZone
from . import sources
from .dictionary import Dictionary
from .parameters import Course, listed, number_of, selection_of, table_of, vector_of

DICTIONARY = "MRFProperties"
FILE = f"constant/{DICTIONARY}"
OLD_FILE = "constant/MRFZones"  # of versions before 2.2, which lists them in another way
_ROUNDING = 1e-3  # of a face's area times its radius: a frame that sweeps less does not cross it


class Rotor:
    """One entry of the file. It raises an InputError for what it does not cover."""

    def __init__(self, name: str, entries: Dictionary) -> None:
        self.name = name
        self._where = entries.where
        self.cells = selection_of(entries)
        if "cellZone" not in self.cells:
            raise InputError(f"{self._where}cellZone: a rotating zone needs one. Name it.")
        self._origin = vector_of(entries, "origin")
        axis = vector_of(entries, "axis")
        if not axis.any():
            raise InputError(f"{self._where}axis: it is zero. Give a direction.")
        self._axis = axis / np.linalg.norm(axis)
        cure = f"Give a number, and vary it by a condition's zones.{name}.omega."
        if "rpm" in entries and "omega" not in entries:
            omega = number_of(entries, "rpm", cure) * math.pi / 30
        else:
            omega = number_of(entries, "omega", cure)
        self.parameters = {"omega": omega}
        self.wanted = {"patches": entries.get("nonRotatingPatches", "()")}

    def entries(self, course: Course) -> dict[str, Any]:
        return {
            "cellZone": self.cells["cellZone"],
            "nonRotatingPatches": self.wanted["patches"],
            "origin": listed(self._origin),
            "axis": listed(self._axis),
            "omega": table_of(course, course.rows("omega")),
        }

    def term(self, mesh: Mesh, cells: np.ndarray, resting: list[str]) -> RotatingZone:
        if mesh.wedges:
            raise InputError(
                f"{self._where}a wedge cannot have a rotating zone. Give the walls that turn "
                "rotatingWallVelocity instead."
            )
        if mesh.dim == 2 and np.abs(self._axis[mesh.axes]).max() > 1e-9:
            raise InputError(f"{self._where}axis: in a 2D mesh it must be the empty direction.")
        zone = RotatingZone(mesh, self.name, cells, self._origin, self._axis, resting)
        zone.alias = (f"zones.{self.cells['cellZone']}", f"zones.{self.name}")
        swept = np.zeros(len(mesh.owner))
        swept[zone.faces] = np.abs(zone.swept)
        radius = np.linalg.norm(mesh.position[cells] - self._origin, axis=1).max()
        for patch in zone.patches:
            is_swept = (
                swept[mesh.faces_of(patch)] > _ROUNDING * radius * mesh.sizes_of(patch)
            ).any()
            if patch.role == "open" or patch.responds or (patch.role == "slip" and is_swept):
                raise InputError(
                    f"{self._where}nonRotatingPatches: the patch {patch.far_field or patch.name} "
                    "is in the zone, and is no wall that can turn with it. List it there."
                )
        return zone


def active(case: Path) -> Iterator[tuple[str, Dictionary]]:
    return ((name, entries) for _, name, entries in sources.active(case, (FILE,)))


def supported(case: Path) -> Dictionary:
    """All of them, in v2412's words."""
    rotors = (Rotor(name, entries) for name, entries in active(case))
    return Dictionary({r.name: r.entries(Course.of_case(r.parameters)) for r in rotors})


def read(text: str) -> list[Rotor]:
    """From the text of what `supported` gave."""
    return [Rotor(*each) for each in Dictionary.parse(text, DICTIONARY).sections().items()]
