"""Wall functions: the eddy viscosity on a wall, and epsilon or omega in the cells beside it.

The values of a flow are (faces, members).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...mesh.mesh import Mesh
from ..wall_laws import WallLaw, WallLaws, blend, edge_of_sublayer
from .model import SMALL


class AtWall(NamedTuple):
    k: np.ndarray  # in each face's cell
    velocity: np.ndarray  # (faces, dim, members) of that cell against the face
    slip: np.ndarray  # the size of that
    nu: np.ndarray
    nut: np.ndarray  # on the face


class DissipationLaw(NamedTuple):
    """epsilonWallFunction or omegaWallFunction, with OpenFOAM's names for its constants."""

    field: str
    blending: str
    n: float = 2.0
    lowReCorrection: bool = False
    Cmu: float = 0.09
    kappa: float = 0.41
    E: float = 9.8
    beta1: float = 0.075

    def in_cells(
        self, at: AtWall, y: np.ndarray, slope: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its field, and the production of k. `slope` is the velocity's, across the wall."""
        friction = self.Cmu**0.25 * np.sqrt(at.k)
        log_slope = friction / (self.kappa * y)
        y_plus = friction * y / at.nu
        production = (at.nu + at.nut) * slope * log_slope
        if self.field == "omega":
            viscous = 6 / self.beta1 * at.nu / y**2
            logarithmic = log_slope / self.Cmu**0.5
            switches = self.blending == "stepwise"
        else:
            viscous = 2 * at.k * at.nu / y**2
            logarithmic = friction**2 * log_slope
            switches = self.lowReCorrection
        is_viscous = switches and y_plus <= edge_of_sublayer(self.kappa, self.E)
        if switches:
            production = np.where(is_viscous, 0, production)
        if self.blending == "stepwise":
            return np.where(is_viscous, viscous, logarithmic), production
        return blend(self.blending, viscous, logarithmic, y_plus, self.n, self.field), production


def _as_slice(faces: np.ndarray) -> np.ndarray | slice:
    """Where they are consecutive, which spares a copy."""
    is_whole = len(faces) and faces[-1] - faces[0] + 1 == len(faces)
    return slice(faces[0], faces[-1] + 1) if is_whole else faces


class Walls:
    """All faces of the patches whose type is wall.

    Attributes:
        cells: Those in which a wall function holds epsilon or omega.
        has_law: Those of its faces whose eddy viscosity a wall function gives.
    """

    def __init__(
        self,
        mesh: Mesh,
        nodes: np.ndarray,
        y: np.ndarray,
        laws: Sequence[WallLaw | None],
        dissipation: Sequence[DissipationLaw | None],
    ) -> None:
        """Each has one entry for each face. `y` is its cell's distance from the nearest wall."""
        self.nodes = nodes
        own_faces = nodes + mesh.inner_faces - mesh.cells
        self.adjacent = adjacent = mesh.owner[own_faces]
        per_distance = mesh.conductance[own_faces] / mesh.face_size[own_faces]
        self._y = y.astype(np.float32)[:, None]
        self._per_distance = per_distance.astype(np.float32)[:, None]
        self.has_law = np.flatnonzero([law is not None for law in laws])
        own = [law for law in laws if law]
        self._laws = WallLaws(own)
        self._from_k = np.array([law.kind.startswith("nutk") for law in own], bool)[:, None]
        self._blended = np.flatnonzero([law.kind == "nutUBlendedWallFunction" for law in own])
        self._blended_normals = mesh.normals(own_faces[self.has_law[self._blended]])
        self._cmu_root = np.array([law.Cmu**0.25 for law in own], np.float32)[:, None]
        groups = {
            law: np.flatnonzero([each == law for each in dissipation])
            for law in dict.fromkeys(dissipation)
            if law
        }
        self._groups = [(law, _as_slice(faces)) for law, faces in groups.items()]
        held = adjacent[np.concatenate([np.zeros(0, int), *groups.values()])]
        self._by_cell = np.argsort(held, kind="stable")
        self.cells, self._firsts, counts = np.unique(
            held[self._by_cell], return_index=True, return_counts=True
        )
        self._counts = counts.astype(np.float32)[:, None]
        self._with_law = _as_slice(self.has_law)

    def friction_velocity(self, at: AtWall) -> np.ndarray:
        return np.sqrt((at.nu + at.nut) * at.slip * self._per_distance)

    def eddy_viscosity(self, at: AtWall) -> np.ndarray:
        """On the faces that have a law."""
        own = self._with_law
        speed = np.where(self._from_k, self._cmu_root * np.sqrt(at.k[own]), at.slip[own])
        blended = self._blended
        if len(blended):  # that law takes the speed along the wall
            whole = speed[blended] + SMALL
            across = np.einsum("fil,fi->fl", at.velocity[own][blended], self._blended_normals)
            speed[blended] = np.sqrt(np.maximum(whole**2 - across**2, 0))
        found = self._laws.eddy_at((speed * self._y[own] / at.nu).T).T
        if len(blended):
            found[blended] = np.maximum((1 + found[blended]) * speed[blended] / whole - 1, 0)
        return at.nu * found

    def in_cells(self, at: AtWall) -> tuple[np.ndarray, np.ndarray]:
        """(cells, members) epsilon or omega, and the production of k: means over their faces."""
        found = []
        for law, faces in self._groups:
            own = at._replace(k=at.k[faces], slip=at.slip[faces], nut=at.nut[faces])
            found.append(law.in_cells(own, self._y[faces], own.slip * self._per_distance[faces]))
        by_face = np.concatenate(found, axis=1).take(self._by_cell, axis=1)
        if len(self.cells) < len(self._by_cell):  # some lie in a corner
            by_face = np.add.reduceat(by_face, self._firsts, axis=1) / self._counts
        values, production = by_face
        return values, production
