"""When the scalars' boundary values and sources jump or bend, and when they change."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..base.errors import InputError
from ..conditions.scalar_signals import Signal
from ..conditions.scalars import Scalar

SAMPLES = 10  # in a step: what is straight between so many needs no knot
BLOCK = 256  # steps that are searched at once
KEPT_BLOCKS = 256
STRAIGHT = 1e-3  # of a signal's range in a block: how far it may be from its chord
PROBE = (3 - math.sqrt(5)) / 2  # of an interval; no period that a user types divides it evenly
MOST_CUTS = 30  # of an interval, which ends the search at a pole
MOST_KNOTS = 2000  # in a step, on average over a block
HAIR = 2.0**-43  # of a time: some 500 roundings
LEVELS = 3  # into which a signal's range is divided; to pass from one to another is a change


def inside(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Just within intervals, so that a jump at either end is not seen."""
    lengths = ends - starts
    hair = np.minimum(HAIR * (np.abs(ends) + lengths), lengths / 2)
    return starts + hair, ends - hair


def _switches(signal: Signal, times: np.ndarray) -> np.ndarray:
    """Where its sign or its count changes: one time for each interval and point, by bisection."""

    def label(at: np.ndarray) -> np.ndarray:
        return signal.at(at) if signal.counts else np.sign(signal.at(at))

    early, late = inside(times[:-1], times[1:])
    before = label(early)
    intervals, points = np.nonzero(before != label(late))
    before = before[intervals, points]
    early = early[intervals]
    late = late[intervals]
    close = HAIR / 8 * (np.abs(late) + late - early)
    while (late - early > close).any():
        middle = (early + late) / 2
        same = label(middle)[np.arange(len(points)), points] == before
        early = np.where(same, middle, early)
        late = np.where(same, late, middle)
    return late


def _bends(signal: Signal, times: np.ndarray) -> np.ndarray:
    """A time within each interval in which it is not straight, and that interval's ends."""
    early, late = inside(times[:-1], times[1:])
    rows = signal.rows_between(times[0], times[-1])
    probes = np.r_[early + PROBE * (late - early), rows]
    intervals = np.r_[np.arange(len(early)), np.searchsorted(times, rows, "right") - 1]
    is_within = (early[intervals] < probes) & (probes < late[intervals])
    probes = probes[is_within]
    intervals = intervals[is_within]
    shares = (probes - early[intervals]) / (late - early)[intervals]
    first = signal.at(early)[intervals]
    last = signal.at(late)[intervals]
    probed = signal.at(probes)
    seen = np.concatenate([first, last, probed])
    allowed = STRAIGHT * np.ptp(seen, axis=0).max() + 1e-9 * np.abs(seen).max()
    is_bent = (np.abs(first + shares[:, None] * (last - first) - probed) > allowed).any(axis=1)
    return np.r_[probes[is_bent], times[intervals[is_bent]], times[intervals[is_bent] + 1]]


def _corners(signal: Signal, grid: np.ndarray) -> np.ndarray:
    """The times of an even grid at which it jumps or kinks. The search in between misses those."""
    spacing = grid[1] - grid[0]
    far_before, before = map(signal.at, inside(grid - spacing, grid))
    after, far_after = map(signal.at, inside(grid, grid + spacing))
    seen = np.concatenate([before, after])
    allowed = STRAIGHT * np.ptp(seen, axis=0).max() + 1e-9 * np.abs(seen).max()
    # So far is a smooth signal from its chord, in an interval that is centred on the time.
    sag = np.abs(far_after - after - before + far_before) / 8
    jump = np.abs(after - before)
    is_corner = (np.maximum(sag, jump) > allowed) | (np.sign(before) != np.sign(after))
    return grid[is_corner.any(axis=1)]


