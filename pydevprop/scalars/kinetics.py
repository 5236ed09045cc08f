"""What happens to scalars apart from linear transport: reactions, bounds, and running away."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import DivergedError
from ..conditions.scalars import Scalar
from ..mesh.scales import Scales
from ..physics.advection import BACKFLOW, FLUX, GRADIENT, VALUE
from .compiled.substeps import confine

SLACK = 1e-3  # of its range, by which a scalar may pass its bounds before it is put back
SCALAR_RUNAWAY = 1e6  # times the largest given value, or 1
MOST_REACTION_STEPS = 400  # in one call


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


ScalarStates = Mapping[str, ScalarState]


def started(
    scalars: Sequence[Scalar], values: Mapping[str, np.ndarray] | None = None
) -> ScalarStates:
    """`values` replace the scalars' own starts."""
    found = {}
    for scalar in scalars:
        own = np.array((values or {}).get(scalar.name, scalar.start), dtype=float)
        none = np.zeros((4, len(scalar.mesh.boundary)))
        bounds = (own.min(), own.max())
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

    def _rates(
        self, scalar_states: ScalarStates, values: Mapping[str, np.ndarray], time: float
    ) -> Any:
        """A value just beyond a bound must not make a root or a logarithm fail."""
        within = {name: np.clip(each, *scalar_states[name].bounds) for name, each in values.items()}
        return {scalar.name: scalar.rest(within, time) for scalar in self._reacting}

    def _stiffness(
        self, scalar_states: ScalarStates, values: dict[str, np.ndarray], time: float
    ) -> float:
        """1/s: how fast any of the rates follows the values."""
        within = {name: np.clip(each, *scalar_states[name].bounds) for name, each in values.items()}
        total = 0.0
        for scalar in self._reacting:
            own = within[scalar.name]
            nudge = 1e-2 * (np.abs(own).max() or 1.0)
            moved = scalar.rest(within | {scalar.name: own + nudge}, time)
            total += float(np.abs(moved - scalar.rest(within, time)).max() / nudge)
        return total

    def react(self, scalar_states: ScalarStates, time: float, seconds: float) -> ScalarStates:
        """Advance the sources' terms that are not linear, by Heun's method."""
        if not self._reacting:
            return scalar_states
        scalar_states = {
            n: self.widened(scalar_states, n, np.array([time, time + seconds]))
            for n in scalar_states
        }
        values = {name: scalar_state.values for name, scalar_state in scalar_states.items()}
        end = time + seconds
        while (left := end - time) > 1e-9 * seconds:
            with np.errstate(all="ignore"):
                count = np.nan_to_num(4 * left * self._stiffness(scalar_states, values, time))
                dt = min(left, max(left / max(np.ceil(count), 1), seconds / MOST_REACTION_STEPS))
                first = self._rates(scalar_states, values, time)
                guess = values | {name: values[name] + dt * rate for name, rate in first.items()}
                second = self._rates(scalar_states, guess, time := time + dt)
                values |= {n: values[n] + dt / 2 * (first[n] + second[n]) for n in first}
            for name in first:
                self._require_tame(scalar_states[name], values[name], time)
        return {
            name: replace(
                old, values=values[name], made=old.made + (values[name] - old.values) @ self._volume
            )
            for name, old in scalar_states.items()
        }

    def _require_tame(self, scalar_state: ScalarState, values: np.ndarray, time: float) -> None:
        if not np.abs(values).max() <= SCALAR_RUNAWAY * scalar_state.scale:
            raise ran_away(scalar_state.scalar, time)

    def _bound(
        self, scalar_states: ScalarStates, name: str, level: float, sign: int, times: Any
    ) -> float:
        """The nearest of some levels beyond this one, past which the source does not push."""
        scalar = scalar_states[name].scalar
        values = {n: each.values for n, each in scalar_states.items()}
        if scalar.source is None or np.isinf(level):
            return level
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

    def confined(self, scalar_state: ScalarState, time: float) -> ScalarState:
        """Just after transport, whose new values it changes in place."""
        (low, high) = scalar_state.bounds
        values = scalar_state.values
        if low > -np.inf or high < np.inf:
            span = high - low if high - low < np.inf else np.ptp(values)
            slack = SLACK * span + 1e-9 * scalar_state.scale * (span == 0)
            confine(*self._links, self._volume, values, (float(low), float(high)), slack)
        if scalar_state.scalar.may_grow:
            self._require_tame(scalar_state, values, time)
        return scalar_state
