"""From a study's case and settings to its database."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from ..base.errors import Error, InputError
from ..base.executor import Executor
from ..base.files import discard, staged, sweep_partial
from ..base.parts import Part
from ..base.progress import log
from ..base.tuning import MOST_CFD_STEPS, STEPS_PER_PERIOD
from ..conditions.ranges import refuse_output_names
from ..conditions.scalars import scalars_on
from ..conditions.settings import Settings
from ..database import store
from ..database.model import Series
from ..fv.waveform import Waveform
from ..openfoam.case import prepare
from ..openfoam.installation import key_of
from ..openfoam.piso import Piso, Start
from . import budget
from .auditing import audit
from .kernels import KernelBuilder, cutoff_for
from .recording import Flows, automatic_step, record, require_segments
from .reduction import family, reduce
from .spinup import settle


@contextmanager
def locked(study: Path) -> Iterator[None]:
    """One writer at a time. The lock goes with its process, however that ends."""
    lock = FileLock(study / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise Error(
            f"Another pydevprop is working on {study}. Wait for it to finish, then run this again."
        ) from None
    try:
        work = study / "work"
        caches = (path for path in work.glob("*/") if path.name != "transport")  # it takes no lock
        for folder in (study / "database", work, *caches, *work.glob("segments/*/")):
            sweep_partial(folder)
        yield
    finally:
        lock.release()


def study_flows(settings: Settings) -> Flows:
    """Reads the case, and checks every condition against it before any long run."""
    work = settings.folder.absolute() / "work"
    flows = Flows(
        Piso(prepare(settings.folder / "case", work), work / "runs", settings.reference.ranks),
        settings,
    )
    for name in settings.conditions:
        flows.condition(name)
    for name in settings.reference.conditions:
        flows.waveform(name)
    scalars_on(flows.piso.case.mesh, settings.inlined_scalars())
    if settings.inputs:
        refuse_output_names(settings.inputs)
        family(flows.piso.case, settings)
    return flows


def _record_condition(path: Path, flows: Flows, name: str, step: float | None) -> None:
    settled, waveform = flows.settled(name), flows.waveform(name)
    step = step or automatic_step(settled, waveform, flows.piso.case)
    record(path, flows.piso, name, settled, waveform, step, flows.settings.reference.duration)


@dataclass
class Build:
    """Call inside `locked`. Until the last rename, an earlier database stays whole and in use."""

    flows: Flows
    database: Path
    executor: Executor

    def __post_init__(self) -> None:
        self._case, self._settings = self.flows.piso.case, self.flows.settings
        self._full = self._settings.propagator.kernel == "full"

    def _drop_damaged(self) -> None:
        for path in store.parts_in(self.database):
            try:
                Part(path).verify()
            except InputError:
                log.warning("%s is damaged, and is built again", path)
                discard(path)

    def _check_budget(self, step: float | None, segments: int) -> None:
        case, settings = self._case, self._settings
        cutoff = cutoff_for(case, settings, step or case.scales.time / 2)
        jobs = 1 if self.executor.client else min(self.executor.jobs, segments)
        need = budget.estimate(
            case.mesh.cells,
            case.mesh.dim,
            segments,
            jobs,
            self._full,
            cutoff,
            settings.propagator.accuracy,
        )
        budget.require(need, self.database, self._full)
        if settings.inputs:
            budget.require_for_training(case.mesh.cells, case.mesh.dim, len(settings.inputs))

    def _series_path(self, name: str, step: float | None) -> Path:
        case, settings = self._case, self._settings
        recording = [settings.reference.spin_up, settings.reference.duration]
        key = key_of(
            "series",
            case.numerics,
            case.part["velocity"],
            [case.time_step, case.courant_limit] if case.courant_limit else case.time_step,
            self.flows.waveform(name).outline,
            recording,
            step,
        )
        return self.database / f"series-{key}"

    def _references(self) -> dict[str, Series]:
        """The first reference fixes the step of all."""
        step = self._settings.propagator.step
        paths: dict[str, Path] = {}
        announced = False
        names = list(dict.fromkeys(self._settings.reference.conditions))
        for group in (names[:1], names[1:]):
            paths |= {name: self._series_path(name, step) for name in group}
            missing = [name for name in group if not Part(paths[name]).exists()]
            if missing and not announced:
                announced = True
                log.info(
                    "%s",
                    budget.forecast(
                        self.flows, len(names) - len(paths) + len(missing), self.executor.jobs
                    ),
                )
            if missing:
                self.executor.map(
                    "References",
                    [partial(_record_condition, paths[n], self.flows, n, step) for n in missing],
                    quiet=True,
                )
            step = Part(paths[names[0]]).meta["step"]
        return {name: Series(Part(path)) for name, path in paths.items()}

    def _refined(self, first: Series, configured: list[Series]) -> dict[str, Series]:
        """The references that --refine added, for as long as they fit the case and the step."""
        if manifest := store.previous_manifest(self.database):
            paths = {e.name: self.database / e.series for e in manifest.references if e.refined}
        else:  # the manifest is lost, so any recording of other controls may be one
            paths = {f"refined-{p.name[-6:]}": p for p in sorted(self.database.glob("series-*"))}
        kept, wanted = {}, (self._case.numerics, first.facts["step"])
        for name, series in ((n, Series(Part(p))) for n, p in paths.items() if Part(p).exists()):
            if (series.facts["numerics"], series.facts["step"]) != wanted:
                log.warning("%s no longer fits the case or the step, and is dropped", name)
            elif not any(series.waveform.matches(other.waveform) for other in configured):
                kept[name] = series
        return kept

    def _declared(self, series: Series, first: Series) -> list[np.ndarray]:
        """The declared controls that are no nearer to the first reference than to this one."""
        step, found = series.facts["step"], []
        for name in self._settings.conditions:
            condition = self.flows.condition(name)
            if series.waveform.varies and condition.cycle:  # training adds the swing
                found.append(condition.cycle.typical(self._case.mesh.patch_controls))
                continue
            found += [
                condition.at(step * time)
                for time in ((1, 3, 7, 17, 37) if condition.varies else (0,))
            ]
        return [
            controls
            for controls in found
            if 0
            < np.linalg.norm(controls - series.controls)
            <= np.linalg.norm(controls - first.controls)
        ]

    def run(self, added: tuple[str, Start, np.ndarray] | None = None) -> None:
        """Bring the database up to date. `added` is one more reference: name, start, controls."""
        case, settings = self._case, self._settings
        self.database.mkdir(exist_ok=True)
        store.previous_manifest(self.database)  # refuses a newer format before any work
        self._drop_damaged()
        step, duration = settings.propagator.step, settings.reference.duration
        if step and step > MOST_CFD_STEPS / 100 * case.time_step:
            raise InputError(
                f"propagator.step is {step / case.time_step:,.0f} CFD steps, and the limit is "
                f"{MOST_CFD_STEPS // 100:,}. Give about a tenth of the flow's period."
            )
        require_segments((duration or 0) / (step or case.scales.time))
        self._check_budget(
            step, max(1, round(duration / step)) if step and duration else STEPS_PER_PERIOD
        )
        references = self._references()
        first = next(iter(references.values()))
        step = first.facts["step"]
        refined = self._refined(first, list(references.values()))
        if added:
            name, start, controls = added
            path = (
                self.database
                / f"series-{key_of('series', case.numerics, start.velocity, controls, step)}"
            )
            settled = settle(self.flows.piso, name, start, controls)
            held = Waveform.held(controls)
            refined[name] = record(path, self.flows.piso, name, settled, held, step, duration)
        references |= refined
        self._check_budget(step, max(series.segments for series in references.values()))

        cutoff = cutoff_for(case, settings, step)
        builder = KernelBuilder(
            case, settings, cutoff, self.database, case.part.path.parent, self.executor
        )
        entries = [
            builder.build(name, series, self._declared(series, first)).model_copy(
                update={"refined": name in refined}
            )
            for name, series in references.items()
        ]
        if not Part(self.database / case.part.path.name).exists():
            with staged(self.database / case.part.path.name) as folder:
                shutil.copytree(case.part.path, folder, dirs_exist_ok=True)
        manifest = store.Manifest(
            case=case.part.path.name,
            case_digest=case.part.meta["content"],
            mesh_fingerprint=case.mesh.fingerprint,
            settings=settings.of_database,
            step=step,
            cutoff=cutoff,
            references=entries,
            tolerance=settings.predict.tolerance,
            scalars=settings.inlined_scalars(),
        )
        conditions = [self.flows.condition(name) for name in settings.conditions]
        constant = [condition.at(0.0) for condition in conditions if not condition.varies]
        audited = audit(case, self.database, manifest, constant)
        manifest = manifest.model_copy(update={"audit": audited})
        reduced = reduce(case, settings, self.database, manifest, self.executor)
        store.commit(self.database, manifest.model_copy(update={"reduced": reduced}))
