"""The discrete equations, in plain NumPy and float64. docs/method.md derives them.

With `solver.statement` and `kernels.linearised`, this is their one statement. The compiled loops
and the C++ solver are faster ways to evaluate it, and the tests hold both to it.
Velocities are (velocity nodes, dim), and rates of change (cells, dim).
"""

from functools import cached_property

import numpy as np

from ..base.tuning import HALF_STEP_COURANT
from ..linalg.pressure_solver import ExactSolver, PressureSolver
from ..mesh.mesh import Mesh
from ..mesh.operators import Operators


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=-1)


class Equations:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.operators = Operators(mesh)

    @cached_property
    def solver(self) -> PressureSolver:
        return ExactSolver(self.operators.pressure_matrix())

    def gradient(self, on_nodes: np.ndarray) -> np.ndarray:
        """(cells, dim, ...) the derivative along each direction."""
        return np.stack([matrix @ on_nodes for matrix in self.operators.gradient], axis=1)

    def divergence(self, velocity: np.ndarray) -> np.ndarray:
        return self.operators.outward @ self.operators.flux(velocity) / self.mesh.volume

    def increments(self, on_nodes: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, ...]:
        """On each face: the upwind value, and what linear-upwind and central interpolation add.

        Each is (faces, components). A boundary face has its own value.
        """
        mesh = self.mesh
        slope = self.gradient(on_nodes)[mesh.adjacent_cell]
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
        outward = self.operators.outward
        mesh = self.mesh
        carried = outward @ (flux[:, None] * on_faces)
        return (values[: mesh.cells] * (outward @ flux)[:, None] - carried) / mesh.volume[:, None]

    def convection(self, velocity: np.ndarray) -> np.ndarray:
        """-u . grad(u)"""
        flux = self.operators.flux(velocity)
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
        mesh = self.mesh
        coupling = self.operators.pressure_coupling
        potential = np.zeros(coupling.shape[1])
        potential[mesh.cells :] = on_open
        for done in range(1 + corrections):
            known = coupling @ potential if done else self.operators.open_coupling @ potential
            source = self.operators.solvable(known - mesh.volume * divergence)
            potential[: mesh.cells] = self.solver.solve(source)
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
        mesh = self.mesh
        operators = self.operators
        on_nodes = operators.fill(deviation)
        rate = np.zeros((mesh.cells, mesh.nodes))
        for axis, matrix in enumerate(operators.gradient):
            rate = rate + matrix.multiply(on_nodes[: mesh.cells, axis, None] + on_nodes[:, axis])
        needed = np.abs(rate).sum(axis=1).max() / 2 / HALF_STEP_COURANT
        count = max(1, int(np.ceil(seconds * (needed + abs(nu) * operators.diffusion_rate))))
        for _ in range(count):
            change = self.convection(deviation) + nu * operators.compact_laplacian @ on_nodes
            deviation = self.project(self.advanced(deviation, seconds / count * change))
            on_nodes = operators.fill(deviation)
        return deviation
