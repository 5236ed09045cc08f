"""The Galerkin projection of the momentum equation on the modes: the prior of a reduced model.

    da/dt = Q z z + (nu L + S) z,    z = [1, c, a]

By itself it is far off, since the modes that are left out take no energy from it. But it knows how
a disturbed state returns to the attractor, which the runs on the attractor cannot show.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its parts when they are first used

from ..solver.simulator import Simulator

SMALL_CHANGE = 1e-3  # of the speed, by which terms are differenced
FACES = 4096  # whose products are in memory at a time


def _test_functions(simulator: Simulator, encoder: np.ndarray) -> np.ndarray:
    """(modes, cells, dim). The transposed projection makes them blind to a pressure gradient."""
    mesh = simulator.mesh
    operators = simulator.packed_mesh.operators
    tests = encoder.reshape(len(encoder), mesh.cells, mesh.dim).copy()
    for test in tests:
        on_nodes = sum(matrix.T @ test[:, i] for i, matrix in enumerate(operators.gradient))
        source = np.bincount(operators.pressure_nodes, on_nodes)[: mesh.cells]
        potential = simulator.packed_mesh.solver.solve(operators.solvable(source))
        spread = operators.interpolate.T @ ((operators.outward.T @ potential)[:, None] * mesh.area)
        test += spread[: mesh.cells]
        mirrored = np.einsum("fij,fi->fj", operators.mirror, spread[mesh.velocity_nodes :])
        np.add.at(test, mesh.adjacent_cell[mesh.velocity_nodes :], mirrored)
    return tests


def _convected(simulator: Simulator, on_nodes: np.ndarray, mean_flux: np.ndarray) -> np.ndarray:
    """(faces, dim) by the case's scheme, with the upwind side frozen and without a limiter."""
    mesh = simulator.mesh
    operators = simulator.packed_mesh.operators
    schemes = simulator.problem.schemes
    values = operators.interpolate @ on_nodes
    inner = np.s_[: mesh.inner_faces]
    backwards = mean_flux[inner] < 0
    upwind = np.where(backwards, mesh.neighbour[inner], mesh.owner[inner])
    reach = np.where(backwards[:, None], mesh.from_neighbour[inner], mesh.from_owner[inner])
    central, along = (0, 1) if schemes.tvd else (schemes.central, schemes.along)
    values[inner] = central * values[inner] + (1 - central) * on_nodes[upwind]
    for axis, gradient in enumerate(operators.gradient if along else ()):
        values[inner] += along * reach[:, axis, None] * (gradient @ on_nodes)[upwind]
    return values


