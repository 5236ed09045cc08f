"""Tells a finished mesh from an unfinished one, without running snappyHexMesh to compare."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..openfoam import dictionaries, meshing, syntax, times
from .boundaries import absent_patches
from .steps import Kind, Step, Unfollowable, Workshop

_RECOUNTING = """extrudeMesh extrude2DMesh mirrorMesh refineMesh refineHexMesh refineWallLayer
    subsetMesh mergeMeshes polyDualMesh""".split()
_MOVING = ("transformPoints", "rotateMesh")
# A body or a duct fills only part of its background, so a near miss between boxes shows nothing.
_CLEARLY_NEARER = 0.2


def _outline(case: Path) -> meshing.Outline:
    with dictionaries.without_functions(case):
        return meshing.outline(case)


def _is_fresh_from_snappy(case: Path, cells: int) -> bool:
    """snappyHexMesh leaves a level for each cell, and a tool that adds cells outdates them."""
    path = syntax.find(case, "constant/polyMesh/cellLevel")
    head = syntax.blanked(syntax.read_text(path)[:4096]) if path else ""
    count = re.search(r"\}\s*(\d+)\s*[({]", head)
    return count is not None and int(count[1]) == cells


def shows_work(case: Path, backgrounds: list[meshing.Outline], programs: Iterable[str]) -> bool:
    """Whether the mesh is past its background, and nothing shows one of these tools is to come."""
    theirs = _outline(case)
    if any(background.order_in(theirs) is not None for background in backgrounds):
        return False
    recounts = any(program in _RECOUNTING for program in programs)
    if recounts and _is_fresh_from_snappy(case, len(theirs.centres)):
        return False
    return not absent_patches(case, "0")


def _misfit(one: meshing.Outline, other: meshing.Outline) -> float:
    """How far apart the corners of their bounding boxes are, over the size of the smaller."""
    boxes = [np.array([mesh.centres.min(0), mesh.centres.max(0)]) for mesh in (one, other)]
    size = min(float(np.linalg.norm(high - low)) for low, high in boxes)
    return float(np.linalg.norm(boxes[0] - boxes[1]) / max(size, 1e-300))


def is_past_snappy(case: Path, steps: Iterable[Step], workshop: Workshop) -> bool:
    """Whether the mesh of `case` is the script's last. `workshop` is a copy of it with no mesh.

    The background is made there, and moved as the script moves the snapped mesh.
    """
    backgrounds: list[meshing.Outline] = []
    moved: list[meshing.Outline] = []
    later: list[str] = []
    for step in steps:
        if step.name == "snappyHexMesh" or (later and step.kind is Kind.CHANGES_MESH):
            later.append(step.name)
        needed = step.name in _MOVING if later else not step.name.startswith("surface")
        if not needed or step.kind is Kind.SETS_FIELDS:
            continue
        with suppress(Unfollowable):
            workshop.perform(step)
            meshes = step.kind in (Kind.MAKES_MESH, Kind.CHANGES_MESH)
            if meshes and times.has_mesh(workshop.case / "constant"):
                (moved if later else backgrounds).append(_outline(workshop.case))
    if not shows_work(case, [*backgrounds, *moved], later):
        return False
    moves = sum(name in _MOVING for name in later)
    if not moves:
        return True
    if not backgrounds or len(moved) != moves:
        return False
    theirs = _outline(case)
    *earlier, last = (_misfit(theirs, stage) for stage in (backgrounds[-1], *moved))
    return last < _CLEARLY_NEARER * min(earlier)
