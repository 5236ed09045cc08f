"""Flows to start from: a recorded state under other controls, or a user's own field."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.errors import InputError
from ..physics.flow import Flow, recorded_flow
from ..physics.problem import Problem
from ..physics.similarity import at_speed, fields_at_speed
from ..store.series import Series, at_sample
from .simulator import Simulator
from .velocity_lanes import VelocityLanes

# Of the speed. It soon grows where a symmetric flow is unstable, and leaves a stable one as it is.
NUDGE = 0.01


def own_start(problem: Problem) -> np.ndarray:
    """(cells, dim) the case's own start, with a faint wave across it to break any symmetry."""
    scales = problem.scales
    along = problem.mesh.points[: problem.mesh.cells] @ scales.direction / scales.length
    return problem.start_velocity + NUDGE * scales.speed * np.outer(np.sin(along), scales.across)


class Starter:
    """With its own work space."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._mesh = simulator.mesh
        self._speed = simulator.scales.speed
        self._viscosity = simulator.viscosity

    @cached_property
    def _field(self) -> VelocityLanes:
        return VelocityLanes(self._simulator.packed_mesh, 1)

    def _projected(self, velocity: np.ndarray) -> np.ndarray:
        self._field.u[: len(velocity), :, 0] = velocity
        self._field.project(corrections=3)
        return self._field.u[: self._mesh.cells, :, 0]

    def _flow(
        self,
        time: float,
        in_cells: np.ndarray,
        controls: np.ndarray,
        fields: Mapping[str, np.ndarray],
    ) -> Flow:
        """It keeps the terms' states among those `fields`, and a solved model's eddy viscosity."""
        velocity = self._mesh.with_boundary(in_cells.astype(np.float32), controls)
        kept = self._simulator.problem.states_of(fields)
        if self._simulator.problem.turbulence and "nut" in fields:
            kept["nut"] = fields["nut"]
        return self._viscosity.with_nut(Flow(time, controls.copy(), {"U": velocity, **kept}))

    def nearest_series(self, controls: np.ndarray) -> Series:
        mesh = self._mesh

        def distance(series: Series) -> float:
            velocity, pressure = (
                np.abs(mesh.controls.view(controls - series.controls_at(0), name)).max(initial=0)
                for name in ("velocity", "pressure")
            )
            ratio = mesh.viscosity(controls) / mesh.viscosity(series.controls)
            relative = (controls - series.controls) / mesh.control_sizes(1, series.controls)
            others = sum(np.abs(mesh.controls.view(relative, key)).max() for key in mesh.parameters)
            of_boundary = velocity / self._speed + pressure / self._speed**2
            return float(of_boundary + abs(np.log(ratio)) + others)

        return min(self._simulator.recordings, key=distance)

    def recorded(self, state: int, controls: np.ndarray, time: float = 0.0) -> Flow:
        """As `of_series`, from the nearest reference."""
        return self.of_series(self.nearest_series(controls), state, controls, time)

    def of_series(
        self, series: Series, state: int, controls: np.ndarray, time: float = 0.0
    ) -> Flow:
        """A recorded state, just after a jump to the controls.

        A turbulent one is first scaled to their speed, or its eddy viscosity would fit no state.
        """
        if not 0 <= state < len(series.velocity):
            raise InputError(f"start must be from 0 to {len(series.velocity) - 1}, not {state}.")
        flow = replace(recorded_flow(series, state), time=time)
        if (speed := self._viscosity.speed_ratio(series, controls)) != 1:
            scaled = at_speed(self._mesh, flow.controls, speed)
            fields = fields_at_speed(self._simulator.problem.states_of(flow.fields), speed)
            flow = self._flow(time, speed * flow.velocity[: self._mesh.cells], scaled, fields)
        return self.jump(flow, controls)

    def jump(self, flow: Flow, controls: np.ndarray) -> Flow:
        """Change the controls at once. The fluid answers with a potential flow."""
        mesh = self._mesh
        change = controls - flow.controls
        if not mesh.controls.view(change, "velocity").any():
            return replace(flow, controls=controls.copy())
        answer = self._projected(mesh.with_boundary(np.zeros((mesh.cells, mesh.dim)), change))
        moved = self._flow(flow.time, flow.velocity[: mesh.cells] + answer, controls, flow.fields)
        return replace(moved, nearest=flow.nearest)

    def given(
        self,
        velocity: np.ndarray,
        controls: np.ndarray,
        time: float = 0.0,
        states: Mapping[str, np.ndarray] | None = None,
    ) -> Flow:
        """A (cells, dim) field, which may have had other boundary values.

        Its deviation is projected. Projecting the whole would move the reference itself.
        The terms' `states` that are not given are those of the nearest recorded flow.
        """
        on_nodes = self._mesh.with_boundary(velocity.astype(np.float32), controls)
        series, index = self._simulator.nearest_state(on_nodes)
        state = series.velocity[index]
        deviation = self._projected(on_nodes - state)
        speed = self._viscosity.speed_ratio(series, controls)
        fields = fields_at_speed(at_sample(series.states, index), speed) | dict(states or {})
        return self._flow(time, state[: self._mesh.cells] + deviation, controls, fields)
