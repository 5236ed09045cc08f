"""The sources that are not linear, as an ordinary differential equation in each cell.

The method is ROS2 (Verwer, Spee, Blom and Hundsdorfer, SIAM J. Sci. Comput. 20, 1999). It is stable
however stiff the reaction, and of second order with any Jacobian. With none, it is Heun's method.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..conditions.scalars import Scalar

GAMMA = 1 + 1 / math.sqrt(2)
STIFF = 0.5  # substep times rate, from which on a cell is solved implicitly
ACCURACY = 5e-3  # of the embedded first-order result; the one that is kept is far nearer
SMALL = 0.05  # of a scalar's range: below it, the accuracy is absolute
MOST_GROWTH = 0.1  # substep times rate; a seed that is too small to count must still grow right
MOST_ATTEMPTS = 400  # in one call. Then as many even substeps end it, as at a source that chatters

Bounds = tuple[float, float]


class Reaction:
    """Arrays have a row for each scalar that reacts. The other scalars keep their values."""

    def __init__(
        self,
        scalars: Sequence[Scalar],
        values: Mapping[str, np.ndarray],
        bounds: Mapping[str, Bounds],
        whole: bool = False,
    ) -> None:
        """With `whole`, the sources' linear terms are part of it."""
        self._scalars = scalars
        self._source = Scalar.whole_source if whole else Scalar.rest
        self._names = [scalar.name for scalar in scalars]
        self._others = {
            name: np.clip(each, *bounds[name])
            for name, each in values.items()
            if name not in self._names
        }
        self.values = np.array([values[name] for name in self._names])
        self.low = np.array([[bounds[name][0]] for name in self._names], dtype=float)
        self.high = np.array([[bounds[name][1]] for name in self._names], dtype=float)

    def _within(self, values: np.ndarray) -> np.ndarray:
        """A value just beyond a bound must not make a root or a logarithm fail."""
        return np.minimum(np.maximum(values, self.low), self.high)

    def _rates(self, values: np.ndarray, time: float) -> np.ndarray:
        named = self._others | dict(zip(self._names, values, strict=True))
        return np.array([self._source(scalar, named, time) for scalar in self._scalars])

    def _linearised(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and their (rates, values, cells) Jacobian."""
        values = self._within(self.values)
        rates = self._rates(values, time)
        sizes = np.abs(values)
        nudges = 1e-7 * (sizes + 1e-3 * sizes.max(axis=1, keepdims=True)) + 1e-30
        nudges = np.where(values + nudges > self.high, -nudges, nudges)
        jacobian = np.empty((len(values), *values.shape))
        for i, nudge in enumerate(nudges):
            moved = values.copy()
            moved[i] += nudge
            jacobian[:, i] = (self._rates(moved, time) - rates) / nudge
        jacobian[~np.isfinite(jacobian)] = 0
        return rates, jacobian

    def stiffness(self, time: float) -> float:
        """1/s: how fast any scalar's rate follows its own value."""
        with np.errstate(all="ignore"):
            return float(np.abs(self._linearised(time)[1].diagonal()).max())

    def _substep(
        self, rates: np.ndarray, jacobian: np.ndarray, time: float, dt: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The new values, and their error."""
        own = dt * jacobian.diagonal()
        # An implicit step would hide a growth that runs away.
        stiff = np.flatnonzero((own.min(axis=1) < -STIFF) & (own.max(axis=1) < STIFF))
        matrices = np.eye(len(rates)) - GAMMA * dt * jacobian[:, :, stiff].transpose(2, 0, 1)

        def solved(right: np.ndarray) -> np.ndarray:
            if len(right) == 1:
                right[0, stiff] /= matrices[:, 0, 0]
            elif len(stiff):
                right[:, stiff] = np.linalg.solve(matrices, right.T[stiff, :, None])[:, :, 0].T
            return right

        first = solved(rates.copy())
        guess = self._within(self.values + dt * first)
        second = solved(self._rates(guess, time + dt) - 2 * first)
        return self.values + dt * (1.5 * first + 0.5 * second), dt / 2 * np.abs(first + second)

    def _widen(self, values: np.ndarray, time: float) -> bool:
        """Gives up each bound that the source itself pushes a scalar across. Says if any."""
        within = self._within(values)
        if np.array_equal(within, values):
            return False
        outward = (values - within) * self._rates(within, time) > 0
        sinks = (outward & (values < within)).any(axis=1)
        rises = (outward & (values > within)).any(axis=1)
        self.low[sinks] = np.where(self.low[sinks] > 0, 0, -np.inf)
        self.high[rises] = np.where(self.high[rises] < 0, 0, np.inf)
        return bool(outward.any())

    def _allowed(self, new: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Errors count against the range too, or kelvins would flatter them."""
        both = np.hstack([self.values, new])
        span = np.ptp(both, axis=1, keepdims=True)
        between = self.high - self.low
        span = np.where(between < np.inf, between, span)
        span = np.minimum(span, np.abs(both).max(axis=1, keepdims=True))
        span = np.maximum(span, 1e-3 * np.abs(self.values).max(axis=1, keepdims=True))
        return ACCURACY * (np.minimum(np.abs(new), span) + SMALL * span) + 1e-15 * scales

    def advance(
        self, time: float, end: float, scales: np.ndarray, check: Callable[[float], None]
    ) -> None:
        """`check` is called with the time after each substep."""
        dt = end - time
        shortest = 4 * math.ulp(end)
        attempts = 0
        with np.errstate(all="ignore"):
            while time < end:
                rates, jacobian = self._linearised(time)
                if (growth := jacobian.diagonal().max()) > 0:
                    dt = min(dt, MOST_GROWTH / growth)
                while True:
                    attempts += 1
                    if attempts == MOST_ATTEMPTS:
                        shortest = max(shortest, (end - time) / MOST_ATTEMPTS)
                    dt = min(max(dt, shortest), end - time)
                    new, error = self._substep(rates, jacobian, time, dt)
                    # What was beyond a bound already is not the reaction's to put back.
                    floor = np.minimum(self.low, self.values)
                    kept = np.minimum(np.maximum(new, floor), np.maximum(self.high, self.values))
                    excess = float((error / self._allowed(kept, scales)).max())
                    if excess <= 1 or dt <= shortest:
                        if not self._widen(new, time + dt):
                            break
                    else:
                        dt *= max(0.1, 0.8 / math.sqrt(excess))
                self.values = kept
                time = end if dt == end - time else time + dt
                check(time)
                dt *= min(5.0, 0.9 / math.sqrt(excess + 1e-9))
