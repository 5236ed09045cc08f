"""A prediction is one step, repeated."""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..base.errors import DivergedError
from ..base.tuning import RUNAWAY
from ..conditions.condition import Condition
from ..database.model import Model
from ..fv.scales import Scales
from .engine import Engine
from .flow import Flow, Inputs
from .methods import STEPS
from .observer import Observer
from .starts import Starter
from .state import Frame, Gauges, State


@dataclass(frozen=True)
class Member:
    condition: Condition
    start: int | np.ndarray = 0  # a state of the nearest reference, or a (cells, dim) velocity
    time: float = 0.0


def _peak(values: np.ndarray) -> float:
    """Not a number, if any value is none."""
    return float(max(values.max(initial=0), -values.min(initial=0)))


@dataclass(frozen=True, eq=False)
class Predictor:
    model: Model
    scales: Scales

    @cached_property
    def frame(self) -> Frame:
        mesh, states = self.model.mesh, self.model.references[0].series.velocity
        swing = np.zeros((1, 1)) if mesh.walls else np.ptp(states[:, : mesh.cells], axis=0)
        return Frame(
            mesh, self.scales, self.model.step, divmod(int(swing.argmax()), swing.shape[1])
        )

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.model)

    def starts(self, members: Sequence[Member]) -> list[Flow]:
        """Each member at its start, under its own controls."""
        starter = Starter(self.engine, self.scales.speed)
        return [
            starter.given(member.start, member.condition.at(member.time), member.time)
            if isinstance(member.start, np.ndarray)
            else starter.recorded(member.start, member.condition.at(member.time), member.time)
            for member in members
        ]

    def _rate(self, inputs: Inputs, flow: Flow, seconds: float) -> np.ndarray:
        """The controls' derivative in time, from the flow's and two more, `seconds` apart."""
        if inputs is None:
            return np.zeros_like(flow.controls)
        near, far = inputs(flow.time + seconds), inputs(flow.time + 2 * seconds)
        return (4 * near - far - 3 * flow.controls) / (2 * seconds)

    def roll(self, members: Sequence[Member], method: str) -> Iterator[list[State | None]]:
        """Endless states, from the start on. A member that has diverged is None from then on."""
        engine, seconds, given = self.engine, self.model.step, self.model.mesh.controls["velocity"]
        step, starter = STEPS[method](engine, len(members)), Starter(engine, self.scales.speed)
        gauges = Gauges(Observer(engine, method))
        flows = dict(enumerate(self.starts(members)))
        limits = [RUNAWAY * max(_peak(flow.velocity), engine.top_speed) for flow in flows.values()]
        rates = {
            i: self._rate(m.condition.at if m.condition.varies else None, flows[i], 1e-3 * seconds)
            for i, m in enumerate(members)
        }
        for count in itertools.count(1):
            states = {i: State(self.frame, gauges, flow, rates[i]) for i, flow in flows.items()}
            yield [states.get(index) for index in range(len(members))]
            inputs: dict[int, Inputs] = dict.fromkeys(flows)
            for index in (i for i in flows if members[i].condition.varies):
                inputs[index] = at = _Remembered(
                    partial(members[index].condition.at, state=states[index])
                )
                if members[index].condition.feedback:
                    flows[index] = starter.jump(flows[index], at(flows[index].time))
            with np.errstate(all="ignore"):
                later = step(list(flows.values()), list(inputs.values())) if flows else []
            flows = {}
            for index, flow in zip(inputs, later, strict=True):
                if inputs[index]:
                    rates[index] = self._rate(inputs[index], flow, -seconds / 2)
                    limits[index] = max(limits[index], RUNAWAY * _peak(flow.controls[given]))
                if _peak(flow.velocity) < limits[index]:
                    flows[index] = replace(flow, time=members[index].time + count * seconds)

    def steps(self, member: Member, method: str) -> Iterator[State]:
        last = None
        for [state] in self.roll([member], method):
            if state is None:
                assert last is not None
                raise DivergedError(
                    f"The prediction diverged in the step after t = {last.time:g} s: the flow "
                    f"is too far from the reference '{last.reference}'. Add this condition to "
                    "reference.conditions and build, or use --refine."
                )
            yield (last := state)

    def cost(self, member: Member, method: str) -> float:
        """CPU seconds per simulated second, with forces and trust at every step."""
        for _ in range(2):  # the first pass loads the compiled code and the kernels
            begin = time.thread_time()
            read = [
                s and (s.wall_loads, s.trusted)
                for [s] in itertools.islice(self.roll([member], method), 50)
            ]
        return (time.thread_time() - begin) / (len(read) * self.model.step)


class _Remembered:
    """Inputs that call a user's function once for each time."""

    def __init__(self, inputs: Inputs) -> None:
        assert inputs
        self._inputs, self._known = inputs, dict[float, np.ndarray]()

    def __call__(self, time: float) -> np.ndarray:
        key = float(f"{time:.12e}") if abs(time) > 1e-14 else 0.0
        if key not in self._known:
            self._known[key] = self._inputs(time)
        return self._known[key]
