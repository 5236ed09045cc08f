"""The equations of the propagator, in plain NumPy. The C++ solver is held to this statement."""

from collections.abc import Callable

import numpy as np

from .equations import Equations, dot


def frozen_blend(
    increments: tuple[np.ndarray, ...], on_faces: np.ndarray, peclet: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(faces,) the shares of linear-upwind and central values that come closest to `on_faces`."""
    upwind, along, central = increments
    size = dot(along, along) + 1e-300
    # On this scale upwind is 0, and linear-upwind is 1.
    wanted, middle = dot(on_faces - upwind, along) / size, dot(central, along) / size

    def share(start: float, end: np.ndarray | float) -> np.ndarray:
        return np.clip((wanted - start) / (end - start + 1e-300), 0, 1)

    below = np.where(wanted < 0, middle < 0, (wanted < middle) & (middle < 1))
    above = np.where(wanted > 1, middle > 1, (middle > 0) & (middle < 1))
    of_slope = np.select([below, above], [0, 1 - share(1, middle)], share(0, 1))
    of_central = np.select([below, above], [share(0, middle), share(1, middle)], 0)
    damped = 4 / np.maximum(4, peclet)  # central values wiggle unless viscosity damps them
    of_slope = damped * of_slope + (1 - damped) * share(0, 1)
    known = size / (size + 1e-6 * dot(upwind, upwind))  # a flat reference says nothing
    return 1 + known * (of_slope - 1), known * damped * of_central


class Linearised:
    """About a steady (sources, dim) reference, which its scheme puts `on_faces`."""

    def __init__(
        self, equations: Equations, reference: np.ndarray, on_faces: np.ndarray, nu: float
    ) -> None:
        self._equations, self._reference, self._nu = equations, reference, nu
        mesh, operators = equations.mesh, equations.operators
        excess = equations.potential(equations.divergence(reference))
        solenoidal = mesh.conductance * (excess[mesh.neighbour] - excess[mesh.owner])
        self._stream = stream = equations.flux(reference) - solenoidal
        speed = np.linalg.norm(operators.fill(reference)[mesh.neighbour], axis=1)
        grazing = 1e-3 * speed * np.linalg.norm(mesh.area, axis=1) * (mesh.neighbour < mesh.sources)
        self._entering = (stream < -grazing) & (mesh.neighbour >= mesh.cells)
        increments = equations.increments(operators.fill(reference), stream)
        self._blend = frozen_blend(increments, on_faces, np.abs(stream) / (nu * mesh.conductance))
        self._on_faces = operators.with_backflow(on_faces, self._entering)

    def _carried(self, on_nodes: np.ndarray) -> np.ndarray:
        upwind, along, central = self._equations.increments(on_nodes, self._stream)
        return upwind + self._blend[0][:, None] * along + self._blend[1][:, None] * central

    def rate(self, deviation: np.ndarray, nu_change: float) -> np.ndarray:
        """(cells, dim) du/dt, without the pressure."""
        equations, operators = self._equations, self._equations.operators
        on_faces = self._carried(operators.fill(deviation))
        on_faces = operators.with_backflow(on_faces, self._entering, given=False)
        by_reference = equations.transport(self._stream, on_faces, deviation)
        of_reference = equations.transport(
            equations.flux(deviation), self._on_faces, self._reference
        )
        viscous = equations.diffusion(self._nu * deviation + nu_change * self._reference)
        return by_reference + of_reference + viscous

    def drift(self, divergence: np.ndarray) -> np.ndarray:
        """(cells,) the rate of the divergence that is carried along. None enters from outside."""
        equations, mesh = self._equations, self._equations.mesh
        on_nodes = divergence[mesh.host, None]
        on_nodes[mesh.neighbour[self._entering & (mesh.neighbour < mesh.sources)]] = 0
        on_faces = self._carried(on_nodes)
        for patch in mesh.with_role("open"):
            if patch.velocity_type != "zeroGradient":
                on_faces[mesh.faces_of(patch)][self._entering[mesh.faces_of(patch)]] = 0
        diffusion = self._nu * equations.operators.laplacian @ on_nodes
        return (equations.transport(self._stream, on_faces, on_nodes) + diffusion)[:, 0]

    def _lost_pressure(self, deviation: np.ndarray) -> np.ndarray:
        """(open faces,) U . u, where the reference enters against a total pressure."""
        mesh, operators = self._equations.mesh, self._equations.operators
        own = operators.with_backflow(deviation[mesh.owner], self._entering, given=False)
        loss = np.zeros(mesh.nodes)
        for patch in (p for p in mesh.with_role("open") if p.pressure_type == "totalPressure"):
            product = self._entering * dot(self._on_faces, own)
            loss[mesh.nodes_of(patch)] = product[mesh.faces_of(patch)]
        return loss[mesh.open_nodes]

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
        equations, mesh, dt = self._equations, self._equations.mesh, seconds / steps

        def projected(cells: np.ndarray, carried: np.ndarray, impulse: np.ndarray) -> np.ndarray:
            velocity = mesh.with_boundary(cells, after)
            potential = equations.potential(equations.divergence(velocity) - carried, impulse)
            return equations.advanced(velocity, -equations.gradient(potential))

        velocity = mesh.with_boundary(deviation, change_at(0))
        carried = equations.divergence(velocity)
        for step in range(steps):
            before, after = change_at(step / steps), change_at((step + 1) / steps)
            inside, pressure = velocity[: mesh.cells], mesh.controls.view(after, "pressure")
            guessed = carried + dt * self.drift(carried)
            euler = inside + dt * self.rate(velocity, mesh.viscosity(before))
            guess = projected(euler, guessed, dt * (pressure - self._lost_pressure(velocity)))
            carried = (carried + guessed + dt * self.drift(guessed)) / 2
            mean = (inside + guess[: mesh.cells] + dt * self.rate(guess, mesh.viscosity(after))) / 2
            velocity = projected(mean, carried, dt / 2 * (pressure - self._lost_pressure(guess)))
        return velocity[: mesh.cells]
