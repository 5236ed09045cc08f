"""A prediction is one step, repeated."""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..base.errors import DivergedError
from ..base.tuning import RUNAWAY, STRAIN_MEMORY, TOLERANCE
from ..conditions.condition import Condition
from ..database.model import Model
from ..fv.loads import Readout
from ..fv.scales import Scales
from ..fv.schemes import Numerics
from .calibration import Calibration, direct_errors
from .carrier import Carrier, Passages
from .compiled import loops
from .engine import Engine
from .field import Geometry, Typical
from .flow import Flow, Inputs
from .frame import Frame
from .inputs import parabola, rate_after, remembered
from .kinetics import Amounts
from .pilots import Run, pilot_for
from .state import State
from .trust import with_courant, with_strain
from .workshop import Workshop


@dataclass(frozen=True)
class Member:
    condition: Condition
    start: int | np.ndarray = 0  # a state of the nearest reference, or a (cells, dim) velocity
    time: float = 0.0
    amounts: Amounts = field(default_factory=dict)  # of the scalars that it carries


def _peak(values: np.ndarray) -> float:
    """Not a number, if any value is none."""
    return loops.peak(np.asarray(values, np.float32).ravel())


def _slim(flow: Flow) -> Flow:
    """Without the fields that only the next step needs."""
    if len(flow.fields) == 1:
        return flow
    kept = {name: flow.fields[name] for name in ("U", "p", "nut") if name in flow.fields}
    return replace(flow, fields=kept, passage=None, twin=None)


@dataclass(frozen=True, eq=False)
class Predictor:
    model: Model
    scales: Scales
    numerics: Numerics
    stored: Calibration | None = None  # a database of version 1 has none
    tolerance: float = TOLERANCE

    @cached_property
    def frame(self) -> Frame:
        mesh, states = self.model.mesh, self.model.references[0].series.velocity
        swing = np.zeros((1, 1)) if mesh.walls else np.ptp(states[:, : mesh.cells], axis=0)
        witness = divmod(int(swing.argmax()), swing.shape[1])
        return Frame(mesh, Readout(mesh), self.scales, self.model.step, witness, self.tolerance)

    @cached_property
    def engine(self) -> Engine:
        mesh, first = self.model.mesh, self.model.references[0].series
        geometry = Geometry(mesh, self.frame.readout, Typical.of(mesh, first))
        return Engine(self.model, self.numerics, geometry)

    @cached_property
    def calibration(self) -> Calibration:
        return self.stored or Calibration(direct_errors(self.workshop()))

    def workshop(self, members: int = 1, notes: bool = False) -> Workshop:
        return Workshop(self.engine, self.frame, members, notes)

    def carrier(self, amounts: Amounts) -> Carrier:
        scalars = [amount.scalar for amount in amounts.values()]
        return Carrier(self.engine.geometry.operators, scalars, self.scales)

    def starts(self, members: Sequence[Member]) -> list[Flow]:
        """Each member at its start, under its own controls."""
        starter = self.workshop().starter
        return [
            starter.given(member.start, member.condition.at(member.time), member.time)
            if isinstance(member.start, np.ndarray)
            else starter.recorded(member.start, member.condition.at(member.time), member.time)
            for member in members
        ]

    def roll(
        self, members: Sequence[Member], method: str, end: float = np.inf
    ) -> Iterator[list[State | None]]:
        """Endless states, from the start on. A member that has diverged is None from then on.

        `end` is the time after which the caller will stop. Trust is then judged up to there.
        """
        carriers = {i: self.carrier(m.amounts) for i, m in enumerate(members) if m.amounts}
        shop, seconds = self.workshop(len(members), bool(carriers)), self.model.step
        strains = np.zeros(len(members))
        passages, amounts = Passages(self.engine, shop.observer), [m.amounts for m in members]
        conditions, given = [m.condition for m in members], self.model.mesh.controls["velocity"]
        pilot = pilot_for(method, Run(shop, conditions, lambda: self.calibration, end))
        flows = dict(enumerate(self.starts(members)))
        limits = [
            RUNAWAY * max(_peak(flow.velocity), self.engine.top_speed) for flow in flows.values()
        ]
        inputs: dict[int, Inputs] = {
            i: remembered(condition.at, seconds) if condition.varies else None
            for i, condition in enumerate(conditions)
        }
        states = {}
        for i, judge in pilot.first_judges(flows).items():
            rate = rate_after(inputs[i], flows[i], -1e-3 * seconds)
            if i in carriers:
                amounts[i] = carriers[i].read(amounts[i], flows[i].time, passages.at(flows[i]))
            states[i] = State(self.frame, shop.observer, flows[i], rate, judge, None, amounts[i])
        for count in itertools.count(1):
            yield [states.get(index) for index in range(len(members))]
            for i in (i for i in flows if conditions[i].feedback):
                times = flows[i].time + seconds * np.array([0, 0.5, 1])
                samples = [conditions[i].at(float(when), states[i]) for when in times]
                inputs[i] = parabola(samples, flows[i].time, seconds)
                flows[i] = shop.starter.jump(flows[i], samples[0])
            with np.errstate(all="ignore"):
                later = pilot.advance(flows, inputs)
            before, flows, states = flows, {}, {}
            for i, (flow, judge) in later.items():
                direct = flow.trace is not None
                if inputs[i]:
                    limits[i] = max(limits[i], RUNAWAY * _peak(flow.controls[given]))
                # The direct step is right however fast the flow becomes, or else it overflows.
                if _peak(flow.velocity) < limits[i] * (1e3 if direct else 1):
                    flows[i] = flow = replace(flow, time=members[i].time + count * seconds)
                    strains[i] += (flow.strain - strains[i]) / min(
                        count + STRAIN_MEMORY / 4, STRAIN_MEMORY
                    )
                    if self.engine.closure:
                        judge = partial(with_strain, judge, strains[i], flow.controls)
                        effect = self.calibration.courant_effect(flow.speed)
                        judge = partial(with_courant, judge, effect, self.tolerance, flow.controls)
                    if i in carriers:
                        passage = passages.between(before[i], flow)
                        amounts[i] = carriers[i](amounts[i], before[i].time, seconds, passage)
                    rate, kind = rate_after(inputs[i], flow, seconds), ("kernel", "direct")[direct]
                    states[i] = State(
                        self.frame, shop.observer, _slim(flow), rate, judge, kind, amounts[i]
                    )

    def steps(self, member: Member, method: str, end: float = np.inf) -> Iterator[State]:
        last = None
        for [state] in self.roll([member], method, end):
            if state is None:
                assert last is not None
                cause = (
                    f"the flow is too far from the reference '{last.reference}'. Use auto."
                    if method in ("linear", "split")
                    else "its speed or viscosity is too large for this mesh. Check the condition."
                )
                raise DivergedError(
                    f"The prediction diverged in the step after t = {last.time:g} s: {cause}"
                )
            yield (last := state)

    def cost(self, member: Member, method: str, steps: int) -> float:
        """CPU seconds per simulated second, with forces and trust at every step."""
        for count in (min(steps, 12), steps):  # the first pass loads the compiled code
            begin, run = time.thread_time(), self.roll([member], method, count * self.model.step)
            read = [s and (s.readings, s.trusted) for [s] in itertools.islice(run, count + 1)]
        return (time.thread_time() - begin) / ((len(read) - 1) * self.model.step)
