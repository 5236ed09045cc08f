"""Takes scalars through the steps of a cycle, by multiplying with their kernels."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.parts import Part
from ..base.progress import log
from ..linalg.compiled.simd import blocks, zeros
from .carrier import Carrier
from .compiled.products import TILE, apply_change, apply_exactly
from .cycle import Cycle
from .kinetics import Kinetics, ScalarState, ScalarStates
from .system import System

EDGES = np.linspace(0, 1, 9)  # of the parts of a step, in whose middles the inputs are sampled
LARGEST_MISFIT = 0.03  # of the scalar's range; a sine has that at seven steps a period
MOST_SOURCE_SAMPLES = 64  # in a step; each has a value for every cell
SLOW_STEPS = 200  # explicit ones, after which the user is told why the run is slow
ANCHOR_EVERY = 64  # uses of a kernel
UNCHANGED = 1e-13  # of the largest value: a change below it is rounding
CACHE = 16e6  # bytes of kernels; beyond that memory traffic rules, and 16 bits serve for a change


class _Samples(NamedTuple):
    """Of a step."""

    shares: np.ndarray
    weights: np.ndarray  # of their mean
    line: np.ndarray  # (samples, 2) from a line's start and rise to its values
    fit: np.ndarray  # (2, samples) and back, by least squares. It keeps the mean


def _samples(edges: np.ndarray) -> _Samples:
    shares = (edges[:-1] + edges[1:]) / 2
    weights = np.diff(edges)
    line = np.column_stack([np.ones(len(shares)), shares])
    return _Samples(
        shares, weights, line, np.linalg.solve(line.T * weights @ line, line.T * weights)
    )


_EVEN = _samples(EDGES)


class _Kernel:
    """Rounding must not pile up over hours. So now and then a product is exact, and the later ones
    only add what has changed since.
    """

    def __init__(self, part: Part, size: int, rounded: bool) -> None:
        self._rows = part["rows"]
        self._diagonal = part["diagonal"]
        self.flows = part["flows"]
        self._tiles = (part["start"], part["column"], part["entry"])
        start, column, entry = self._tiles
        scale: np.ndarray = np.ones(len(self._rows), np.float32)
        if rounded:
            scale = np.maximum.reduceat(np.abs(entry).ravel(), TILE * start[:-1]) / 32767
            entry = np.rint(entry / scale.repeat(np.diff(start))[:, None]).astype(np.int16)
            column = column.astype(np.uint16 if size <= 2**16 else np.uint32)
        self._blocks = (start, column, blocks(entry, 1, 1, TILE))
        data, indices, start = (part[f"accounts.{key}"] for key in ("data", "indices", "indptr"))
        self.accounts = sparse.csr_array((data, indices, start), (len(start) - 1, size))
        change = zeros(size)
        total = zeros(TILE)
        self._work = (scale, change, blocks(change, 1, 1, 1), total, blocks(total, 1, 1, TILE))
        self._uses = 0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        y = np.empty(len(self._diagonal))
        if self._uses % ANCHOR_EVERY == 0:
            apply_exactly(self._tiles, self._rows, self._diagonal, x, y)
            self._anchor = (x.copy(), y.copy(), max(UNCHANGED * np.abs(x).max(), 1e-22))
        else:
            apply_change(self._blocks, self._rows, self._anchor, self._work, x, y)
        self._uses += 1
        return y


class Mover:
    """For one scalar. Within a step its inputs follow the straight line that fits them best."""

    def __init__(self, system: System, parts: Sequence[Part]) -> None:
        self.system = system
        used = system.layout["accounts"].start
        self._x = np.zeros(used)
        self._volume = system.advection.mesh.volume
        rounded = sum(part.size() for part in parts) > CACHE
        self._kernels = [_Kernel(part, used, rounded) for part in parts]
        self._outside: np.ndarray | None = None  # the mean of what is made outside the shapes
        start = np.zeros(1)
        self._x[system.layout["inputs"]] = self._inputs(start, system.scalar.made(start))[0]

    def _inputs(self, times: np.ndarray, made: np.ndarray) -> np.ndarray:
        """(times, inputs) in the scalar's unit."""
        system = self.system
        amounts = made @ system.shapes.T + np.zeros((len(times), 1))
        return np.hstack([system.scalar.given(times)[:, system.faces], amounts]) * system.units

    def load(self, scalar_state: ScalarState, times: np.ndarray, samples: _Samples) -> bool:
        """Sets the inputs of a step. Says whether a kernel can follow them."""
        system = self.system
        scalar = system.scalar
        layout = system.layout
        if not system.varies:
            return True
        if scalar.source_varies and len(times) > MOST_SOURCE_SAMPLES:
            return False
        made = scalar.made(times if scalar.source_varies else times[:1])
        rows = self._inputs(times, made)
        line = samples.fit @ rows
        self._x[layout["inputs"]] = line[0]
        self._x[layout["rises"]] = line[1]
        misfit = np.abs(rows - samples.line @ line).max(initial=0)
        if scalar.source_varies:
            outside = made - made @ system.shapes.T @ system.shapes
            self._outside = samples.weights @ outside
            misfit = max(misfit, system.step * np.abs(outside).max())
        if misfit <= 1e-12 * scalar_state.scale:
            return True
        levels = rows[:, system.is_level[layout["inputs"]]]
        values = scalar_state.values
        span = levels.max(initial=values.max()) - levels.min(initial=values.min())
        return bool(misfit <= LARGEST_MISFIT * span)

    def __call__(self, scalar_state: ScalarState, index: int) -> ScalarState:
        """With the inputs that were loaded last."""
        kernel = self._kernels[index % len(self._kernels)]
        step = self.system.step
        outside = self._outside
        self._x[: len(scalar_state.values)] = scalar_state.values
        values = kernel(self._x)
        counted = kernel.accounts @ self._x
        made = scalar_state.made
        if outside is not None:
            values += step * outside
            made += step * outside @ self._volume
        gained = np.concatenate([counted[:-1].reshape(2, -1), kernel.flows])
        sums = scalar_state.sums + gained
        made = made + counted[-1]
        return ScalarState(
            scalar_state.scalar,
            values,
            sums,
            gained / step,
            made,
            scalar_state.bounds,
            scalar_state.scale,
        )


