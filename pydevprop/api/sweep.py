"""Many values of one parameter or of two inputs, in ensembles or by the reduced model."""

import itertools
import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, require_known
from ..base.executor import Executor
from ..base.outputs import replacing
from ..base.progress import bar, log
from ..base.tuning import LONG_RUN, STEPS
from ..conditions.condition import Condition
from ..mesh.bodies import bodies_on
from ..openfoam.case import Case
from ..outputs.summary import Summary, write_csv
from ..rom import running
from ..rom.model import ReducedModel
from ..scalars.kinetics import started
from ..solver.direct_step import LANES
from ..study.history import History
from ..study.methods import AUTO, DIRECT, REDUCED, Method
from ..study.predictor import Member
from ..study.settings import Predict, Settings
from ..study.settled_runs import longest, look_for_other_states, run_together
from ..study.state import State
from ..values.ranges import refuse_output_names
from . import forecast
from .contents import Contents
from .inputs import current_model, input_values
from .sweep_keys import path_of, varied
from .sweep_table import Point, points_of, sweep_table

ENSEMBLE = 64  # members in one task
LONG_SWEEP = 10_000  # steps of all members, from which a forecast costs under a hundredth of them


@dataclass(frozen=True)
class Plan:
    """It is light to send."""

    axes: dict[str, list[float]]
    spec: dict[str, Any]  # the condition
    folder: Path  # of its tables
    method: Method
    model: ReducedModel | None  # for the method "reduced"
    scalars: dict[str, Any]
    bodies: dict[str, Any]
    predict: Predict  # the section of study.toml
    hysteresis: bool
    falls_back: bool  # to the direct step, where the reduced model cannot vouch for a point

    @property
    def points(self) -> list[Point]:
        points = points_of(self.axes)
        return points + points[::-1] if self.hysteresis else points

    @property
    def least_steps(self) -> int:
        """Of a run that goes on until it has settled. The reduced model can afford more."""
        return LONG_RUN * STEPS if self.model else STEPS

    def is_input(self, key: str) -> bool:
        return key in self.spec.get("inputs", ())

    def condition(self, case: Case, point: Point) -> Condition:
        (key, value), *_ = point.items()
        if self.is_input(key):
            return case.condition(self.spec | {"inputs": self.spec["inputs"] | point}, self.folder)
        return varied(case, self.spec, self.folder, key, value)


def plan(
    contents: Contents,
    settings: Settings,
    swept: dict[str, list[float]],
    condition: str,
    inputs: Mapping[str, Any],
    method: Method | None,
    hysteresis: bool,
) -> Plan:
    """What is wrong at either end of the values is refused here."""
    refuse_output_names(swept.keys() & settings.inputs.keys())
    spec = settings.condition(condition)
    first = {key: values[0] for key, values in swept.items()}
    of_inputs = len(swept) > 1 or first.keys() <= settings.inputs.keys() or method is REDUCED
    for key in first if settings.inputs else ():
        if not key.startswith("boundary.") and len(path_of(key)) == 1:
            require_known("key or input", key, ["nu", *settings.inputs])
    if of_inputs or inputs:
        given = {**inputs, **(first if of_inputs else {})}
        spec = settings.with_inputs(input_values(contents, settings, condition, given))
    if hysteresis and (len(swept) > 1 or method is REDUCED):
        raise InputError(
            "--hysteresis follows one key on the mesh. Give one --vary, and no --method reduced."
        )
    chosen = method or (REDUCED if of_inputs and not hysteresis else AUTO)
    contents.predictor.require(chosen)
    model = replace(current_model(contents, settings), fields=None) if chosen is REDUCED else None
    folder = settings.folder.absolute()
    scalars = contents.manifest.scalars
    if model:  # a point that goes to the direct step gets the same columns
        scalars = {name: table for name, table in scalars.items() if name in model.checks.scalars}
    bodies = contents.manifest.bodies
    falls_back = model is not None and method is None
    wanted = settings.predict
    made = Plan(swept, spec, folder, chosen, model, scalars, bodies, wanted, hysteresis, falls_back)
    for end in (min, max):
        corner = {key: end(values) for key, values in swept.items()}
        if model:
            running.run(model, spec["inputs"] | corner, model.plan.substep)
        else:
            made.condition(contents.case, corner)
    return made


