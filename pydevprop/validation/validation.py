"""Runs pisoFoam on each condition, compares predictions with it, and checks the bounds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..conditions.condition import Condition
from ..outputs.signals import time_average
from ..recording.recording import Clock
from ..rom.model import ReducedModel
from ..scalars.transport import Transport
from ..study.build import Build
from ..study.flows import StudyFlows
from ..study.methods import REDUCED, Method
from ..study.predictor import Predictor
from . import points, scalars
from .findings import Findings
from .measures import Comparison
from .truth import Truth, truth, with_larger_step

LARGER_STEPS = (5, 10)  # times the case's own, for the baselines
FOR_THE_FIRST = (2.5, 5, 10, 20)


def missed_bounds(name: str, found: Mapping[str, Any], bounds: Mapping[str, float]) -> list[str]:
    if found["diverged"]:
        return [f"{name}: the prediction diverged"]
    return [
        f"{name}: {key} is {'unmeasurable' if error is None else f'{error:.3g}'}, and its bound "
        f"{bound:g}"
        for key, bound in bounds.items()
        if (error := found["errors"].get(key)) is None or not error <= bound
    ]


@dataclass(frozen=True)
class Validator:
    build: Build  # up to date
    predictor: Predictor
    findings: Findings
    transport: Callable[[Condition], Transport]

    @property
    def steps(self) -> int:
        return int(self.build.flows.settings.validation.steps)

    def truths(self, names: Sequence[str], flows: StudyFlows | None = None) -> dict[str, Truth]:
        flows = flows or self.build.flows
        flows.settled(flows.first)  # all the others start from it
        tasks = [partial(truth, flows, name, self.predictor.step, self.steps) for name in names]
        return dict(
            zip(names, self.build.executor.map("Conditions", tasks, quiet=True), strict=True)
        )

    def _larger_steps(self, truths: dict[str, Truth]) -> dict[tuple[str, int], Truth | None]:
        flows = self.build.flows
        step = self.predictor.step
        own = Clock.of(step, flows.settled(flows.first).time_step).cfd_steps
        keys = dict.fromkeys(
            (name, round(own / factor))
            for name in truths
            for factor in (FOR_THE_FIRST if name == flows.first else LARGER_STEPS)
            if own >= factor
        )
        tasks = [
            partial(with_larger_step, flows, name, truths[name].start, step, self.steps, count)
            for name, count in keys
        ]
        return dict(zip(keys, self.build.executor.map("Baselines", tasks, quiet=True), strict=True))

    def _comparison(self, condition: Condition, exact: Truth) -> Comparison:
        loads = exact.body_loads(self.predictor.monitors, condition)
        return Comparison(
            self.predictor, condition, exact.velocity, loads, 2, exact.pressure, exact.eddy
        )

    def validate(self, names: Sequence[str], method: Method, baselines: bool) -> dict[str, Any]:
        flows = self.build.flows
        truths = self.truths(names)
        larger = self._larger_steps(truths) if baselines else {}
        outcome: dict[str, Any] = {"conditions": {}, "points": {}, "missed": []}
        for name, exact in truths.items():
            comparison = self._comparison(flows.condition(name), exact)
            found, mean = comparison.prediction(method)
            found["pisofoam_cpu_seconds"] = exact.cpu_seconds
            found["nearest_neighbour"] = comparison.nearest_neighbour()
            monitors = self.predictor.monitors
            found["larger_steps"] = [
                {
                    "time_step": self.predictor.step / count,
                    "cpu_seconds": run and run.cpu_seconds,
                    "errors": run
                    and comparison.errors(
                        time_average(run.velocity), run.body_loads(monitors, comparison.condition)
                    ),
                }
                for (owner, count), run in larger.items()
                if owner == name
            ]
            fields = {} if mean is None else {"predicted": mean, "exact": comparison.exact_mean}
            if exact.start.transported and mean is not None:
                carried = exact.start.transported.scalars
                long = self.transport(comparison.condition) if comparison.condition.cycle else None
                found["scalars"], errors, means = scalars.compare(
                    comparison, exact, carried, method, long
                )
                found["errors"] = found["errors"] | errors
                fields = fields | means
            found["missed"] = missed_bounds(name, found, flows.settings.bounds_for(name, method))
            self.findings.save(method.stored_as, name, [name], found, fields)
            outcome["conditions"][name] = found
            outcome["missed"] += found["missed"]
        return outcome

    def validate_reduced(self, model: ReducedModel) -> dict[str, Any]:
        """A trusted point misses its bounds if it is further off than the verdict allows."""
        settings = self.build.flows.settings
        chosen = points.points(model.plan.ranges, settings.validation.points)
        specs = {name: settings.with_inputs(inputs) for name, inputs in chosen.items()}
        extended = settings.model_copy(
            update={"conditions": settings.conditions | specs, "scalars": {}}
        )
        flows = replace(self.build.flows, settings=extended)
        found = {}
        missed = []
        for name, exact in self.truths(list(specs), flows).items():
            comparison = self._comparison(flows.condition(name), exact)
            found[name] = each = points.compare(model, chosen[name], comparison)
            bounds = points.promised(each, settings.predict.tolerance)
            each["missed"] = missed_bounds(name, each, bounds)
            missed += each["missed"]
        self.findings.save(REDUCED.stored_as, str(self.findings.manifest.reduced), [], found)
        return {"points": found, "missed": missed}
