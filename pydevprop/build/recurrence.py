"""Whether a series of fields repeats, and after how long."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its parts when they are first used

STEADY = 1e-4  # fluctuation, relative to the velocity, below which a flow has stopped changing


@dataclass(frozen=True)
class Recurrence:
    steady: bool
    period: float | None  # s; none if the flow never came back towards its last state
    mismatch: float  # the distance after one period, relative to the flow's fluctuation


def find_recurrence(velocity: np.ndarray, volume: np.ndarray, spacing: float) -> Recurrence:
    """Look back from the last of (samples, cells, dim) fields for the latest close return."""
    weight = np.sqrt(volume).astype(np.float32)[:, None]
    past = ((velocity[::-1] - velocity[-1]) * weight).reshape(len(velocity), -1)
    gram = (past @ past.T).astype(float)
    recent = np.sqrt(np.diag(gram)[: max(2, min(40, len(past) // 2))].max())
    if recent <= STEADY * np.linalg.norm(velocity[-1] * weight):
        return Recurrence(True, None, 0.0)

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
