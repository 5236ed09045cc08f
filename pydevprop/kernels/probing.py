"""Probing: sources that land far apart share a column, and each response goes to the nearest."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy  # loads its parts when they are first used

from ..mesh.mesh import Mesh

PROBE_WIDTHS = 4  # least distance between probes, in cells: twice the stencil's reach


def _periods(mesh: Mesh) -> np.ndarray:
    """(images, dim) the shifts by which cyclic patches repeat the domain, with none first."""
    shift = (
        mesh.points[mesh.owner]
        + mesh.from_owner
        - mesh.from_neighbour
        - mesh.points[mesh.neighbour]
    )
    size = np.ptp(mesh.points, axis=0).max()
    shift = shift[np.linalg.norm(shift, axis=1) > 1e-6 * size]
    rounded = np.rint(shift / (1e-4 * size)).astype(int)
    _, firsts = np.unique(rounded, axis=0, return_index=True)
    distinct = shift[firsts][: mesh.dim]
    counts = np.array(list(itertools.product((0, 1, -1), repeat=len(distinct))))
    return counts @ distinct


class _Points:
    """Nearest neighbours across cyclic patches too."""

    def __init__(self, points: np.ndarray, periods: np.ndarray) -> None:
        self.count = len(points)
        self.tree = scipy.spatial.KDTree((periods[:, None] + points).reshape(-1, points.shape[1]))

    def nearest(self, queries: np.ndarray) -> np.ndarray:
        return self.tree.query(queries)[1] % self.count


@dataclass(frozen=True)
class Probes:
    mesh: Mesh
    landing: np.ndarray  # (velocity nodes, dim)
    colour: np.ndarray  # (velocity nodes,)

    def sources_of(self, counts: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The source of each block, given the colours' block counts and the blocks' cells."""
        periods = _periods(self.mesh)
        sources = np.empty_like(rows)
        by_colour = np.split(
            np.argsort(self.colour, kind="stable"), np.cumsum(np.bincount(self.colour))[:-1]
        )
        for members, end, count in zip(by_colour, np.cumsum(counts), counts, strict=True):
            span = slice(end - count, end)
            landed = _Points(self.landing[members], periods)
            sources[span] = members[landed.nearest(self.mesh.points[rows[span]])]
        return sources


def _colour(points: np.ndarray, radius: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Greedy colouring. Going from small radii to large honours the larger of each pair's."""
    tree = _Points(points, periods).tree
    colour = np.zeros(len(points), dtype=int)  # from 1, so that 0 is "none yet"
    for chunk in np.array_split(np.argsort(radius, kind="stable"), len(points) // 1024 + 1):
        neighbours = tree.query_ball_point(points[chunk], radius[chunk], return_sorted=False)
        for point, near in zip(chunk, neighbours, strict=True):
            taken = np.zeros(len(near) + 2, dtype=bool)
            taken[np.minimum(colour.take(near, mode="wrap"), len(near) + 1)] = True
            colour[point] = 1 + taken[1:].argmin()
    return colour - 1


def separation(mesh: Mesh, speed: float, nu: float, step: float, accuracy: float) -> np.ndarray:
    """(cells,) m. A response trails back along its path, and spreads by diffusion."""
    surface = np.zeros(mesh.cells)
    np.add.at(surface, mesh.owner, mesh.face_size)
    inner = slice(0, mesh.inner_faces)
    np.add.at(surface, mesh.neighbour[inner], mesh.face_size[inner])
    width = 2 * mesh.dim * mesh.volume / surface
    return np.sqrt(accuracy) * np.maximum(
        1.5 * speed * step + 5 * np.sqrt(2 * nu * step), PROBE_WIDTHS * width
    )


def plan(mesh: Mesh, velocity: np.ndarray, step: float, radius: np.ndarray) -> Probes:
    """`velocity` is the segment's (times, velocity nodes, dim) reference."""
    periods = _periods(mesh)
    cells = _Points(mesh.points[: mesh.cells], periods)
    # A held boundary value leaves a streak, whose middle stands for it.
    travel_time = np.where(np.arange(mesh.velocity_nodes) < mesh.cells, step, step / 2)
    time = travel_time[:, None] / (len(velocity) - 1)
    landing = mesh.points[: mesh.velocity_nodes].copy()
    for before, after in itertools.pairwise(velocity):
        midway = landing + time / 2 * before[cells.nearest(landing)]
        landing += time * ((before + after) / 2)[cells.nearest(midway)]
    colour = _colour(landing[: mesh.cells], radius[cells.nearest(landing[: mesh.cells])], periods)
    if mesh.velocity_nodes > mesh.cells:
        own = _colour(
            landing[mesh.cells :],
            2 * radius[mesh.adjacent_cell[mesh.cells : mesh.velocity_nodes]],
            periods,
        )
        colour = np.concatenate([colour, colour.max() + 1 + own])
    return Probes(mesh, landing, colour)
