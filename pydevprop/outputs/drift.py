"""Whether a run's statistics are those of the settled flow. See docs/accuracy.md.

The end of the run is cut into blocks. A *trend* in their statistics is followed to where it leads,
and their *scatter* says how uncertain the means of a flow are that never repeats.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.tuning import MOST_SETTLING_STEPS, SETTLED, STEPS
from .moments import MeanAndRms, Moments, Samples, Yardsticks, farthest
from .names import OutputNames
from .signals import window
from .verdict import BOUNDS, Evidence, Measures, shares

BLOCKS = 6  # three pairs give a trend's curvature, and four second differences the scatter
# Of its bound, what trend and scatter may take where a run stops by itself. A trend is an error
# for certain, and a little more time removes it; scatter falls only with the root of the time.
STOPPING_TREND = 0.1
STOPPING_SCATTER = 0.35
LOOK_AGAIN = 1.25  # times the steps so far; a run is then an eighth longer than it need be
GROWTH = 1.2  # of a fluctuation over the blocks, from which it is an instability
LEAST_FLUCTUATION = 3e-5  # of the force: some times the noise of single precision
LEAST_CHANGE = 1e-6  # of the field in a step, over the speed: seven times that noise
CREEP = 1.05  # of that change between tenths of a run, from which the field is still on its way
WHERE = "between parts of this run"


def _looks() -> Iterator[int]:
    steps = STEPS
    while steps < MOST_SETTLING_STEPS:
        yield steps
        steps = 10 * math.ceil(LOOK_AGAIN * steps / 10)
    yield MOST_SETTLING_STEPS


# The numbers of steps after which a run asks whether it has settled. It ends at the last.
LOOKS = tuple(_looks())


@dataclass(frozen=True)
class Drift:
    """Relative errors of the statistics as settled values, by measure or by a scalar's name."""

    trend: Measures
    scatter: Measures
    scalars: Mapping[str, tuple[float, float]]  # the trend and scatter of each
    creeps: bool = False  # a steady flow's field still changes, which may hide a slow instability

    @property
    def errors(self) -> dict[str, float]:
        return {name: min(1.0, trend + self.scatter[name]) for name, trend in self.trend.items()}

    def has_stopped(self, tolerance: float) -> bool:
        """Whether a longer run would add nothing that matters."""
        pairs = [(self.trend, self.scatter)]
        pairs += [({"scalar_mean": a}, {"scalar_mean": b}) for a, b in self.scalars.values()]
        return all(
            max(shares(trend, tolerance).values()) <= STOPPING_TREND
            and max(shares(scatter, tolerance).values()) <= STOPPING_SCATTER
            for trend, scatter in pairs
        )

    def evidence(self) -> list[Evidence]:
        objection = (
            "{subject} has not settled, so its means are no settled values: {error}. Let it run "
            "longer, or leave the duration to auto."
        )
        found = [
            Evidence(self.errors, objection.replace("{subject}", "the flow"), WHERE, adds=True)
        ]
        for name, parts in self.scalars.items():
            words = objection.replace("{subject}", f"'{name}'")
            errors = {"scalar_mean": min(1.0, sum(parts))}
            found.append(Evidence(errors, words, WHERE, scalar=name, adds=True))
        return found


def _windows(count: int, period: float | None) -> tuple[np.ndarray, float] | None:
    """(1 + BLOCKS, count) weights, first those of the statistics; and the blocks' spacing.

    A block has whole periods, so that no swing leaks into its mean. None if the run is too short.
    """
    first = int((1 - SETTLED) * count)
    last = count - 1
    span: float = max(last - first, 1)
    periods = max(2, int(span / period / 3)) if period else 0
    if period and span < 2.5 * period:
        if last < 1.5 * period:
            return None
        periods = 1
        span = max(span, 1.5 * period)
    length = periods * period if period else span / 3
    starts = np.linspace(last - span, last - length, BLOCKS)
    places = np.arange(count) - starts[:, None]
    if periods == 1 or length < 4:  # the trapezoidal rule, with ends between the samples
        blocks = _ramp(places) - _ramp(places - length)
    else:
        blocks = np.sin(np.pi * np.clip(places / length, 0, 1)) ** 2
    statistics = np.concatenate([np.zeros(first), window(count - first)])
    return np.vstack([statistics, blocks]), float(starts[1] - starts[0])


def _ramp(places: np.ndarray) -> np.ndarray:
    """The share of a sample's hat function that lies beyond zero."""
    near = np.clip(places, -1, 1)
    return 0.5 + near - near * np.abs(near) / 2


