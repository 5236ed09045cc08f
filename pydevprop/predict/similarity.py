"""A kernel step for a turbulent flow at another speed than the recording's.

Its eddy viscosity grows with the speed, so the flow is nearly the recorded one, only quicker. The
kernel therefore advances a twin, whose velocity is divided by the ratio of the speeds. A step of
the flow is that ratio of the twin's steps, and the recording supplies the fraction of one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..database.model import Model
from ..fv.mesh import Mesh
from .flow import Flow, Inputs, Nearest, Step, Twin


def slowed(mesh: Mesh, controls: np.ndarray, speed: float) -> np.ndarray:
    """The controls of a twin. A pressure's level does not act on the flow, so it stays."""
    found, place = controls / speed, mesh.controls["pressure"]
    if len(pressure := controls[place]):
        found[place] = pressure.mean() + (pressure - pressure.mean()) / speed**2
    return found


def at_speed(mesh: Mesh, controls: np.ndarray, speed: float) -> np.ndarray:
    """Those that drive the same fluid so many times faster."""
    found = slowed(mesh, controls, 1 / speed)
    found[mesh.controls["nu"]] = controls[mesh.controls["nu"]]
    return found


def _between(states: np.ndarray, place: float) -> np.ndarray:
    first = min(int(place), len(states) - 2)
    return states[first] + np.float32(place - first) * (states[first + 1] - states[first])


class Similar:
    """A `Step`. `nearest` finds a flow's recorded state."""

    def __init__(self, model: Model, kernel: Step, nearest: Callable[[Flow], Nearest]) -> None:
        self._model, self._mesh, self._kernel, self._nearest = model, model.mesh, kernel, nearest

    def __call__(self, flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]:
        """Inputs that vary keep a twin in time with its flow: it takes one step, and is dropped."""
        twins = [self._twin(flow) for flow in flows]
        due = [twin.behind + flow.speed for twin, flow in zip(twins, flows, strict=True)]
        counts = [1 if at else int(steps + 1e-9) for steps, at in zip(due, inputs, strict=True)]
        given = [self._slowed_inputs(at, f.speed) for f, at in zip(flows, inputs, strict=True)]
        later = [twin.flow for twin in twins]
        for done in range(max(counts)):
            going = [i for i, count in enumerate(counts) if count > done]
            taken = self._kernel([later[i] for i in going], [given[i] for i in going])
            for i, flow in zip(going, taken, strict=True):
                later[i] = flow
        return [
            self._flow_of(Twin(twin, steps - count), before, at)
            for twin, steps, count, before, at in zip(
                later, due, counts, flows, inputs, strict=True
            )
        ]

    def _slowed_inputs(self, at: Inputs, speed: float) -> Inputs:
        return (lambda time: slowed(self._mesh, at(time), speed)) if at else None

    def _twin(self, flow: Flow) -> Twin:
        controls = slowed(self._mesh, flow.controls, flow.speed)
        if flow.twin and np.array_equal(flow.twin.flow.controls, controls):
            return Twin(replace(flow.twin.flow, time=flow.time), flow.twin.behind)
        return Twin(Flow(flow.time, controls, {"U": flow.velocity / flow.speed}, flow.nearest), 0.0)

    def _flow_of(self, twin: Twin, before: Flow, at: Inputs) -> Flow:
        time, velocity, nearest = (
            before.time + self._model.step,
            twin.flow.velocity,
            twin.flow.nearest,
        )
        if twin.behind:
            velocity, nearest = self._caught_up(twin)
        controls = at(time).copy() if at else before.controls
        fields = {"U": velocity * np.float32(before.speed)}
        return Flow(time, controls, fields, nearest, twin=None if at else twin)

    def _caught_up(self, twin: Twin) -> tuple[np.ndarray, Nearest | None]:
        """Its velocity, moved on along the recording; and the state there, if that is known."""
        nearest, velocity = self._nearest(twin.flow), twin.flow.velocity
        series = self._model.segments[nearest.segment].series
        if not (lead := twin.behind * series.stride):
            return velocity, nearest
        last = len(series.velocity) - 1
        start = min(max(nearest.state, -lead), last - max(lead, 0))
        first, later = (
            _between(series.velocity, np.clip(p, 0, last)) for p in (start, start + lead)
        )
        velocity, state = velocity + (later - first), round(nearest.state + lead)
        if not 0 <= state < len(series.segment_of):
            return velocity, None
        onward = int(series.segment_of[state] - series.segment_of[nearest.state])
        return velocity, Nearest(nearest.segment + onward, state, nearest.neglected)
