"""Steps of `transport`, with its kernels set against explicit substeps wherever they may fail."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..outputs.verdict import within_bounds
from .errors import Mean, ScalarErrors, scalar_errors
from .kinetics import ScalarStates
from .stepping import Stepper

MOST_REPLACED = 8  # audits in a run whose explicit steps are kept; each may take ten seconds


class _Audit(NamedTuple):
    steps: range
    means: dict[str, tuple[Mean, Mean]]  # of each scalar: what the run has, and the explicit one


def _mean(name: str, first: ScalarStates, later: Sequence[ScalarStates], step: float) -> Mean:
    values = np.mean([each[name].values for each in later], axis=0)
    return Mean(values, (later[-1][name].sums - first[name].sums) / (len(later) * step))


class Auditor:
    """For one run of `count` steps. An audit covers `length` of them.

    Where the kernels fail an audit, the run takes its explicit steps instead, and audits again.
    """

    def __init__(
        self, stepper: Stepper, start: ScalarStates, count: int, length: int, tolerance: float
    ) -> None:
        self._stepper = stepper
        self._start = start
        self._count = count
        self._length = length
        self._tolerance = tolerance
        self._audits: list[_Audit] = []
        self._replaced: list[range] = []
        self._kept = dict[str | None, tuple[int, ScalarStates]]()  # starts of the last audits
        self._most_made = {name: 0.0 for name, each in start.items() if each.scalar.has_rest}

    def _audit(
        self, first: int, before: ScalarStates
    ) -> tuple[_Audit, list[ScalarStates], list[ScalarStates]]:
        """And its steps, by the kernels and explicit."""
        stepper = self._stepper
        steps = range(first, min(first + self._length, self._count))
        ours = list(itertools.islice(stepper(before, first), len(steps)))
        exact = list(itertools.accumulate(steps, stepper.explicit, initial=before))[1:]
        means = {
            name: (
                _mean(name, before, ours, stepper.step),
                _mean(name, before, exact, stepper.step),
            )
            for name in before
        }
        return _Audit(steps, means), ours, exact

    def _errors(self, name: str, audit: _Audit) -> ScalarErrors:
        """Against the largest sizes in any audit: the tail of a pulse is no measure."""
        others = [(each.means[name][1],) * 2 for each in self._audits]
        return scalar_errors(self._start[name].scalar, [audit.means[name], *others])

    def _audited(self, first: int, before: ScalarStates) -> tuple[list[ScalarStates], bool]:
        """The next steps, and whether they replace those of the kernels."""
        audit, ours, exact = self._audit(first, before)
        errors = (self._errors(name, audit).measures for name in before)
        holds = all(within_bounds(each, self._tolerance) for each in errors)
        if holds or len(self._replaced) == MOST_REPLACED:
            self._audits.append(audit)
            return ours, False
        means = {name: (mean, mean) for name, (_, mean) in audit.means.items()}
        self._audits.append(_Audit(audit.steps, means))
        self._replaced.append(audit.steps)
        return exact, True

    def _keep(self, index: int, before: ScalarStates, after: ScalarStates) -> None:
        """The run's end, and where each reaction is fastest: it may ignite with no new input."""
        if index == self._count - self._length:
            self._kept[None] = (index, before)
        for name, most in self._most_made.items():
            if (made := abs(after[name].made - before[name].made)) > 1.1 * most:  # no mere ripple
                self._most_made[name] = made
                self._kept[name] = (index, before)

    def steps(self) -> Iterator[ScalarStates]:
        """The start, and then each step."""
        # A kind of change is audited until the kernels have been kept through one.
        changes = self._stepper.timing.changes(self._count, self._length, MOST_REPLACED + 1)
        due = set(itertools.chain(*changes))
        ahead: list[ScalarStates] = []
        again = True
        before = self._start
        yield before
        for index in range(self._count):
            if not ahead and (again or index in due):
                ahead, again = self._audited(index, before)
                if not again:
                    covered = range(index, index + len(ahead))
                    # Of a change late in an audit, the effect is still to come.
                    again = not due.isdisjoint(covered[len(covered) // 2 + 1 :])
                    changes = [each for each in changes if set(each).isdisjoint(covered)]
                    due = set(itertools.chain(*changes))
            after = ahead.pop(0) if ahead else self._stepper.next(before, index)
            self._keep(index, before, after)
            yield after
            before = after

    def errors(self) -> dict[str, tuple[ScalarErrors, range]]:
        """After the run: those of each scalar, and the steps of its worst audit."""
        for first, before in self._kept.values():
            end = first + self._length
            is_replaced = any(first < each.stop and each.start < end for each in self._replaced)
            is_covered = any(first in each.steps[:2] for each in self._audits)
            if not is_replaced and not is_covered:
                self._audits.append(self._audit(first, before)[0])
        found = {}
        for name, scalar_state in self._start.items():
            pairs = [audit.means[name] for audit in self._audits]
            largest = [max(self._errors(name, each).measures.values()) for each in self._audits]
            worst = self._audits[np.argmax(largest)]
            found[name] = (scalar_errors(scalar_state.scalar, pairs), worst.steps)
        return found