def _linearised_terms(
    simulator: Simulator, mean: np.ndarray, controls: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """What their forces and their viscosity make of a small change to the mean velocity."""
    problem = simulator.problem
    mesh = problem.mesh
    operators = simulator.packed_mesh.operators
    terms = [term for term in problem.terms if {"su", "viscosity"} & set(term.writes)]
    terms = [term for term in terms if not term.states]
    if not terms:
        return None

    def acceleration(velocity: np.ndarray) -> np.ndarray:
        work = simulator.monitors.readout.workspace(velocity, controls, {})
        for term in terms:
            term.act(work)
        found = work.su.array[:, :, 0]
        if problem.rheology:
            excess = operators.interpolate @ work.viscosity.array - mesh.viscosity(controls)
            stress = excess * (operators.normal_slope @ operators.fill(velocity))
            found = found + operators.per_volume @ (operators.outward @ stress)
        return found

    at_mean = acceleration(mean.astype(float))

    def response(change: np.ndarray) -> np.ndarray:
        size = SMALL_CHANGE * problem.scales.speed / (np.abs(change).max() + 1e-300)
        return (acceleration(mean + size * change.astype(float)) - at_mean) / size

    return response


def project(
    simulator: Simulator, encoder: np.ndarray, trials: np.ndarray, controls: np.ndarray
) -> dict[str, np.ndarray]:
    """The arrays of `Galerkin`, for (1 + inputs + modes, velocity nodes, dim) trial fields.

    `controls` has those of the first 1 + inputs.
    """
    mesh = simulator.mesh
    packed_mesh = simulator.packed_mesh
    operators = packed_mesh.operators
    tests = _test_functions(simulator, encoder)
    flat_tests = tests.reshape(len(tests), -1)
    frames = [simulator.problem.frame_flux(each) for each in controls]
    frames += [0.0] * (len(trials) - len(frames))
    fluxes = np.array(list(map(packed_mesh.solenoidal_flux, trials, frames)), np.float32)
    of_terms = _linearised_terms(simulator, trials[0], controls[0])
    carried = np.empty((len(trials), len(mesh.owner), mesh.dim), np.float32)
    viscous = np.empty((len(trials), len(tests)))
    other = np.zeros_like(viscous)
    for index, trial in enumerate(trials):
        on_nodes = operators.fill(trial)
        carried[index] = _convected(simulator, on_nodes, fluxes[0])
        viscous[index] = flat_tests @ np.float32(operators.laplacian_of(on_nodes).ravel())
        if simulator.eddy_laplacian is not None:
            other[index] += flat_tests @ np.float32(simulator.eddy_laplacian @ on_nodes).ravel()
        if of_terms:
            other[index] += flat_tests @ np.float32(of_terms(trial)).ravel()

    per_volume = np.zeros((len(tests), mesh.nodes, mesh.dim), np.float32)
    per_volume[:, : mesh.cells] = tests / mesh.volume[:, None]
    quadratic = np.zeros((len(trials), len(trials), len(tests)))
    for faces in (np.s_[first : first + FACES] for first in range(0, len(mesh.owner), FACES)):
        gains = per_volume[:, mesh.neighbour[faces]] - per_volume[:, mesh.owner[faces]]
        gains = gains.reshape(len(tests), -1)
        values = carried[:, faces].reshape(len(trials), -1)
        for index, flux in enumerate(fluxes[:, faces]):
            quadratic[index] += (values * flux.repeat(mesh.dim)) @ gains.T
    return {"quadratic": quadratic, "viscous": viscous, "other": other}


@dataclass(frozen=True, eq=False)
class Galerkin:
    quadratic: np.ndarray  # (z, z, modes)
    viscous: np.ndarray  # (z, modes), times the viscosity
    other: np.ndarray  # (z, modes): the mean eddy viscosity, and further terms
    substep: float  # s
    typical_nu: float

    def truncated(self, modes: int) -> "Galerkin":
        kept = np.s_[: len(self.viscous) - self.viscous.shape[1] + modes]
        linear = (each[kept, :modes] for each in (self.viscous, self.other))
        quadratic = np.ascontiguousarray(self.quadratic[kept, kept, :modes], np.float32)
        return Galerkin(quadratic, next(linear), next(linear), self.substep, self.typical_nu)

    def _rate(self, inputs: np.ndarray, nu: np.ndarray, state: np.ndarray) -> np.ndarray:
        z = np.column_stack([np.ones(len(state)), inputs, state]).astype(np.float32)
        by_first = (z @ self.quadratic.reshape(z.shape[1], -1)).reshape(*z.shape, -1)
        return (z[:, None] @ by_first)[:, 0] + nu[:, None] * (z @ self.viscous) + z @ self.other

    @cached_property
    def _exponential(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Jacobian J at the mean flow, and h phi_1(h J) and h phi_2(h J), for row vectors."""
        modes = self.viscous.shape[1]
        linear = self.typical_nu * self.viscous + self.other
        jacobian = (self.quadratic[0] + self.quadratic[:, 0] + linear)[-modes:]
        augmented = np.eye(3 * modes, k=modes)
        augmented[:modes, :modes] = self.substep * jacobian
        _, first, second = np.hsplit(self.substep * scipy.linalg.expm(augmented)[:modes], 3)
        return jacobian, first, second

    def change(self, inputs: np.ndarray, nu: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Of (samples, modes) states in a substep, under held inputs.

        The exponential Runge-Kutta step of Cox and Matthews (2002) is stable in a viscous flow.
        """
        jacobian, first, second = self._exponential
        rate = self._rate(inputs, nu, state)
        guess = rate @ first
        return guess + (self._rate(inputs, nu, state + guess) - rate - guess @ jacobian) @ second
