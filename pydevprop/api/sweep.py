"""Many values of one parameter or of two inputs, in ensembles or by the reduced model."""

import copy
import itertools
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arguments import as_numbers
from ..base.errors import InputError, require_known
from ..base.executor import Executor
from ..base.outputs import replacing
from ..base.progress import log
from ..base.tuning import LONG_RUN, STEPS
from ..conditions.condition import Condition
from ..mesh.mesh import Mesh
from ..openfoam.case import Case
from ..outputs.summary import Summary, write_csv
from ..rom import running
from ..rom.model import ReducedModel
from ..solver.direct_step import LANES
from ..study.history import History
from ..study.methods import AUTO, DIRECT, REDUCED, Method
from ..study.predictor import Member
from ..study.settings import Settings
from ..study.state import State
from ..values.ranges import refuse_output_names
from . import forecast
from .contents import Contents
from .inputs import current_model, input_values

MOST_SWEPT = 100_000  # points in a sweep: a quarter of an hour even for the reduced model

Point = dict[str, float]  # the value of each key

ENSEMBLE = 64  # members in one task
LONG_SWEEP = 10_000  # steps of all members, from which a forecast costs under a hundredth of them
_OF_VELOCITY = ("velocity", "velocity.x", "velocity.y", "velocity.z")


def varied(case: Case, base: Mapping[str, Any], folder: Path, key: str, value: float) -> Condition:
    """The condition `base` with one value changed.

    On a velocity, `.x`, `.y` or `.z` sets one component. The bare key scales the velocity at all
    times, so that its mean speed at t = 0 is the value.
    """
    spec = copy.deepcopy(dict(base))
    mesh = case.mesh
    if not key.startswith("boundary."):
        return case.condition(spec | {key: value}, folder)
    # A patch's name may hold dots.
    rest = key.removeprefix("boundary.")
    quantity = next((end for end in _OF_VELOCITY if rest.endswith(f".{end}")), rest.split(".")[-1])
    name = rest.removesuffix(f".{quantity}").strip('"')
    if quantity not in _OF_VELOCITY:
        spec.setdefault("boundary", {}).setdefault(name, {})[quantity] = value
        return case.condition(spec, folder)
    patches = {patch.name: patch for patch in mesh.with_role("fixed")}
    require_known("patch with a fixed velocity", name, patches)
    condition = case.condition(spec, folder)
    target = mesh.controls_of(patches[name])
    if quantity == "velocity":
        speeds = np.linalg.norm(condition.at(0.0)[target].reshape(-1, mesh.dim), axis=1)
        if not speeds.any():
            raise InputError(
                f"{key} is zero, so it has no direction. Vary {key}.x, .y or .z instead."
            )
        sizes = mesh.sizes_of(patches[name])
        return condition.then(target, lambda now: now * value / np.average(speeds, weights=sizes))
    if (axis := "xyz".index(quantity[-1])) not in mesh.axes:
        raise InputError(f"{key} is along the mesh's empty direction. Vary another component.")
    chosen = np.tile(np.equal(mesh.axes, axis), patches[name].size)
    return condition.then(target, lambda now: np.where(chosen, value, now))


def axes(key: str | Sequence[str], values: Any) -> dict[str, list[float]]:
    """The values of each key."""
    keys = [key] if isinstance(key, str) else list(key)
    try:
        lists = [as_numbers(each) for each in ([values] if isinstance(key, str) else values)]
        if any(each.ndim != 1 for each in lists):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            "The values of a sweep are a list of numbers or, for a list of keys, one such list "
            "for each key."
        ) from None
    if not len(set(keys)) == len(keys) == len(lists) in (1, 2):
        raise InputError("A sweep varies one key or two different inputs, each with its values.")
    if not 0 < (count := math.prod(map(len, lists))) <= MOST_SWEPT:
        raise InputError(
            f"A sweep needs at least one value, and may have {MOST_SWEPT:,}; this has {count:,}."
        )
    return {name: each.astype(float).tolist() for name, each in zip(keys, lists, strict=True)}


@dataclass(frozen=True)
class Plan:
    """It is light to send."""

    axes: dict[str, list[float]]
    spec: dict[str, Any]  # the condition
    folder: Path  # of its tables
    method: Method
    model: ReducedModel | None  # for the method "reduced"
    scalars: dict[str, Any]

    @property
    def points(self) -> list[Point]:
        return [
            dict(zip(self.axes, p, strict=True)) for p in itertools.product(*self.axes.values())
        ]

    @property
    def default_steps(self) -> int:
        """The reduced model can afford to let every transient die away."""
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
) -> Plan:
    """What is wrong at either end of the values is refused here."""
    refuse_output_names(swept.keys() & settings.inputs.keys())
    spec = settings.condition(condition)
    first = {key: values[0] for key, values in swept.items()}
    of_inputs = len(swept) > 1 or first.keys() <= settings.inputs.keys() or method is REDUCED
    for key in first if settings.inputs else ():
        if not key.startswith("boundary."):
            require_known("key or input", key, ["nu", *settings.inputs])
    if of_inputs or inputs:
        given = {**inputs, **(first if of_inputs else {})}
        spec = settings.with_inputs(input_values(contents, settings, condition, given))
    chosen = method or (REDUCED if of_inputs else AUTO)
    contents.predictor.require(chosen)
    model = replace(current_model(contents, settings), fields=None) if chosen is REDUCED else None
    made = Plan(swept, spec, settings.folder.absolute(), chosen, model, contents.manifest.scalars)
    for end in (min, max):
        corner = {key: end(values) for key, values in swept.items()}
        if model:
            running.run(model, spec["inputs"] | corner, model.plan.substep)
        else:
            made.condition(contents.case, corner)
    return made


