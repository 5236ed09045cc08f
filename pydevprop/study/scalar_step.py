"""Carries a study's scalars through the runs that train a reduced model."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..conditions.condition import Condition
from ..conditions.scalars import Scalar
from ..physics.advection import OUTFLUX, WEIGHT, WEIGHTED
from ..physics.flow import FluxHistory
from ..rom.scalars import CarriedScalar, scalar_layout
from ..scalars.carrier import Carrier
from ..scalars.kinetics import ScalarState, started
from ..solver.simulator import Simulator
from ..values.ranges import Ranges


def _described(scalar: Scalar) -> CarriedScalar:
    mesh = scalar.mesh
    walls = scalar.exchanging_walls
    return CarriedScalar(
        scalar.name,
        scalar.diffusivity,
        {wall.name: float(mesh.face_size[mesh.faces_of(wall)].sum()) for wall in walls},
        [wall.name for wall in walls if scalar.keys[wall.name] == "value"],
        scalar.acts_on_flow,
        scalar.table.get("dimensions"),
    )


def outputs_of(state: ScalarState) -> np.ndarray:
    """Laid out as `scalar_layout`. Its rates have been read."""
    mesh = state.scalar.mesh
    rates = state.rates
    return scalar_layout(len(mesh.boundary)).join(
        average=np.average(state.values, weights=mesh.volume),
        flux=rates[OUTFLUX],
        mean=rates[WEIGHTED] / rates[WEIGHT],
        std=np.sqrt(state.scatter / rates[WEIGHT]),
    )


class CarrierStep:
    """A `ScalarStep`. `condition` is [reduced], and nothing in `scalars` may depend on time."""

    def __init__(
        self,
        simulator: Simulator,
        scalars: Sequence[Scalar],
        condition: Condition,
        ranges: Ranges,
        substep: float,
    ) -> None:
        self.described = list(map(_described, scalars))
        self.start = np.array([scalar.start for scalar in scalars])
        self._scalars = scalars
        self._expressions = condition.scalars.expressions
        self._ranges = ranges
        self._substep = substep
        self._carrier = Carrier(simulator.packed_mesh.operators, scalars, simulator.scales)

    def _driven(self, inputs: np.ndarray) -> list[Scalar]:
        """Their boundary values go in a line through a substep that begins at time 0."""
        first, last = self._ranges.values(inputs[[0, -1]])

        def at(times: np.ndarray) -> Mapping[str, np.ndarray]:
            ends = zip(self._ranges.names, first, last, strict=True)
            return {name: a + (b - a) * times / self._substep for name, a, b in ends}

        return [
            scalar.driven(own, at) if (own := self._expressions.get(scalar.name)) else scalar
            for scalar in self._scalars
        ]

    def __call__(
        self, values: np.ndarray, inputs: np.ndarray, flux_history: FluxHistory
    ) -> tuple[np.ndarray, np.ndarray]:
        names = [scalar.name for scalar in self._scalars]
        states = started(self._driven(inputs), dict(zip(names, values, strict=True)))
        ends = [0, -1]  # within so short a time the flux is linear
        shares, fluxes, eddy, temperatures = vars(flux_history).values()
        at_ends = None if temperatures is None else temperatures[ends]
        line = FluxHistory(shares[ends], fluxes[ends], eddy, at_ends)
        later = self._carrier(states, 0.0, self._substep, line).values()
        return np.array([each.values for each in later]), np.array(list(map(outputs_of, later)))
