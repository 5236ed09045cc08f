"""A run's mean velocity and Reynolds stresses, in the memory of a few fields."""

from collections.abc import Sequence

import numpy as np

from ..base.tuning import SETTLED, STEPS
from ..outputs.drift import LOOKS


def _first_of_statistics(steps: int) -> int:
    return round((1 - SETTLED) * steps)


_MARKED_STEPS = {_first_of_statistics(steps) for steps in LOOKS if steps > STEPS}


class MeanVelocity:
    """By the trapezoidal rule. A run that goes on to settle leaves out its transient."""

    def __init__(self, with_stress: bool = False) -> None:
        self._with_stress = with_stress
        self._steps = -1
        self._marks: dict[int, np.ndarray] = {}  # the sum at steps where the statistics may begin

    def add(self, velocity: np.ndarray) -> None:
        """(cells, dim)"""
        self._dim = velocity.shape[1]
        if self._with_stress:
            rows, columns = np.triu_indices(self._dim)
            products = velocity[:, rows].astype(float) * velocity[:, columns]
            velocity = np.hstack([velocity, products])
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
        return self._means[:, : self._dim]

    def stress(self, axes: Sequence[int]) -> np.ndarray:
        """(cells, 6) xx, xy, xz, yy, yz and zz of the mean of u'u'. It has the solved `axes`."""
        mean, products = np.hsplit(self._means, [self._dim])
        rows, columns = np.triu_indices(self._dim)
        found = np.zeros((len(mean), 3, 3))
        place = (np.take(axes, rows), np.take(axes, columns))
        found[:, *place] = products - mean[:, rows] * mean[:, columns]
        return found[:, *np.triu_indices(3)]

    @property
    def _means(self) -> np.ndarray:
        if (first := _first_of_statistics(self._steps)) in self._marks:
            return (self._sum - self._marks[first]) / (self._steps - first)
        return self._sum / self._steps if self._steps else self._last
