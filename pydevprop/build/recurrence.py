"""Whether a series of fields repeats, and after how long."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its parts when they are first used

# Changes, relative to the velocity. Below the first, a flow has stopped changing unless the
# change grows. Below the second, a change that neither grows nor decays is the solver's noise.
STEADY, NOISE = 1e-4, 1e-3


@dataclass(frozen=True)
class Recurrence:
    steady: bool
    period: float | None  # s; none if the flow never came back towards its last state
    mismatch: float  # the distance after one period, relative to the flow's fluctuation

    def __str__(self) -> str:
        if self.steady:
            return "steady"
        return f"repeats to {self.mismatch:.1%}" if self.period else "no period yet"


def _is_steady(velocity: np.ndarray, weight: np.ndarray) -> bool:
    span = max(2, min(40, len(velocity) // 2))
    recent, earlier = (
        np.ptp(part, axis=0) for part in (velocity[-span:], velocity[-2 * span :][:span])
    )
    size = float(np.linalg.norm(velocity[-1] * weight)) or 1.0
    now, before = (float(np.linalg.norm(swing * weight)) / size for swing in (recent, earlier))
    if now <= STEADY:
        return now <= max(1.3 * before, 0.02 * STEADY)
    # A small wake in a large domain is no noise.
    everywhere_small = recent.max() <= 10 * NOISE * np.abs(velocity[-1]).max()
    return bool(now <= NOISE and everywhere_small and 0.6 * before <= now <= 1.1 * before)


def find_recurrence(velocity: np.ndarray, volume: np.ndarray, spacing: float) -> Recurrence:
    """Look back from the last of (samples, cells, dim) fields for the latest close return."""
    weight = np.sqrt(volume).astype(np.float32)[:, None]
    if _is_steady(velocity, weight):
        return Recurrence(True, None, 0.0)
    past = ((velocity[::-1] - velocity[-1]) * weight).reshape(len(velocity), -1)
    gram = (past @ past.T).astype(float)
    lags = np.linspace(0, len(past) - 1, 200 * (len(past) - 1) + 1)
    mix = scipy.interpolate.CubicSpline(np.arange(len(past)), np.eye(len(past)))(lags)
    distance = np.sqrt(np.maximum(((mix @ gram) * mix).sum(axis=1), 0))
    # Opposite phases lie two fluctuations apart.
    mismatch = 2 * distance / np.maximum(np.maximum.accumulate(distance), 1e-300)
    dips = 1 + np.flatnonzero((mismatch[1:-1] < mismatch[:-2]) & (mismatch[1:-1] <= mismatch[2:]))
    dips = dips[mismatch[dips] < 1.5]
    if not len(dips):
        return Recurrence(False, None, 2.0)
    best = dips[np.argmax(mismatch[dips] <= 1.5 * mismatch[dips].min() + 0.01)]
    return Recurrence(False, float(lags[best] * spacing), float(mismatch[best]))
