"""Runs of the direct step, from which a reduced model learns and by which it is judged."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.errors import DivergedError
from ..conditions.condition import Condition
from ..physics.flow import Flow, Inputs, recorded_flow
from ..solver.inputs import parabola
from ..solver.simulator import Simulator
from ..solver.starts import Starter
from ..values.ranges import Ranges


class Sampler:
    """With its own work space. Inputs are scaled, and (members, 2 * substeps + 1, inputs)."""

    def __init__(
        self,
        simulator: Simulator,
        condition: Condition,
        ranges: Ranges,
        probes: Sequence[Sequence[float]],
        substep: float,
    ) -> None:
        self.monitors = simulator.monitors
        self.velocity_columns = simulator.mesh.cells * simulator.mesh.dim
        self._mesh = simulator.mesh
        self._series = simulator.first
        self._step = simulator.direct_step(substep, together=True)
        self._starter = Starter(simulator)
        self._ranges = ranges
        self._substep = substep
        self._cells = simulator.monitors.cells_at(probes)
        self.controls = lru_cache(256)(lambda at: condition.given(ranges.named(np.array(at))))

    def start(self, inputs: np.ndarray, state: int = 0) -> Flow:
        """A recorded state, just after a jump to one point."""
        return self._starter.of_series(self._series, state, self.controls(tuple(inputs)))

    def start_from(self, velocity: np.ndarray, inputs: np.ndarray) -> Flow:
        """A (cells, dim) velocity, at one point."""
        return self._starter.given(velocity, self.controls(tuple(inputs)))

    def starts_around_cycle(self, points: np.ndarray) -> list[Flow]:
        """For each point, another of the recorded states."""
        states = np.arange(len(points)) * len(self._series.segment_of) // len(points)
        return list(map(self.start, points, states.tolist()))

    @property
    def recorded(self) -> Flow:
        """The first recorded state, with its pressure."""
        flow = recorded_flow(self._series, 0)
        return replace(flow, fields={**flow.fields, "p": self._series.pressure[0]})

    def flat_fields(self, flows: Sequence[Flow]) -> np.ndarray:
        """(flows, cells * (dim + 1)): the flat velocity, and then the pressure."""
        pressures = np.array([flow.fields["p"] for flow in flows])
        return np.concatenate([self.flat(flows), pressures], axis=1, dtype=np.float32)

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
        return later, outputs

    def run(self, inputs: np.ndarray, flows: list[Flow]) -> Iterator[tuple[list[Flow], np.ndarray]]:
        """The flows and their outputs after each substep."""
        for first in range(0, inputs.shape[1] - 1, 2):
            flows, outputs = self.advance(flows, inputs[:, first : first + 3])
            yield flows, outputs

    def start_velocity(self, points: np.ndarray) -> np.ndarray:
        """(1 + inputs, cells * dim) the start by [1, c], fitted at those points."""
        affine = np.column_stack([np.ones(len(points)), points])
        return np.linalg.pinv(affine) @ self.flat([self.start(point) for point in points])
