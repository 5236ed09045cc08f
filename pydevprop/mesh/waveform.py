"""Values against time, as a few shapes with a table of their amounts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..base.parts import Arrays
from ..base.tuning import WAVEFORM_ROWS

ZOOMS = 4  # each splits a row into eight, so a jump ends up 4,096 times sharper
MOST_CORNERS = 200  # more rows than that miss only where the values are rough throughout


@dataclass(frozen=True, eq=False)
class Waveform:
    """Linear between its rows. Without a period, the first and last rows hold beyond them."""

    times: np.ndarray  # (rows,) s
    amounts: np.ndarray  # (rows, count)
    shapes: np.ndarray  # (count, values)
    first: np.ndarray  # (values,) at the first time; the shapes are added to it
    period: float | None = None  # s

    @classmethod
    def held(cls, values: np.ndarray) -> "Waveform":
        return cls(np.zeros(1), np.zeros((1, 0)), np.zeros((0, len(values))), values)

    @classmethod
    def through(cls, times: np.ndarray, rows: np.ndarray, period: float | None) -> "Waveform":
        change = rows - rows[0]
        moving = np.abs(change).max(axis=0) > 1e-12 * np.abs(rows).max(axis=0)
        if not moving.any():
            return cls.held(rows[0])
        sizes = np.abs(change[:, moving]).max(axis=0)
        left, weights, right = np.linalg.svd(change[:, moving] / sizes, full_matrices=False)
        count = int((weights > 1e-7 * weights[0]).sum())
        shapes = np.zeros((count, rows.shape[1]))
        shapes[:, moving] = right[:count] * sizes
        return cls(times, left[:, :count] * weights[:count], shapes, rows[0], period)

    @classmethod
    def repeating(cls, sample: Callable[[np.ndarray], np.ndarray], period: float) -> "Waveform":
        """`sample` gives a row of values for each of some times.

        Rows close in on each corner and jump: the pressure follows the values' slope.
        """
        times = np.linspace(0, period, WAVEFORM_ROWS + 1)
        rows = sample(times[:-1])
        rows = np.vstack([rows, rows[:1]])
        slack = 3e-6 * np.ptp(rows, axis=0).max()
        starts = times[:-1]
        width = times[1]
        for _ in range(ZOOMS):
            known = cls.through(times, rows, period)
            middles = starts + width / 2
            misses = np.abs(sample(middles) - known(middles)).max(axis=1)
            starts = starts[misses > max(slack, 10 * np.median(misses))]
            if not 0 < len(starts) <= MOST_CORNERS:
                break
            width /= 8
            added = (starts[:, None] + width * np.arange(1, 8)).ravel()
            order = np.argsort(np.r_[times, added])
            times = np.r_[times, added][order]
            rows = np.vstack([rows, sample(added)])[order]
            starts = np.r_[starts, added]
        return cls.through(times, rows, period)

    @classmethod
    def load(cls, arrays: Arrays, period: float | None) -> "Waveform":
        times, amounts, shapes, first = (
            arrays[f"waveform.{name}"] for name in ("times", "amounts", "shapes", "first")
        )
        return cls(times, amounts, shapes, first, period)

    def arrays(self) -> dict[str, np.ndarray]:
        return {f"waveform.{k}": v for k, v in vars(self).items() if k != "period"}

    @property
    def varies(self) -> bool:
        return len(self.shapes) > 0

    def amounts_at(self, time: float | np.ndarray) -> np.ndarray:
        """(..., count)"""
        within = np.mod(time, self.period) if self.period else time
        return np.array([np.interp(within, self.times, each) for each in self.amounts.T]).T

    def __call__(self, time: float | np.ndarray) -> np.ndarray:
        """(..., values); only (values,) if they are held."""
        return self.first + self.amounts_at(time) @ self.shapes if self.varies else self.first

    @property
    def outline(self) -> np.ndarray:
        """What tells two apart: the values if they are held, or else some samples and the span."""
        if not self.varies:
            return self.first
        return np.append(self(np.linspace(0, self.times[-1], 98)), self.times[-1])

    def matches(self, other: "Waveform") -> bool:
        ours = self.outline
        theirs = other.outline
        slack = 1e-7 * np.abs(ours[:-1]).max() if self.varies else 0.0
        return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-9, slack)

    def typical(self, stretches: Iterable[slice]) -> np.ndarray:
        """The mean. A stretch of values that swings about zero has its largest ones instead."""
        rows = np.atleast_2d(self(np.linspace(0, self.times[-1], WAVEFORM_ROWS, endpoint=False)))
        found = self.first + (rows - self.first).mean(axis=0)
        if not self.varies:
            return found
        for stretch in stretches:
            sizes = np.linalg.norm(rows[:, stretch], axis=1)
            if np.linalg.norm(found[stretch]) < 0.3 * sizes.max():
                found[stretch] = rows[np.argmax(sizes >= 0.999999 * sizes.max()), stretch]
        return found
