"""The pressure of a flow that has only a velocity."""

import threading
from functools import cached_property
from typing import Protocol

import numpy as np

from ..base.tuning import PRESSURE_PROJECTIONS
from ..physics.flow import Flow, recorded_flow, recorded_inputs
from .direct_step import DirectStep
from .inputs import rate_after
from .simulator import RecordedState, Simulator
from .velocity_lanes import VelocityLanes


class Observer(Protocol):
    """Reads a flow. `rate` is the derivative of its controls in time."""

    def pressure(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        """(cells,) m2/s2"""

    def readings(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        """Laid out as `readings_layout`."""


class PressureRecovery:
    """An `Observer` with its own work space, which a run's states take turns with from any thread.

    p = p_ref + A^-1 V div(a(u) - a(U_ref)), with a(u) = -u . grad(u) + nu laplacian(u),
    and U_ref a recorded state. The linear part of this is the paper's K_pu and K_pp.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._mesh = simulator.mesh
        self._operators = simulator.packed_mesh.operators
        self.lock = threading.RLock()

    @cached_property
    def field(self) -> VelocityLanes:
        return VelocityLanes(self._simulator.packed_mesh, 1)

    def pressure(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        if "p" in flow.fields:  # a direct step has its own
            return flow.fields["p"]
        nearest = self._simulator.nearest_state(flow.velocity / flow.speed)
        if self._needs_direct_step(nearest, flow):
            with self.lock:
                return self._direct_step.pressure_of(flow)
        return self.pressure_near(nearest, flow, rate)

    def _needs_direct_step(self, nearest: RecordedState, flow: Flow) -> bool:
        """Only that knows the further terms."""
        if not any(term.kind for term in self._simulator.problem.terms):
            return False
        recorded = recorded_flow(nearest.series, nearest.number)
        pairs = ((recorded.controls, flow.controls), (recorded.velocity, flow.velocity))
        return not all(np.array_equal(*pair) for pair in pairs)

    @cached_property
    def _direct_step(self) -> DirectStep:
        return self._simulator.direct_step(self._simulator.step)

    def readings(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        if flow.trace is not None:
            return flow.trace[-1]
        return self._simulator.monitors.read(flow, self.pressure(flow, rate))

    def recorded(self, state: RecordedState) -> tuple[Flow, np.ndarray]:
        """Its flow, and the derivative of its controls in time."""
        flow = recorded_flow(state.series, state.number)
        return flow, rate_after(recorded_inputs(state.series), flow, self._simulator.step)

    def convection(self, velocity: np.ndarray) -> np.ndarray:
        """(cells, dim). It leaves the velocity on all nodes in `field`."""
        self.field.u[: len(velocity), :, 0] = velocity
        return self.field.convection()[:, :, 0]

    def on_open_faces(self, flow: Flow) -> np.ndarray:
        """The static pressure there."""
        given = self._mesh.controls.view(flow.controls, "pressure")
        return given - self._operators.dynamic_pressure(flow.velocity)

    def _acceleration(self, flow: Flow) -> np.ndarray:
        found = self.convection(flow.velocity)
        on_nodes = self.field.u[:, :, 0]
        found = found + self._mesh.viscosity(flow.controls) * self._operators.laplacian_of(on_nodes)
        if self._simulator.eddy_laplacian is not None:
            found += flow.speed * (self._simulator.eddy_laplacian @ on_nodes)
        return found

    def pressure_near(self, state: RecordedState, flow: Flow, rate: np.ndarray) -> np.ndarray:
        """A turbulent recording is scaled to the flow's speed."""
        mesh = self._mesh
        recorded, recorded_rate = self.recorded(state)
        square = flow.speed**2
        on_open = (self.on_open_faces(flow) - square * self.on_open_faces(recorded))[:, None]
        deviation = np.zeros(mesh.cells)
        with self.lock:
            change = self._acceleration(flow) - square * self._acceleration(recorded)
            on_nodes = mesh.with_boundary(change, rate - recorded_rate)
            self.field.u[: mesh.velocity_nodes, :, 0] = on_nodes
            for done in range(PRESSURE_PROJECTIONS):
                self.field.project(corrections=1, on_open=None if done else on_open)
                deviation += self.field.q[self._simulator.packed_mesh.solver.slot, 0]
        if mesh.reference_cell >= 0:
            level = (square - 1) * self._simulator.pressure_level
            deviation -= deviation[mesh.reference_cell] + level
        elif mesh.closed:
            deviation -= np.average(deviation, weights=mesh.volume)
        return square * state.series.pressure[state.number] + deviation
