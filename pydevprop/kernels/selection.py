"""The step selectors that take the kernel: always, or where an audit vouches for it."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.tuning import AUDIT_STEPS
from ..conditions.condition import Condition
from ..outputs.errors import FAR_OFF, Errors
from ..outputs.verdict import Evidence
from ..physics.flow import Flow, Inputs
from ..solver.inputs import too_fast
from ..solver.run_context import Flows, LazyTrust, RunContext, StepTrust, stepped
from .audit import LOOK_EVERY, Audit, AuditInProgress, AuditLog, run_audits
from .stored_audits import audits_for
from .tables import KernelTables
from .workspace import KernelWorkspace

KERNEL_SHARE = 0.6  # of the bounds: less than a verdict allows, since auto has a better step
DOUBTFUL_SHARE = 3  # times an untrustworthy direct step's error; an exact kernel would show 2
LEFT_AUDIT = 4  # times an audit's largest neglected term: twice its deviation, in one step
TOO_FAST = Evidence(
    FAR_OFF.measures,
    "its inputs change too fast for the kernel. Use the method auto or direct.",
    step_error=FAR_OFF.step,
)


class TakenStep(NamedTuple):
    start: Flow
    inputs: Inputs


Past = tuple[TakenStep, ...]  # a member's last steps


def _audit_log(
    run: RunContext, member: int, stored: Sequence[Audit], passes: Callable[[Errors], bool]
) -> AuditLog:
    """With what the build found for the member's controls."""
    condition = run.conditions[member]
    audit_log = AuditLog([])
    if not condition.varies:
        controls = condition.at(0.0)
        for audit in audits_for(stored, controls, run.simulator.first):
            if passes(audit.errors) or np.array_equal(audit.farthest, controls):
                audit_log.enter(audit, passes(audit.errors), 0.0, run.simulator.step)
    return audit_log


def _is_fast(run: RunContext, flow: Flow, inputs: Inputs) -> bool:
    simulator = run.simulator
    return too_fast(inputs, flow, simulator.step, simulator.mesh, simulator.scales.speed)


def _held_if_refused(condition: Condition, flow: Flow) -> Inputs:
    """An audit may look beyond the run's end, where a condition need not be valid."""

    def at(time: float) -> np.ndarray:
        try:
            return condition.at(time)
        except InputError:
            return flow.controls

    return at if condition.varies else None


class KernelSelector:
    """Always the one kernel step. An audit runs only when someone asks for trust.

    It looks ahead from that flow. Under feedback the inputs ahead are unknown, so it looks back.
    """

    def __init__(
        self, run: RunContext, tables: KernelTables, stored: Sequence[Audit], *, half_steps: bool
    ) -> None:
        self._run = run
        self._stored = stored
        self._workspace = KernelWorkspace(tables, run)
        self._step = self._workspace.step(half_steps=half_steps)
        self.observer = self._workspace.observer
        # Another thread may ask for trust while the run goes on, so audits have their own steps.
        self._auditing = replace(run, notes_flux=False)
        self._audit_workspace = KernelWorkspace(tables, self._auditing)
        self._audited_step = self._audit_workspace.step(half_steps=half_steps)
        self._logs: dict[int, AuditLog] = {}
        self._past = defaultdict[int, deque[TakenStep]](lambda: deque(maxlen=AUDIT_STEPS))

    def trust_at_start(self, flows: Flows) -> dict[int, LazyTrust]:
        return {member: partial(self._trust, member, dict(flows), None, ()) for member in flows}

    def advance(
        self, flows: Flows, inputs: Mapping[int, Inputs]
    ) -> dict[int, tuple[Flow, LazyTrust]]:
        later = stepped(self._step, flows, inputs)
        found: dict[int, tuple[Flow, LazyTrust]] = {}
        for member, flow in later.items():
            before = TakenStep(flows[member], inputs[member]) if inputs[member] else None
            if before and self._run.conditions[member].feedback:
                self._past[member].append(before)
            past = tuple(self._past.get(member, ()))
            trust = partial(self._trust, member, later, before, past)
            found[member] = self._workspace.with_flux_history(flows[member], flow), trust
        return found

    def _passes(self, errors: Errors) -> bool:
        return errors.within(self._run.tolerance)

    def _standing(self, member: int, flow: Flow) -> Audit | None:
        if member not in self._logs:
            self._logs[member] = _audit_log(self._run, member, self._stored, self._passes)
        return self._logs[member].standing(flow, self.observer.neglected(flow))

    def _trust(self, member: int, flows: Flows, before: TakenStep | None, past: Past) -> StepTrust:
        run = self._run
        with self.observer.lock:
            if before and _is_fast(run, before.start, before.inputs):
                return StepTrust((TOO_FAST,))
            if run.conditions[member].feedback and not past:
                return run.direct_trust()  # nothing has been predicted yet
            audit = self._standing(member, flows[member]) or self._audit(member, flows, past)
        if self._passes(audit.errors):
            return StepTrust((audit.evidence,))
        if not self._passes(run.check.direct):
            return run.direct_trust()
        return StepTrust((audit.evidence,), audit.farthest)

    def _also_due(self, member: int, flows: Flows) -> list[int]:
        """The other members that need an audit now, and can share its steps."""
        return [
            other
            for other, flow in flows.items()
            if other != member
            and not self._run.conditions[other].feedback
            and np.isfinite(flow.velocity).all()
            and not self._standing(other, flow)
        ]

    def _audit(self, member: int, flows: Flows, past: Past) -> Audit:
        run = self._auditing
        seconds = run.simulator.step
        inputs: list[Sequence[Inputs] | Inputs]
        if past:
            members = [member]
            starts = [past[0].start]
            inputs = [[taken.inputs for taken in past]]
            horizon: float = len(past)
        else:
            members = [member, *self._also_due(member, flows)]
            starts = [flows[each] for each in members]
            inputs = [_held_if_refused(run.conditions[each], flows[each]) for each in members]
            total = np.round(run.end / seconds)
            left = np.round(total - starts[0].time / seconds)
            horizon = max(left, min(total, LOOK_EVERY), 1)
        observer = self._audit_workspace.observer
        under_way = [
            AuditInProgress(
                run.simulator.monitors, observer, run.tolerance, run.check.direct, f, f, horizon
            )
            for f in starts
        ]
        audits = run_audits(under_way, inputs, self._audited_step, run.direct_step)
        if not past or len(past) >= LOOK_EVERY:  # a shorter look settles nothing
            for each, audit in zip(members, audits, strict=True):
                self._logs[each].enter(audit, self._passes(audit.errors), flows[each].time, seconds)
        return audits[0]


