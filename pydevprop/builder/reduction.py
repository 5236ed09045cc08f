"""Trains a study's reduced model, in tasks whose results outlive a kill."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # loads its parts when they are first used
from threadpoolctl import threadpool_limits

from ..base.errors import DivergedError, InputError
from ..base.executor import Executor
from ..base.files import digest, discard
from ..base.parts import Part, is_cached
from ..base.progress import log
from ..base.tuning import (
    BRIEF_HOLD,
    CHECK_CYCLES,
    HISTORY_CYCLES,
    REDUCED_SIZES,
    SAMPLE_CYCLES,
    SNAPSHOT_CYCLES,
    STRAIN_LIMIT,
    SUBSTEPS_PER_CYCLE,
)
from ..conditions.condition import Condition
from ..conditions.ranges import Ranges
from ..conditions.settings import Settings
from ..database import store
from ..database.model import Series
from ..openfoam.case import Case
from ..openfoam.installation import key_of
from ..predict.direct_step import LANES
from ..predict.rollout import Predictor
from ..predict.trust import COURANT_WARNING, EDDY_WARNING, Errors
from ..reduced.basis import decompose, focus
from ..reduced.choosing import Chooser
from ..reduced.forcing import batches_for, corners, forcing, spread
from ..reduced.model import Plan, ReducedModel
from ..reduced.outputs import Outputs
from ..reduced.sampling import Sampler
from .auditing import predictor_of

POLICIES = "policies"  # in the study
POLICY_VERSION = 1
Arrays = Mapping[str, np.ndarray]


def family(case: Case, settings: Settings) -> Condition:
    """The condition [reduced], checked at the corners of its ranges."""
    ranges = Ranges.of(settings.inputs)
    try:
        middle = settings.with_inputs(ranges.named(np.zeros(len(ranges))))
        condition = case.condition(middle, settings.folder)
        if condition.varies:
            raise InputError(
                "it may depend on the inputs, and not on t, a table or the case's own waveform. "
                "Make what varies an input."
            )
        if unused := [name for name in ranges.names if name not in condition.names]:
            raise InputError(
                f"no expression uses the input '{unused[0]}'. Add a line such as "
                f'boundary.PATCH.omega = "{unused[0]}", or take it out of [inputs].'
            )
        for corner in corners(len(ranges)):
            try:
                condition.given(ranges.named(corner))
            except InputError as error:
                raise InputError(f"with {ranges.describe(corner)}, {error}") from error
    except InputError as error:
        raise InputError(f"study.toml, [reduced]: {error}") from error
    return condition


def own_values(case: Case, settings: Settings) -> dict[str, float]:
    """Those of the inputs whose part of the controls can be made that of the case as it stands."""
    condition, ranges = family(case, settings), Ranges.of(settings.inputs)
    mesh, speed = case.mesh, case.scales.speed
    sizes = {"velocity": speed, "pressure": speed**2, "nu": mesh.viscosity(case.controls)}
    scale = mesh.controls.join(**{n: np.full(mesh.controls.shapes[n], s) for n, s in sizes.items()})

    def misfit(point: np.ndarray) -> np.ndarray:
        return (condition.given(ranges.named(point)) - case.controls) / scale

    found = scipy.optimize.least_squares(
        misfit, np.full(len(ranges), 0.1), bounds=(-1, 1), gtol=1e-14
    )
    point, values = found.x.round(6), {}
    for (name, value), unit in zip(ranges.named(point).items(), np.eye(len(point)), strict=True):
        moved = misfit(point + 0.1 * unit) != misfit(point - 0.1 * unit)
        if np.abs(found.fun[moved]).max(initial=0) < 1e-4:
            digits = 5 - int(np.log10(ranges.half_width @ unit))
            values[name] = round(value, digits) + 0.0
    return values


def plan_for(case: Case, settings: Settings, series: Series) -> Plan:
    step, ranges = series.facts["step"], Ranges.of(settings.inputs)
    cycle = series.facts["period"] or 5 * max(case.scales.time, step)
    substep = step / max(1, round(SUBSTEPS_PER_CYCLE * step / cycle))
    defaults = own_values(case, settings)
    return Plan(ranges, settings.reduced, defaults, substep, round(cycle / substep))


@dataclass(frozen=True)
class _Bench:
    """All that a task needs, and light to send."""

    case: Case
    settings: Settings
    database: Path
    manifest: store.Manifest
    plan: Plan

    def predictor(self) -> Predictor:
        names = [*self.manifest.references[0].parts, *filter(None, [self.manifest.audit])]
        first = self.manifest.model_copy(update={"references": self.manifest.references[:1]})
        return predictor_of(self.case, {name: Part(self.database / name) for name in names}, first)

    def sampler(self, predictor: Predictor) -> Sampler:
        condition, probes = family(self.case, self.settings), self.settings.predict.probes
        return Sampler(predictor, condition, self.plan.ranges, probes, self.plan.substep)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    part = Part(path)
    return {name.removesuffix(".npy"): part[name.removesuffix(".npy")] for name in part.names}


def joined(paths: list[Path]) -> dict[str, np.ndarray]:
    parts = [_arrays(path) for path in paths]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _sample(basis: Path, seed: int, sampler: Sampler, inputs: np.ndarray) -> Arrays:
    return sampler.samples(inputs, _arrays(basis), np.random.default_rng(seed))


def _task(
    path: Path, bench: _Bench, action: Callable[[Sampler, np.ndarray], Arrays], inputs: np.ndarray
) -> None:
    if not Part(path).exists():
        Part.write(path, action(bench.sampler(bench.predictor()), inputs), {})


class Training:
    """Each task runs one ensemble. More inputs get more tasks."""

    def __init__(
        self, bench: _Bench, folder: Path, executor: Executor, taught: list[np.ndarray]
    ) -> None:
        """`taught` are the inputs of controllers' own runs."""
        self._taught = taught
        self._bench, self._folder, self._executor = bench, folder, executor
        self._count, self._cycle = len(bench.plan.ranges), bench.plan.cycle
        self._batches = batches_for(self._count)

    def _forcings(self, seed: int, cycles: int, **options: Any) -> np.ndarray:
        times, random = np.arange(2 * cycles * self._cycle + 1) / 2, np.random.default_rng(seed)
        return np.array(
            [forcing(random, self._count, times / self._cycle, **options) for _ in range(LANES)]
        )

    def _run(self, label: str, tasks: Mapping[str, tuple[Callable, np.ndarray]]) -> list[Path]:
        paths = [self._folder / name for name in tasks]
        missing = [path for path in paths if not is_cached(path)]
        with threadpool_limits(1):  # after each small product, BLAS's threads would spin in wait
            self._executor.map(
                label, [partial(_task, p, self._bench, *tasks[p.name]) for p in missing]
            )
        return paths

    def _basis(self) -> Path:
        path, case = self._folder / "basis", self._bench.case
        if not is_cached(path):
            tasks = {
                f"snapshots-{i}": (Sampler.snapshots, self._forcings(i, SNAPSHOT_CYCLES))
                for i in range(2 * self._batches)
            }
            tasks |= {
                f"snapshots-taught-{i}": (Sampler.snapshots, inputs)
                for i, inputs in enumerate(self._taught)
            }
            snapshots = joined(self._run("Snapshots", tasks))
            weight = focus(case.mesh, case.scales, case.controls).repeat(case.mesh.dim)
            modes = REDUCED_SIZES[-1][0]
            Part.write(path, decompose(snapshots, weight.astype(np.float32), modes), {})
        for snapshots_path in self._folder.glob("snapshots-*"):
            discard(snapshots_path)
        return path

    def _sampling(self, name: str, seeds: range, near: np.ndarray | None = None) -> dict:
        return {
            f"{name}-{seed}": (
                partial(_sample, self._folder / "basis", seed),
                self._forcings(seed, SAMPLE_CYCLES, near=near),
            )
            for seed in seeds
        }

    def model(self) -> ReducedModel:
        bench, basis, count, batches = self._bench, self._basis(), self._count, self._batches
        points = spread(count, LANES * batches).reshape(batches, LANES, 1, count)
        held = points.repeat(2 * CHECK_CYCLES * self._cycle + 1, axis=2)
        tasks = self._sampling("samples", range(100, 100 + 2 * batches))
        for i, inputs in enumerate(self._taught):
            tasks[f"taught-{i}"] = (partial(_sample, basis, 400 + i), inputs)
        fitted = len(tasks)
        tasks |= {f"steady-{i}": (Sampler.held_out, inputs) for i, inputs in enumerate(held)}
        tasks["forced"] = (Sampler.held_out, self._forcings(200, HISTORY_CYCLES, hold=BRIEF_HOLD))
        paths = self._run("Samples", tasks)
        samples, predictor = joined(paths[:fitted]), bench.predictor()

        sampler, mesh = bench.sampler(predictor), bench.case.mesh
        probes = bench.settings.predict.probes
        steady, direct = joined(paths[fitted:-1]), predictor.calibration.direct
        if (strain := steady["strain"].max()) > STRAIN_LIMIT:
            log.warning("Within the inputs' ranges, %s", EDDY_WARNING.split(".")[0] + ".")
            direct = direct.plus(Errors(mean_force=min(strain, 1.0)))
        effect = predictor.calibration.courant_effect(steady["speed"].max())
        if not effect.within(bench.manifest.tolerance):
            log.warning("Within the inputs' ranges, %s", COURANT_WARNING)
            direct = direct.at_least(effect)
        chooser = Chooser(
            bench.plan,
            Outputs.varying(predictor.frame.legend, probes, samples["outputs"]),
            _arrays(basis),
            steady,
            _arrays(paths[-1]),
            sampler.start_velocity(points.reshape(-1, count)),
            mesh.volume,
            np.array(mesh.axes),
            direct,
            bench.manifest.tolerance,
        )
        model = chooser.best(samples)
        checks = model.checks
        if checks.poor and direct.within(checks.tolerance):
            log.info("Training further at %d points where the model is poor", len(checks.poor))
            near = np.array(checks.points)[checks.poor]
            name = f"near-{key_of('reduced', near)}"
            more = self._run("Samples", self._sampling(name, range(300, 300 + 2 * batches), near))
            refined = chooser.best(joined([*paths[:fitted], *more]))
            model = min(model, refined, key=lambda each: (each.checks.failures, each.checks.share))
        return model


