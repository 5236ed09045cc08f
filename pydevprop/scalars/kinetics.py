"""What happens to scalars apart from linear transport: reactions, bounds, and running away."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import DivergedError
from ..conditions.scalars import Scalar
from ..mesh.scales import Scales
from ..physics.advection import BACKFLOW, FLUX, GRADIENT, OUTFLUX, VALUE, VOLUME
from .compiled.substeps import clip_keeping_total, confine
from .reactions import Reaction
from .timing import inside

SLACK = 1e-3  # of its range, beyond which an excess goes to the nearest cells, and not to all
SCALAR_RUNAWAY = 1e6  # times the largest given value, or 1


@dataclass(frozen=True, eq=False)
class ScalarState:
    """A scalar at one time, with its accounts since the start. Nothing writes to its arrays."""

    scalar: Scalar
    values: np.ndarray  # (cells,)
    sums: np.ndarray  # (4, patches) integrals over time; see physics.advection
    rates: np.ndarray  # (4, patches) what those gain in a second
    made: float  # by the source
    bounds: tuple[float, float]  # that its equation cannot pass
    scale: float  # the largest value that it was given, or 1
    # (patches,) the squared deviations from each one's mean, weighted as that is; if they were read
    scatter: np.ndarray | None = None


ScalarStates = Mapping[str, ScalarState]


def started(
    scalars: Sequence[Scalar], values: Mapping[str, np.ndarray] | None = None
) -> ScalarStates:
    """`values` replace the scalars' own starts."""
    found = {}
    for scalar in scalars:
        own = np.array((values or {}).get(scalar.name, scalar.start), dtype=float)
        none = np.zeros((4, len(scalar.mesh.boundary)))
        bounds = (-np.inf, np.inf) if scalar.acts_on_flow else (own.min(), own.max())
        found[scalar.name] = ScalarState(
            scalar, own, none, none, 0.0, bounds, max(np.abs(own).max(), 1)
        )
    return found


def ran_away(scalar: Scalar, time: float) -> DivergedError:
    return DivergedError(
        f"The reaction of '{scalar.name}' runs away near t = {time:.6g} s: its source "
        f"'{scalar.table.get('source')}' makes it grow without bound, leaves the real numbers, or "
        "is far too fast for the flow. Check its sign, or add a term that limits it."
    )


