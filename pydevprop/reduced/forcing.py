"""The scaled inputs that a reduced model is trained and checked on. Time is counted in cycles."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.tuning import TRAINING_RUNS

LARGE_MESH = 50_000  # cells
HOLD = (0.7, 3.0)  # cycles for which training holds its inputs; longer ones visit too few points
RAMP = (0.2, 1.2)  # cycles from one hold to the next
PERIOD = (0.25, 3.0)  # cycles of an input's oscillation, on both sides of the flow's own
JUMPS = 0.12  # the share of the ramps that are sudden
OSCILLATING = 0.5  # the share of the holds that oscillate
OVERSHOOT = 1.5  # targets are clipped from so wide a range, which puts a third on its faces
NEARBY = 0.25  # of the half range: the scatter of targets around a point that needs more training
EXPLORATION = (0.4, 0.3, 0.2, 0.1)  # the standard deviation of a learner's actions, in a run each


def batches_for(count: int) -> int:
    """The ensembles of training runs for so many inputs."""
    return max(1, count - 1)


def points_for(count: int, cells: int) -> int:
    """The held-out ones. On a large mesh, where their cost counts, one input makes do with half."""
    return TRAINING_RUNS * batches_for(count) // (2 if count == 1 and cells > LARGE_MESH else 1)


def forcing(
    random: np.random.Generator,
    count: int,
    times: np.ndarray,
    hold: tuple[float, float] = HOLD,
    near: np.ndarray | None = None,
) -> np.ndarray:
    """(times, count): holds, some of which oscillate, with ramps and jumps between them.

    The holds lie around the points `near`, if those are given.
    """

    def target() -> np.ndarray:
        if near is None:
            return random.uniform(-OVERSHOOT, OVERSHOOT, count).clip(-1, 1)
        return random.normal(random.choice(near), NEARBY).clip(-1, 1)

    level = target()
    values = np.tile(level, (len(times), 1))
    begin = -random.uniform(0, hold[0])
    while begin < times[-1]:
        end = begin + random.uniform(*hold)
        if random.random() < OSCILLATING:
            envelope = np.clip(np.minimum(times - max(begin, 0), end - times) / RAMP[0], 0, 1)
            period = PERIOD[0] * (PERIOD[1] / PERIOD[0]) ** random.random(count)
            waves = np.sin(2 * np.pi * (times[:, None] / period + random.random(count)))
            values += envelope[:, None] * waves * random.random(count) * period.clip(max=1) ** 0.5
        ramp = 1e-9 if random.random() < JUMPS else random.uniform(*RAMP)
        change = target() - level
        values += np.clip((times[:, None] - end) / ramp, 0, 1) * change
        level = level + change
        begin = end + ramp
    return values.clip(-1, 1)


def forcings(
    seed: int,
    runs: int,
    count: int,
    cycles: int,
    cycle: int,
    hold: tuple[float, float] = HOLD,
    near: np.ndarray | None = None,
) -> np.ndarray:
    """(runs, 2 * substeps + 1, count), for so many cycles of `cycle` substeps."""
    times = np.arange(2 * cycles * cycle + 1) / (2 * cycle)
    random = np.random.default_rng(seed)
    return np.array([forcing(random, count, times, hold, near) for _ in range(runs)])


def roughened(inputs: np.ndarray, acted: Sequence[int], substeps: int) -> np.ndarray:
    """The last few runs get a learner's exploration: new noise every so many substeps."""
    random = np.random.default_rng(0)
    samples = np.arange(inputs.shape[1])
    knots = np.arange(0, len(samples) + 2 * substeps, 2 * substeps)
    found = inputs.copy()
    for (run, size), column in itertools.product(
        zip(found[::-1], EXPLORATION, strict=False), acted
    ):
        run[:, column] += np.interp(samples, knots, random.normal(0, size, len(knots)))
    return found.clip(-1, 1)


def corners(count: int) -> np.ndarray:
    """(2 ** count, count), each followed by its opposite."""
    half = [(1.0, *signs) for signs in itertools.product((1.0, -1.0), repeat=count - 1)]
    return np.array([np.multiply(corner, sign) for corner in half for sign in (1, -1)])


def spread(count: int, points: int) -> np.ndarray:
    """(points, count) that cover the range: corners, and a Halton sequence."""
    if count == 1:
        return np.linspace(-1, 1, points)[:, None]
    outer = corners(count)[: points // 2]
    inner = scipy.stats.qmc.Halton(count, scramble=False).random(points - len(outer) + 1)[1:]
    return np.concatenate([outer, (1.1 * (2 * inner - 1)).clip(-1, 1)])
