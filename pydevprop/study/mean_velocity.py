"""The time average of a run's velocity, in the memory of a few fields."""

import numpy as np

from ..base.tuning import SETTLED, STEPS
from ..outputs.drift import LOOKS


def _first_of_statistics(steps: int) -> int:
    return round((1 - SETTLED) * steps)


_MARKED_STEPS = {_first_of_statistics(steps) for steps in LOOKS if steps > STEPS}


class MeanVelocity:
    """By the trapezoidal rule. A run that goes on to settle leaves out its transient."""

    def __init__(self) -> None:
        self._steps = -1
        self._marks: dict[int, np.ndarray] = {}  # the sum at steps where the statistics may begin

    def add(self, velocity: np.ndarray) -> None:
        if self._steps < 0:
            self._sum = np.zeros(velocity.shape)
        else:
            self._sum += (self._last + velocity) / 2
        self._last: np.ndarray = velocity
        self._steps += 1

    def mark(self) -> None:
        """After each step of a run that goes on until it has settled."""
        if self._steps in _MARKED_STEPS:
            first = _first_of_statistics(self._steps)
            self._marks = {step: each for step, each in self._marks.items() if step >= first}
            self._marks[self._steps] = self._sum.copy()

    @property
    def mean(self) -> np.ndarray:
        if (first := _first_of_statistics(self._steps)) in self._marks:
            return (self._sum - self._marks[first]) / (self._steps - first)
        return self._sum / self._steps if self._steps else self._last
