"""What is measured on a flow: its pressure, its readings, and the size of its deviation."""

import threading
from typing import NamedTuple

import numpy as np

from ..base.tuning import PRESSURE_PROJECTIONS
from ..fv.scales import Scales
from .engine import Engine
from .field import Field
from .flow import Flow, Nearest, recorded_flow, recorded_inputs
from .inputs import rate_after
from .product import Product
from .search import Search


class Deviation(NamedTuple):
    """From the start of the nearest segment. history.csv has these."""

    e_lin: float  # m4/s2
    validity_ratio: float  # the term that the kernel neglects over those that it keeps
    wall_ratio: float  # the same, in the cells along the walls
    outside_basis: float  # the share of the deviation that the kernel's basis does not hold
    reference: str


class Observer:
    """With its own work space, which the states of a run take turns with from any thread."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._geometry, self._mesh = engine, engine.geometry, engine.model.mesh
        self._search, self._product = Search(engine.library), Product(self._mesh, 1)
        self._field, self._segments = Field(engine.geometry, 1), engine.model.segments
        self.lock = threading.RLock()

    def nearest(self, flow: Flow) -> Nearest:
        if flow.nearest and flow.nearest.neglected is not None:
            return flow.nearest
        with self.lock:
            return self._search.nearest(self._field, flow.velocity / flow.speed, flow.nearest)

    def _recorded(self, nearest: Nearest) -> tuple[Flow, np.ndarray]:
        """A recorded state, and the derivative of its controls in time."""
        series = self._segments[nearest.segment].series
        flow = recorded_flow(series, nearest.state)
        return flow, rate_after(recorded_inputs(series), flow, self._engine.model.step)

    def _convection(self, velocity: np.ndarray) -> np.ndarray:
        self._field.u[: len(velocity), :, 0] = velocity
        return self._field.convection()[:, :, 0]

    def _on_open(self, velocity: np.ndarray, controls: np.ndarray) -> np.ndarray:
        loss = self._geometry.operators.dynamic_pressure(velocity)
        return self._mesh.controls.view(controls, "pressure") - loss

    def pressure(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        """p = p_ref + A^-1 V div(a(u) - a(U_ref)), with a(u) = -u . grad(u) + nu laplacian(u).

        `rate` is the controls' derivative in time, and U_ref the nearest recorded state.
        The linear part of this is the paper's K_pu and K_pp. A direct step has its own pressure.
        A turbulent recording is scaled to the flow's speed.
        """
        if "p" in flow.fields:
            return flow.fields["p"]
        geometry, field, mesh = self._geometry, self._field, self._mesh

        def acceleration(velocity: np.ndarray, controls: np.ndarray, speed: float) -> np.ndarray:
            convection = self._convection(velocity)
            diffusion = geometry.operators.laplacian @ field.u[:, :, 0]
            if self._engine.eddy_laplacian is not None:
                convection = convection + speed * (self._engine.eddy_laplacian @ field.u[:, :, 0])
            return convection + mesh.viscosity(controls) * diffusion

        with self.lock:
            nearest = self.nearest(flow)
            series = self._segments[nearest.segment].series
            state, state_rate = self._recorded(nearest)
            own, recorded = (flow.velocity, flow.controls), (state.velocity, state.controls)
            square = flow.speed**2
            change = acceleration(*own, flow.speed) - square * acceleration(*recorded, 1.0)
            field.u[: mesh.sources, :, 0] = mesh.with_boundary(change, rate - state_rate)
            on_open = (self._on_open(*own) - square * self._on_open(*recorded))[:, None]
            deviation = np.zeros(mesh.cells)
            for done in range(PRESSURE_PROJECTIONS):
                field.project(corrections=1, on_open=None if done else on_open)
                deviation += field.q[geometry.slot, 0]
        if mesh.reference_cell >= 0:
            deviation -= deviation[mesh.reference_cell] + (square - 1) * self._engine.level
        elif mesh.closed:
            deviation -= np.average(deviation, weights=mesh.volume)
        return square * series.pressure[nearest.state] + deviation

    def _from_equations(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        """The readings with the pressure that the velocity implies."""
        velocity, controls, mesh = flow.velocity, flow.controls, self._mesh
        weights, nu = self._engine.pressure_weights, self._mesh.viscosity(controls)
        convection, on_open = self._convection(velocity).ravel(), self._on_open(velocity, controls)
        readout = self._geometry.readout
        readings = readout.without_pressure(velocity, nu, flow.eddy) + readout.of_open @ on_open
        readings[weights.rows] += (
            np.einsum("ij,j->i", weights.of_acceleration[:, : len(convection)], convection)
            + nu * np.einsum("ij,j->i", weights.of_viscous, velocity.ravel())
            + weights.of_open @ on_open
        )
        if weights.of_eddy is not None:
            by_eddy = np.einsum("ij,j->i", weights.of_eddy, velocity.ravel())
            readings[weights.rows] += flow.speed * by_eddy
        if rate.any():
            on_boundary = weights.of_acceleration[:, mesh.cells * mesh.dim :]
            readings[weights.rows] += on_boundary @ rate[mesh.controls["velocity"]]
        return readings

    def readings(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        """Those of the flow with its `pressure`, at a fraction of the cost."""
        if flow.trace is not None:
            return flow.trace[-1]
        offsets = self._engine.reading_offsets
        with self.lock:
            nearest = self.nearest(flow)
            if (key := (nearest.segment, nearest.state)) not in offsets:
                state, state_rate = self._recorded(nearest)
                pressure = self._segments[nearest.segment].series.pressure[nearest.state]
                recorded = self._geometry.readout(
                    state.velocity, pressure, state.controls, state.eddy
                )
                offsets[key] = recorded - self._from_equations(state, state_rate)
            return self._from_equations(flow, rate) + flow.speed**2 * offsets[key]

    def neglected(self, flow: Flow) -> np.ndarray:
        """(2,) the size of the term that the kernel neglects: in the volume, and at the walls."""
        found = self.nearest(flow).neglected
        assert found is not None
        return found

    def negligible(self, scales: Scales) -> np.ndarray:
        """(2,) the size of that term for a deviation of a thousandth of the speed."""
        return 1e-6 * scales.speed**2 / scales.length * self._engine.library.weight_sums

    def deviation(self, flow: Flow) -> Deviation:
        with self.lock:
            velocity = flow.velocity / flow.speed
            index = self._search.nearest(self._field, velocity, flow.nearest).segment
            segment, (neglected, kept) = self._segments[index], self._search.term_sizes(index)
            deviation = velocity - segment.series.velocity[segment.first]
            self._product.x[: deviation.size, 0] = deviation.ravel()
            outside = self._product.outside(segment.kernel.basis) if segment.kernel.basis else 0.0
        ratio, at_walls = neglected / np.maximum(kept, 1e-300)
        return Deviation(
            float(neglected[0]), float(ratio), float(at_walls), outside, segment.reference
        )