class Stepper:
    """A step whose inputs no kernel can follow is taken in explicit substeps."""

    def __init__(
        self, movers: dict[str, Mover], kinetics: Kinetics, carrier: Carrier, cycle: Cycle
    ) -> None:
        self._movers = movers
        self._kinetics = kinetics
        self._carrier = carrier
        self._cycle = cycle
        self.step = cycle.step
        self.timing = carrier.timing(cycle.step)
        self._unfollowed = 0

    def explicit(self, scalar_states: ScalarStates, index: int) -> ScalarStates:
        step = self.step
        moved = self._carrier(scalar_states, index * step, step, self._cycle.flux_history(index))
        return {
            name: replace(new, rates=(new.sums - scalar_states[name].sums) / step, scatter=None)
            for name, new in moved.items()
        }

    def _note_unfollowed(self) -> None:
        self._unfollowed += 1
        if self._unfollowed == SLOW_STEPS:
            log.info(
                "The scalars' inputs often jump or swing within a step of %.4g s. Such steps take "
                "explicit substeps, which is slower.",
                self.step,
            )

    def _reacted(self, scalar_states: ScalarStates, start: float, end: float) -> ScalarStates:
        if self._kinetics.reacts:
            for ends in itertools.pairwise([start, *self.timing.between(start, end), end]):
                scalar_states = self._kinetics.react(scalar_states, *ends)
        return scalar_states

    def next(self, scalar_states: ScalarStates, index: int) -> ScalarStates:
        kinetics = self._kinetics
        step = self.step
        start = index * step
        samples = _EVEN
        if len(knots := self.timing.between(start, start + step)):
            samples = _samples(np.union1d(EDGES, (knots - start) / step))
        times = start + step * samples.shares
        for name, mover in self._movers.items():
            if not mover.load(scalar_states[name], times, samples):
                self._note_unfollowed()
                return self.explicit(scalar_states, index)
        scalar_states = self._reacted(scalar_states, start, start + step / 2)
        scalar_states = {
            name: kinetics.confined(
                move(kinetics.widened(scalar_states, name, times), index), start
            )
            for name, move in self._movers.items()
        }
        return self._reacted(scalar_states, start + step / 2, start + step)

    def __call__(self, scalar_states: ScalarStates, first: int = 0) -> Iterator[ScalarStates]:
        """Endless, from the step of that index on."""
        for index in itertools.count(first):
            scalar_states = self.next(scalar_states, index)
            yield scalar_states
