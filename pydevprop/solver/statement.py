"""A substep of the direct step, in plain NumPy. The compiled one is held to this statement.

The *flux mismatch* is the flux less that of the interpolated velocity: Rhie and Chow's term.
docs/method.md gives the reason for each term.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..base.tuning import (
    DIRECT_STABILITY,
    EULER_STABILITY,
    LEAST_DROPPED,
    MOST_DROPPED,
    MOST_OVER_MOBILITY,
)
from ..linalg.pressure_solver import ExactSolver
from ..mesh.gradients import Sides
from ..mesh.mesh import Mesh
from ..physics.equations import Equations, dot
from ..physics.rotation import RotatingZone
from ..physics.schemes import Schemes, convected
from ..physics.terms import MixedFaces, Places, Term, written
from . import inertia
from .mobility import Mobility, levels_of, resisting
from .stated_terms import StatedWorkspace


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
    # What the terms keep: their states, and the fields of their `Workspace` in the last substep.
    carried: Mapping[str, np.ndarray] = field(default_factory=dict)


def upwind_share(schemes: Schemes) -> float:
    """How much of a cell's outflow is on the diagonal of pisoFoam's momentum matrix.

    That of a TVD scheme depends on its limiter, so it is summed face by face instead.
    """
    return 0.0 if schemes.tvd else 1 - schemes.central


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
        terms: Sequence[Term] = (),
    ) -> None:
        self._mesh = mesh = equations.mesh
        self.equations = equations
        self.operators = equations.operators
        self.schemes = schemes
        self.terms = terms
        self.implicit = implicit + np.zeros(len(mesh.owner))
        self.eddy = eddy + np.zeros(len(mesh.owner))
        self.sides = Sides(mesh)
        self.skew = schemes.corrected * mesh.face_size[:, None] * mesh.skew
        self._mixed = MixedFaces.of(terms)
        self._mixed_faces = self._mixed.nodes + mesh.inner_faces - mesh.cells
        self._edge = slice(mesh.inner_faces, mesh.coupled_faces.start)

    def on_nodes(
        self, velocity: np.ndarray, flux: np.ndarray, rule: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """`rule` has the "fraction" and the "given" velocity of the mixed faces."""
        mesh = self._mesh
        filled = self.operators.fill(velocity)
        entered = self.operators.with_backflow(filled[mesh.neighbour], flux < 0)
        found = np.concatenate([filled[: mesh.cells], entered[mesh.inner_faces :]])
        if len(nodes := self._mixed.nodes):
            own = velocity[mesh.adjacent_cell[nodes]]
            found[nodes] = own + rule["fraction"][nodes, None] * (rule["given"][nodes] - own)
        return found

    def _flux(self, velocity: np.ndarray, rule: Mapping[str, np.ndarray]) -> np.ndarray:
        """That of the interpolated velocity, less a rotating frame's."""
        mesh = self._mesh
        flux = self.operators.flux(velocity)
        faces = self._mixed_faces
        chosen = np.where(self._mixed.follows_cell, mesh.owner[faces], self._mixed.nodes)
        flux[faces] = dot(self.on_nodes(velocity, flux, rule)[chosen], mesh.area[faces])
        return flux - rule.get("frame", 0.0)

    def _gradients(self, on_nodes: np.ndarray, is_limited: bool) -> np.ndarray:
        plain = self.sides.gradient(on_nodes, self.schemes.least_squares)
        return self.sides.limited(plain, on_nodes, self.schemes.limiter if is_limited else None)

    def stress_gradients(self, on_nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the cells and on the faces. A boundary face has its own slope along its normal."""
        mesh = self._mesh
        in_cells = self._gradients(on_nodes, self.schemes.limits_stress)
        on_faces = self.operators.to_faces(in_cells)
        normal = mesh.normals()
        jump = on_nodes[mesh.neighbour] - on_nodes[mesh.owner]
        missing = (mesh.conductance / mesh.face_size)[:, None] * jump
        missing -= np.einsum("fi,fij->fj", normal, on_faces)
        on_faces[self._edge] += (normal[:, :, None] * missing[:, None, :])[self._edge]
        return in_cells, on_faces

    def rate(
        self, on_nodes: np.ndarray, convecting: np.ndarray, nu: float, w: Weights
    ) -> tuple[np.ndarray, np.ndarray]:
        """(cells, dim) du/dt, without the pressure; and the (cells,) diagonal of a TVD scheme."""
        mesh = self._mesh
        outward = self.operators.outward
        slope = self.operators.to_nodes(self._gradients(on_nodes, self.schemes.limits_convection))
        carried = convected(mesh, self.schemes, on_nodes, convecting, slope, w.cfd_step)
        to_owner = convecting * (carried.of_owner - 1)
        to_owner[self._edge] = np.maximum(to_owner[self._edge], 0)
        to_neighbour = convecting * carried.of_owner
        diagonal = outward.maximum(0) @ to_owner - outward.minimum(0) @ to_neighbour

        _, gradient = self.stress_gradients(on_nodes)
        compact = mesh.conductance[:, None] * (on_nodes[mesh.neighbour] - on_nodes[mesh.owner])
        transposed = np.einsum("fi,fji->fj", mesh.area, gradient)
        transposed -= 2 / 3 * np.einsum("fii->f", gradient)[:, None] * mesh.area
        stress = compact + np.einsum("fi,fij->fj", self.skew, gradient) + transposed
        viscous = outward @ ((nu + self.eddy)[:, None] * stress) / mesh.volume[:, None]
        rate = self.equations.transport(convecting, carried.values, on_nodes) + viscous
        return rate, bool(self.schemes.tvd) * np.maximum(diagonal, 0) / mesh.volume

    def rates(self, flux: np.ndarray, nu: float) -> tuple[np.ndarray, ...]:
        """(cells,) 1/s: the Courant number per second, the rate of diffusion, its explicit part."""
        diffusion = (nu + self.eddy) * self._mesh.stiff_conductance
        parts = (np.abs(flux) / 2, diffusion, diffusion * (1 - self.implicit))
        return tuple(abs(self.operators.outward) @ part / self._mesh.volume for part in parts)

    def share_of_end(self, stiffness: np.ndarray, w: Weights) -> np.ndarray:
        """(cells,) of the second stage, in Heun's method."""
        end = np.clip(EULER_STABILITY / 2 / (w.dt * stiffness), 0.5, w.end)
        return np.where(abs(self.operators.outward) @ self.implicit > 0, 0.5, end)

    def along_lines(self, mass: np.ndarray, coupling: np.ndarray, known: np.ndarray) -> np.ndarray:
        outward = self.operators.outward
        matrix = sparse.diags_array(mass) + outward @ sparse.diags_array(coupling) @ outward.T
        return spsolve(matrix.tocsc(), known)

    def _accelerations(
        self, net: np.ndarray, mass: np.ndarray, stiffness: np.ndarray, ends: np.ndarray, dt: Any
    ) -> np.ndarray:
        """From all forces, on cells of that relative `mass`. `ends` are the controls."""
        mesh = self._mesh
        found = net / mass[:, None]
        if mesh.cells >= inertia.FEWEST_CELLS and "temperature" not in written(self.terms):
            found /= np.maximum(dt * stiffness / DIRECT_STABILITY, 1)[:, None]
        coupling = dt * (mesh.viscosity(ends[0]) + self.eddy) * mesh.conductance * self.implicit
        coupling[mesh.fixed_faces.stop :] = 0
        moved = np.zeros((len(coupling), mesh.dim))
        moved[mesh.fixed_faces] = mesh.controls.view(ends[1] - ends[0], "velocity") / dt
        known = (mass * mesh.volume)[:, None] * found
        known += self.operators.outward @ (coupling[:, None] * moved)
        return self.along_lines(mass * mesh.volume, coupling, known)

    def _pressure_gradient(self, pressure: np.ndarray, jump: np.ndarray) -> np.ndarray:
        column = pressure[:, None]
        plain = self.sides.gradient(column, self.schemes.pressure_least_squares, jump)
        return self.sides.limited(plain, column, self.schemes.pressure_limiter, jump)[:, :, 0]

    def _rise(self, pressure: np.ndarray) -> np.ndarray:
        return pressure[self._mesh.neighbour] - pressure[self._mesh.owner]

    def _rhie_chow(
        self,
        old: Fields,
        mismatch: np.ndarray,
        grad_p: np.ndarray,
        diagonal: np.ndarray,
        mobility: Mobility,
        w: Weights,
    ) -> np.ndarray:
        """(faces,) What the flux has beyond that of the velocity, both without the pressure.

        A long substep cannot drop the mismatch as fast as pisoFoam does. So the pressure opens it
        that much more slowly too, and a steady mismatch does not depend on the substep.
        """
        mesh = self._mesh
        to_faces = self.operators.to_faces
        is_resisted = bool(resisting(self.terms))
        damping = to_faces(diagonal)
        interpolated = to_faces(grad_p)
        if is_resisted:  # OpenFOAM's rAU, by which it weights the cells' gradients
            answer = 1 / (w.forgetting / w.dt + diagonal)
            damping = 1 / to_faces(answer) - w.forgetting / w.dt
            interpolated = to_faces(answer[:, None] * grad_p) / to_faces(answer)[:, None]
        relative = np.minimum(np.abs(mismatch) / (np.abs(old.flux) + 1e-300), 1)
        for zone in (term for term in self.terms if isinstance(term, RotatingZone)):
            relative[zone.faces] = 1
        wanted = w.dt * damping + w.forgetting * relative + is_resisted * LEAST_DROPPED
        slowed = wanted * mobility.on_faces
        slowed[self._edge] = wanted[self._edge]
        lost = np.minimum(np.minimum(slowed, MOST_DROPPED), 1 - least_keep(mesh, self.schemes))
        rise = mesh.conductance * (self._rise(old.pressure) - old.carried.get("jump", 0.0))
        opening = rise + dot(self.skew, to_faces(grad_p)) - dot(mesh.area, interpolated)
        pushed = dot(mesh.area, to_faces(mobility.in_cells[:, None] * grad_p))
        found = w.dt * (mobility.on_faces * rise - pushed - opening * lost / (wanted + 1e-300))
        found[self._edge] = 0
        keeps = np.ones(len(found))
        keeps[self._edge] = 0
        for patch in mesh.with_role("open"):
            keeps[mesh.faces_of(patch)] = patch.velocity_type == "zeroGradient"
        return found + keeps * (1 - lost) * mismatch

    def _on_mixed_faces(
        self,
        work: StatedWorkspace,
        old: Fields,
        mismatch: np.ndarray,
        grad_p: np.ndarray,
        diagonal: np.ndarray,
        mobility: Mobility,
        w: Weights,
    ) -> np.ndarray:
        """(mixed faces,) The same there. The mismatch tends to the flux that the pressure drives.

        The matrix's part of the flux is that of the change in the cell's pressure.
        """
        mesh = self._mesh
        mixed = self._mixed
        faces = self._mixed_faces
        cells = mesh.owner[faces]
        fraction, share, ambient = (
            work.values(name)[mixed.nodes] for name in ("fraction", "share", "ambient")
        )
        moving = w.dt * mobility.in_cells[cells]
        coupling = moving * mixed.mobility * mesh.conductance[faces]
        across = dot(mesh.area[faces], grad_p[cells])
        answer = 1 / (w.forgetting / w.dt + diagonal[cells])
        per_pressure = answer * share * mesh.conductance[faces]
        wanted = mixed.follows_cell * answer * across - per_pressure * (
            ambient - old.pressure[cells]
        )
        fastest = np.minimum(moving / answer, (coupling + 1e-300) / (per_pressure + 1e-300))
        kept = mismatch[faces] + np.minimum(fastest, MOST_DROPPED) * (wanted - mismatch[faces])
        of_cell = np.maximum(1 - fraction, mixed.follows_cell)
        return (
            kept * (mixed.mobility > 0) - moving * of_cell * across - coupling * old.pressure[cells]
        )

    def _project(
        self,
        flux: np.ndarray,
        on_open: np.ndarray,
        work: StatedWorkspace,
        mobility: Mobility,
        dt: Any,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pressure on the nodes, and the solenoidal flux."""
        mesh = self._mesh
        operators = self.operators
        nodes = self._mixed.nodes
        conductance = mobility.conductance
        if conductance is None:
            conductance = np.array(mesh.conductance)
            conductance[mesh.fixed_faces] = 0

        def with_pressure(in_cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pressure = np.concatenate([in_cells, on_open])[operators.pressure_nodes]
            pressure[nodes] = 0
            return pressure, flux - dt * conductance * self._rise(pressure)

        flux = flux + dt * conductance * work.values("jump")
        source = -(operators.outward @ with_pressure(np.zeros(mesh.cells))[1]) / dt
        solver = ExactSolver(operators.pressure_matrix(mobility.conductance))
        pressure, solenoidal = with_pressure(solver.solve(operators.solvable(source)))
        own = pressure[mesh.adjacent_cell[nodes]]
        pressure[nodes] = own + work.values("share")[nodes] * (work.values("ambient")[nodes] - own)
        return pressure, solenoidal

    def _acted(self, old: Fields, ends: np.ndarray, w: Weights) -> tuple[StatedWorkspace, Mobility]:
        """The terms take their turns."""
        work = StatedWorkspace(self, old, ends, w)
        for term in self.terms:
            term.act(work)
        if "viscosity" in written(self.terms):
            on_faces = self.operators.interpolate @ work.values("viscosity")
            self.eddy = on_faces - self._mesh.viscosity(ends[0])
        zones = resisting(self.terms)
        levels = levels_of(zones, work)[:, 0].tolist() if zones else []
        return work, Mobility.of(self.operators, self.terms, levels)

    def substep(self, old: Fields, before: np.ndarray, after: np.ndarray, w: Weights) -> Fields:
        """`before` and `after` are the controls at its start and end."""
        mesh = self._mesh
        ends = np.array([before, after])
        work, mobility = self._acted(old, ends, w)
        rule = {name: work.values(name) for name in ("fraction", "given", "frame", "jump")}
        inside = old.velocity[: mesh.cells]
        mismatch = old.flux - self._flux(old.velocity, old.carried)
        grad_p = self._pressure_gradient(old.pressure, old.carried.get("jump", 0 * old.flux))
        rates = self.rates(old.flux, mesh.viscosity(before))
        stiffness = rates[0] + rates[2]
        mass = np.maximum(1 + work.values("inertia"), 1 / (MOST_OVER_MOBILITY * mobility.in_cells))

        def acceleration(rate: np.ndarray) -> np.ndarray:
            net = rate + work.values("su") - grad_p
            return self._accelerations(net, mass, stiffness, ends, w.dt)

        # Heun's method. Both stages borrow the last pressure, which spares a solve.
        on_nodes = self.on_nodes(old.velocity, old.flux, rule)
        rate, of_limiter = self.rate(on_nodes, old.lagging, mesh.viscosity(before), w)
        first = acceleration(rate)
        guess = mesh.with_boundary(inside + w.dt * first, after)
        remembered = w.older * old.flux + w.kept * old.lagging
        convecting = w.newest * (self._flux(guess, rule) + mismatch) + remembered
        on_nodes = self.on_nodes(guess, old.flux, rule)
        second = acceleration(self.rate(on_nodes, convecting, mesh.viscosity(after), w)[0])
        end = self.share_of_end(stiffness, w)[:, None]
        moving = mobility.in_cells[:, None]
        without_pressure = (1 - end) * first + end * second + moving * grad_p
        free = mesh.with_boundary(inside + w.dt * without_pressure, after)

        diagonal = upwind_share(self.schemes) * rates[0] + of_limiter + rates[1]
        given = (old, mismatch, grad_p, diagonal + work.values("diagonal"), mobility, w)
        flux = self._flux(free, rule) + self._rhie_chow(*given)
        flux[self._mixed_faces] += self._on_mixed_faces(work, *given)
        on_open = mesh.controls.view((1 - w.end) * before + w.end * after, "pressure")
        on_open = on_open - self.operators.dynamic_pressure(guess, old.flux < 0)
        on_open += work.values("raised")[mesh.open_nodes]
        pressure, flux = self._project(flux, on_open, work, mobility, w.dt)
        change = -w.dt * moving * self._pressure_gradient(pressure, rule["jump"])
        velocity = self.equations.advanced(free, change)

        work.velocity = Places(velocity[:, :, None], mesh.dim)
        for term in self.terms:
            term.limit(work)
        states = {name: values[:, 0] for name, values in work.states.items()}
        carried = rule | states | work.carried
        return Fields(velocity, pressure, flux, w.newest * flux + remembered, carried)
