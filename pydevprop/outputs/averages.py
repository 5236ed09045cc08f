"""Time averages of fields over the end of a run whose length is not known, in constant memory."""

import math

import numpy as np

from ..base.tuning import SETTLED

MOST_MARKS = 256
FEWEST_MARKS = 32  # of a large field
MARKS_BYTES = 1e8


def settled_span(length: float, period: float | None) -> float:
    """The end of a run that averages cover: whole periods, if it has any."""
    if not period or period > length * (1 + 1e-9):
        return SETTLED * length
    return min(max(1, math.floor(SETTLED * length / period + 0.02)) * period, length)


class Running:
    """Keeps the integral up to some evenly spaced steps, which thin out as the run goes on."""

    def __init__(self) -> None:
        self._steps = -1
        self._spacing = 1
        self._marks = list[np.ndarray]()

    def add(self, values: np.ndarray) -> None:
        """Those at the start, and then after each step."""
        if self._steps < 0:
            self._integral = np.zeros(values.shape)
        else:
            self._integral = self._integral + (self._last + values) / 2
        self._last: np.ndarray = values
        self._steps += 1
        if self._steps % self._spacing == 0:
            self._marks.append(self._integral)
        room = np.clip(MARKS_BYTES / max(self._integral.nbytes, 1), FEWEST_MARKS, MOST_MARKS)
        if len(self._marks) > room:
            self._marks = self._marks[::2]
            self._spacing = 2 * self._spacing

    def settled(self, period: float | None = None) -> np.ndarray:
        """The mean over the settled share; over its whole periods, given one in steps."""
        if not (span := settled_span(self._steps, period)):
            return self._last.astype(float)
        place = (self._steps - span) / self._spacing
        marks = [*self._marks, self._integral]
        before = int(place)
        start = marks[before] + (place - before) * (marks[before + 1] - marks[before])
        return (self._integral - start) / span


class ShearAverage:
    def __init__(self) -> None:
        self._running = Running()

    def add(self, shear: np.ndarray) -> None:
        """(faces, dim)"""
        self._running.add(np.column_stack([shear, np.sqrt(np.einsum("fi,fi->f", shear, shear))]))

    def settled(self, period: float | None) -> tuple[np.ndarray, np.ndarray]:
        """(faces,) the mean size of the stress (TAWSS), and the oscillatory shear index."""
        means = self._running.settled(period)
        size = means[:, -1]
        net = np.linalg.norm(means[:, :-1], axis=1)
        share = np.divide(net, size, out=np.ones_like(size), where=size > 0)
        return size, np.maximum(1 - share, 0) / 2
