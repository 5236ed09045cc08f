"""Finds the period of given values, which may be asked for at any time."""

from collections.abc import Callable, Iterator

import numpy as np

Signal = Callable[[np.ndarray], np.ndarray]  # (times,) to (times, values)

SAMPLES = 1024  # in a period; a lag counts from an eighth of that
SPANS = 4.0 ** np.arange(-6, 11)  # flow times in which a period is looked for
MULTIPLES = (8, 256, 8192, 262_144)  # of the period, each of which makes it 32 times more exact


def _levelled(rows: np.ndarray) -> np.ndarray:
    """Those values that vary, each about its mean and with a range of 1."""
    moving = np.ptp(rows, axis=0) > 1e-9 * np.abs(rows).max()
    return (rows - rows.mean(axis=0))[:, moving] / np.ptp(rows[:, moving], axis=0)


def _returns(rows: np.ndarray) -> Iterator[int]:
    """The first lags after which the first half of the rows nearly comes back."""
    half = len(rows) // 2
    products = sum(np.correlate(column, column[:half]) for column in rows.T)
    energy = np.convolve((rows**2).sum(axis=1), np.ones(half), "valid")
    distance = energy[0] + energy - 2 * products
    low = distance[1:-1] < 0.1 * np.maximum.accumulate(distance)[1:-1]
    is_minimum = (distance[1:-1] < distance[:-2]) & (distance[1:-1] <= distance[2:])
    dips = 1 + np.flatnonzero(low & is_minimum)
    is_resolved = len(dips) > 0 and dips[0] >= SAMPLES // 8
    yield from dips[:8] if is_resolved else dips[:1]


def _sharpened(signal: Signal, start: float, period: float) -> float | None:
    """None if the values do not come back after many such periods."""
    shifts = np.arange(-SAMPLES // 16, SAMPLES // 16 + 1)
    for multiple in MULTIPLES:
        places = np.r_[:SAMPLES, multiple * SAMPLES + np.arange(shifts[0], SAMPLES + shifts[-1])]
        rows = _levelled(signal(start + period / SAMPLES * places))
        if not rows.size:
            return None
        own = rows[:SAMPLES]
        later = rows[SAMPLES:]
        misses = [np.abs(later[i : i + SAMPLES] - own).mean() for i in range(len(shifts))]
        if min(misses) > 0.2 * np.abs(own).mean():
            return None
        period *= 1 + shifts[np.argmin(misses)] / SAMPLES / multiple
    plain = (float(f"{period:.6g}"), 1 / float(f"{1 / period:.6g}"))
    return next((each for each in plain if abs(each / period - 1) < 1e-8), period)


def find_period(signal: Signal, flow_time: float, start: float) -> float | None:
    """The shortest period [s] of the values after `start`; none if they stay, or never repeat."""
    spans = flow_time * SPANS
    every = signal((start + np.outer(spans, np.arange(2 * SAMPLES) / 2 / SAMPLES)).ravel())
    random = np.random.default_rng(0)
    for span, rows in zip(spans, np.split(every, len(spans)), strict=True):
        if not np.isfinite(rows).all() or not (rows := _levelled(rows)).size:
            continue
        for lag in _returns(rows):
            if not (period := _sharpened(signal, start, lag * span / 2 / SAMPLES)):
                continue
            times = start + period * random.uniform(0, 1000, 4 * SAMPLES)
            now, later = np.split(_levelled(signal(np.r_[times, times + period])), 2)
            if (np.abs(later - now).mean(axis=0) <= 1e-3 * np.abs(now).mean(axis=0)).all():
                return period
    return None