def _ensemble(
    plan: Plan, contents: Contents, points: Sequence[Point], seconds: float
) -> tuple[list[History], Iterator[list[State | None]]]:
    """An empty history for each point, and the states to add to those."""
    # Where auto changed its step between two values, the curve would have a seam. In an ensemble
    # the direct step is nearly as quick as an audited kernel.
    method = DIRECT if plan.method is AUTO else plan.method
    scalar_states = contents.with_scalars(plan.scalars).scalar_states()
    members = [
        Member(plan.condition(contents.case, point), 0, 0, scalar_states) for point in points
    ]
    monitors = contents.predictor.monitors
    histories = [
        History(monitors, contents.manifest.tolerance, method, period=member.condition.period)
        for member in members
    ]
    return histories, contents.predictor.roll(members, method, seconds)


def _forecast(plan: Plan, contents: Contents, steps: int, size: int, pool: Executor) -> None:
    """`size` is the number of points in a task."""
    points = plan.points
    step = contents.manifest.step
    jobs = min(pool.jobs, math.ceil(len(points) / size))
    if plan.model:
        running.substeps(plan.model, steps * step)  # refuses a run beyond the memory
        timed = min(steps, plan.default_steps)
        for _ in range(2):  # the first pass loads the compiled code
            begin = time.thread_time()
            _summarise(plan, contents.path, step, timed, contents.manifest.tolerance, points[:1])
        seconds = (time.thread_time() - begin) / timed
    else:
        sample = points[:: math.ceil(len(points) / LANES)]
        _, ensemble = _ensemble(plan, contents, sample, (forecast.TIMED_STEPS + 1) * step)
        seconds, kept = forecast.step_cost(ensemble)
        members_here = min(len(points), size if pool.client else size * jobs)
        forecast.require_memory(members_here * steps * kept)
    forecast.announce(len(points), len(points) * steps * seconds / jobs)


def _summarise(
    plan: Plan, path: Path, step: float, steps: int, tolerance: float, points: Sequence[Point]
) -> list[Summary | None]:
    """A task: each member's summary, or none where it diverged."""
    if plan.model:
        held = plan.spec["inputs"]
        return [running.run(plan.model, held | point, steps * step).summary for point in points]
    contents = Contents.open(path).with_tolerance(tolerance)
    histories, ensemble = _ensemble(plan, contents, points, steps * step)
    for states in itertools.islice(ensemble, steps + 1):
        for history, state in zip(histories, states, strict=True):
            if state is not None:
                history.add(state)
    return [history.summary() if len(history) > steps else None for history in histories]


def run(
    plan: Plan, contents: Contents, steps: int, pool: Executor, results: Path
) -> dict[str, np.ndarray]:
    """Writes the table and its picture, and returns the table."""
    from ..report.sweeps import sweep_figure

    points = plan.points
    manifest = contents.manifest
    contents.require_tables_reached(plan.condition(contents.case, points[0]), steps * manifest.step)
    task = partial(_summarise, plan, contents.path, manifest.step, steps, manifest.tolerance)
    size = min(ENSEMBLE, LANES * -(-len(points) // (LANES * pool.jobs)))
    tasks = [partial(task, points[i : i + size]) for i in range(0, len(points), size)]
    with replacing(results / folder_name(plan.axes)) as new:
        if len(points) * steps >= LONG_SWEEP:
            _forecast(plan, contents, steps, size, pool)
        if not plan.model:
            for point in points:  # any bad one is refused before the runs
                plan.condition(contents.case, point)
        summaries = list(itertools.chain(*pool.map("Sweep", tasks)))
        columns = {key: np.array([point[key] for point in points]) for key in plan.axes}
        columns |= _table(summaries, contents.case.mesh)
        write_csv(new / "sweep.csv", columns)
        has_unit = not plan.is_input(next(iter(plan.axes)))
        figure = sweep_figure(columns, plan.axes, has_unit, contents.case.scales.speed)
        figure.savefig(new / "sweep.png")
    if doubted := [each for each in summaries if each and not each["trusted"]]:
        log.warning("%d of %d values: %s", len(doubted), len(points), doubted[0]["warning"])
    return columns


def folder_name(keys: Iterable[str]) -> str:
    return "-".join(["sweep", *keys])


def _table(summaries: Sequence[Summary | None], mesh: Mesh) -> dict[str, np.ndarray]:
    def column(*path: str) -> np.ndarray:
        found: list[Any] = list(summaries)
        for name in path:
            found = [None if item is None else item[name] for item in found]
        return np.array(found, dtype=float)

    columns = {"diverged": np.array([s is None for s in summaries])}
    columns |= {"trusted": column("trusted") == 1, "frequency": column("frequency")}
    for wall, name in itertools.product(
        (wall.name for wall in mesh.walls), ("mean_cd", "mean_cl", "rms_cl", "mean_cm")
    ):
        columns[f"{wall}.{name}"] = column("walls", wall, name)
    for wall in (wall.name for wall in mesh.walls):
        columns[f"{wall}.peak_shear"] = column("walls", wall, "peak_shear")
    for patch in (patch for patch in mesh.with_role("fixed", "open") if not patch.wall):
        for name in ("pressure", "flow_rate"):
            columns[f"{patch.name}.{name}"] = column("patches", patch.name, name)
    columns["pressure_drop"] = column("pressure_drop")
    for name, found in next((s.get("scalars", {}) for s in summaries if s), {}).items():
        for wall in found["walls"]:
            columns[f"{wall}.{name}.nusselt"] = column("scalars", name, "walls", wall, "nusselt")
        for patch_name, key in itertools.product(found["patches"], ("flux", "mean")):
            path = ("scalars", name, "patches", patch_name, key)
            columns[f"{patch_name}.{name}.{key}"] = column(*path)
    return columns
