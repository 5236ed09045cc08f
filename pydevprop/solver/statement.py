"""A substep of the direct step, in plain NumPy. The compiled one is held to this statement.

The *flux mismatch* is the flux less that of the interpolated velocity: Rhie and Chow's term.
docs/method.md gives the reason for each term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..base.tuning import DIRECT_STABILITY, EULER_STABILITY, MOST_DROPPED
from ..mesh.gradients import Sides
from ..mesh.mesh import Mesh
from ..physics.equations import Equations, dot
from ..physics.schemes import Schemes, face_values
from ..physics.sources import Source, total_terms
from . import inertia


class Weights(NamedTuple):
    """Of a substep `dt`, for a case whose own time step is `cfd_step`. Numbers, or one a lane."""

    dt: np.ndarray  # s
    end: np.ndarray  # the share of the rate at the substep's end
    newest: np.ndarray  # the shares of the new flux, the old flux and itself in the lagging flux
    older: np.ndarray
    kept: np.ndarray
    forgetting: np.ndarray  # the share of a large mismatch that ddtCorr drops in a substep
    cfd_step: np.ndarray  # s

    @classmethod
    def of(cls, dt: np.ndarray, cfd_step: np.ndarray, schemes: Schemes) -> "Weights":
        kept = np.exp(-dt / cfd_step)
        euler = schemes.time == "Euler"
        spread = cfd_step / dt * (1 - kept)
        end = 0.5 + euler * np.minimum(cfd_step / dt, 4) / 2
        forgetting = (1 if euler else 1.5) * dt / cfd_step
        return cls(dt, end, 1 - spread, spread - kept, kept, forgetting, cfd_step)


@dataclass(frozen=True)
class Fields:
    velocity: np.ndarray  # (velocity nodes, dim)
    pressure: np.ndarray  # (nodes,) of the last substep
    flux: np.ndarray  # (faces,) solenoidal
    lagging: np.ndarray  # (faces,) the flux that convects: it follows `flux` by one CFD step


def upwind_share(schemes: Schemes) -> float:
    """How much of a cell's outflow is on the diagonal of pisoFoam's momentum matrix."""
    return 0.1 if schemes.tvd and not schemes.blend else 1 - schemes.central


def least_keep(mesh: Mesh, schemes: Schemes) -> np.ndarray:
    """(faces,) The least share of the flux mismatch that a substep keeps.

    The non-orthogonal correction lags by a substep. A pressure that alternates in time comes back
    through it with a gain of up to 2 sin(angle) / (1 + keep), which has to stay below 1.
    """
    tangent = schemes.corrected * np.linalg.norm(mesh.skew, axis=1)
    return 2 * tangent / np.hypot(1, tangent) - 1


class Direct:
    """`implicit` is the share of each face's conductance that lines take, and `eddy` is the eddy
    viscosity on the faces.
    """

    def __init__(
        self,
        equations: Equations,
        schemes: Schemes,
        implicit: Any = 0.0,
        eddy: Any = 0.0,
        sources: Sequence[Source] = (),
    ) -> None:
        self._source_terms = total_terms(sources, equations.mesh)
        self._implicit, self._eddy = (
            a + np.zeros(len(equations.mesh.owner)) for a in (implicit, eddy)
        )
        self._equations = equations
        self._schemes = schemes
        self._sides = Sides(equations.mesh)
        self._mesh, self._operators = mesh, _ = equations.mesh, equations.operators
        size = mesh.face_size[:, None]
        self._normal = mesh.area / size
        self._skew = schemes.corrected * size * mesh.skew

    def _on_nodes(self, velocity: np.ndarray, flux: np.ndarray) -> np.ndarray:
        mesh = self._mesh
        filled = self._operators.fill(velocity)
        entered = self._operators.with_backflow(filled[mesh.neighbour], flux < 0)
        return np.concatenate([filled[: mesh.cells], entered[mesh.inner_faces :]])

    def _to_faces(self, in_cells: np.ndarray) -> np.ndarray:
        flat = in_cells[self._mesh.adjacent_cell].reshape(self._mesh.nodes, -1)
        return (self._operators.interpolate @ flat).reshape(-1, *in_cells.shape[1:])

    def rate(
        self, on_nodes: np.ndarray, convecting: np.ndarray, nu: float, w: Weights
    ) -> np.ndarray:
        """(cells, dim) du/dt, without the pressure."""
        mesh = self._mesh
        schemes = self._schemes
        edge = slice(self._mesh.inner_faces, None)
        plain = self._sides.gradient(on_nodes, schemes.least_squares)
        limited = self._sides.limited(plain, on_nodes, schemes.limiter)
        slope = limited if schemes.limits_convection else plain
        carried = face_values(mesh, schemes, on_nodes, convecting, slope, w.cfd_step)

        gradient = self._to_faces(limited if schemes.limits_stress else plain)
        compact = mesh.conductance[:, None] * (on_nodes[mesh.neighbour] - on_nodes[mesh.owner])
        normal_slope = compact / mesh.face_size[:, None]
        missing = normal_slope - np.einsum("fi,fij->fj", self._normal, gradient)
        gradient[edge] += (self._normal[:, :, None] * missing[:, None, :])[edge]
        transposed = np.einsum("fi,fji->fj", mesh.area, gradient)
        transposed -= 2 / 3 * np.einsum("fii->f", gradient)[:, None] * mesh.area
        stress = compact + np.einsum("fi,fij->fj", self._skew, gradient) + transposed
        stress *= (nu + self._eddy)[:, None]
        viscous = self._operators.outward @ stress / mesh.volume[:, None]
        return self._equations.transport(convecting, carried, on_nodes) + viscous

    def rates(self, flux: np.ndarray, nu: float) -> tuple[np.ndarray, ...]:
        """(cells,) 1/s: the Courant number per second, the rate of diffusion, its explicit part."""
        diffusion = (nu + self._eddy) * self._mesh.conductance
        parts = (np.abs(flux) / 2, diffusion, diffusion * (1 - self._implicit))
        return tuple(abs(self._operators.outward) @ part / self._mesh.volume for part in parts)

    def _with_sources(
        self, rate: np.ndarray, velocity: np.ndarray, grad_p: np.ndarray, dt: Any
    ) -> np.ndarray:
        """A rate with Su + Sp u added. Where Sp damps, it is implicit."""
        if self._source_terms is None:
            return rate
        sp = self._source_terms.sp[:, None]
        explicit = rate + self._source_terms.su + sp * velocity[: self._mesh.cells] - grad_p
        return explicit / (1 - dt * np.minimum(sp, 0)) + grad_p

    def _with_inertia(
        self, rate: np.ndarray, grad_p: np.ndarray, stiffness: np.ndarray, dt: Any
    ) -> np.ndarray:
        if self._mesh.cells < inertia.FEWEST_CELLS:
            return rate
        return grad_p + (rate - grad_p) / np.maximum(dt * stiffness / DIRECT_STABILITY, 1)[:, None]

    def _solve_lines(
        self, rate: np.ndarray, grad_p: np.ndarray, ends: np.ndarray, dt: Any
    ) -> np.ndarray:
        """A rate that is implicit along the lines. `ends` are the controls before and after."""
        mesh = self._mesh
        outward = self._operators.outward
        coupling = dt * (mesh.viscosity(ends[0]) + self._eddy) * mesh.conductance * self._implicit
        coupling[mesh.faces_at(slice(mesh.velocity_nodes, mesh.nodes))] = 0
        moved = np.zeros((len(coupling), mesh.dim))
        moved[mesh.fixed_faces] = mesh.controls.view(ends[1] - ends[0], "velocity") / dt
        matrix = (
            sparse.diags_array(mesh.volume) + outward @ sparse.diags_array(coupling) @ outward.T
        )
        known = mesh.volume[:, None] * (rate - grad_p) + outward @ (coupling[:, None] * moved)
        return spsolve(matrix.tocsc(), known) + grad_p

    def _pressure_gradient(self, pressure: np.ndarray) -> np.ndarray:
        plain = self._sides.gradient(pressure[:, None], self._schemes.pressure_least_squares)
        return self._sides.limited(plain, pressure[:, None], self._schemes.pressure_limiter)[
            :, :, 0
        ]

    def _opening(self, pressure: np.ndarray, grad_p: np.ndarray) -> np.ndarray:
        """(faces,) How fast a pressure opens the flux mismatch on the inner faces.

        A long substep cannot drop that as fast as pisoFoam does. So the same share of this is
        held back, and a steady mismatch does not depend on the substep.
        """
        mesh = self._mesh
        rate = mesh.conductance * (pressure[mesh.neighbour] - pressure[mesh.owner])
        rate += dot(self._skew - mesh.area, self._to_faces(grad_p))
        rate[mesh.inner_faces :] = 0
        return rate

    def substep(
        self,
        old: Fields,
        before: np.ndarray,
        after: np.ndarray,
        w: Weights,
    ) -> Fields:
        """`before` and `after` are the controls at its start and end."""
        mesh = self._mesh
        equations = self._equations
        inside = old.velocity[: self._mesh.cells]
        flux_mismatch = old.flux - equations.operators.flux(old.velocity)
        grad_p = self._pressure_gradient(old.pressure)
        rates = self.rates(old.flux, mesh.viscosity(before))
        stiffness = rates[0] + rates[2]

        # Heun's method. The first stage borrows the last pressure, which spares a solve.
        first = self.rate(
            self._on_nodes(old.velocity, old.flux), old.lagging, mesh.viscosity(before), w
        )
        ends = np.array([before, after])
        first = self._with_sources(first, old.velocity, grad_p, w.dt)
        first = self._with_inertia(first, grad_p, stiffness, w.dt)
        first = self._solve_lines(first, grad_p, ends, w.dt)
        guess = mesh.with_boundary(inside + w.dt * (first - grad_p), after)
        remembered = w.older * old.flux + w.kept * old.lagging
        convecting = w.newest * (equations.operators.flux(guess) + flux_mismatch) + remembered
        on_nodes = self._on_nodes(guess, old.flux)
        second = self.rate(on_nodes, convecting, mesh.viscosity(after), w)
        second = self._with_sources(second, guess, grad_p, w.dt)
        second = self._with_inertia(second, grad_p, stiffness, w.dt)
        second = self._solve_lines(second, grad_p, ends, w.dt)
        end = np.clip(EULER_STABILITY / 2 / (w.dt * stiffness), 0.5, w.end)[:, None]
        end[abs(self._operators.outward) @ self._implicit > 0] = 0.5
        free = mesh.with_boundary(inside + w.dt * ((1 - end) * first + end * second), after)

        diagonal = upwind_share(self._schemes) * rates[0] + rates[1]
        if self._source_terms:
            diagonal -= np.minimum(self._source_terms.sp, 0)
        damping = self._to_faces(diagonal)
        relative_mismatch = np.minimum(np.abs(flux_mismatch) / (np.abs(old.flux) + 1e-300), 1)
        wanted = w.dt * damping + w.forgetting * relative_mismatch
        keep = np.maximum(1 - np.minimum(wanted, MOST_DROPPED), least_keep(mesh, self._schemes))
        for patch in mesh.with_role("open"):
            keep[mesh.faces_of(patch)] *= patch.velocity_type == "zeroGradient"
        flux = (
            equations.operators.flux(free)
            + keep * flux_mismatch
            - w.dt * dot(self._skew, self._to_faces(grad_p))
        )
        held_back = (wanted + keep - 1) / (wanted + 1e-300)
        flux += w.dt * held_back * self._opening(old.pressure, grad_p)

        given = mesh.controls.view((1 - w.end) * before + w.end * after, "pressure")
        on_open = given - self._operators.dynamic_pressure(guess, old.flux < 0)
        divergence = self._operators.outward @ flux / mesh.volume
        pressure = equations.potential(divergence / w.dt, on_open)
        flux -= w.dt * mesh.conductance * (pressure[mesh.neighbour] - pressure[mesh.owner])
        velocity = equations.advanced(free, -w.dt * self._pressure_gradient(pressure))
        return Fields(velocity, pressure, flux, w.newest * flux + remembered)
