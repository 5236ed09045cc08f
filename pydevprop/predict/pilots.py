"""A pilot takes the steps of a run, and knows how far each can be trusted."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..base.errors import InputError
from ..base.tuning import AUDIT_STEPS, DOUBTFUL_SHARE, KERNEL_SHARE
from ..conditions.condition import Condition
from .audit import Audit, Ledger, Twins, run_audits
from .calibration import Calibration
from .flow import Flow, Inputs
from .inputs import too_fast
from .trust import FAR_OFF, Errors, Trust
from .workshop import Workshop

Judge = Callable[[], Trust]
Flows = Mapping[int, Flow]  # by member


@dataclass(frozen=True)
class Run:
    shop: Workshop
    conditions: Sequence[Condition]
    calibration: Callable[[], Calibration]
    end: float = np.inf  # s

    def ledger(self, member: int, passes: Callable[[Errors], bool], stored: bool) -> Ledger:
        """With what the build found for the member's controls, if its audits apply."""
        condition, ledger = self.conditions[member], Ledger([])
        if stored and not condition.varies:
            controls, first = condition.at(0.0), self.shop.engine.model.references[0].series
            origin = None if first.waveform.varies else first.controls
            for audit in self.calibration().for_controls(controls, origin):
                if passes(audit.errors) or np.array_equal(audit.farthest, controls):
                    ledger.enter(audit, passes(audit.errors), 0.0, self.shop.frame.step)
        return ledger

    def is_fast(self, flow: Flow, inputs: Inputs) -> bool:
        frame = self.shop.frame
        return too_fast(inputs, flow, frame.step, frame.mesh, frame.scales.speed)

    def direct_trust(self, wanted: np.ndarray | None = None) -> Trust:
        errors = self.calibration().direct
        return Trust(errors, errors.within(self.shop.frame.tolerance), "direct", wanted)


class Pilot(Protocol):
    def first_judges(self, flows: Flows) -> dict[int, Judge]: ...

    def advance(self, flows: Flows, inputs: Mapping[int, Inputs]) -> dict[int, tuple[Flow, Judge]]:
        """Each member's next flow, and what says how far that can be trusted."""


def _taken(
    shop: Workshop, method: str, flows: Flows, inputs: Mapping[int, Inputs]
) -> dict[int, Flow]:
    later = shop.step(method)(list(flows.values()), [inputs[member] for member in flows])
    return dict(zip(flows, later, strict=True))


class Direct:
    def __init__(self, run: Run) -> None:
        self._run = run

    def first_judges(self, flows: Flows) -> dict[int, Judge]:
        return dict.fromkeys(flows, self._run.direct_trust)

    def advance(self, flows: Flows, inputs: Mapping[int, Inputs]) -> dict[int, tuple[Flow, Judge]]:
        later = _taken(self._run.shop, "direct", flows, inputs)
        return {member: (flow, self._run.direct_trust) for member, flow in later.items()}


