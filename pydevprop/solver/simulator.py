"""A problem with its recordings: all that the direct step needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.parts import release_pages
from ..mesh.bodies import Tables
from ..mesh.mesh import Mesh
from ..mesh.scales import Scales
from ..physics.flow import Flow, FluxHistory
from ..physics.problem import Problem
from ..physics.recorded_viscosity import RecordedViscosity
from ..physics.schemes import Numerics
from ..physics.viscosity import ConstantViscosity, Viscosity
from ..store.series import Series
from .direct_mesh import DirectMesh
from .direct_step import DirectStep
from .monitors import Monitors, frequency_probe_of
from .packed_mesh import PackedMesh, TypicalFlow


class RecordedState(NamedTuple):
    series: Series
    number: int


@dataclass(frozen=True, eq=False)
class Simulator:
    """Shared by all runs, from any thread. Each part is laid out when it is first needed."""

    problem: Problem
    recordings: Sequence[Series]  # all have the prediction step of the first
    bodies: Tables = field(default_factory=dict)

    @property
    def mesh(self) -> Mesh:
        return self.problem.mesh

    @property
    def scales(self) -> Scales:
        return self.problem.scales

    @property
    def first(self) -> Series:
        return self.recordings[0]

    @cached_property
    def step(self) -> float:
        """s: the prediction step."""
        return self.first.facts["step"]

    @cached_property
    def numerics(self) -> Numerics:
        return self.problem.numerics(self.first.facts["pisofoam"]["time_step"])

    @cached_property
    def monitors(self) -> Monitors:
        mesh = self.mesh
        probe = (0, 0) if mesh.walls else frequency_probe_of(self.first.velocity[:, : mesh.cells])
        return Monitors(mesh, self.problem.readout(self.bodies), self.scales, self.step, probe)

    @cached_property
    def packed_mesh(self) -> PackedMesh:
        typical = TypicalFlow.of(self.problem, self.first)
        return PackedMesh(self.mesh, self.monitors.readout, typical, self.problem.hierarchy)

    @cached_property
    def viscosity(self) -> Viscosity:
        if self.first.eddy is None:
            return ConstantViscosity(self.mesh)
        problem = self.problem
        solved = problem.turbulence.recorded if problem.turbulence else None
        operators = self.packed_mesh.operators
        return RecordedViscosity(operators, self.recordings, problem.wall_laws, solved)

    @cached_property
    def direct_mesh(self) -> DirectMesh:
        return DirectMesh(self.packed_mesh, self.numerics, self.viscosity, self.problem.terms)

    @cached_property
    def top_speed(self) -> float:
        return max(float(np.abs(series.velocity[0]).max()) for series in self.recordings)

    @cached_property
    def pressure_level(self) -> float:
        """The pressure in the reference cell."""
        return float(self.first.pressure[0, max(self.mesh.reference_cell, 0)])

    @cached_property
    def eddy_laplacian(self) -> sparse.csr_array | None:
        """(cells, nodes) with the first recording's mean eddy viscosity, for deviations."""
        if self.first.eddy is None:
            return None
        operators = self.packed_mesh.operators
        on_faces = sparse.diags_array(operators.interpolate @ self.first.eddy.mean(axis=0))
        return operators.per_volume @ operators.outward @ on_faces @ operators.normal_slope

    def flux_at(self, flow: Flow) -> FluxHistory:
        """A history of one sample."""
        packed_mesh = self.packed_mesh
        flux = packed_mesh.solenoidal_flux(flow.velocity, self.problem.frame_flux(flow.controls))
        return FluxHistory(np.ones(1), flux[None], packed_mesh.eddy_on_faces(flow, flow))

    def direct_step(
        self, seconds: float, *, together: bool = False, notes_flux: bool = False, threads: int = 1
    ) -> DirectStep:
        level = self.pressure_level
        return DirectStep(self.direct_mesh, seconds, level, together, notes_flux, threads)

    @cached_property
    def states(self) -> list[RecordedState]:
        return [
            RecordedState(series, number)
            for series in self.recordings
            for number in range(len(series.velocity))
        ]

    def nearest_state(
        self, velocity: np.ndarray, among: Sequence[RecordedState] = ()
    ) -> RecordedState:
        """To a (velocity nodes, dim) velocity. Each cell counts alike, so fine regions lead."""

        def distance(state: RecordedState) -> float:
            found = float(np.linalg.norm(state.series.velocity[state.number] - velocity))
            release_pages(state.series.velocity)
            return found

        return min(among or self.states, key=distance)
