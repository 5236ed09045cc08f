"""What is measured on a flow beside its nearest recorded state, by the paper's E_lin."""

from typing import NamedTuple

import numpy as np

from ..mesh.scales import Scales
from ..physics.flow import Flow, Nearest
from ..solver.recovery import PressureRecovery
from ..solver.simulator import RecordedState
from .product import Product
from .search import Search
from .tables import KernelTables


class Deviation(NamedTuple):
    """From the start of the nearest segment. history.csv has these."""

    e_lin: float  # m4/s2
    validity_ratio: float  # the term that the kernel neglects over those that it keeps
    wall_ratio: float  # the same, in the cells along the walls
    outside_basis: float  # the share of the deviation that the kernel's basis does not hold
    reference: str


class KernelObserver:
    """An `Observer`, which shares the work space and the lock of a `PressureRecovery`."""

    def __init__(self, tables: KernelTables, recovery: PressureRecovery) -> None:
        self._tables = tables
        self._mesh = tables.propagators.mesh
        self._readout = tables.packed_mesh.readout
        self._segments = tables.propagators.segments
        self._search = Search(tables.library)
        self._product = Product(self._mesh, 1)
        self._recovery = recovery
        self._field = recovery.field
        self.lock = recovery.lock

    def nearest(self, flow: Flow) -> Nearest:
        if flow.nearest and flow.nearest.neglected is not None:
            return flow.nearest
        with self.lock:
            return self._search.nearest(self._field, flow.velocity / flow.speed, flow.nearest)

    def _recorded(self, nearest: Nearest) -> RecordedState:
        return RecordedState(self._segments[nearest.segment].series, nearest.state)

    def pressure(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        if "p" in flow.fields:  # a direct step has its own
            return flow.fields["p"]
        return self._recovery.pressure_near(self._recorded(self.nearest(flow)), flow, rate)

    def _from_equations(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        """The readings with the pressure that the velocity implies."""
        velocity = flow.velocity
        controls = flow.controls
        mesh = self._mesh
        weights = self._tables.pressure_weights
        nu = mesh.viscosity(controls)
        convection = self._recovery.convection(velocity).ravel()
        on_open = self._recovery.on_open_faces(flow)
        readout = self._readout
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
        offsets = self._tables.reading_offsets
        with self.lock:
            nearest = self.nearest(flow)
            if (key := (nearest.segment, nearest.state)) not in offsets:
                state, state_rate = self._recovery.recorded(self._recorded(nearest))
                pressure = self._segments[nearest.segment].series.pressure[nearest.state]
                recorded = self._readout(state.velocity, pressure, state.controls, state.eddy)
                offsets[key] = recorded - self._from_equations(state, state_rate)
            return self._from_equations(flow, rate) + flow.speed**2 * offsets[key]

    def neglected(self, flow: Flow) -> np.ndarray:
        """(2,) the size of the term that the kernel neglects: in the volume, and at the walls."""
        found = self.nearest(flow).neglected
        assert found is not None
        return found

    def negligible(self, scales: Scales) -> np.ndarray:
        """(2,) the size of that term for a deviation of a thousandth of the speed."""
        return 1e-6 * scales.speed**2 / scales.length * self._tables.library.weight_sums

    def deviation(self, flow: Flow) -> Deviation:
        with self.lock:
            velocity = flow.velocity / flow.speed
            index = self._search.nearest(self._field, velocity, flow.nearest).segment
            segment = self._segments[index]
            neglected, kept = self._search.term_sizes(index)
            deviation = velocity - segment.series.velocity[segment.first]
            self._product.x[: deviation.size, 0] = deviation.ravel()
            outside = self._product.outside(segment.kernel.basis) if segment.kernel.basis else 0.0
        ratio, at_walls = neglected / np.maximum(kept, 1e-300)
        return Deviation(
            float(neglected[0]), float(ratio), float(at_walls), outside, segment.reference
        )