def _method(plan: Plan) -> Method:
    """Where auto changed its step between two values, the curve would have a seam.

    In an ensemble the direct step is nearly as quick as an audited kernel.
    """
    return DIRECT if plan.method is AUTO else plan.method


def _members(plan: Plan, contents: Contents, points: Sequence[Point]) -> list[Member]:
    carrying = contents.with_scalars(plan.scalars)
    conditions = [plan.condition(contents.case, point) for point in points]
    return [Member(each, 0, 0, carrying.scalar_states(each)) for each in conditions]


def _filled(
    plan: Plan, contents: Contents, members: Sequence[Member], steps: int | None
) -> tuple[list[History], list[State | None]]:
    """Each member's history, and the states of the last step that any took."""
    predictor = contents.predictor
    histories = [
        History(
            predictor.monitors,
            plan.predict.tolerance,
            _method(plan),
            plan.predict.probes,
            period=member.condition.period,
            needed=plan.predict.quantities,
            brief=True,
        )
        for member in members
    ]
    end = longest(steps) * predictor.step
    run = run_together(
        predictor, members, histories, _method(plan), lambda i: histories[i].is_complete(steps), end
    )
    return histories, deque(run, maxlen=1)[0]


def _side_by_side(
    plan: Plan, contents: Contents, members: Sequence[Member], steps: int | None
) -> list[History]:
    histories, _ = _filled(plan, contents, members, steps)
    if plan.predict.second_state:
        conditions = [member.condition for member in members]
        deque(look_for_other_states(contents.predictor, conditions, histories), 0)
    return histories


def _in_turn(
    plan: Plan, contents: Contents, members: Sequence[Member], steps: int | None
) -> list[History]:
    """Each from the last flow and scalars of the one before."""
    histories = []
    last = None
    with bar("Sweep up and down", len(members)) as progress:
        for member in members:
            start = member
            if last:
                scalars = [each.scalar for each in last.scalar_states.values()]
                scalar_states = started(scalars, last.scalars)
                start = replace(
                    member,
                    start=last.solved_velocity,
                    scalar_states=scalar_states,
                    states=last.term_states,
                )
            [history], [state] = _filled(plan, contents, [start], steps)
            histories.append(history)
            last = state or last
            progress.update()
    return histories


def _forecast(
    plan: Plan, contents: Contents, points: Sequence[Point], steps: int, size: int, pool: Executor
) -> None:
    """`size` is the number of points in a task."""
    step = contents.manifest.step
    jobs = min(pool.jobs, math.ceil(len(points) / size))
    if plan.model:
        running.substeps(plan.model, steps * step)  # refuses a run beyond the memory
        timed = min(steps, plan.least_steps)
        for _ in range(2):  # the first pass loads the compiled code
            begin = time.thread_time()
            _summarise(plan, contents.path, step, 1, timed, points[:1])
        seconds = (time.thread_time() - begin) / timed
    else:
        sample = points[:: math.ceil(len(points) / LANES)]
        members = _members(plan, contents, sample)
        end = (forecast.TIMED_STEPS + 1) * step
        ensemble = contents.predictor.with_threads(1).roll(members, _method(plan), end)
        seconds, kept = forecast.step_cost(ensemble)
        members_here = min(len(points), size if pool.client else size * jobs)
        forecast.require_memory(members_here * steps * kept)
    forecast.announce(len(points), len(points) * steps * seconds / jobs)


