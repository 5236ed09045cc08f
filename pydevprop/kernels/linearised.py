"""The equations of the propagator, in plain NumPy. The C++ solver is held to this statement."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..mesh.lines import find_lines
from ..physics.equations import Equations, dot
from ..physics.schemes import frozen_blend

LEAST_RATE = 20  # in a segment, of what stays explicit beside lines: less would not be accurate


class Linearised:
    """About a steady (velocity nodes, dim) reference, which its scheme puts `on_faces`.

    `eddy` is the reference's (nodes,) eddy viscosity, which a deviation does not change.
    """

    def __init__(
        self,
        equations: Equations,
        reference: np.ndarray,
        on_faces: np.ndarray,
        nu: float,
        eddy: np.ndarray | None = None,
    ) -> None:
        self._equations = equations
        self._reference = reference
        mesh = equations.mesh
        operators = equations.operators
        if eddy is None:
            eddy = np.zeros(mesh.nodes)
        self._viscosity = nu + operators.interpolate @ eddy  # on the faces
        # Without the jump to a wall's value.
        self._eddy_gradient = equations.gradient(eddy[mesh.adjacent_cell])
        stream = operators.solenoidal(operators.flux(reference), equations.solver)
        self._stream = stream
        speed = np.linalg.norm(operators.fill(reference)[mesh.neighbour], axis=1)
        is_given = mesh.neighbour < mesh.velocity_nodes
        grazing = np.where(is_given, 1e-3 * speed * mesh.face_size, 0)  # so a wall has no inflow
        self._entering = (stream < -grazing) & (mesh.neighbour >= mesh.cells)
        increments = equations.increments(operators.fill(reference), stream)
        peclet = np.abs(stream) / (self._viscosity * mesh.conductance)
        self._along_share, self._central_share = frozen_blend(increments, on_faces, peclet)
        self._on_faces = operators.with_backflow(on_faces, self._entering)

    def _carried(self, on_nodes: np.ndarray) -> np.ndarray:
        upwind, along, central = self._equations.increments(on_nodes, self._stream)
        return upwind + self._along_share[:, None] * along + self._central_share[:, None] * central

    def _diffusion(self, on_nodes: np.ndarray) -> np.ndarray:
        """(cells, components) div((nu + nut) grad(u))"""
        operators = self._equations.operators
        stress = self._viscosity[:, None] * (operators.normal_slope @ on_nodes)
        return operators.per_volume @ (operators.outward @ stress)

    def rate(self, deviation: np.ndarray, nu_change: float) -> np.ndarray:
        """(cells, dim) du/dt, without the pressure."""
        equations = self._equations
        operators = equations.operators
        on_nodes = operators.fill(deviation)
        on_faces = self._carried(on_nodes)
        on_faces = operators.with_backflow(on_faces, self._entering, given=False)
        by_reference = equations.transport(self._stream, on_faces, deviation)
        of_reference = equations.transport(
            operators.flux(deviation), self._on_faces, self._reference
        )
        viscous = self._diffusion(on_nodes) + nu_change * equations.diffusion(self._reference)
        # Of the transposed stress, continuity leaves grad(u) . grad(nut).
        transposed = np.einsum("cij,cj->ci", equations.gradient(on_nodes), self._eddy_gradient)
        return by_reference + of_reference + viscous + transposed

    def drift(self, divergence: np.ndarray) -> np.ndarray:
        """(cells,) the rate of the divergence that is carried along. None enters from outside."""
        equations = self._equations
        mesh = equations.mesh
        on_nodes = divergence[mesh.adjacent_cell, None]
        on_nodes[mesh.neighbour[self._entering & (mesh.neighbour < mesh.velocity_nodes)]] = 0
        on_faces = self._carried(on_nodes)
        for patch in mesh.with_role("open"):
            if patch.velocity_type != "zeroGradient":
                on_faces[mesh.faces_of(patch)][self._entering[mesh.faces_of(patch)]] = 0
        diffusion = self._diffusion(on_nodes)
        return (equations.transport(self._stream, on_faces, on_nodes) + diffusion)[:, 0]

    def _lost_pressure(self, deviation: np.ndarray) -> np.ndarray:
        """(open faces,) U . u, where the reference enters against a total pressure."""
        mesh = self._equations.mesh
        operators = self._equations.operators
        own = operators.with_backflow(deviation[mesh.owner], self._entering, given=False)
        loss = np.zeros(mesh.nodes)
        for patch in (p for p in mesh.with_role("open") if p.pressure_type == "totalPressure"):
            product = np.where(self._entering, dot(self._on_faces, own), 0)
            loss[mesh.nodes_of(patch)] = product[mesh.faces_of(patch)]
        return loss[mesh.open_nodes]

    def implicit_share(self, seconds: float) -> np.ndarray:
        """(faces,) how much of the diffusion is implicit, in a segment of that length."""
        operators = self._equations.operators
        courant = operators.per_volume @ abs(operators.outward) @ np.abs(self._stream) / 2
        rate = max(courant.max(), LEAST_RATE / seconds)
        return find_lines(operators, self._viscosity, rate).share

    def _solve_lines(
        self, coupling: np.ndarray, change: np.ndarray, on_fixed: np.ndarray | None = None
    ) -> np.ndarray:
        """A stage's explicit `change` in the cells, made implicit: (V + dt L)^-1 V change.

        `coupling` is dt times the implicit diffusion of each face, and `on_fixed` is the change
        on the fixed faces. Any other boundary value follows its cell.
        """
        mesh = self._equations.mesh
        outward = self._equations.operators.outward
        coupled = np.arange(len(coupling)) < mesh.inner_faces
        known = sparse.diags_array(mesh.volume) @ change
        if on_fixed is not None:
            fixed = mesh.fixed_faces
            coupled[fixed] = True
            known += outward[:, fixed] @ (coupling[fixed, None] * on_fixed)
        diffusion = outward @ sparse.diags_array(np.where(coupled, coupling, 0)) @ outward.T
        return spsolve((sparse.diags_array(mesh.volume) + diffusion).tocsc(), known)

    def propagate(
        self,
        deviation: np.ndarray,
        change_at: Callable[[float], np.ndarray],
        seconds: float,
        steps: int,
    ) -> np.ndarray:
        """Advance a (cells, dim) deviation by Heun's method, with a projection after each stage.

        `change_at` gives the controls less the reference's, at a share of the segment. Projecting
        onto the carried divergence, and not onto zero, keeps the propagator local.
        """
        equations = self._equations
        mesh = equations.mesh
        dt = seconds / steps
        coupling = dt * self._viscosity * mesh.conductance * self.implicit_share(seconds)

        def euler(
            velocity: np.ndarray, carried: np.ndarray, controls: np.ndarray, grad_p: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray]:
            """The lines take the last pressure's gradient too, or else the walls would slip."""
            change = dt * (self.rate(velocity, mesh.viscosity(controls)) - grad_p)
            on_fixed = mesh.controls.view(after - before, "velocity")
            change = self._solve_lines(coupling, change, on_fixed) + dt * grad_p
            drift = self._solve_lines(coupling, dt * self.drift(carried))
            return velocity[: mesh.cells] + change, carried + drift

        def projected(
            cells: np.ndarray, carried: np.ndarray, last: np.ndarray, duration: float
        ) -> tuple[np.ndarray, np.ndarray]:
            """Also the gradient of the pressure, which acts for `duration` on the `last` flow."""
            velocity = mesh.with_boundary(cells, after)
            on_open = mesh.controls.view(after, "pressure") - self._lost_pressure(last)
            excess = equations.divergence(velocity) - carried
            grad_p = equations.gradient(equations.potential(excess / duration, on_open))
            return equations.advanced(velocity, -duration * grad_p), grad_p

        velocity = mesh.with_boundary(deviation, change_at(0))
        carried = equations.divergence(velocity)
        grad_p = np.zeros_like(deviation)
        for step in range(steps):
            before = change_at(step / steps)
            after = change_at((step + 1) / steps)
            cells, divergence = euler(velocity, carried, before, grad_p)
            guess, grad_p = projected(cells, divergence, velocity, dt)
            cells, divergence = euler(guess, divergence, after, grad_p)
            carried = (carried + divergence) / 2
            mean = (velocity[: mesh.cells] + cells) / 2
            velocity, grad_p = projected(mean, carried, guess, dt / 2)
        return velocity[: mesh.cells]
