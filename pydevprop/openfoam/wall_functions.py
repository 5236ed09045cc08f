"""Reads the law of each wall from the field `nut`."""

from collections.abc import Sequence

import numpy as np

from ..mesh.mesh import Mesh, Patch
from ..physics.wall_laws import WallLaw
from .dictionary import Dictionary

# Faces share a table of their law if their roughness agrees to 1 %, which moves nut by under 0.3 %.
_LOG_DECIMALS = 2


def listed_values(entries: Dictionary, key: str, count: int) -> np.ndarray:
    """A field that is uniform, listed, or listed as equal values, such as 6{0.1}."""
    text = " ".join(entries.words(key))
    listed = text.replace("{", "(").rstrip(")} ").rpartition("(")[2].removeprefix("uniform")
    return np.broadcast_to(np.array(listed.split(), dtype=float), count)


def _rounded(values: np.ndarray) -> list[float]:
    with np.errstate(divide="ignore"):
        return list(np.exp(np.log(np.maximum(values, 0)).round(_LOG_DECIMALS)))


def _laws(mesh: Mesh, wall: Patch, entries: Dictionary) -> list[WallLaw | None]:
    kind = entries.word("type")
    if not kind.endswith("WallFunction"):
        return [None] * wall.size
    usual = WallLaw()
    law = WallLaw(
        kind,
        entries.number("kappa", usual.kappa),
        entries.number("E", usual.E),
        entries.word("blending", usual.blending),
        entries.number("n", usual.n),
        Cmu=entries.number("Cmu", usual.Cmu),
    )
    if kind == "nutkRoughWallFunction":
        height = listed_values(entries, "Ks", wall.size)
        constant = listed_values(entries, "Cs", wall.size)
    elif kind == "nutURoughWallFunction":
        given = entries.number("roughnessHeight") * entries.number("roughnessFactor")
        height = np.full(wall.size, given)
        constant = np.full(wall.size, entries.number("roughnessConstant"))
    else:
        return [law] * wall.size
    distance = mesh.sizes_of(wall) / mesh.conductance[mesh.faces_of(wall)]
    pairs = zip(_rounded(height / distance), _rounded(constant), strict=True)
    return [law._replace(roughness=roughness, Cs=cs) for roughness, cs in pairs]


def read(text: str, mesh: Mesh, walls: Sequence[Patch]) -> list[WallLaw | None]:
    """For each face of the walls. A user's text may name a wall by its group or by a pattern."""
    boundary = Dictionary.parse(text, "nut").section("boundaryField")
    found = []
    for wall in walls:
        key = next((key for key in (wall.name, wall.mesh_type) if key in boundary), wall.name)
        found += _laws(mesh, wall, boundary.section(key))
    return found