def _summarise(
    plan: Plan, path: Path, step: float, threads: int, steps: int | None, points: Sequence[Point]
) -> list[Summary | None]:
    """A task: each member's summary, or none where it diverged."""
    if plan.model:
        given = [plan.spec["inputs"] | point for point in points]
        if steps is None:
            runs = running.settled_runs(plan.model, given, step, plan.least_steps)
        else:
            runs = running.ensemble(plan.model, given, steps * step)
        return [each.summary for each in runs]
    contents = Contents.open(path).judged_by(plan.predict.tolerance, plan.predict.quantities)
    contents = contents.with_bodies(plan.bodies).with_jobs(threads)
    members = _members(plan, contents, points)
    histories = (_in_turn if plan.hysteresis else _side_by_side)(plan, contents, members, steps)
    summaries = [None if history.diverged else history.summary() for history in histories]
    if plan.hysteresis:  # the way there and the way back are each other's second state
        for index, (summary, history) in enumerate(zip(summaries, histories, strict=True)):
            twin = histories[-1 - index]
            if summary and not twin.diverged and history.differences_from(twin):
                summary["other_state"] = twin.summary()
    return summaries


def _summaries(
    plan: Plan, contents: Contents, points: Sequence[Point], steps: int | None, pool: Executor
) -> list[Summary | None]:
    least = steps or plan.least_steps
    size = min(ENSEMBLE, LANES * -(-len(points) // (LANES * pool.jobs)))
    size = len(points) if plan.hysteresis else size
    threads = pool.threads_for(math.ceil(len(points) / size))
    task = partial(_summarise, plan, contents.path, contents.manifest.step, threads, steps)
    if len(points) * least >= LONG_SWEEP:
        _forecast(plan, contents, points, least, size, pool)
    if not plan.model:
        for point in points:  # any bad one is refused before the runs
            plan.condition(contents.case, point)
    tasks = [partial(task, points[i : i + size]) for i in range(0, len(points), size)]
    return list(itertools.chain(*pool.map("Sweep", tasks)))


def _unvouched(plan: Plan, summaries: Sequence[Summary | None], steps: int | None) -> list[int]:
    """The points at which the direct step may do better than the reduced model has done."""
    model = plan.model
    if not (model and plan.falls_back and all(map(model.evidence.holds, model.evidence.always))):
        return []
    return [
        index
        for index, summary in enumerate(summaries)
        if summary and not summary["trusted"] and (summary["settled"] or steps is None)
    ]


def run(
    plan: Plan, contents: Contents, steps: int | None, pool: Executor, folder: Path
) -> dict[str, np.ndarray]:
    """Writes the table and its picture, and returns the table."""
    from ..report.sweeps import Subject, sweep_figure

    points = plan.points
    seconds = (steps or plan.least_steps) * contents.manifest.step
    contents.require_tables_reached(plan.condition(contents.case, points[0]), seconds)
    with replacing(folder) as new:
        summaries = _summaries(plan, contents, points, steps, pool)
        if indices := _unvouched(plan, summaries, steps):
            log.info(
                "The reduced model cannot vouch for %d of %d points, which go to the direct step. "
                "With --method reduced they would only be flagged.",
                len(indices),
                len(points),
            )
            on_mesh = replace(plan, method=DIRECT, model=None)
            again = _summaries(on_mesh, contents, [points[i] for i in indices], steps, pool)
            for index, summary in zip(indices, again, strict=True):
                summaries[index] = summary
        columns = {key: np.array([point[key] for point in points]) for key in plan.axes}
        mesh = contents.case.mesh
        walls = [body.name for body in bodies_on(mesh, plan.bodies)]
        openings = [patch.name for patch in mesh.with_role("fixed", "open") if not patch.wall]
        columns |= sweep_table(summaries, walls, openings)
        if plan.model:
            columns["direct"] = np.isin(np.arange(len(points)), indices)
        if plan.hysteresis:
            values = next(iter(plan.axes.values()))
            first = 1 if values[-1] >= values[0] else -1
            columns["direction"] = np.repeat([first, -first], len(values))
        write_csv(new / "sweep.csv", columns)
        figure = sweep_figure(columns, plan.axes, Subject.of(contents.case), plan.spec)
        figure.savefig(new / "sweep.png")
    if doubted := [each for each in summaries if each and not each["trusted"]]:
        log.warning("%d of %d values: %s", len(doubted), len(points), doubted[0]["warning"])
    return columns
