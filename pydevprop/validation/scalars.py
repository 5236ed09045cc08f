"""Compares the scalars of `predict` and `transport` with those of OpenFOAM's scalarTransport."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.tuning import SETTLED
from ..conditions.scalars import Scalar
from ..scalars.carrier import Carrier
from ..scalars.errors import Mean, scalar_errors, worst
from ..scalars.kinetics import ScalarStates, started
from ..scalars.tally import patch_values
from ..scalars.transport import Transport
from ..study.methods import Method
from .measures import Comparison
from .truth import Truth


class _Means:
    """Over the settled end of a run, under a Hann window: two runs may be out of phase."""

    def __init__(
        self, samples: Iterable[ScalarStates], step: float, end: float, lag: float = 0.0
    ) -> None:
        """The samples start at time 0. Their rates are those of `lag` steps earlier."""
        self.times = step * np.arange(round(end / step) + 1)
        weights = [
            np.sin(np.pi * np.clip((end - times) / (SETTLED * end), 0, 1)) ** 2
            for times in (self.times, self.times - lag * step)
        ]
        values: dict[str, Any] = {}
        self.rates: dict[str, list[np.ndarray]] = {}
        for weight, scalar_states in zip(weights[0] / weights[0].sum(), samples, strict=False):
            for name, scalar_state in scalar_states.items():
                values[name] = values.get(name, 0) + weight * scalar_state.values
                self.rates.setdefault(name, []).append(scalar_state.rates)
        self.times -= lag * step
        self.of = {
            name: Mean(values[name], np.average(rates, axis=0, weights=weights[1]))
            for name, rates in self.rates.items()
        }

    def history(self, scalar: Scalar) -> dict[str, Any]:
        found = patch_values(scalar.name, np.array(self.rates[scalar.name][1:]))
        return {"time": self.times[1:]} | {
            f"{patch.name}.{key}": column
            for patch, values in zip(scalar.mesh.boundary, found, strict=True)
            for key, column in values.items()
        }


def exact_states(
    comparison: Comparison, truth: Truth, start: ScalarStates
) -> Iterable[ScalarStates]:
    predictor = comparison.predictor
    packed_mesh = predictor.simulator.packed_mesh
    carrier = Carrier(packed_mesh.operators, [s.scalar for s in start.values()], predictor.scales)
    fields = {name: truth.scalar(name) for name in start}
    for index in range(len(comparison.velocity)):
        time = index * predictor.step / comparison.samples
        flow = comparison.flow(index, comparison.condition.at(time))
        scalar_states = {name: replace(start[name], values=fields[name][index]) for name in start}
        yield carrier.read(scalar_states, time, predictor.simulator.flux_at(flow))


def _telling(scalar: Scalar, history: dict[str, Any]) -> str | None:
    """The column of the largest wall flux; or else of the patch mean that varies most."""
    walls = [wall.name for wall in scalar.mesh.walls if scalar.keys.get(wall.name) == "value"]
    if fluxes := [f"{wall}.{scalar.name}.flux" for wall in walls]:
        return max(fluxes, key=lambda key: abs(np.mean(history[key])))
    free = [p.name for p in scalar.mesh.boundary if scalar.keys.get(p.name) != "value"]
    means = (f"{patch}.{scalar.name}.mean" for patch in free)
    return max(means, key=lambda key: np.ptp(history[key]), default=None)


def compare(
    comparison: Comparison,
    truth: Truth,
    scalars: Sequence[Scalar],
    method: Method,
    transport: Transport | None,
) -> tuple[dict[str, Any], dict[str, float | None], dict[str, np.ndarray]]:
    """Each scalar's numbers, the largest errors, and the mean fields."""
    predictor = comparison.predictor
    start = started(scalars)
    step = predictor.step
    end = comparison.steps * predictor.step
    member = replace(comparison.member(0), scalar_states=start)
    states = itertools.islice(predictor.steps(member, method, end), comparison.steps + 1)
    exact = _Means(exact_states(comparison, truth, start), step / comparison.samples, end)
    ours = {"predict": _Means((state.scalar_states for state in states), step, end)}
    if transport:
        ours["transport"] = _Means(transport.steps(), transport.cycle.step, end, lag=0.5)
    numbers: dict[str, Any] = {}
    errors = []
    fields = {}
    for scalar in scalars:
        name = scalar.name
        carrying = {how: side for how, side in ours.items() if name in side.of}
        sides = {"scalarTransport": exact, **carrying}
        numbers[name] = {how: {"history": side.history(scalar)} for how, side in sides.items()}
        for how, side in sides.items():
            fields[f"{name}.{how}"] = side.of[name].values
            patches = zip(
                scalar.mesh.boundary, patch_values(name, side.of[name].rates), strict=True
            )
            numbers[name][how]["patches"] = {patch.name: values for patch, values in patches}
        numbers[name]["scalarTransport"]["shown"] = _telling(scalar, exact.history(scalar))
        for how, side in carrying.items():
            errors.append(scalar_errors(scalar, [(side.of[name], exact.of[name])]))
            numbers[name][how]["errors"] = worst(errors[-1:])
    return numbers, worst(errors), fields
