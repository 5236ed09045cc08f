"""Runs pisoFoam on each condition, compares predictions with it, and checks the bounds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..base.progress import log
from ..base.tuning import MOST_SETTLING_STEPS, STEPS
from ..conditions.condition import Condition
from ..outputs.signals import time_average
from ..outputs.verdict import BOUNDS, OF_STEPS
from ..recording.recording import Clock
from ..rom.model import ReducedModel
from ..scalars.transport import Transport
from ..study.build import Build
from ..study.flows import StudyFlows
from ..study.history import History
from ..study.methods import REDUCED, Method
from ..study.predictor import Predictor
from ..study.settings import Settings
from . import points, scalars
from .findings import Findings
from .measures import Comparison, verdict_of
from .own_start import OwnStart, from_own_start
from .statistics import OF_WALL, Measured, compare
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


def broken_promises(
    name: str, found: Mapping[str, Any], tolerance: float, own_start: OwnStart | None = None
) -> list[str]:
    """The trusted quantities that are further off than the verdict allows.

    Where the flow has two states, any quantity counts. Probes do not: a mirror image is no error.
    """
    if found["diverged"]:
        return []
    unsettled = own_start.drift.errors if own_start else {}
    cause = "it is trusted" if not found.get("other_state") else "the flow has two states"
    start = " from the case's own start" if own_start else ""
    missed = []
    for quantity in OF_STEPS:
        error = found["errors"].get(quantity)
        bound = BOUNDS[quantity].factor * tolerance
        counts = found["verdict"][quantity]["trusted"] or found.get("other_state")
        if counts and error is not None and not error <= bound + unsettled.get(quantity, 0.0):
            missed.append(
                f"{name}: {quantity} is {error:.3g} against pisoFoam{start}, and its bound "
                f"{bound:g}; {cause}"
            )
    return missed


@dataclass(frozen=True)
class Validator:
    build: Build  # up to date
    predictor: Predictor
    findings: Findings
    transport: Callable[[Condition], Transport]
    predict: Callable[[str, Method], History]  # a condition's whole run, as the command makes it

    @property
    def _settings(self) -> Settings:
        return self.build.flows.settings

    @property
    def _until_settled(self) -> bool:
        return self._settings.validation.steps is None

    def truths(
        self,
        names: Sequence[str],
        flows: StudyFlows | None = None,
        longer: Mapping[str, int] | None = None,
    ) -> dict[str, Truth]:
        """The runs whose start a prediction shares. `longer` has the steps of some."""
        flows = flows or self.build.flows
        flows.settled(flows.first)  # all the others start from it
        steps = dict.fromkeys(names, self._settings.validation.steps or STEPS) | dict(longer or {})
        tasks = [partial(truth, flows, name, self.predictor.step, steps[name]) for name in names]
        return dict(
            zip(names, self.build.executor.map("Conditions", tasks, quiet=True), strict=True)
        )

    def _own_starts(self, flows: StudyFlows, names: Sequence[str]) -> dict[str, OwnStart]:
        if not names:
            return {}
        flows.settled(flows.first)
        tasks = [partial(from_own_start, flows, name, self.predictor.monitors) for name in names]
        runs = self.build.executor.map("From the case's own start", tasks, quiet=True)
        found = dict(zip(names, runs, strict=True))
        for name, run in found.items():
            if not run.settled:
                log.warning(
                    "pisoFoam has not settled at %s after %.4g s, so its errors are uncertain.",
                    name,
                    run.duration,
                )
        return found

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
            partial(
                with_larger_step, flows, name, truths[name].start, step, truths[name].steps, count
            )
            for name, count in keys
        ]
        return dict(zip(keys, self.build.executor.map("Baselines", tasks, quiet=True), strict=True))

    def _comparison(self, condition: Condition, exact: Truth) -> Comparison:
        return Comparison.of(self.predictor, condition, exact, self._settings.predict.probes)

    def _as_predicted(
        self, found: Mapping[str, Any], history: History, own_start: OwnStart | None
    ) -> dict[str, Any]:
        """With the verdict of `predict`, and its statistics against those from the own start."""
        summary = history.summary()
        found = {**found, **verdict_of(summary)}
        if found["diverged"] or summary["diverged"]:
            return found | {"diverged": True, "trusted": False}
        if own_start is None:
            return found
        ours = Measured(history.settled_samples, summary)
        legend = self.predictor.monitors.legend
        compared = compare(legend, ours, own_start.measured, mirror_counts=True)
        of_fields = {key: error for key, error in found["errors"].items() if key not in OF_WALL}
        compared["errors"] = of_fields | compared["errors"]
        return found | {"uncertainty": {}} | compared | {"own_start": own_start.facts}

    def validate(self, names: Sequence[str], method: Method, baselines: bool) -> dict[str, Any]:
        flows = self.build.flows
        histories = {name: self.predict(name, method) for name in names if self._until_settled}
        # What never repeats has no settled state, so both sides take it from a common start.
        passing = {
            name: min(max(len(history) - 1, STEPS), MOST_SETTLING_STEPS)
            for name, history in histories.items()
            if flows.condition(name).cycle is None
        }
        truths = self.truths(names, longer=passing)
        own_starts = self._own_starts(flows, [name for name in histories if name not in passing])
        larger = self._larger_steps(truths) if baselines else {}
        outcome: dict[str, Any] = {"conditions": {}, "points": {}, "missed": []}
        for name, exact in truths.items():
            comparison = self._comparison(flows.condition(name), exact)
            found, mean = comparison.prediction(method)
            if self._until_settled:
                found = self._as_predicted(found, histories[name], own_starts.get(name))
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
            if (carried := flows.scalars(name)) and mean is not None:
                settles = exact.start.transported and comparison.condition.cycle
                long = self.transport(comparison.condition) if settles else None
                found["scalars"], errors, means = scalars.compare(
                    comparison, exact, carried, method, long
                )
                found["errors"] = found["errors"] | errors
                fields = fields | means
            found["missed"] = missed_bounds(name, found, flows.settings.bounds_for(name, method))
            if self._until_settled:
                tolerance = self.predictor.tolerance
                found["missed"] += broken_promises(name, found, tolerance, own_starts.get(name))
            self.findings.save(method.stored_as, name, [name], found, fields)
            outcome["conditions"][name] = found
            outcome["missed"] += found["missed"]
        return outcome

    def validate_reduced(self, model: ReducedModel) -> dict[str, Any]:
        """A trusted point misses its bounds if it is further off than the verdict allows."""
        settings = self.build.flows.settings
        chosen = points.points(model.plan.ranges, settings.validation.points)
        specs = {name: settings.with_inputs(inputs) for name, inputs in chosen.items()}
        carried = {
            name: table for name, table in settings.scalars.items() if name in model.checks.scalars
        }
        extended = settings.model_copy(
            update={"conditions": settings.conditions | specs, "scalars": carried}
        )
        flows = replace(self.build.flows, settings=extended)
        found = {}
        missed = []
        own_starts = self._own_starts(flows, list(specs) if self._until_settled else [])
        truths = self.truths(list(specs), flows) if model.checks.scalars or not own_starts else {}
        for name in specs:
            own_start = own_starts.get(name)
            exact = own_start.end if own_start else truths[name]
            comparison = self._comparison(flows.condition(name), exact)
            found[name] = each = points.compare(model, chosen[name], comparison, own_start)
            each["missed"] = broken_promises(name, each, settings.predict.tolerance, own_start)
            if model.checks.scalars:
                common = self._comparison(flows.condition(name), truths[name])
                errors, lines = points.compare_scalars(
                    model, chosen[name], common, truths[name], flows.scalars(name)
                )
                each["errors"] |= errors
                each["missed"] += [f"{name}: {line}" for line in lines]
            missed += each["missed"]
        self.findings.save(REDUCED.stored_as, str(self.findings.manifest.reduced), [], found)
        return {"points": found, "missed": missed}
