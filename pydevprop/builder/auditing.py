"""Measures the steps of a new database on its own flow, and says what was found."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base.parts import Part
from ..base.progress import log
from ..database import store
from ..openfoam.case import Case
from ..openfoam.installation import key_of
from ..predict.calibration import Calibration, calibrate
from ..predict.rollout import Predictor
from ..predict.trust import direct_warning
from .recording import Clock


def predictor_of(
    case: Case, parts: Mapping[str, Part], manifest: store.Manifest, cutoff: float | None = None
) -> Predictor:
    model = store.load_model(parts, manifest, case.mesh, cutoff)
    facts = model.references[0].series.facts["pisofoam"]
    time_step = facts.get("time_step") or Clock.of(model.step, case.time_step).time_step
    stored = Calibration.load(parts[manifest.audit]) if manifest.audit else None
    if stored and cutoff is not None:  # those audits were of other kernels
        stored = replace(stored, audits=())
    return Predictor(
        model, case.scales, case.direct_numerics(time_step), stored, manifest.tolerance
    )


def audit(case: Case, folder: Path, manifest: store.Manifest, declared: list[np.ndarray]) -> str:
    """The name of the part that holds the calibration, for the constant controls `declared`."""
    names = [name for entry in manifest.references for name in entry.parts]
    part = Part(folder / f"audit-{key_of('audit', names, manifest.tolerance, *declared)}")
    if not part.exists():
        log.info("Measuring the direct step against the recording, and the kernels against that")
        predictor = predictor_of(case, {name: Part(folder / name) for name in names}, manifest)
        Part.write(part.path, calibrate(predictor.workshop(), declared).arrays(), {})
    for substitute in case.schemes.substitutes:
        log.info("The direct step takes its nearest scheme: %s.", substitute)
    errors = Calibration.load(part).direct
    if not errors.within(manifest.tolerance):
        log.warning("This flow is untrustworthy: %s", direct_warning(errors, manifest.tolerance))
    return part.path.name