class Timing:
    """A *knot* is a time at which a step must be cut, for the inputs to be straight in between."""

    def __init__(self, scalars: Sequence[Scalar], step: float) -> None:
        self._signals = [(scalar.name, signal) for scalar in scalars for signal in scalar.signals]
        self.step = step
        self._blocks = dict[int, np.ndarray]()

    def _grid(self, block: int) -> np.ndarray:
        return self.step * BLOCK * (block + np.linspace(0, 1, BLOCK * SAMPLES + 1))

    def _search(self, block: int) -> np.ndarray:
        grid = self._grid(block)
        knots = np.zeros(0)
        for name, signal in self._signals:
            knots = np.union1d(knots, _corners(signal, grid))
            for _ in range(MOST_CUTS):
                times = np.union1d(grid, knots)
                found = _switches(signal, times)
                if not len(found) and not signal.counts:
                    found = _bends(signal, times)
                if not len(found):
                    break
                knots = np.union1d(knots, found)
                if len(knots) > MOST_KNOTS * BLOCK:
                    raise InputError(
                        f"What the scalar '{name}' is given changes too fast: a step of "
                        f"{self.step:.4g} s would need more than {MOST_KNOTS:,} parts. Check the "
                        "unit of its time, or give its mean."
                    )
        return knots

    def _knots(self, block: int) -> np.ndarray:
        if block not in self._blocks:
            if len(self._blocks) == KEPT_BLOCKS:
                self._blocks.clear()
            self._blocks[block] = self._search(block)
        return self._blocks[block]

    def between(self, start: float, end: float) -> np.ndarray:
        """The knots that are clear of both."""
        if not self._signals:
            return np.zeros(0)
        hair = HAIR / 2 * (abs(end) + end - start)
        start += hair
        end -= hair
        length = BLOCK * self.step
        found = []
        for block in range(math.floor(start / length), math.floor(end / length) + 1):
            knots = self._knots(block)
            found.append(knots[knots.searchsorted(start) : knots.searchsorted(end)])
        return np.concatenate(found)

    def _histories(self, end: float) -> Iterator[tuple[Signal, np.ndarray, np.ndarray]]:
        """Block by block, each signal that acts, with some times and its values at them."""
        acting = [signal for _, signal in self._signals if signal.acts]
        for block in range(math.ceil(end / (BLOCK * self.step)) if acting else 0):
            edges = np.union1d(self._grid(block), self._knots(block))
            times = np.column_stack(inside(edges[:-1], edges[1:])).ravel()
            if block:
                times = np.r_[edges[0] * (1 - HAIR), times]
            times = times[times < end]
            for signal in acting if len(times) else ():
                yield signal, times, signal.at(times)

    def changes(self, count: int, apart: int, most: int) -> list[list[int]]:
        """For each way in which an input passes between two levels in a run of `count` steps,
        the first steps in which it does: at `most` so many, and so far `apart`.
        """
        end = count * self.step
        lows = dict[Signal, np.ndarray]()
        highs = dict[Signal, np.ndarray]()
        for signal, _, values in self._histories(end):
            lows[signal] = np.minimum(lows.get(signal, np.inf), values.min(axis=0))
            highs[signal] = np.maximum(highs.get(signal, -np.inf), values.max(axis=0))
        found = dict[tuple[Signal, int], list[int]]()
        for signal, times, values in self._histories(end):
            ranges = highs[signal] - lows[signal]
            point = ranges.argmax()
            borders = lows[signal][point] + ranges[point] * np.arange(1, LEVELS) / LEVELS
            levels = borders.searchsorted(values[:, point])
            changed = np.flatnonzero(np.diff(levels))
            kinds = LEVELS * levels[changed] + levels[changed + 1]
            indices = (times[changed + 1] / self.step).astype(int)
            for kind in np.unique(kinds):
                own = found.setdefault((signal, kind), [])
                for index in np.unique(indices[kinds == kind]).tolist():
                    if len(own) < most and (not own or index >= own[-1] + apart):
                        own.append(index)
        return list(found.values())
