"""The course of a reduced model's training, in tasks whose results outlive a kill."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..base.executor import Executor
from ..base.files import digest
from ..base.parts import Part, Rows, is_cached
from ..base.progress import activity, log
from ..base.tuning import TRAINING_CYCLES, TRAINING_RUNS
from ..conditions.scalars import Scalar
from ..openfoam.case import Case
from ..reduced import held_out, snapshots
from ..reduced.choosing import Choice, Chooser, attainable
from ..reduced.fitting import Size
from ..reduced.forcing import batches_for, forcings, points_for, roughened, spread
from ..reduced.held_out import HeldOut
from ..reduced.lessons import Lessons, basis_of
from ..reduced.other_states import other_state
from ..reduced.sampling import Sampler
from ..reduced.scalar_basis import scalar_basis_of
from ..reduced.scalar_choosing import ScalarChooser
from ..reduced.snapshots import Snapshots
from ..rom.model import Plan, ReducedModel
from ..rom.outputs import Outputs
from ..solver.check import RecordingCheck
from ..solver.simulator import Simulator
from ..solver.starts import own_start
from ..store.series import Series
from .inputs import family, trained_scalars
from .scalar_step import CarrierStep
from .settings import Settings

MOST_REFINEMENTS = 2  # each adds as many runs again as there were at first
GAIN = 0.85  # of its errors, to which a refinement must bring a model for another to follow
Action = Callable[[Sampler], Mapping[str, np.ndarray | Rows]]


@dataclass(frozen=True)
class Bench:
    """All that a task needs. Threads share its simulator, and a worker elsewhere makes its own."""

    case: Case
    settings: Settings
    series: Path
    check: RecordingCheck
    plan: Plan
    developed: Path | None = None  # the part with the scalars that runs begin with

    def __reduce__(self) -> tuple[Any, ...]:
        return Bench, (self.case, self.settings, self.series, self.check, self.plan, self.developed)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.case.problem, [Series(Part(self.series))], self.settings.bodies)

    @cached_property
    def scalars(self) -> list[Scalar]:
        return trained_scalars(self.case, self.settings)

    def sampler(self) -> Sampler:
        """It has no probes: those follow from the stored fields."""
        condition = family(self.case, self.settings)
        ranges = self.plan.ranges
        substep = self.plan.substep
        step = None
        if self.scalars:
            step = CarrierStep(self.simulator, self.scalars, condition, ranges, substep)
        developed = Part(self.developed)["values"] if self.developed else None
        return Sampler(self.simulator, condition, ranges, [], substep, step, developed)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    part = Part(path)
    return {name.removesuffix(".npy"): part[name.removesuffix(".npy")] for name in part.names}


def _task(path: Path, bench: Bench, action: Action) -> None:
    if not Part(path).exists():
        Part.write(path, action(bench.sampler()), {})


class Training:
    """Each task runs one ensemble. More inputs get more tasks.

    The held-out runs begin with the case's own start. Where the model, which begins as recorded,
    comes to the same flow, one run has shown both that it is right and that there is no second
    state. Only the other points are run again, as recorded.
    """

    def __init__(
        self, bench: Bench, folder: Path, executor: Executor, taught: list[np.ndarray]
    ) -> None:
        """`taught` are the inputs of controllers' own runs."""
        self._taught = taught
        self._bench = bench
        self._folder = folder
        self._executor = executor
        self._count = len(bench.plan.ranges)
        actions = bench.settings.control.actions
        self._acted = [i for i, name in enumerate(bench.plan.ranges.names) if name in actions]
        self._batches = batches_for(self._count)
        self._tolerance = bench.settings.predict.tolerance
        self._points = spread(self._count, points_for(self._count, bench.case.mesh.cells))
        self._searches = (
            bench.settings.predict.second_state and not bench.simulator.viscosity.is_replayed
        )
        self._as_recorded: dict[int, HeldOut] = {}  # by the index of its point
        self._done = set[Path]()

    def _run(self, label: str, tasks: Mapping[Path, Action]) -> None:
        missing = [path for path in tasks if path not in self._done and not is_cached(path)]
        with threadpool_limits(1):  # after each small product, BLAS's threads would spin in wait
            self._executor.map(label, [partial(_task, p, self._bench, tasks[p]) for p in missing])
        self._done |= tasks.keys()

    def _forcings(self, seed: int, near: np.ndarray | None = None) -> list[np.ndarray]:
        size = (TRAINING_RUNS, self._count, TRAINING_CYCLES, self._bench.plan.cycle)
        control = self._bench.settings.control
        plan = self._bench.plan
        smooth = (forcings(seed + batch, *size, near=near) for batch in range(self._batches))
        return [roughened(each, self._acted, control.substeps(plan.substep)) for each in smooth]

    def _recording(self, ensembles: Sequence[np.ndarray]) -> dict[Path, Action]:
        return {
            self._folder / f"runs-{digest(inputs)}": partial(snapshots.recorded, inputs=inputs)
            for inputs in ensembles
        }

    def _settling(self, points: np.ndarray, from_own_start: bool) -> dict[Path, Action]:
        bench = self._bench
        start = own_start(bench.case.problem) if from_own_start else None
        settle = partial(
            held_out.settle, cycle=bench.plan.cycle, tolerance=self._tolerance, start=start
        )
        groups = (points[i : i + TRAINING_RUNS] for i in range(0, len(points), TRAINING_RUNS))
        return {
            self._folder / f"steady-{digest(group, from_own_start, self._tolerance)}": partial(
                settle, points=group
            )
            for group in groups
        }

    def _held_out(self, points: np.ndarray, from_own_start: bool, layout: Outputs) -> list[HeldOut]:
        simulator = self._bench.simulator
        tasks = self._settling(points, from_own_start)
        self._run("Checking the reduced model", tasks)
        cells = simulator.monitors.cells_at(layout.probes)
        found = (HeldOut.all_of(_arrays(path), layout, simulator.mesh, cells) for path in tasks)
        return [run for runs in found for run in runs]

    def _chooser(self, forced: Sequence[np.ndarray], upstream: bool = False) -> Chooser:
        bench = self._bench
        tasks = self._recording([*self._taught, *forced])
        self._run("Training runs", self._settling(self._points, self._searches) | tasks)
        ensembles = [Snapshots(Part(path)) for path in tasks]
        basis = self._folder / f"basis-{digest([path.name for path in tasks], upstream)}"
        sampler = bench.sampler()
        if not is_cached(basis):
            with activity("Finding the modes"):
                Part.write(basis, basis_of(bench.simulator, sampler, ensembles, upstream), {})
        probes = bench.settings.predict.probes
        lessons = Lessons.of(
            bench.simulator,
            _arrays(basis),
            ensembles,
            len(self._taught),
            probes,
            bench.plan.substep,
        )
        mesh = bench.case.mesh
        start = sampler.start_velocity(self._points)
        return Chooser(
            bench.plan,
            lessons,
            start,
            mesh.volume,
            np.array(mesh.axes),
            bench.check.direct,
            self._tolerance,
        )

    def _steady(self, first: Sequence[HeldOut]) -> list[HeldOut]:
        return [self._as_recorded.get(index, run) for index, run in enumerate(first)]

    def _choice(self, chooser: Chooser, first: Sequence[HeldOut]) -> Choice:
        """`first` has a run for each point: from the case's own start, if that is searched."""
        while True:
            with activity("Fitting the reduced model"):
                choice = chooser.best(self._steady(first))
            strays = [index for index in choice.strays if index not in self._as_recorded]
            if not (self._searches and strays):
                return choice
            # A task costs about as much for few points as for many, so others fill it.
            others = [i for i in range(len(first)) if i not in (*strays, *self._as_recorded)]
            strays += others[: -len(strays) % TRAINING_RUNS]
            runs = self._held_out(self._points[strays], False, chooser.lessons.outputs)
            self._as_recorded |= dict(zip(strays, runs, strict=True))

    def _objections(self, steady: Sequence[HeldOut]) -> list[str]:
        distance = max(run.distance_to_recording for run in steady)
        evidence = self._bench.check.eddy_evidence(distance, max(run.speed for run in steady))
        return [
            each.explain(self._tolerance) for each in evidence if not each.holds(self._tolerance)
        ]

    def _improved(
        self, chooser: Chooser, choice: Choice, forced: list[np.ndarray], first: Sequence[HeldOut]
    ) -> tuple[Chooser, Choice]:
        """While the model is poor: try modes that look upstream, and then more runs."""
        upstream = False
        for attempt in range(1 + MOST_REFINEMENTS):
            if choice.is_good:
                break
            if attempt:
                where = f"at {len(choice.poor)} points" if choice.poor else "under varying inputs"
                log.info("Training further, since the model is poor %s", where)
                near = self._points[choice.poor] if choice.poor else None
                forced = forced + self._forcings(100 * attempt, near)
            known = len(self._as_recorded)
            other = self._chooser(forced, upstream or not attempt)
            tried = self._choice(other, first)
            if len(self._as_recorded) > known:
                choice = self._choice(chooser, first)
            before, after = attainable([choice.model.checks, tried.model.checks])
            if after.share < before.share or after.failures < before.failures:
                chooser = other
                choice = tried
                upstream = upstream or not attempt
            if attempt and after.failures >= before.failures and after.share > GAIN * before.share:
                break
        return chooser, choice

    def _develop_scalars(self) -> None:
        plan = self._bench.plan
        path = self._folder / "scalars"
        develop = partial(held_out.develop_scalars, point=plan.resting, cycle=plan.cycle)
        self._run("Developing the scalars", {path: develop})
        self._bench = replace(self._bench, developed=path)

    def _with_scalars(
        self, model: ReducedModel, chooser: Chooser, size: Size, steady: Sequence[HeldOut]
    ) -> ReducedModel:
        sampler = self._bench.sampler()
        if not sampler.scalar_step:
            return model
        lessons = chooser.lessons
        with activity("Fitting the scalars"):
            return ScalarChooser(
                model,
                chooser.without_each_fold(size),
                lessons,
                sampler.scalars,
                scalar_basis_of(self._bench.simulator, sampler.scalar_step, lessons.ensembles),
                sampler.recorded.fields["scalars"].ravel(),
                steady,
            ).best()

    def model(self) -> ReducedModel:
        if self._bench.scalars:
            self._develop_scalars()
        forced = self._forcings(0)
        chooser = self._chooser(forced)
        first = self._held_out(self._points, self._searches, chooser.lessons.outputs)
        choice = self._choice(chooser, first)
        objections = self._objections(first)
        may_improve = self._bench.check.direct.within(self._tolerance) and not objections
        if may_improve:
            chooser, choice = self._improved(chooser, choice, forced, first)

        steady = self._steady(first)
        model = self._with_scalars(chooser.completed(choice, steady), chooser, choice.size, steady)
        cycle = model.plan.cycle
        other_states = {
            str(index): list(errors)
            for index, run in sorted(self._as_recorded.items())
            if (
                errors := other_state(
                    model.outputs.of_flow, run, first[index], cycle, self._tolerance
                )
            )
        }
        checks = replace(model.checks, objections=objections, other_states=other_states)
        return replace(model, checks=checks)
