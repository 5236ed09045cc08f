"""A kernel step for a turbulent flow at another speed than the recording's.

Its eddy viscosity grows with the speed, so the flow is nearly the recorded one, only quicker. The
kernel therefore advances a rescaled flow, whose velocity is divided by the ratio of the speeds. A
step of the flow is that ratio of the rescaled steps, and the recording supplies any fraction.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..physics.flow import Flow, Inputs, Nearest, RescaledFlow, Step
from ..physics.similarity import slowed
from .propagators import Propagators


def _between(states: np.ndarray, place: float) -> np.ndarray:
    first = min(int(place), len(states) - 2)
    return states[first] + np.float32(place - first) * (states[first + 1] - states[first])


class SimilarityStep:
    """A `Step`. `nearest` finds a flow's recorded state."""

    def __init__(
        self, propagators: Propagators, kernel: Step, nearest: Callable[[Flow], Nearest]
    ) -> None:
        self._propagators = propagators
        self._mesh = propagators.mesh
        self._kernel = kernel
        self._nearest = nearest

    def __call__(self, flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]:
        """Under inputs that vary, a rescaled flow takes one step, and is dropped."""
        starts = [self._rescaled(flow) for flow in flows]
        due = [start.behind + flow.speed for start, flow in zip(starts, flows, strict=True)]
        counts = [1 if at else int(steps + 1e-9) for steps, at in zip(due, inputs, strict=True)]
        given = [self._slowed_inputs(at, f.speed) for f, at in zip(flows, inputs, strict=True)]
        later = [start.flow for start in starts]
        for done in range(max(counts)):
            going = [i for i, count in enumerate(counts) if count > done]
            taken = self._kernel([later[i] for i in going], [given[i] for i in going])
            for i, flow in zip(going, taken, strict=True):
                later[i] = flow
        return [
            self._flow_of(RescaledFlow(later[i], due[i] - counts[i]), before, inputs[i])
            for i, before in enumerate(flows)
        ]

    def _slowed_inputs(self, at: Inputs, speed: float) -> Inputs:
        return (lambda time: slowed(self._mesh, at(time), speed)) if at else None

    def _rescaled(self, flow: Flow) -> RescaledFlow:
        controls = slowed(self._mesh, flow.controls, flow.speed)
        if flow.rescaled and np.array_equal(flow.rescaled.flow.controls, controls):
            return RescaledFlow(replace(flow.rescaled.flow, time=flow.time), flow.rescaled.behind)
        return RescaledFlow(
            Flow(flow.time, controls, {"U": flow.velocity / flow.speed}, flow.nearest), 0.0
        )

    def _flow_of(self, rescaled: RescaledFlow, before: Flow, at: Inputs) -> Flow:
        time = before.time + self._propagators.step
        velocity = rescaled.flow.velocity
        nearest = rescaled.flow.nearest
        if rescaled.behind:
            velocity, nearest = self._caught_up(rescaled)
        controls = at(time).copy() if at else before.controls
        fields = {"U": velocity * np.float32(before.speed)}
        return Flow(time, controls, fields, nearest, rescaled=None if at else rescaled)

    def _caught_up(self, rescaled: RescaledFlow) -> tuple[np.ndarray, Nearest | None]:
        """Its velocity, moved on along the recording; and the state there, if that is known."""
        nearest = self._nearest(rescaled.flow)
        velocity = rescaled.flow.velocity
        series = self._propagators.segments[nearest.segment].series
        if not (lead := rescaled.behind * series.stride):
            return velocity, nearest
        last = len(series.velocity) - 1
        start = min(max(nearest.state, -lead), last - max(lead, 0))
        first, later = (
            _between(series.velocity, np.clip(p, 0, last)) for p in (start, start + lead)
        )
        velocity = velocity + (later - first)
        state = round(nearest.state + lead)
        if not 0 <= state < len(series.segment_of):
            return velocity, None
        onward = int(series.segment_of[state] - series.segment_of[nearest.state])
        return velocity, Nearest(nearest.segment + onward, state, nearest.neglected)
