"""Finds the cells at points that a user gives."""

from collections.abc import Sequence

import numpy as np
import scipy  # loads its parts when they are first used

from .mesh import Mesh


class CellFinder:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._tree = scipy.spatial.KDTree(mesh.points[: mesh.cells])

    def cell_at(self, point: Sequence[float] | np.ndarray) -> int | None:
        """The cell nearest to a (3,) position; none if that is outside the mesh."""
        mesh = self._mesh
        distance, cell = self._tree.query(np.asarray(point)[mesh.axes])
        to_faces = (
            mesh.from_owner[mesh.owner == cell],
            mesh.from_neighbour[mesh.neighbour == cell],
        )
        size = np.linalg.norm(np.concatenate(to_faces), axis=1).max()
        return int(cell) if distance <= 2 * size else None
