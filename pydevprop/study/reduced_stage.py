"""The third stage of a build: train the reduced model, in tasks whose results outlive a kill."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..base.errors import DivergedError
from ..base.executor import Executor
from ..base.files import digest, discard
from ..base.formats import refuse_newer
from ..base.parts import Part, is_cached
from ..base.progress import log
from ..base.tuning import CHECK_CYCLES, REDUCED_SIZES, SNAPSHOT_CYCLES
from ..openfoam.case import Case
from ..openfoam.installation import key_of
from ..reduced.basis import decompose, focus
from ..reduced.choosing import Chooser
from ..reduced.forcing import batches_for, forcing, spread
from ..reduced.other_states import other_states
from ..reduced.sampling import Sampler
from ..rom.model import Plan, ReducedModel
from ..rom.outputs import Outputs
from ..solver.check import RecordingCheck
from ..solver.direct_step import LANES
from ..solver.simulator import Simulator
from ..solver.starts import own_start
from ..store import manifest as store
from ..store.series import Series
from .inputs import family, plan_for
from .settings import Settings

SAMPLE_CYCLES = 14  # of each run for the fit: some 25 samples for each of its terms
OWN_START_CYCLES = 2 * CHECK_CYCLES  # a flow takes longer to develop than to adjust
HISTORY_CYCLES = 3  # of each held-out run under varying inputs; any two runs part in the end
BRIEF_HOLD = (0.5, 2.0)  # the same in the held-out runs under varying inputs, so that all do vary
POLICIES = "policies"  # in the study
POLICY_VERSION = 1
Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class _Bench:
    """All that a task needs. Threads share its simulator, and a worker elsewhere makes its own."""

    case: Case
    settings: Settings
    series: Path
    check: RecordingCheck
    plan: Plan

    def __reduce__(self) -> tuple[Any, ...]:
        return _Bench, (self.case, self.settings, self.series, self.check, self.plan)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.case.problem, [Series(Part(self.series))], self.settings.bodies)

    def sampler(self) -> Sampler:
        condition = family(self.case, self.settings)
        probes = self.settings.predict.probes
        return Sampler(self.simulator, condition, self.plan.ranges, probes, self.plan.substep)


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
        Part.write(path, action(bench.sampler(), inputs), {})


class Training:
    """Each task runs one ensemble. More inputs get more tasks."""

    def __init__(
        self, bench: _Bench, folder: Path, executor: Executor, taught: list[np.ndarray]
    ) -> None:
        """`taught` are the inputs of controllers' own runs."""
        self._taught = taught
        self._bench = bench
        self._folder = folder
        self._executor = executor
        self._count = len(bench.plan.ranges)
        self._cycle = bench.plan.cycle
        self._batches = batches_for(self._count)

    def _forcings(self, seed: int, cycles: int, **options: Any) -> np.ndarray:
        times = np.arange(2 * cycles * self._cycle + 1) / 2
        random = np.random.default_rng(seed)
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
        path = self._folder / "basis"
        case = self._bench.case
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
        bench = self._bench
        basis = self._basis()
        count = self._count
        batches = self._batches
        points = spread(count, LANES * batches).reshape(batches, LANES, 1, count)
        held = points.repeat(2 * CHECK_CYCLES * self._cycle + 1, axis=2)
        tasks = self._sampling("samples", range(100, 100 + 2 * batches))
        for i, inputs in enumerate(self._taught):
            tasks[f"taught-{i}"] = (partial(_sample, basis, 400 + i), inputs)
        fitted = len(tasks)
        tasks |= {f"steady-{i}": (Sampler.held_out, inputs) for i, inputs in enumerate(held)}
        tasks["forced"] = (Sampler.held_out, self._forcings(200, HISTORY_CYCLES, hold=BRIEF_HOLD))
        paths = self._run("Samples", tasks)
        samples = joined(paths[:fitted])
        steady = joined(paths[fitted:-1])
        mesh = bench.case.mesh
        probes = bench.settings.predict.probes
        tolerance = bench.settings.predict.tolerance
        direct = bench.check.direct
        on_eddies = bench.check.eddy_evidence(steady["strain"].max(), steady["speed"].max())
        objections = [each.explain(tolerance) for each in on_eddies if not each.holds(tolerance)]
        chooser = Chooser(
            bench.plan,
            Outputs.varying(bench.simulator.monitors.legend, probes, samples["outputs"]),
            _arrays(basis),
            steady,
            _arrays(paths[-1]),
            bench.sampler().start_velocity(points.reshape(-1, count)),
            mesh.volume,
            np.array(mesh.axes),
            direct,
            tolerance,
            objections,
            [member for inputs in self._taught for member in inputs],
        )
        model = chooser.best(samples)
        checks = model.checks
        if checks.poor and direct.within(tolerance) and not objections:
            log.info("Training further at %d points where the model is poor", len(checks.poor))
            near = np.array(checks.points)[checks.poor]
            name = f"near-{key_of('reduced', near)}"
            more = self._run("Samples", self._sampling(name, range(300, 300 + 2 * batches), near))
            refined = chooser.best(joined([*paths[:fitted], *more]))
            model = min(model, refined, key=lambda each: (each.checks.failures, each.checks.share))
        if not bench.settings.predict.second_state or bench.simulator.viscosity.varies:
            return model
        own = joined(self._from_own_start(points))["outputs"]
        found = other_states(model.outputs, steady["outputs"], own, self._cycle, tolerance)
        return replace(model, checks=replace(model.checks, other_states=found))

    def _from_own_start(self, points: np.ndarray) -> list[Path]:
        """`points` is (batches, members, 1, inputs)."""
        action = partial(Sampler.from_start, velocity=own_start(self._bench.case.problem))
        held = points.repeat(2 * OWN_START_CYCLES * self._cycle + 1, axis=2)
        tasks = {f"own-start-{i}": (action, inputs) for i, inputs in enumerate(held)}
        return self._run("Running from the case's own start", tasks)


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
        refuse_newer(part.path, part.meta["format_version"], POLICY_VERSION)
    return [part["inputs"] for part in parts]


