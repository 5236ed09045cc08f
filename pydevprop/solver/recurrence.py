"""Whether a series of fields repeats, and after how long."""

import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.tuning import REPEATS, STEADY
from ..mesh.mesh import Mesh

NOISE = 1e-3  # the same, below which a change that stays level is the linear solvers' noise
LOCKING_PERIODS = 4  # a driven flow may repeat only after up to so many periods


@dataclass(frozen=True)
class Recurrence:
    steady: bool
    period: float | None  # s; none if the flow never came back towards its last state
    mismatch: float  # the distance after one period, relative to the flow's fluctuation

    def __str__(self) -> str:
        if self.steady:
            return "steady"
        comes_back = self.period and self.mismatch < 1
        return f"repeats to {self.mismatch:.1%}" if comes_back else "no period yet"


NO_RECURRENCE = Recurrence(steady=False, period=None, mismatch=2.0)  # as at the opposite phase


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


def _distances(velocity: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Finely spaced lags, and the distance from the last field to the one so many samples before.

    Between samples the field is cubic, so only the products of near neighbours are needed.
    """
    count = len(velocity)
    points = min(4, len(velocity))
    products = np.zeros((count, points))  # of each sample with itself and the next three
    recent: deque[np.ndarray] = deque(maxlen=points)
    for lag in range(count):
        recent.appendleft(((velocity[-1 - lag] - velocity[-1]) * weight).ravel().astype(float))
        for gap, earlier in enumerate(recent):
            products[lag - gap, gap] = recent[0] @ earlier
    lags = np.linspace(0, count - 1, 200 * (count - 1) + 1)
    first = np.clip(lags.astype(int) - 1, 0, count - points)
    shares = [
        np.prod([(lags - first - j) / (i - j) for j in range(points) if j != i], axis=0)
        for i in range(points)
    ]
    square = sum(
        shares[i] * shares[j] * products[first + min(i, j), abs(i - j)]
        for i, j in itertools.product(range(points), repeat=2)
    )
    return lags, np.sqrt(np.maximum(square, 0))


def find_recurrence(velocity: np.ndarray, volume: np.ndarray, spacing: float) -> Recurrence:
    """Look back from the last of (samples, cells, dim) fields for the latest close return."""
    weight = np.sqrt(volume).astype(np.float32)[:, None]
    if _is_steady(velocity, weight):
        return Recurrence(True, None, 0.0)
    lags, distance = _distances(velocity, weight)
    # Opposite phases lie two fluctuations apart.
    mismatch = 2 * distance / np.maximum(np.maximum.accumulate(distance), 1e-300)
    dips = 1 + np.flatnonzero((mismatch[1:-1] < mismatch[:-2]) & (mismatch[1:-1] <= mismatch[2:]))
    dips = dips[mismatch[dips] < 1.5]
    if not len(dips):
        return NO_RECURRENCE
    best = dips[np.argmax(mismatch[dips] <= 1.5 * mismatch[dips].min() + 0.01)]
    return Recurrence(False, float(lags[best] * spacing), float(mismatch[best]))


def recurrence_on(mesh: Mesh, series: Sequence[np.ndarray], spacing: float) -> Recurrence:
    """As `find_recurrence`, in the watched cells of consecutive (samples, cells, dim) series."""
    watched = mesh.watched_cells
    velocity = np.concatenate([fields[:, watched] for fields in series])
    return find_recurrence(velocity, mesh.volume[watched], spacing)


def find_locking(
    ends: Sequence[np.ndarray], last: np.ndarray, volume: np.ndarray, period: float, reach: int
) -> Recurrence:
    """After how many of its forcing's periods a driven flow repeats.

    `ends` are its fields after each period, and `last` some through the last one. A slow drift
    shows little in one period, so the comparison goes `reach` periods back.
    """
    weight = np.sqrt(volume)[:, None]

    def distance(field: np.ndarray) -> float:
        return float(np.linalg.norm((field - ends[-1]) * weight))

    fluctuation = max(max(map(distance, last)) / 2, NOISE * distance(0 * ends[-1]), 1e-300)
    found = []
    for multiple in range(1, LOCKING_PERIODS + 1):
        if (lag := multiple * -(-reach // multiple)) < len(ends):
            farthest = max(map(distance, ends[-1 - lag : -1 : multiple]))
            found.append(Recurrence(False, multiple * period, farthest / fluctuation))
    good = 3 * min((each.mismatch for each in found), default=0) + REPEATS / 10
    return next((each for each in found if each.mismatch <= good), NO_RECURRENCE)
