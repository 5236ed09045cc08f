"""The discrete equations, in plain NumPy and float64. docs/method.md derives them.

With `linearised`, this is their one statement. The compiled loops and the C++ solver are faster
ways to evaluate it, and the tests hold both to it.
Velocities are (sources, dim), and rates of change (cells, dim).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from ..base.tuning import HALF_STEP_COURANT
from .mesh import Mesh
from .operators import Operators


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=-1)


class Equations:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.operators = mesh, Operators(mesh)

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        return splu(self.operators.poisson[0].tocsc()).solve

    def gradient(self, on_nodes: np.ndarray) -> np.ndarray:
        """(cells, dim, ...) the derivative along each direction."""
        return np.stack([matrix @ on_nodes for matrix in self.operators.gradient], axis=1)

    def flux(self, velocity: np.ndarray) -> np.ndarray:
        """(faces,) m3/s, out of each face's owner."""
        return dot(self.operators.interpolate @ self.operators.fill(velocity), self.mesh.area)

    def divergence(self, velocity: np.ndarray) -> np.ndarray:
        return self.operators.outward @ self.flux(velocity) / self.mesh.volume

    def increments(self, on_nodes: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, ...]:
        """On each face: the upwind value, and what linear-upwind and central interpolation add.

        Each is (faces, components). A boundary face has its own value.
        """
        mesh, slope = self.mesh, self.gradient(on_nodes)[self.mesh.host]
        from_owner = (flux >= 0) & (mesh.neighbour < mesh.cells)
        upwind = np.where(from_owner, mesh.owner, mesh.neighbour)
        reach = np.where(from_owner[:, None], mesh.from_owner, mesh.from_neighbour)
        along = np.einsum("fi,fij->fj", reach, slope[upwind])
        return on_nodes[upwind], along, self.operators.interpolate @ on_nodes - on_nodes[upwind]

    def linear_upwind(self, on_nodes: np.ndarray, flux: np.ndarray) -> np.ndarray:
        upwind, along, _ = self.increments(on_nodes, flux)
        return upwind + along

    def transport(self, flux: np.ndarray, on_faces: np.ndarray, values: np.ndarray) -> np.ndarray:
        """-[D(flux u_f) - u D(flux)], where D sums outward face values over the cell's volume."""
        outward, mesh = self.operators.outward, self.mesh
        carried = outward @ (flux[:, None] * on_faces)
        return (values[: mesh.cells] * (outward @ flux)[:, None] - carried) / mesh.volume[:, None]

    def convection(self, velocity: np.ndarray) -> np.ndarray:
        """-u . grad(u)"""
        flux = self.flux(velocity)
        return self.transport(
            flux, self.linear_upwind(self.operators.fill(velocity), flux), velocity
        )

    def diffusion(self, velocity: np.ndarray) -> np.ndarray:
        """laplacian(u)"""
        return self.operators.laplacian @ self.operators.fill(velocity)

    def potential(
        self, divergence: np.ndarray, on_open: np.ndarray | float = 0.0, corrections: int = 0
    ) -> np.ndarray:
        """(nodes,) the q whose Laplacian is the divergence, with given values on the open faces."""
        mesh, coupling = self.mesh, self.operators.poisson[1]
        potential = np.zeros(coupling.shape[1])
        potential[mesh.cells :] = on_open
        for done in range(1 + corrections):
            known = coupling @ potential if done else self.operators.open_coupling @ potential
            source = known - mesh.volume * divergence
            if mesh.closed:
                source -= source.sum() * mesh.volume / mesh.volume.sum()
            potential[: mesh.cells] = self._solve(source)
        return potential[self.operators.pressure_nodes]

    def advanced(self, velocity: np.ndarray, change: np.ndarray) -> np.ndarray:
        """With a change added in the cells."""
        return np.concatenate([velocity[: len(change)] + change, velocity[len(change) :]])

    def project(self, velocity: np.ndarray, corrections: int = 0) -> np.ndarray:
        """Restore continuity."""
        potential = self.potential(self.divergence(velocity), corrections=corrections)
        return self.advanced(velocity, -self.gradient(potential))

    def neglected_terms(self, deviation: np.ndarray, seconds: float, nu: float) -> np.ndarray:
        """Advance du/dt = -u . grad(u) + nu laplacian(u) - grad(p) in Euler substeps."""
        mesh, operators = self.mesh, self.operators
        on_nodes, rate = operators.fill(deviation), np.zeros((mesh.cells, mesh.nodes))
        for axis, matrix in enumerate(operators.gradient):
            rate = rate + matrix.multiply(on_nodes[: mesh.cells, axis, None] + on_nodes[:, axis])
        needed = np.abs(rate).sum(axis=1).max() / 2 / HALF_STEP_COURANT
        count = max(1, int(np.ceil(seconds * (needed + abs(nu) * operators.diffusion_rate))))
        for _ in range(count):
            change = self.convection(deviation) + nu * operators.compact_laplacian @ on_nodes
            deviation = self.project(self.advanced(deviation, seconds / count * change))
            on_nodes = operators.fill(deviation)
        return deviation