def teach(settings: Settings, series: str, inputs: np.ndarray) -> None:
    """Keep a controller's runs for every later training."""
    path = settings.folder / POLICIES / f"{_lesson_name(settings, series)}-{digest(inputs)}"
    Part.write(path, {"inputs": inputs}, {"format_version": POLICY_VERSION})


def train_reduced_model(
    case: Case, settings: Settings, database: Path, manifest: store.Manifest, executor: Executor
) -> str | None:
    """The name of the part that holds the model; none without inputs, or if training fails."""
    if not settings.inputs:
        return None
    series = manifest.references[0].series
    declared: list[Any] = [list(settings.inputs.items()), settings.reduced, settings.predict.probes]
    for name, body in sorted(settings.bodies.items()):  # their scales are applied on loading
        declared.append([name, body["patches"], body.get("centre")])
    taught = taught_inputs(settings, series)
    runs = key_of("reduced", series, declared, *taught)
    check = RecordingCheck.load(Part(database / str(manifest.check)))
    direct = np.array(check.direct)
    key = key_of("reduced", runs, manifest.tolerance, direct, settings.predict.second_state)
    part = Part(database / f"reduced-{key}")
    if not part.exists():
        log.info("Training the reduced model over %s", ", ".join(settings.inputs))
        folder = settings.folder.absolute() / "work" / f"reduced-{runs}"
        plan = plan_for(case, settings, Series(Part(database / series)))
        try:
            model = Training(
                _Bench(case, settings, database / series, check, plan), folder, executor, taught
            ).model()
        except DivergedError as error:
            log.warning("There is no reduced model: %s", error)
            return None
        Part.write(part.path, *model.stored())
    for line in ReducedModel.load(part, part.meta).doubts():
        log.warning("%s", line)
    return part.path.name