def _trend_and_scatter(values: np.ndarray, spacings_ahead: float) -> tuple[float, float]:
    """Of one quantity's (1 + BLOCKS, items, components) values, as in `Yardsticks.relative`.

    A trend that does not slow down is taken to go on for `spacings_ahead`.
    """
    reported, blocks = values[0], values[1:]
    spread = np.sqrt((np.diff(blocks, 2, axis=0) ** 2).sum(axis=-1).mean(axis=0) / 6)
    early, middle, late = (blocks[::2] + blocks[1::2]) / 2
    before, after, whole = (
        np.linalg.norm(change, axis=-1) for change in (middle - early, late - middle, late - early)
    )
    # A decay by a fixed ratio in each pair of blocks has so much of its last change to come.
    # Only a change that every block shares is followed far. Any other may be a slow beat.
    one_way = ((np.diff(blocks, axis=0) * (late - early)).sum(axis=-1) > 0).all(axis=0)
    most = np.where(one_way, spacings_ahead / 2, 1)
    to_come = np.minimum(after / np.maximum(before - after, 1e-30), most)
    goes_on = ((middle - early) * (late - middle)).sum(axis=-1) > 0
    final = late + (late - middle) * (to_come * goes_on)[:, None]
    has_trend = whole > 2.5 * spread
    trend = farthest((final - reported) * has_trend[:, None])
    # Two standard errors of a windowed mean, and whatever the window lets through.
    leak = np.linalg.norm(blocks.mean(axis=0) - reported, axis=-1) * ~has_trend
    return trend, float(np.maximum(np.maximum(spread, whole / 2.5 * ~has_trend), leak).max())


def _grows(sizes: Yardsticks) -> bool:
    """Whether a fluctuation grows steadily that is still too small to show in the amplitude."""
    swings = sizes.of.loads.rms[1:, sizes.lead, sizes.part]
    rising = (np.diff(swings, axis=0) > 0).all(axis=0) & (swings[-1] > GROWTH * swings[0])
    return bool((rising & (swings[-1] > LEAST_FLUCTUATION * sizes.loads[sizes.lead])).any())


def _last_tenths(changes: Sequence[float]) -> np.ndarray | None:
    """The field's mean change in each of a run's last three; none if that is only rounding."""
    size = len(changes) // 10
    if size < 3:
        return None
    means = np.reshape(changes[-3 * size :], (3, size)).mean(axis=1)
    return means if means[-1] > LEAST_CHANGE else None


def drift(
    legend: OutputNames,
    samples: Samples,
    period: float | None,
    rows_in_step: float = 1,
    scalars: Mapping[str, np.ndarray] | None = None,
    changes: Sequence[float] = (),
) -> Drift:
    """Of a whole run. `period` is in rows; each of `scalars` is (rows, items), over its range.

    `changes` are those of the velocity field in each step. Only they show a steady flow that is
    about to lose its symmetry, since forces and pressures feel that at second order.
    """
    count = len(samples.readings)
    scalars = scalars or {}
    cut = _windows(count, period) if count > 1 else None
    if cut is None:
        unknown = dict.fromkeys(("mean_force", "pressure_drop", "frequency", "amplitude"), 1.0)
        unknown |= {"peak_shear": 1.0, "probes": 1.0}
        return Drift(unknown, dict.fromkeys(unknown, 0.0), dict.fromkeys(scalars, (1.0, 0.0)))
    weights, spacing = cut
    used = slice(int(weights.any(axis=0).argmax()), None)
    weights = weights[:, used]
    ahead = max(2 * count, STEPS * rows_in_step) / spacing
    sizes = Yardsticks(Moments(legend, Samples(*(column[used] for column in samples)), weights))
    trend = {}
    scatter = {}
    for name, values in sizes.relative(sizes.of).items():
        trend[name], scatter[name] = _trend_and_scatter(values, ahead)
    departs = False
    creeps = False
    if not period and (tenths := _last_tenths(changes)) is not None:
        early, middle, late = tenths
        departs = early < middle < late and late > GROWTH * early
        creeps = bool(max(early, late) > CREEP * middle)
    if departs or _grows(sizes):
        trend = dict.fromkeys(trend, 1.0)
    for part in (trend, scatter):  # a frequency settles with the mean flow and the amplitude
        part["frequency"] = max(part["mean_force"], part["amplitude"] / BOUNDS["amplitude"].factor)
    shares_of_rows = weights / weights.sum(axis=1, keepdims=True)
    of_scalars = {
        name: _trend_and_scatter(MeanAndRms.of(rows[used], shares_of_rows).mean[..., None], ahead)
        for name, rows in scalars.items()
    }
    return Drift(trend, scatter, of_scalars, creeps)
