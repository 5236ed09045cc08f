"""Forces and patch values between the steps of a prediction."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import InputError
from ..base.layout import Layout
from ..base.tuning import MOST_STEPS


def samples_per_step(sample: float | None, step: float, steps: int) -> int:
    """A spacing is rounded down, so that it divides the step."""
    if sample is None:
        return 1
    if not step * steps / MOST_STEPS <= sample < math.inf:
        raise InputError(
            f"sample must be at least {step * steps / MOST_STEPS:.3g} s, not {sample}: the limit "
            f"is {MOST_STEPS:,} samples."
        )
    return max(1, math.ceil(step / sample - 1e-6))


def _stretches(
    readings: np.ndarray, traces: Sequence[np.ndarray | None]
) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
    """For each stretch of steps that all have a trace or all have none: places, rows, and which.

    A jump in the inputs makes a spike, and no spline may run from that into a long interval.
    """
    for traced, group in itertools.groupby(
        range(1, len(readings)), lambda i: traces[i] is not None
    ):
        steps = list(group)
        parts = [readings[i : i + 1] if (trace := traces[i]) is None else trace for i in steps]
        places = [
            i - 1 + np.arange(1, len(p) + 1) / len(p) for i, p in zip(steps, parts, strict=True)
        ]
        first = steps[0] - 1
        yield np.concatenate([[first], *places]), np.vstack([readings[first], *parts]), traced


def finer(
    readings: np.ndarray, traces: Sequence[np.ndarray | None], samples: int, means: bool = False
) -> np.ndarray:
    """(steps * samples + 1, readings) from those of each step, and the substeps of direct ones.

    With `means`, a row within a direct step is the mean since the last row, so it misses no spike.
    """
    if samples == 1:
        return readings
    found = [readings[:1]]
    for places, rows, traced in _stretches(readings, traces):
        wanted = np.linspace(places[0], places[-1], round(places[-1] - places[0]) * samples + 1)
        if means and traced:
            integral = np.cumsum(rows * np.diff(places, prepend=places[0])[:, None], axis=0)
            at_rows = scipy.interpolate.make_interp_spline(places, integral, k=1)(wanted)
            found.append(np.diff(at_rows, axis=0) * samples)
        else:
            found.append(scipy.interpolate.CubicSpline(places, rows)(wanted[1:]))
    return np.concatenate(found)


def hides_swings(trace: np.ndarray, layout: Layout) -> bool:
    """Whether forces or pressures do far more within a direct step than its two ends show."""
    places = np.linspace(-1, 1, len(trace))
    curve = np.polynomial.polynomial.polyvander(places, min(3, len(trace) - 2))
    rest = trace - curve @ np.linalg.lstsq(curve, trace)[0]
    return any(
        (layout.view(rest, name)[part] ** 2).sum()
        > 1e-4 * (layout.view(trace, name)[part] ** 2).sum()
        for name, part in (("loads", np.s_[:, :, :2]), ("pressure", np.s_[:]))
    )
