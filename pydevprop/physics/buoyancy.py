"""Buoyancy by Boussinesq: du/dt = ... - beta (T - TRef) g, where the flow carries T.

Our pressure is p - g.x, so it lacks the weight of a fluid at TRef. As in OpenFOAM, the force acts
across each face, where it meets the pressure's own difference. So a fluid at rest stays at rest.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.scales import Scales
from ..outputs.verdict import Evidence, ruled_out
from .advection import BACKFLOW, GRADIENT, VALUE
from .schemes import Schemes
from .sources import Zone
from .terms import NEGLIGIBLE, TINY, Rows, Term, Workspace, widths_of

NAME = "T"
BOUNDARY = f"scalars.{NAME}.boundary"  # the parameter: a value or a gradient on each boundary face
_ENTERING = f"scalars.{NAME}.entering"  # the state: the lasting share of backflow
# Free convection between walls W apart reaches about g beta dT W^2 / (100 nu), while it is slow.
_VISCOUS_SPEED = 0.01
_SPOT = 4  # times the walls' mean departure; it is the span if a seventh of them is hot
_FLICKERS = ruled_out(
    "backflow comes and goes at an opening within a step, and changes the pressure there each "
    "time. OpenFOAM's answer then hangs on its time step too. Set constant/hRef to the opening's "
    "height, or give T zeroGradient there."
)


class Fluid(NamedTuple):
    gravity: np.ndarray  # (3,) m/s2
    height: float  # m: OpenFOAM's hRef, where p_rgh is p
    expansion: float  # 1/K
    reference: float  # K
    diffusivity: float  # m2/s
    turbulent_prandtl: float


@dataclass(frozen=True, eq=False)
class Buoyancy(Term):
    mesh: Mesh
    fluid: Fluid
    kinds: np.ndarray  # (boundary faces,) as in `physics.advection`
    schemes: Schemes
    start: np.ndarray  # (cells,) K
    heating: float = 0.0  # K m3/s, of all its sources

    kind = "buoyancy"
    writes = ("jump", "temperature")
    recorded = lasting = (NAME,)

    @cached_property
    def _cells(self) -> np.ndarray:
        """At each boundary face."""
        return self.mesh.owner[self.mesh.inner_faces :]

    @cached_property
    def notes(self) -> int:  # type: ignore[override]
        return len(self._cells) + len(self._turning)

    def potential(self, points: np.ndarray) -> np.ndarray:
        """m2/s2: OpenFOAM's gh."""
        gravity = self.fluid.gravity
        size = np.linalg.norm(gravity)
        return points @ gravity - gravity @ np.abs(gravity) / (size or 1) * self.fluid.height

    @cached_property
    def hydrostatic(self) -> np.ndarray:
        """(nodes,) OpenFOAM's p less ours. Where no patch fixes it, both agree in one cell."""
        found = self.potential(self.mesh.position)
        return found - found[self.mesh.reference_cell] if self.mesh.reference_cell >= 0 else found

    @cached_property
    def lifts(self) -> tuple[np.ndarray, np.ndarray]:
        """(faces,) the jump across each, for a kelvin in its owner, and in its neighbour.

        An open face has a given p_rgh, and not our pressure, so its lift makes up for that.
        Where the flow may turn back, it is that of the cell's temperature; see `_add_backflow`.
        """
        mesh = self.mesh
        fall = -self.fluid.expansion * self.fluid.gravity[mesh.axes]
        of_owner = mesh.from_owner @ fall
        of_neighbour = -mesh.from_neighbour @ fall
        for nodes in (np.s_[mesh.cells : mesh.velocity_nodes], self._slip_nodes):
            of_owner[mesh.faces_at(nodes)] = 0
        potential = self.potential(mesh.position[mesh.open_nodes])
        of_neighbour[mesh.faces_at(mesh.open_nodes)] = self.fluid.expansion * potential
        turning = self._turning + mesh.inner_faces
        of_owner[turning] += of_neighbour[turning]
        of_neighbour[turning] = 0
        return of_owner, of_neighbour

    @cached_property
    def _turning(self) -> np.ndarray:
        """Among the boundary faces, the open ones with a temperature for backflow."""
        faces = np.r_[self.mesh.open_nodes] - self.mesh.cells
        return faces[self.kinds[faces] == BACKFLOW]

    @cached_property
    def _backflow(self) -> tuple[np.ndarray, ...]:
        """Their faces, their cells, and their jump for a kelvin by which backflow differs."""
        mesh = self.mesh
        potential = self.potential(mesh.position[self._turning + mesh.cells])
        faces = self._turning + mesh.inner_faces
        return faces, mesh.owner[faces], self.fluid.expansion * potential

    @cached_property
    def states(self) -> dict[str, int]:  # type: ignore[override]
        return {_ENTERING: len(self._turning)} if len(self._turning) else {}

    def _swing(self, work: Workspace) -> np.ndarray:
        """(members, turning faces) the jump that backflow adds."""
        _, cells, per_kelvin = self._backflow
        return per_kelvin * (self.given(work.now)[:, self._turning] - work.temperature[cells])

    def _add_backflow(self, work: Workspace) -> np.ndarray:
        """Returns the share of backflow in each face's temperature.

        Backflow changes the pressure on its face, often so as to stop itself. A switch by the sign
        of the flux would then flip in every substep. So the share goes only as far as stops it.
        """
        faces = self._backflow[0]
        swing = self._swing(work)
        inflow = -work.flux[faces]
        needed = inflow / (work.dt * self.mesh.conductance[faces] * np.maximum(swing, TINY))
        lasting = work.states[_ENTERING].T
        lasting[:] = np.clip(lasting + needed / 8, 0, 1)
        share = np.clip(lasting + needed / 2, 0, 1)
        work.jump[faces] += share * swing
        return share

    @property
    def _slip_nodes(self) -> slice:
        return slice(self.mesh.open_nodes.stop, self.mesh.coupled_nodes.start)

    @cached_property
    def is_fixed(self) -> np.ndarray:
        return (self.kinds == VALUE) | (self.kinds == BACKFLOW)

    @cached_property
    def reach(self) -> np.ndarray:
        """(boundary faces,) m from the cell to a face that has a gradient; otherwise zero."""
        edge = slice(self.mesh.inner_faces, None)
        return (self.kinds == GRADIENT) * self.mesh.face_size[edge] / self.mesh.conductance[edge]

    def given(self, controls: np.ndarray) -> np.ndarray:
        """(..., boundary faces), with values above the reference temperature."""
        return self.mesh.controls.view(controls, BOUNDARY) - self.is_fixed * self.fluid.reference

    def act(self, work: Workspace) -> np.ndarray:
        inside = work.temperature[self._cells]
        work.carry_heat(self)
        return np.hstack([inside, self._add_backflow(work)]) if self.states else inside

    def observe(self, work: Workspace) -> np.ndarray:
        return np.hstack([work.temperature[self._cells], work.flux[self._backflow[0]] < 0])

    def doubt(self, notes: np.ndarray) -> Evidence | None:
        is_entering = notes[:, len(self._cells) :] > 0
        turns = (is_entering[1:] != is_entering[:-1]).sum(axis=0)
        return _FLICKERS if turns.max(initial=0) > 2 else None

    def span(self, controls: np.ndarray) -> float:
        """K: the differences that drive the flow."""
        given = self.mesh.controls.view(controls, BOUNDARY)
        width = widths_of(self.mesh).min()
        by_gradient = np.abs(given[self.kinds == GRADIENT]).max(initial=0) * width
        by_source = abs(self.heating) / self.mesh.volume.sum() * width**2 / self.fluid.diffusivity
        return max(np.ptp(np.r_[given[self.is_fixed], self.start]), by_gradient / 8, by_source / 8)

    def _spread(self, controls: np.ndarray) -> float:
        """K: the span, but less where only a small spot is hot."""
        fixed = self.mesh.controls.view(controls, BOUNDARY)[self.is_fixed]
        span = self.span(controls)
        if not len(fixed) or np.ptp(fixed) < span:
            return span
        areas = self.mesh.face_size[self.mesh.inner_faces :][self.is_fixed]
        departures = np.abs(fixed - np.average(fixed, weights=areas))
        return min(span, _SPOT * float(np.average(departures, weights=areas)))

    def driven_velocity(self, controls: np.ndarray) -> np.ndarray | None:
        gravity = self.fluid.gravity[self.mesh.axes]
        if not (size := np.linalg.norm(gravity)):
            return None
        lift = size * abs(self.fluid.expansion) * self._spread(controls)
        width = widths_of(self.mesh).min()
        viscous = _VISCOUS_SPEED * lift * width**2 / self.mesh.viscosity(controls)
        return -min(np.sqrt(lift * width), viscous) * gravity / size

    def frequency(self, temperature: np.ndarray) -> float:
        """1/s: the largest of buoyant oscillations in a (cells,) temperature."""
        mesh = self.mesh
        inner = slice(0, mesh.inner_faces)
        rise = temperature[mesh.neighbour[inner]] - temperature[mesh.owner[inner]]
        return float(np.sqrt(np.abs(rise * self._stratification).max(initial=0)))

    @cached_property
    def _stratification(self) -> np.ndarray:
        inner = slice(0, self.mesh.inner_faces)
        per_distance = self.mesh.conductance[inner] / self.mesh.face_size[inner]
        return sum(self.lifts)[inner] * per_distance**2  # type: ignore[index]

    @cached_property
    def _by_patch(self) -> np.ndarray:
        """(boundary faces, patches) 1 where the face is in the patch."""
        patches = self.mesh.with_role("fixed", "open", "slip")
        found = np.zeros((len(self._cells), len(patches)))
        for column, patch in enumerate(patches):
            found[np.r_[self.mesh.nodes_of(patch)] - self.mesh.cells, column] = 1
        return found

    def readings(self, scales: Scales) -> list[tuple[str, float]]:
        """Each patch's conducted heat, and its temperature against the others'."""
        span = scales.speed**2 / scales.length
        span /= np.linalg.norm(self.fluid.gravity) * abs(self.fluid.expansion) + 1e-30
        span = NEGLIGIBLE**2 * min(span, 1.0)
        wetted = self.mesh.face_size[self.mesh.inner_faces :].sum()
        flux = span * self.fluid.diffusivity * wetted / scales.length
        return [
            (f"scalars.{NAME}.{name}_{index}", least)
            for name, least in (("flux", flux), ("contrast", span))
            for index in range(self._by_patch.shape[1])
        ]

    def complete(self, rows: Rows) -> None:
        """The pressure on a face also gains the buoyancy between it and its cell."""
        mesh = self.mesh
        edge = slice(mesh.inner_faces, None)
        given = self.given(rows.controls)
        inside, entering = np.hsplit(rows.notes, [len(self._cells)])
        is_value = self.kinds == VALUE
        on_faces = np.where(is_value, given, inside + self.reach * given)
        on_faces[:, self._turning] += entering * (given - inside)[:, self._turning]
        gained = inside * (mesh.from_owner[edge] @ self.fluid.gravity[mesh.axes])
        on_open = np.s_[mesh.open_nodes.start - mesh.cells : mesh.open_nodes.stop - mesh.cells]
        gained[:, on_open] = on_faces[:, on_open] * self.potential(mesh.position[mesh.open_nodes])
        gained[:, mesh.coupled_nodes.start - mesh.cells :] = 0
        rows.readings[:] -= self.fluid.expansion * (rows.readout.of_face_pressure @ gained.T).T

        conducted = (inside - on_faces) * self.fluid.diffusivity * mesh.conductance[edge]
        areas = self._by_patch * mesh.face_size[edge, None]
        means = on_faces @ (areas / areas.sum(axis=0))
        contrast = means - means.mean(axis=1, keepdims=True)
        rows.own[:] = np.hstack([conducted @ self._by_patch, contrast])

    def describe(self, controls: np.ndarray) -> str:
        fluid = self.fluid
        nu = self.mesh.viscosity(controls)
        lift = np.linalg.norm(fluid.gravity) * abs(fluid.expansion) * self.span(controls)
        rayleigh = lift * widths_of(self.mesh).min() ** 3 / (nu * fluid.diffusivity)
        return (
            f"Buoyancy: the scalar {NAME} drives it, with Prandtl number "
            f"{nu / fluid.diffusivity:.3g} and Rayleigh number {rayleigh:.3g}"
        )


class HeatSource(Term):
    """dT/dt = ... + Su + Sp T"""

    kind = "buoyancy"
    writes = ("heating",)

    def __init__(self, zone: Zone, made: float, rate: float) -> None:
        """`made` is in K/s, at the reference temperature."""
        self.zone = zone
        self.made = made
        self._rate = rate

    def act(self, work: Workspace) -> None:
        cells = self.zone.cells
        scale = work.parameter(self.zone.key("scale"))
        heating = scale * (self.made + self._rate * work.temperature[cells])
        work.heating[cells] += heating / np.maximum(1, -self._rate * scale * work.dt)

    def describe(self, controls: np.ndarray) -> str:
        return self.zone.line(f"heats by {self.made:.4g} K/s")