class AutoSelector:
    """The split step where an audit vouches for it, and the direct step elsewhere.

    During an audit the direct step leads, so none of its work is lost.
    """

    def __init__(self, run: RunContext, tables: KernelTables, stored: Sequence[Audit]) -> None:
        self._run = run
        self._seconds = run.simulator.step
        self._workspace = KernelWorkspace(tables, run)
        self._split = self._workspace.step(half_steps=True)
        self.observer = self._workspace.observer
        members = range(len(run.conditions))
        self._logs = [_audit_log(run, member, stored, self._passes) for member in members]
        self._under_way: dict[int, AuditInProgress] = {}

    def _passes(self, errors: Errors) -> bool:
        """Where the direct step is at hand, even peaks are held to the tolerance.

        If that step is itself untrustworthy, the kernel stays unless it is much further off.
        """
        tolerance = self._run.tolerance
        own = self._run.check.direct
        if not own.within(tolerance):
            return errors.share_of(tolerance) <= DOUBTFUL_SHARE * own.share_of(tolerance)
        if self._run.simulator.viscosity.varies:  # the direct step leaves little room there
            beyond = Errors(*np.maximum(np.subtract(errors, own), 0).tolist())
            return errors.within(tolerance) and beyond.share_of(tolerance) <= KERNEL_SHARE
        return errors.share_of(tolerance) <= KERNEL_SHARE and errors.peak_shear <= tolerance

    def trust_at_start(self, flows: Flows) -> dict[int, LazyTrust]:
        return {
            member: self._trust(member, self._vouching(member, flow, None))
            for member, flow in flows.items()
        }

    def _trust(self, member: int, vouching: Audit | None) -> LazyTrust:
        if vouching is None:
            failed = self._logs[member].failed
            return partial(self._run.direct_trust, failed.farthest if failed else None)
        if vouching.errors.within(self._run.tolerance):
            return partial(StepTrust, (vouching.evidence,))
        # The kernel was only taken since the direct step is at fault.
        return partial(StepTrust, (self._run.check.evidence, vouching.evidence))

    def _vouching(self, member: int, flow: Flow, inputs: Inputs) -> Audit | None:
        """The audit under which the kernel may take this step. Begins a new one if that is due."""
        run = self._run
        audit_log = self._logs[member]
        if _is_fast(run, flow, inputs):
            self._under_way.pop(member, None)
            return None
        waiting = audit_log.failed and not audit_log.passed and not audit_log.may_retry(flow)
        if member in self._under_way or waiting:
            return None
        ahead = replace(flow, controls=inputs(flow.time + self._seconds)) if inputs else flow
        audit = audit_log.standing(ahead, self.observer.neglected(flow))
        if audit is None and self._passes(run.check.direct):
            self._under_way[member] = AuditInProgress(
                run.simulator.monitors, self.observer, run.tolerance, run.check.direct, flow, flow
            )
        return audit if audit is not audit_log.failed else None

    def _audited_flows(self, flows: Flows) -> dict[int, Flow]:
        """The kernel's flows of the audits under way. Feedback acts on both sides alike."""
        found = {}
        for member in self._under_way.keys() & flows.keys():
            found[member] = self._under_way[member].kernel
            if self._run.conditions[member].feedback:
                found[member] = self._run.starter.jump(found[member], flows[member].controls)
        return found

    def _record(self, member: int, by_kernel: Flow, by_direct: Flow, inputs: Inputs) -> None:
        self._under_way[member].record(by_kernel, by_direct, inputs)
        if audit := self._under_way[member].result:
            del self._under_way[member]
            passed = self._passes(audit.errors)
            self._logs[member].enter(audit, passed, by_direct.time, self._seconds)

    def advance(
        self, flows: Flows, inputs: Mapping[int, Inputs]
    ) -> dict[int, tuple[Flow, LazyTrust]]:
        vouching = {
            member: audit
            for member, flow in flows.items()
            if (audit := self._vouching(member, flow, inputs[member]))
        }
        audited = self._audited_flows(flows)
        by_kernel = stepped(self._split, {m: flows[m] for m in vouching} | audited, inputs)
        # A step that leaves what its audit covered is taken again.
        vouching = {
            member: audit
            for member, audit in vouching.items()
            if (self.observer.neglected(by_kernel[member]) <= LEFT_AUDIT * audit.largest).all()
        }
        others = {member: flow for member, flow in flows.items() if member not in vouching}
        later = stepped(self._run.direct_step, others, inputs)
        for member in vouching:
            later[member] = self._workspace.with_flux_history(flows[member], by_kernel[member])
        for member in audited:
            self._record(member, by_kernel[member], later[member], inputs[member])
        return {m: (later[m], self._trust(m, vouching.get(m))) for m in flows}
