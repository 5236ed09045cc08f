"""Gives v2412's blockMesh the arcs that the Foundation's takes by an angle and an axis."""

import re

import numpy as np

from ..base.errors import InputError
from .dictionary import Dictionary

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_VECTOR = rf"\(\s*({_NUMBER}\s+{_NUMBER}\s+{_NUMBER})\s*\)"
_VERTEX = re.compile(rf"(?:name\s+(\w+)\s+)?(project\s*)?{_VECTOR}")
_BY_ANGLE = re.compile(rf"\barc\s+(\w+)\s+(\w+)\s+({_NUMBER})\s*{_VECTOR}")
_HELIX_PIECES = 360  # straight pieces, each within 4e-5 radii of the helix


def _vertices(blocks: Dictionary) -> dict[str, np.ndarray]:
    """By number and by name. Only blockMesh knows where a projected one lies."""
    found = {}
    for index, vertex in enumerate(_VERTEX.finditer(blocks.get("vertices", ""))):
        name, projected, position = vertex.groups()
        if not projected:
            found[str(index)] = np.array(position.split(), float)
            found[name or str(index)] = found[str(index)]
    return found


def _along(
    start: np.ndarray, end: np.ndarray, angle: float, axis: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Points at shares of a right-handed turn about a unit axis, which may also rise along it."""
    rise = np.dot(end - start, axis) * axis
    chord = end - start - rise
    centre = start + (chord + np.cross(axis, chord) / np.tan(angle / 2)) / 2
    spoke = start - centre
    share = shares[:, None]
    turned = np.cos(share * angle) * spoke + np.sin(share * angle) * np.cross(axis, spoke)
    return np.asarray(centre + turned + share * rise)


def _written(points: np.ndarray) -> str:
    return " ".join(f"({x:.17g} {y:.17g} {z:.17g})" for x, y, z in points)


def translate(blocks: Dictionary) -> int:
    """Changes the entries of a blockMeshDict in place. Returns the number of such arcs."""
    vertices = _vertices(blocks)

    def by_points(arc: re.Match[str]) -> str:
        first, second, degrees, direction = arc.groups()
        axis = np.array(direction.split(), float)
        if not ({first, second} <= set(vertices) and 0 < float(degrees) < 360 and axis.any()):
            raise InputError(
                f"{blocks.where}edges: '{arc[0]}' needs two vertices that are not projected, an "
                "angle between 0 and 360 degrees, and an axis. Give those, or a point on the arc."
            )
        start = vertices[first]
        end = vertices[second]
        axis /= np.linalg.norm(axis)
        angle = np.radians(float(degrees))
        if abs(np.dot(end - start, axis)) <= 1e-9 * np.linalg.norm(end - start):
            middle = _along(start, end, angle, axis, np.array([0.5]))
            return f"arc {first} {second} {_written(middle)}"
        shares = np.arange(1, _HELIX_PIECES) / _HELIX_PIECES
        return f"polyLine {first} {second} ({_written(_along(start, end, angle, axis, shares))})"

    edges, count = _BY_ANGLE.subn(by_points, blocks.get("edges", ""))
    if count:
        blocks["edges"] = edges
    return count
