"""The functions of time in a scalar's boundary values and source, one by one.

`step(t - 2)*step(2.1 - t)` is zero at nearly every time that one might try. Its parts `t - 2` and
`2.1 - t` show where it is not.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..values.expression import Expression

MOST_POINTS = 64  # at which a signal that differs from place to place is watched


@dataclass(frozen=True, eq=False)
class Signal:
    at: Callable[[np.ndarray], np.ndarray]  # from (times,) to (times, points)
    counts: bool = False  # it jumps from one whole number to the next
    acts: bool = True  # the scalar feels it, and not merely what is computed from it
    rows: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the times of a table
    period: float | None = None  # after which those come again

    def rows_between(self, start: float, end: float) -> np.ndarray:
        if not self.period or not len(self.rows):
            return self.rows[slice(*np.searchsorted(self.rows, [start, end]))]
        own = self.rows[(self.rows >= 0) & (self.rows < self.period)]
        cycles = self.period * np.arange(start // self.period, end // self.period + 1)
        times = (cycles[:, None] + own).ravel()
        return times[(start <= times) & (times < end)]


def signals_of(
    given: Expression | Mapping[str, Any],
    points: np.ndarray,
    period: float | None,
    fields: Mapping[str, np.ndarray] | None = None,
    scalars: Collection[str] = (),
) -> list[Signal]:
    """Of an expression or a table. Each comes after those from which it is computed."""

    def local(times: np.ndarray) -> np.ndarray:
        return np.mod(times[:, None], period) if period else times[:, None]

    found = []
    if period:
        found.append(Signal(lambda times: times[:, None] // period, counts=True, acts=False))
    if not isinstance(given, Expression):
        rows = np.array(given["times"], dtype=float)
        values = np.array(given["values"], dtype=float)
        table = Signal(lambda t: np.interp(local(t), rows, values), rows=rows, period=period)
        return [*found, table]
    watched = np.linspace(0, len(points) - 1, min(len(points), MOST_POINTS)).astype(int)
    known = {name: values[watched] for name, values in (fields or {}).items()}

    def evaluated(part: Expression, times: np.ndarray) -> np.ndarray:
        return np.nan_to_num(part(points[watched], known | {"t": local(times)}), posinf=0, neginf=0)

    for part in given.parts_in_time(scalars):
        found.append(Signal(partial(evaluated, part.expression), part.counts, part.acts))
    return found
