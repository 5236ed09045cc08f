"""Makes a case's mesh with blockMesh, and looks at a mesh before it has fields."""

import math
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.machine import memory_limit
from ..base.parsing import load_array
from ..base.progress import activity
from . import arcs, dictionaries, programs, syntax, units
from .installation import SOLVER

CELL_BYTES = 1500  # of memory, that even pisoFoam alone needs

# The utilities that change a mesh or its start fields, by the dictionary that shows their use.
UTILITIES = {
    f"{program}Dict": program
    for program in (
        *("snappyHexMesh", "extrudeMesh", "extrude2DMesh", "mirrorMesh", "refineMesh"),
        *("createPatch", "createBaffles", "changeDictionary", "mapFields"),
        *("setFields", "setExprFields", "setExprBoundaryFields"),
    )
} | {
    "meshDict": "cartesianMesh",
    "foamyHexMeshDict": "foamyHexMesh",
    "foamyQuadMeshDict": "foamyQuadMesh",
    "funkySetFieldsDict": "funkySetFields",
    "funkySetBoundaryDict": "funkySetBoundaryField",
}


@dataclass(frozen=True)
class Outline:
    centres: np.ndarray  # (cells, 3) m
    names: frozenset[str]  # of the patches that have faces, and of their groups

    def order_in(self, other: "Outline") -> np.ndarray | None:
        """Where each of our cells is in another mesh; none if that is a different mesh."""
        from scipy.spatial import KDTree

        if self.centres.shape != other.centres.shape:
            return None
        distance, order = KDTree(other.centres).query(self.centres)
        same = distance.max() <= 1e-5 * np.ptp(self.centres, axis=0).max()
        return np.asarray(order) if same else None


def outline(case: Path) -> Outline:
    """Of the mesh in constant/."""
    try:
        programs.run(case, SOLVER, "-geometry", "geometry-export")
    except FoamError as error:
        raise InputError(f"constant/polyMesh cannot be read. {error}") from error
    folder = case / "geometry-export"
    centres = load_array(folder / "centres.npy")
    names = (folder / "names.txt").read_text().split()
    shutil.rmtree(folder)
    return Outline(centres.reshape(-1, 3), frozenset(names))


def hinted_utilities(case: Path) -> list[str]:
    """The utilities whose dictionaries the case holds."""
    return [program for name, program in UTILITIES.items() if syntax.find(case / "system", name)]


def require_size(cells: int) -> None:
    if cells > (most := int(memory_limit() / CELL_BYTES)):
        raise InputError(
            f"The mesh has {cells:,} cells, and this machine's memory holds no more than {most:,}. "
            "Use a coarser mesh, or a machine with more memory."
        )


def check_blocks(case: Path, name: str) -> list[str]:
    """Put a blockMeshDict into metres and v2412's words, and refuse a mesh too large to try.

    Says what changed.
    """
    notes = units.convert(case, name)
    blocks = dictionaries.load(case, name)
    counts = re.findall(r"hex\s*\([^()]*\)\s*\w*\s*\(([\d\s]+)\)", blocks.get("blocks", ""))
    require_size(sum(math.prod(map(int, block.split())) for block in counts))
    if count := arcs.translate(blocks):
        dictionaries.replace(case, name, blocks)
        notes.append(f"{name}: {count} arc(s) by angle and axis became arcs through points")
    return notes


def block_mesh(case: Path) -> list[str]:
    """Says what it changed in the dictionary."""
    if not syntax.find(case, "system/blockMeshDict"):
        raise InputError(
            "The case has neither constant/polyMesh nor system/blockMeshDict. Mesh it first."
        )
    notes = check_blocks(case, "system/blockMeshDict")
    try:
        with activity("Running blockMesh"):
            programs.run(case, "blockMesh")
    except FoamError as error:
        raise InputError(f"system/blockMeshDict: {error}") from error
    return notes
