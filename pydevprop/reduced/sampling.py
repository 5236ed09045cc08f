"""Runs of the direct step, from which a reduced model learns and by which it is judged."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from ..base.errors import DivergedError
from ..conditions.condition import Condition
from ..physics.flow import Flow, FluxHistory, Inputs, recorded_flow
from ..rom.scalars import CarriedScalar
from ..solver.inputs import parabola
from ..solver.simulator import Simulator
from ..solver.starts import Starter
from ..values.ranges import Ranges


class ScalarStep(Protocol):
    """Carries the passive scalars of one run through a substep."""

    described: list[CarriedScalar]
    start: np.ndarray  # (scalars, cells) their own

    def __call__(
        self, values: np.ndarray, inputs: np.ndarray, flux_history: FluxHistory
    ) -> tuple[np.ndarray, np.ndarray]:
        """Under (3, inputs): the next values, and each scalar's outputs as `scalar_layout`."""


class Sampler:
    """With its own work space. Inputs are scaled, and (members, 2 * substeps + 1, inputs).

    With a `scalar_step`, each flow has the fields "scalars" and, after a substep, "scalar_outputs".
    They begin as `developed` has them for each recorded state, or else with their own start.
    """

    def __init__(
        self,
        simulator: Simulator,
        condition: Condition,
        ranges: Ranges,
        probes: Sequence[Sequence[float]],
        substep: float,
        scalar_step: ScalarStep | None = None,
        developed: np.ndarray | None = None,
    ) -> None:
        self.scalar_step = scalar_step
        self.scalars = scalar_step.described if scalar_step else []
        self._developed = developed
        self.monitors = simulator.monitors
        self.velocity_columns = simulator.mesh.cells * simulator.mesh.dim
        self._mesh = simulator.mesh
        self._problem = simulator.problem
        self._series = simulator.first
        self._step = simulator.direct_step(substep, together=True, notes_flux=bool(scalar_step))
        self._starter = Starter(simulator)
        self._ranges = ranges
        self._substep = substep
        self._cells = simulator.monitors.cells_at(probes)
        self.controls = lru_cache(256)(lambda at: condition.given(ranges.named(np.array(at))))

    def _with_scalars(self, flow: Flow, state: int = 0) -> Flow:
        if not self.scalar_step:
            return flow
        values = self.scalar_step.start if self._developed is None else self._developed[state]
        values = np.array(values)
        for row, scalar in zip(values, self.scalars, strict=True):
            row[:] = self._problem.states_of(flow.fields).get(scalar.name, row)
        return replace(flow, fields={**flow.fields, "scalars": values})

    def start(self, inputs: np.ndarray, state: int = 0) -> Flow:
        """A recorded state, just after a jump to one point."""
        flow = self._starter.of_series(self._series, state, self.controls(tuple(inputs)))
        return self._with_scalars(flow, state)

    def start_from(self, velocity: np.ndarray, inputs: np.ndarray) -> Flow:
        """A (cells, dim) velocity, at one point. The terms begin as the case does."""
        states = self._problem.start_states
        flow = self._starter.given(velocity, self.controls(tuple(inputs)), states=states)
        return self._with_scalars(flow)

    @property
    def recorded_velocities(self) -> np.ndarray:
        """(states, velocity nodes, dim) those from which a run may start."""
        return self._series.velocity[: len(self._series.segment_of)]

    def starts_around_cycle(self, points: np.ndarray) -> list[Flow]:
        """For each point, another of the recorded states."""
        states = np.arange(len(points)) * len(self._series.segment_of) // len(points)
        return list(map(self.start, points, states.tolist()))

    @property
    def recorded(self) -> Flow:
        """The first recorded state, with its pressure."""
        flow = self._with_scalars(recorded_flow(self._series, 0))
        return replace(flow, fields={**flow.fields, "p": self._series.pressure[0]})

    def flat_fields(self, flows: Sequence[Flow]) -> np.ndarray:
        """(flows, cells * (dim + 1)): the flat velocity, and then the pressure."""
        pressures = np.array([flow.fields["p"] for flow in flows])
        return np.concatenate([self.flat(flows), pressures], axis=1, dtype=np.float32)

    def stacked(self, flows: Sequence[Flow], name: str) -> np.ndarray:
        """(flows, scalars, ...) of "scalars" or "scalar_outputs"."""
        if not self.scalar_step:
            return np.zeros((len(flows), 0, 0), np.float32)
        return np.array([flow.fields[name] for flow in flows])

    def flat(self, flows: Sequence[Flow]) -> np.ndarray:
        """(flows, cells * dim)"""
        return np.array([flow.velocity[: self._mesh.cells].ravel() for flow in flows])

    def outputs(self, flow: Flow, readings: np.ndarray) -> np.ndarray:
        """Laid out as `Outputs.layout`. The flow has its pressure."""
        velocity = flow.velocity
        cells = self._cells
        monitors = self.monitors
        probes = np.column_stack([self._mesh.expand(velocity[cells]), flow.fields["p"][cells]])
        peaks = monitors.peak_shear(velocity, flow.controls, flow.eddy)
        frequency_probe = 0.0 if len(peaks) else velocity[monitors.frequency_probe]
        return np.concatenate([readings, peaks, probes.ravel(), [frequency_probe]])

    def _path(self, flow: Flow, inputs: np.ndarray) -> Inputs:
        """The controls through a substep, from the inputs at its start, middle and end."""
        if (inputs == inputs[0]).all():
            return None
        return parabola([self.controls(tuple(at)) for at in inputs], flow.time, self._substep)

    def advance(self, flows: Sequence[Flow], inputs: np.ndarray) -> tuple[list[Flow], np.ndarray]:
        """One substep, with (members, 3, inputs). Returns the flows and their outputs."""
        paths = [self._path(flow, three) for flow, three in zip(flows, inputs, strict=True)]
        with np.errstate(all="ignore"):
            later = self._step(flows, paths)
            outputs = np.array([self.outputs(f, f.trace[-1]) for f in later if f.trace is not None])
        if not (finite := np.isfinite(outputs).all(axis=1)).all():
            member = finite.argmin()
            raise DivergedError(
                f"the direct step diverged at {self._ranges.describe(inputs[member, -1])}. "
                "Narrow the ranges, or refine the mesh."
            )
        if self.scalar_step:
            later = list(map(self._carried, flows, later, inputs))
        return later, outputs

    def _carried(self, before: Flow, after: Flow, inputs: np.ndarray) -> Flow:
        assert self.scalar_step and after.flux_history
        values, outputs = self.scalar_step(before.fields["scalars"], inputs, after.flux_history)
        fields = {**after.fields, "scalars": values, "scalar_outputs": outputs}
        return replace(after, fields=fields, flux_history=None)

    def run(self, inputs: np.ndarray, flows: list[Flow]) -> Iterator[tuple[list[Flow], np.ndarray]]:
        """The flows and their outputs after each substep."""
        for first in range(0, inputs.shape[1] - 1, 2):
            flows, outputs = self.advance(flows, inputs[:, first : first + 3])
            yield flows, outputs

    def start_velocity(self, points: np.ndarray) -> np.ndarray:
        """(1 + inputs, cells * dim) the start by [1, c], fitted at those points."""
        affine = np.column_stack([np.ones(len(points)), points])
        return np.linalg.pinv(affine) @ self.flat([self.start(point) for point in points])
