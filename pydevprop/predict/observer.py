"""What is measured on a velocity field: pressure, wall loads, and the size of its deviation."""

import numpy as np

from ..fv.loads import WallLoads
from .field import Field
from .product import Product
from .search import Search
from .stepper import Engine

# One projection leaves part of the acceleration's divergence in the cells along a wall.
PROJECTIONS = 3


class Observer:
    def __init__(self, engine: Engine) -> None:
        geometry, self._segments = engine.geometry, engine.model.segments
        self._search, self._product = Search(engine.library), Product(geometry.mesh, 1)
        self._geometry, self._field = geometry, Field(geometry, 1)
        self._walls = [WallLoads(geometry.operators, wall) for wall in geometry.mesh.walls]

    def _acceleration(self, velocity: np.ndarray, nu: float) -> np.ndarray:
        field = self._field
        field.u[: len(velocity), :, 0] = velocity
        return field.convection()[:, :, 0] + nu * (
            self._geometry.operators.laplacian @ field.u[:, :, 0]
        )

    def pressure(
        self, velocity: np.ndarray, controls: np.ndarray, rate: np.ndarray, segment: int
    ) -> np.ndarray:
        """p = p_ref + A^-1 V div(a(u) - a(U_ref)), with a(u) = -u . grad(u) + nu laplacian(u).

        `velocity` is on the sources, and `rate` is the controls' derivative in time.
        U_ref is the nearest of the segment's recorded states.
        The linear part of this is the paper's K_pu and K_pp.
        """
        geometry, field, mesh = self._geometry, self._field, self._geometry.mesh
        change = self._acceleration(velocity, controls[-1])
        self._search.take(field, 0)
        series, state = self._segments[segment].series, self._search.analogue(segment)
        change -= self._acceleration(series.velocity[state], series.controls[-1])
        field.u[: mesh.sources, :, 0] = mesh.with_boundary(change, rate)
        losses = [
            geometry.operators.dynamic_pressure(u) for u in (velocity, series.velocity[state])
        ]
        given = (controls - series.controls)[mesh.pressure_controls]
        on_open = (given - losses[0] + losses[1])[:, None]
        deviation = np.zeros(mesh.cells)
        for done in range(PROJECTIONS):
            field.project(corrections=1, on_open=None if done else on_open)
            deviation += field.q[geometry.slot, 0]
        if mesh.reference_cell >= 0:
            deviation -= deviation[mesh.reference_cell]
        elif mesh.closed:
            deviation -= np.average(deviation, weights=mesh.volume)
        return series.pressure[state] + deviation

    def deviation(self, velocity: np.ndarray, segment: int) -> tuple[np.ndarray, float]:
        """Of the deviation from a segment's start: Search.term_sizes, and Product.outside."""
        self._field.u[: len(velocity), :, 0] = velocity
        self._field.update_slope()
        self._search.take(self._field, 0)
        chosen = self._segments[segment]
        self._product.x[: velocity.size, 0] = (
            velocity - chosen.series.velocity[chosen.first]
        ).ravel()
        outside = self._product.outside(chosen.kernel.basis) if chosen.kernel.basis else 0.0
        return self._search.term_sizes(segment), outside

    def loads(self, velocity: np.ndarray, pressure: np.ndarray, nu: float) -> np.ndarray:
        """(walls, 4, 3); see WallLoads."""
        on_nodes = self._geometry.operators.fill(velocity)
        return np.array([wall(on_nodes, pressure, nu) for wall in self._walls]).reshape(-1, 4, 3)
