"""Force and torque on a wall, per unit density, as OpenFOAM's `forces` computes them."""

import numpy as np
from scipy import sparse

from .mesh import Patch
from .operators import Operators
from .scales import centroid


class WallLoads:
    def __init__(self, operators: Operators, wall: Patch) -> None:
        mesh = self._mesh = operators.mesh
        self._nodes, faces = mesh.nodes_of(wall), mesh.faces_of(wall)
        self._cells = mesh.owner[faces]
        self._gradient = sparse.vstack([g[self._cells] for g in operators.gradient], format="csr")
        self._area = mesh.area[faces]
        size = np.linalg.norm(self._area, axis=1, keepdims=True)
        self._normal = self._area / size
        self._per_distance = mesh.conductance[faces, None] / size
        self._arm = mesh.position[self._nodes] - centroid(mesh, wall)

    def __call__(self, velocity: np.ndarray, pressure: np.ndarray, nu: float) -> np.ndarray:
        """(4, 3): pressure force, viscous force, and their torques about the wall's centre.

        `velocity` is on the nodes, and `pressure` in the cells.
        """
        dim, normal = self._mesh.dim, self._normal
        gradient = (self._gradient @ velocity).reshape(dim, -1, dim).transpose(1, 0, 2)
        slope = (velocity[self._nodes] - velocity[self._cells]) * self._per_distance
        excess = slope - np.einsum("fi,fij->fj", normal, gradient)
        gradient = gradient + normal[:, :, None] * excess[:, None, :]
        trace = np.einsum("fii->f", gradient)[:, None, None] * np.eye(dim)
        stress = nu * (gradient + gradient.transpose(0, 2, 1) - 2 / 3 * trace)
        pushes = [
            pressure[self._cells, None] * self._area,
            -np.einsum("fi,fij->fj", self._area, stress),
        ]
        forces = self._mesh.expand(np.array(pushes))
        return np.concatenate([forces, np.cross(self._arm, forces)]).sum(axis=1)