def _lesson_name(settings: Settings, series: str) -> str:
    """Runs belong to one recording and one set of inputs."""
    return digest(series, list(settings.inputs.items()), settings.reduced)


def taught_inputs(settings: Settings, series: str) -> list[np.ndarray]:
    cure = (
        "Copy that folder again, or delete it. Study.retrain then adds its controller's runs anew."
    )
    pattern = f"{_lesson_name(settings, series)}-{'[0-9a-f]' * 16}"
    parts = [Part(path, cure) for path in sorted((settings.folder / POLICIES).glob(pattern))]
    for part in parts:
        part.verify()
        store.refuse_newer(part.path, part.meta["format_version"], POLICY_VERSION)
    return [part["inputs"] for part in parts]


def teach(settings: Settings, series: str, inputs: np.ndarray) -> None:
    """Keep a controller's runs for every later training."""
    path = settings.folder / POLICIES / f"{_lesson_name(settings, series)}-{digest(inputs)}"
    Part.write(path, {"inputs": inputs}, {"format_version": POLICY_VERSION})


def reduce(
    case: Case, settings: Settings, database: Path, manifest: store.Manifest, executor: Executor
) -> str | None:
    """The name of the part that holds the model; none without inputs, or if training fails."""
    if not settings.inputs:
        return None
    series = manifest.references[0].series
    declared = [list(settings.inputs.items()), settings.reduced, settings.predict.probes]
    taught = taught_inputs(settings, series)
    runs = key_of("reduced", series, declared, *taught)
    direct = Part(database / str(manifest.audit))["direct"]
    part = Part(database / f"reduced-{key_of('reduced', runs, manifest.tolerance, direct)}")
    if not part.exists():
        log.info("Training the reduced model over %s", ", ".join(settings.inputs))
        folder = settings.folder.absolute() / "work" / f"reduced-{runs}"
        plan = plan_for(case, settings, Series(Part(database / series)))
        try:
            model = Training(
                _Bench(case, settings, database, manifest, plan), folder, executor, taught
            ).model()
        except DivergedError as error:
            log.warning("There is no reduced model: %s", error)
            return None
        Part.write(part.path, *model.stored())
    for line in ReducedModel.load(part, part.meta).doubts():
        log.warning("%s", line)
    return part.path.name
