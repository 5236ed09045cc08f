"""The third stage of a build: train the reduced model, in tasks whose results outlive a kill."""

from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import DivergedError
from ..base.executor import Executor
from ..base.files import digest
from ..base.formats import refuse_newer
from ..base.parts import Part
from ..base.progress import log
from ..openfoam.case import Case
from ..openfoam.installation import key_of
from ..rom.model import ReducedModel
from ..solver.check import RecordingCheck
from ..store import manifest as store
from ..store.series import Series
from .inputs import plan_for, scalars_stamp
from .settings import Settings
from .training import Bench, Training

POLICIES = "policies"  # in the study
POLICY_VERSION = 1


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
    declared: list[Any] = [list(settings.inputs.items()), settings.reduced]
    for name, body in sorted(settings.bodies.items()):  # their scales are applied on loading
        declared.append([name, body["patches"], body.get("centre")])
    declared.append(scalars_stamp(settings.inlined_scalars()))
    taught = taught_inputs(settings, series)
    runs = key_of("reduced", series, declared)
    check = RecordingCheck.load(Part(database / str(manifest.check)))
    direct = np.array(check.direct)
    wanted = [manifest.tolerance, settings.predict.second_state, settings.predict.probes]
    if settings.control.actions:
        wanted.append([settings.control.actions, settings.control.interval])
    key = key_of("reduced", runs, wanted, direct, *taught)
    part = Part(database / f"reduced-{key}")
    if not part.exists():
        log.info("Training the reduced model over %s", ", ".join(settings.inputs))
        folder = settings.folder.absolute() / "work" / f"reduced-{runs}"
        plan = plan_for(case, settings, Series(Part(database / series)))
        try:
            model = Training(
                Bench(case, settings, database / series, check, plan), folder, executor, taught
            ).model()
        except DivergedError as error:
            log.warning("There is no reduced model: %s", error)
            return None
        Part.write(part.path, *model.stored())
    for line in ReducedModel.load(part, part.meta).doubts():
        log.warning("%s", line)
    return part.path.name