class Kinetics:
    """For the scalars of one run."""

    def __init__(self, scalars: Sequence[Scalar], scales: Scales) -> None:
        mesh = scalars[0].mesh
        self._scales = scales
        self._reacting = [scalar for scalar in scalars if scalar.has_rest]
        links = mesh.links()
        self._links = (links.indptr.astype(np.int64), links.indices.astype(np.int64))
        self._volume = np.array(mesh.volume)
        self._final = dict[str, tuple[Any, float]]()

    @property
    def reacts(self) -> bool:
        return bool(self._reacting)

    def stiffness(self, scalar_states: ScalarStates, times: np.ndarray) -> float:
        """1/s: the fastest reaction between two times, once the linear terms have fed it."""
        if not self._reacting:
            return 0.0
        middle = times.mean(keepdims=True)
        values = {name: each.values for name, each in scalar_states.items()}
        bounds = {name: each.bounds for name, each in scalar_states.items()}
        for scalar in self._reacting:
            if (fed := np.ptp(times) * scalar.made(middle)[0]).any():
                values[scalar.name] = values[scalar.name] + fed
                bounds[scalar.name] = self.widened(scalar_states, scalar.name, middle).bounds
        return Reaction(self._reacting, values, bounds).stiffness(middle[0])

    def react(
        self, scalar_states: ScalarStates, start: float, end: float, whole: bool = False
    ) -> ScalarStates:
        """Advance the sources' terms that are not linear; with `whole`, all of those sources.

        No source may switch between the two times.
        """
        if not self._reacting:
            return scalar_states
        times = np.concatenate(inside(np.array([start]), np.array([end])))
        found = {name: self.widened(scalar_states, name, times) for name in scalar_states}
        reaction = Reaction(
            self._reacting,
            {name: each.values for name, each in found.items()},
            {name: each.bounds for name, each in found.items()},
            whole,
        )
        before = [found[scalar.name] for scalar in self._reacting]

        def check(time: float) -> None:
            for old, values in zip(before, reaction.values, strict=True):
                self._require_tame(old, values, time)

        reaction.advance(times[0], times[1], np.array([[old.scale] for old in before]), check)
        for i, old in enumerate(before):
            found[old.scalar.name] = replace(
                old,
                values=reaction.values[i],
                made=old.made + (reaction.values[i] - old.values) @ self._volume,
                bounds=(reaction.low[i, 0], reaction.high[i, 0]),
            )
        return found

    def _require_tame(self, scalar_state: ScalarState, values: np.ndarray, time: float) -> None:
        if not np.abs(values).max() <= SCALAR_RUNAWAY * scalar_state.scale:
            raise ran_away(scalar_state.scalar, time)

    def _bound(
        self, scalar_states: ScalarStates, name: str, level: float, sign: int, times: Any
    ) -> float:
        """The nearest of some levels beyond this one, past which the source does not push."""
        scalar = scalar_states[name].scalar
        if scalar.source is None or np.isinf(level):
            return level
        named = scalar.source.names & scalar_states.keys() - {name}
        values = {n: np.clip(scalar_states[n].values, *scalar_states[n].bounds) for n in named}
        made = scalar.made(times if scalar.source_varies else times[:1])
        decays = scalar.rate < 0
        balanced = (sign * made[:, decays] / -scalar.rate[decays]).max(initial=sign * level)
        for outward in sorted(x for x in (sign * level, 0, sign, balanced) if x >= sign * level):
            pushes = sign * made + scalar.rate * outward
            if scalar.has_rest:
                there = values | {name: np.float64(sign * outward)}
                pushes += np.max([sign * scalar.rest(there, t) for t in times[[0, -1]]], axis=0)
            if (pushes <= 1e-12 * np.abs(made)).all():
                return float(sign * outward)
        return sign * np.inf

    def widened(self, scalar_states: ScalarStates, name: str, times: np.ndarray) -> ScalarState:
        """With the bounds and the scale that hold through these times."""
        scalar_state = scalar_states[name]
        scalar = scalar_states[name].scalar
        if name in self._final and self._final[name] == (scalar_state.bounds, scalar_state.scale):
            return scalar_state
        given = scalar.given(times if scalar.varying else times[:1])
        fixed = given[:, (scalar.kinds == VALUE) | (scalar.kinds == BACKFLOW)]
        low = fixed.min(initial=scalar_state.bounds[0])
        high = fixed.max(initial=scalar_state.bounds[1])
        scale = np.abs(fixed).max(initial=scalar_state.scale)
        pushed = given[:, (scalar.kinds == FLUX) | (scalar.kinds == GRADIENT)]
        if scalar.may_grow:  # a large steady source, or flux, is no runaway
            by_source = np.abs(scalar.made(times[:1])).max() * self._scales.time
            scale = max(scale, by_source, np.abs(pushed).max(initial=0) / self._scales.speed)
        bounds = (
            self._bound(scalar_states, name, -np.inf if (pushed < 0).any() else low, -1, times),
            self._bound(scalar_states, name, np.inf if (pushed > 0).any() else high, 1, times),
        )
        if scalar.is_plain:
            self._final[name] = (bounds, scale)
        return replace(scalar_state, bounds=bounds, scale=scale)

    def _flushed(self, scalar_state: ScalarState, slack: float) -> ScalarState:
        """A scalar that is washed out can end just beyond its bound: too much of it has left."""
        values = scalar_state.values
        excess = values - np.clip(values, *scalar_state.bounds)
        leaving = np.maximum(scalar_state.sums[VOLUME], 0)
        if not leaving.any() or not np.abs(excess).max() <= slack:
            return scalar_state
        values -= excess
        sums = scalar_state.sums.copy()
        sums[OUTFLUX] += excess @ self._volume * leaving / leaving.sum()
        return replace(scalar_state, sums=sums)

    def confined(self, scalar_state: ScalarState, time: float) -> ScalarState:
        """Just after transport, whose new values it changes in place."""
        (low, high) = scalar_state.bounds
        values = scalar_state.values
        if low > -np.inf or high < np.inf:
            span = high - low if high - low < np.inf else np.ptp(values)
            slack = SLACK * span + 1e-9 * scalar_state.scale * (span == 0)
            bounds = (float(low), float(high))
            confine(*self._links, self._volume, values, bounds, slack)
            if not clip_keeping_total(self._volume, values, bounds):
                scalar_state = self._flushed(scalar_state, slack + 1e-9 * scalar_state.scale)
        if scalar_state.scalar.may_grow:
            self._require_tame(scalar_state, values, time)
        return scalar_state
