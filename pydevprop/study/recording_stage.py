"""The first stage of a build: record each reference, and check the direct step against those."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.executor import Executor
from ..base.parts import Part
from ..base.progress import log
from ..mesh.waveform import Waveform
from ..openfoam.installation import key_of
from ..openfoam.piso import Start
from ..recording.longer_step import narrowed
from ..recording.recording import automatic_step, record
from ..recording.spinup import settle
from ..solver.check import RecordingCheck, check_recording
from ..solver.simulator import Simulator
from ..store import manifest as store
from ..store.manifest import Entry
from ..store.series import Series
from .flows import StudyFlows
from .forecast import forecast


class AddedReference(NamedTuple):
    """By --refine."""

    name: str
    start: Start
    controls: np.ndarray


def _record_condition(path: Path, flows: StudyFlows, name: str, step: float | None) -> None:
    settled = flows.settled(name)
    waveform = flows.waveform(name)
    step = step or automatic_step(settled, waveform, flows.piso.case)
    record(path, flows.piso, name, settled, waveform, step, flows.settings.reference.duration)


class RecordingStage:
    def __init__(self, flows: StudyFlows, database: Path, executor: Executor) -> None:
        self.flows = flows
        self.database = database
        self.executor = executor
        self._case = flows.piso.case
        self._settings = flows.settings

    def _series_path(self, name: str, step: float | None) -> Path:
        case = self._case
        settings = self._settings
        recording = [settings.reference.spin_up, settings.reference.duration]
        key = key_of(
            "series",
            case.problem.digest,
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
                    forecast(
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
        kept = {}
        wanted = (self._case.problem.digest, first.facts["step"])
        for name, series in ((n, Series(Part(p))) for n, p in paths.items() if Part(p).exists()):
            if (series.facts["numerics"], series.facts["step"]) != wanted:
                log.warning("%s no longer fits the case or the step, and is dropped", name)
            elif not any(series.waveform.matches(other.waveform) for other in configured):
                kept[name] = series
        return kept

    def _added(self, added: AddedReference, step: float) -> Series:
        name, start, controls = added
        piso = self.flows.piso
        key = key_of("series", self._case.problem.digest, start.velocity, controls, step)
        settled = settle(piso, name, start, controls)
        duration = self._settings.reference.duration
        held = Waveform.held(controls)
        return record(self.database / f"series-{key}", piso, name, settled, held, step, duration)

    def record(self, added: AddedReference | None) -> list[Entry]:
        """The references of study.toml, and then those of --refine."""
        configured = self._references()
        first = next(iter(configured.values()))
        refined = self._refined(first, list(configured.values()))
        if added:
            refined[added.name] = self._added(added, first.facts["step"])
        return [
            Entry(name=name, series=series.part.path.name, refined=name in refined)
            for name, series in (configured | refined).items()
        ]

    def check(self, simulator: Simulator) -> Part:
        """The part that holds the direct step's errors, with its cost among the facts."""
        tolerance = self._settings.predict.tolerance
        names = [series.part.path.name for series in simulator.recordings]
        part = Part(self.database / f"check-{key_of('check', names, tolerance)}")
        if not part.exists():
            log.info("Checking the direct step against the recording")
            check, cost = check_recording(simulator, tolerance, self.executor.threads_for(1))
            check = narrowed(check, self.flows.piso, simulator, tolerance)
            Part.write(part.path, check.arrays(), cost._asdict())
        for substitute in simulator.problem.schemes.substitutes:
            log.info("The direct step takes its nearest scheme: %s.", substitute)
        evidence = RecordingCheck.load(part).evidence
        if not evidence.holds(tolerance):
            log.warning("This flow is untrustworthy: %s", evidence.explain(tolerance))
        return part
