"""What is measured on a flow: pressure, wall loads, and the size of its deviation."""

import numpy as np

from ..base.tuning import PRESSURE_PROJECTIONS
from .engine import Engine
from .field import Field
from .flow import Flow
from .product import Product
from .search import Search
from .trust import Judge, Trust


class Observer:
    """With its own work space."""

    def __init__(self, engine: Engine, method: str) -> None:
        geometry, self._segments = engine.geometry, engine.model.segments
        self._search, self._product = Search(engine.library), Product(geometry.mesh, 1)
        self.geometry, self._field = geometry, Field(geometry, 1)
        self._judge = Judge(engine.model, method)

    def _acceleration(self, velocity: np.ndarray, controls: np.ndarray) -> np.ndarray:
        field, nu = self._field, self.geometry.mesh.viscosity(controls)
        field.u[: len(velocity), :, 0] = velocity
        convection = field.convection()[:, :, 0]
        return convection + nu * (self.geometry.operators.laplacian @ field.u[:, :, 0])

    def pressure(self, flow: Flow, rate: np.ndarray) -> np.ndarray:
        """p = p_ref + A^-1 V div(a(u) - a(U_ref)), with a(u) = -u . grad(u) + nu laplacian(u).

        `rate` is the controls' derivative in time, and U_ref the nearest recorded state.
        The linear part of this is the paper's K_pu and K_pp.
        """
        geometry, field, mesh = self.geometry, self._field, self.geometry.mesh
        segment, state = self._search.nearest(field, flow.velocity, flow.nearest)
        series, velocity = self._segments[segment].series, flow.velocity
        change = self._acceleration(velocity, flow.controls)
        change -= self._acceleration(series.velocity[state], series.controls)
        field.u[: mesh.sources, :, 0] = mesh.with_boundary(change, rate)
        loss, recorded_loss = map(
            geometry.operators.dynamic_pressure, (velocity, series.velocity[state])
        )
        given = mesh.controls.view(flow.controls - series.controls, "pressure")
        on_open = (given - loss + recorded_loss)[:, None]
        deviation = np.zeros(mesh.cells)
        for done in range(PRESSURE_PROJECTIONS):
            field.project(corrections=1, on_open=None if done else on_open)
            deviation += field.q[geometry.slot, 0]
        if mesh.reference_cell >= 0:
            deviation -= deviation[mesh.reference_cell]
        elif mesh.closed:
            deviation -= np.average(deviation, weights=mesh.volume)
        return series.pressure[state] + deviation

    def trust(self, flow: Flow) -> Trust:
        segment = self._search.nearest(self._field, flow.velocity, flow.nearest).segment
        chosen = self._segments[segment]
        deviation = flow.velocity - chosen.series.velocity[chosen.first]
        self._product.x[: deviation.size, 0] = deviation.ravel()
        outside = self._product.outside(chosen.kernel.basis) if chosen.kernel.basis else 0.0
        return self._judge(self._search.term_sizes(segment), outside, segment)
