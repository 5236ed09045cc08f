"""An audit takes the kernel and the direct step from one flow under the same inputs, and compares.

What it finds then holds for as long as the flow stays as near to the recording as it was there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..base.tuning import AUDIT_STEPS, RUNAWAY
from ..outputs.errors import FAR_OFF, Errors, discrepancy
from ..outputs.moments import Sample
from ..outputs.verdict import Evidence
from ..physics.flow import Flow, Inputs, Step
from ..solver.inputs import rate_after
from ..solver.monitors import Monitors
from .observer import KernelObserver

COVERED_GROWTH = 1.5  # of the neglected term beyond an audit's largest: 22 % more deviation
RETRY_BELOW = 0.3  # of its median in a failed audit: about half the deviation
KEPT_AUDITS = 8  # that a member has passed; every step may look through them all
LOOK_EVERY = AUDIT_STEPS // 4  # steps: about a period, the least that statistics need
LONGEST_AUDIT = 4 * AUDIT_STEPS  # steps, for an error that is within its bound and still grows


@dataclass(frozen=True, eq=False)
class Audit:
    errors: Errors  # the kernel's, with the direct step's own added
    low: np.ndarray  # the range of the controls
    high: np.ndarray
    farthest: np.ndarray  # the controls where the neglected term was largest
    largest: np.ndarray  # (2,) of that term; see KernelObserver.neglected
    typical: np.ndarray  # (2,) its median

    @cached_property
    def evidence(self) -> Evidence:
        objection = (
            "against the direct step, {error}. Use the method auto or direct, or add a nearer "
            "condition to reference.conditions and build."
        )
        where = "at this condition against the direct step, and that against the recording"
        return Evidence(self.errors.measures, objection, where, step_error=self.errors.step)

    def allows(self, controls: np.ndarray) -> bool:
        margin = (self.high - self.low) / 4 + 1e-9 * np.abs(self.high)
        return bool(((self.low - margin <= controls) & (controls <= self.high + margin)).all())

    def covers(self, controls: np.ndarray, neglected: np.ndarray) -> bool:
        return bool((neglected <= COVERED_GROWTH * self.largest).all()) and self.allows(controls)


@dataclass(eq=False)
class AuditLog:
    """The audits of one member of a run. A failed one stands, until the flow is much calmer."""

    passed: list[Audit]
    failed: Audit | None = None
    _failures: int = 0
    _retry_after: float = 0.0  # s

    def standing(self, flow: Flow, neglected: np.ndarray) -> Audit | None:
        """The audit that speaks for a flow; none if it needs a new one."""
        for audit in reversed(self.passed):
            if audit.covers(flow.controls, neglected):
                return audit
        calmer = self.failed and (neglected <= RETRY_BELOW * self.failed.typical).all()
        return None if calmer and self.may_retry(flow) else self.failed

    def may_retry(self, flow: Flow) -> bool:
        return flow.time >= self._retry_after

    def enter(self, audit: Audit, passed: bool, time: float, step: float) -> None:
        if passed:
            self.passed = [*self.passed, audit][-KEPT_AUDITS:]
            self.failed = None
        else:  # each further try waits twice as long
            self.failed = audit
            self._retry_after = time + step * AUDIT_STEPS * 2**self._failures
            self._failures += 1


@dataclass(eq=False)
class AuditInProgress:
    """An audit under way. `result` is set once it has ended."""

    monitors: Monitors
    observer: KernelObserver
    tolerance: float
    direct_errors: Errors
    kernel: Flow
    direct: Flow
    horizon: float = np.inf  # the steps that there are to audit
    result: Audit | None = None
    _samples: list[tuple[Sample, Sample]] = field(default_factory=list)
    _seen: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    _share: float = 0.0  # of the bound, when last looked at
    _step_error: float = 0.0

    def __post_init__(self) -> None:
        self.note(self.kernel)

    def note(self, flow: Flow) -> None:
        """A flow that the audit will cover."""
        self._seen.append((flow.controls, self.observer.neglected(flow)))

    def record(self, kernel: Flow, direct: Flow, inputs: Inputs) -> None:
        """The next flows of both."""
        monitors = self.monitors
        cells = monitors.mesh.cells
        self.kernel = kernel
        self.direct = direct
        if not np.abs(kernel.velocity).max() < RUNAWAY * np.abs(direct.velocity).max() < np.inf:
            self.finish(FAR_OFF)
            return
        rate = rate_after(inputs, kernel, monitors.step)
        ours, theirs = (
            monitors.sample(f, self.observer.readings(f, rate)) for f in (kernel, direct)
        )
        self._samples.append((ours, theirs))
        self.note(kernel)
        count = len(self._samples)
        if count <= LOOK_EVERY:  # until they are far apart, each step adds about as much
            distance = monitors.mesh.relative_error(
                kernel.velocity[:cells], direct.velocity[:cells]
            )
            self._step_error = float(distance) / count
        if count % LOOK_EVERY and count < self.horizon:
            return
        errors = discrepancy(monitors.legend, *zip(*self._samples, strict=True))
        before = self._share
        self._share = errors.share_of(self.tolerance)
        still_growing = 0.2 < self._share < 1 and self._share > 1.15 * before
        unfinished = count < AUDIT_STEPS or (still_growing and count < LONGEST_AUDIT)
        if self._share > 3 or count >= self.horizon or not unfinished:
            self.finish(errors.plus(Errors(step=self._step_error)))

    def finish(self, errors: Errors) -> None:
        controls, neglected = map(np.array, zip(*self._seen, strict=True))
        self.result = Audit(
            errors.plus(self.direct_errors),
            controls.min(axis=0),
            controls.max(axis=0),
            controls[neglected[:, 0].argmax()],
            neglected.max(axis=0) + self.observer.negligible(self.monitors.scales),
            np.median(neglected, axis=0),
        )


def _inputs_of_step(inputs: Sequence[Inputs] | Inputs, count: int) -> Inputs:
    return inputs[count] if isinstance(inputs, Sequence) else inputs


def run_audits(
    audits: Sequence[AuditInProgress],
    inputs: Sequence[Sequence[Inputs] | Inputs],
    kernel: Step,
    direct: Step,
) -> list[Audit]:
    """To their ends. Each has inputs for all its steps, or a list with those of each step."""
    for count in range(LONGEST_AUDIT):
        going = [i for i, audit in enumerate(audits) if audit.result is None]
        if not going:
            break
        now = [_inputs_of_step(inputs[i], count) for i in going]
        with np.errstate(all="ignore"):
            ours = kernel([audits[i].kernel for i in going], now)
            theirs = direct([audits[i].direct for i in going], now)
            for i, by_kernel, by_direct, given in zip(going, ours, theirs, now, strict=True):
                audits[i].record(by_kernel, by_direct, given)
    return [audit.result for audit in audits if audit.result]