class Kernel:
    """Always the one kernel step. An audit runs only when someone asks for trust.

    It looks ahead from that flow. Under feedback the inputs ahead are unknown, so it looks back.
    """

    def __init__(self, run: Run, method: str) -> None:
        self._run, self._method, self._frame = run, method, run.shop.frame
        self._auditing = Workshop(run.shop.engine, run.shop.frame, len(run.conditions))
        self._ledgers: dict[int, Ledger] = {}
        self._past = defaultdict[int, deque[tuple[Flow, Inputs]]](lambda: deque(maxlen=AUDIT_STEPS))

    def first_judges(self, flows: Flows) -> dict[int, Judge]:
        return {member: partial(self._judge, member, dict(flows), None, ()) for member in flows}

    def advance(self, flows: Flows, inputs: Mapping[int, Inputs]) -> dict[int, tuple[Flow, Judge]]:
        later = _taken(self._run.shop, self._method, flows, inputs)
        found: dict[int, tuple[Flow, Judge]] = {}
        for member, flow in later.items():
            before = (flows[member], inputs[member]) if inputs[member] else None
            if before and self._run.conditions[member].feedback:
                self._past[member].append(before)
            past = tuple(self._past.get(member, ()))
            found[member] = flow, partial(self._judge, member, later, before, past)
        return found

    def _passes(self, errors: Errors) -> bool:
        return errors.within(self._frame.tolerance)

    def _standing(self, member: int, flow: Flow) -> Audit | None:
        if member not in self._ledgers:
            self._ledgers[member] = self._run.ledger(member, self._passes, self._method == "split")
        return self._ledgers[member].standing(flow, self._run.shop.observer.neglected(flow))

    def _judge(
        self,
        member: int,
        flows: Flows,
        before: tuple[Flow, Inputs] | None,
        past: tuple[tuple[Flow, Inputs], ...],
    ) -> Trust:
        run, flow = self._run, flows[member]
        with run.shop.observer.lock:
            if before and run.is_fast(*before):
                return Trust(FAR_OFF, False, "fast")
            if run.conditions[member].feedback and not past:
                return run.direct_trust()  # nothing has been predicted yet
            audit = self._standing(member, flow) or self._audit(member, flows, past)
        if self._passes(audit.errors):
            return Trust(audit.errors, True)
        own = run.direct_trust()
        return Trust(audit.errors, False, "kernel", audit.farthest) if own.trusted else own

    def _audit(self, member: int, flows: Flows, past: tuple[tuple[Flow, Inputs], ...]) -> Audit:
        """The other members that need an audit now share its steps."""
        run, shop, own = self._run, self._auditing, self._run.calibration().direct
        inputs: list[Sequence[Inputs] | Inputs]
        if past:
            members, starts, inputs = [member], [past[0][0]], [[given for _, given in past]]
            horizon: float = len(past)
        else:
            sound = (m for m in flows if m != member and np.isfinite(flows[m].velocity).all())
            others = (m for m in sound if not run.conditions[m].feedback)
            members = [member, *(m for m in others if not self._standing(m, flows[m]))]
            starts = [flows[m] for m in members]
            inputs = [_held_if_refused(run.conditions[m], flows[m]) for m in members]
            total = np.round(run.end / self._frame.step)
            left = np.round(total - starts[0].time / self._frame.step)
            horizon = max(left, min(total, AUDIT_STEPS // 4), 1)
        twins = [Twins(self._frame, shop.observer, own, flow, flow, horizon) for flow in starts]
        audits = run_audits(twins, inputs, shop.step(self._method), shop.step("direct"))
        for each, audit in zip(members, audits, strict=True):
            if not past or len(past) >= AUDIT_STEPS // 4:  # a shorter look settles nothing
                passed = self._passes(audit.errors)
                self._ledgers[each].enter(audit, passed, flows[each].time, self._frame.step)
        return audits[0]


def _held_if_refused(condition: Condition, flow: Flow) -> Inputs:
    """An audit may look beyond the run's end, where a condition need not be valid."""

    def at(time: float) -> np.ndarray:
        try:
            return condition.at(time)
        except InputError:
            return flow.controls

    return at if condition.varies else None


class Auto:
    """The split step where an audit vouches for it, and the direct step elsewhere.

    During an audit the direct step leads, so none of its work is lost.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._shop, self._frame = run, run.shop, run.shop.frame
        self._ledgers = [run.ledger(m, self._passes, True) for m in range(len(run.conditions))]
        self._twins: dict[int, Twins] = {}

    def _passes(self, errors: Errors) -> bool:
        """Where the direct step is at hand, even peaks are held to the tolerance.

        If that step is itself untrustworthy, the kernel stays unless it is much further off.
        """
        tolerance, own = self._frame.tolerance, self._run.calibration().direct
        if not own.within(tolerance):
            return errors.share_of(tolerance) <= DOUBTFUL_SHARE * own.share_of(tolerance)
        if self._shop.engine.closure:  # the direct step is no better there, and leaves little room
            beyond = Errors(*np.maximum(np.subtract(errors, own), 0).tolist())
            return errors.within(tolerance) and beyond.share_of(tolerance) <= KERNEL_SHARE
        return errors.share_of(tolerance) <= KERNEL_SHARE and errors.peak_shear <= tolerance

    def first_judges(self, flows: Flows) -> dict[int, Judge]:
        return {
            member: self._judge(member, self._vouching(member, flows[member], None))
            for member in flows
        }

    def _judge(self, member: int, vouching: Audit | None) -> Judge:
        failed = self._ledgers[member].failed
        trust = (
            Trust(vouching.errors, vouching.errors.within(self._frame.tolerance), "direct")
            if vouching
            else self._run.direct_trust(failed.farthest if failed else None)
        )
        return lambda: trust

    def _vouching(self, member: int, flow: Flow, inputs: Inputs) -> Audit | None:
        """The audit under which the kernel may take this step. Begins a new one if that is due."""
        ledger, observer = self._ledgers[member], self._shop.observer
        if self._run.is_fast(flow, inputs):
            self._twins.pop(member, None)
            return None
        waiting = ledger.failed and not ledger.passed and not ledger.may_retry(flow)
        if member in self._twins or waiting:
            return None
        ahead = replace(flow, controls=inputs(flow.time + self._frame.step)) if inputs else flow
        audit = ledger.standing(ahead, observer.neglected(flow))
        if audit is None and self._passes(own := self._run.calibration().direct):
            self._twins[member] = Twins(self._frame, observer, own, flow, flow)
        return audit if audit is not ledger.failed else None

    def advance(self, flows: Flows, inputs: Mapping[int, Inputs]) -> dict[int, tuple[Flow, Judge]]:
        vouching = {m: self._vouching(m, flow, inputs[m]) for m, flow in flows.items()}
        shadows = {m: twins.kernel for m, twins in self._twins.items() if m in flows}
        for member in (m for m in shadows if self._run.conditions[m].feedback):
            shadows[member] = self._shop.starter.jump(shadows[member], flows[member].controls)
        by_kernel = {m: flow for m, flow in flows.items() if vouching[m]}
        later = _taken(self._shop, "split", by_kernel | shadows, inputs)
        shadows = {member: later.pop(member) for member in shadows}
        for member in list(later):  # a step that leaves what the audit covered is taken again
            audit, neglected = vouching[member], self._shop.observer.neglected(later[member])
            if not (audit and (neglected <= 4 * audit.largest).all()):
                vouching[member] = None
                del later[member]
        later |= _taken(
            self._shop, "direct", {m: f for m, f in flows.items() if m not in later}, inputs
        )
        for member, shadow in shadows.items():
            (twins := self._twins[member]).record(shadow, later[member], inputs[member])
            if audit := twins.result:
                del self._twins[member]
                passed, now = self._passes(audit.errors), later[member].time
                self._ledgers[member].enter(audit, passed, now, self._frame.step)
        return {member: (later[member], self._judge(member, vouching[member])) for member in flows}


def pilot_for(method: str, run: Run) -> Pilot:
    return (
        Auto(run)
        if method == "auto"
        else Direct(run)
        if method == "direct"
        else Kernel(run, method)
    )
