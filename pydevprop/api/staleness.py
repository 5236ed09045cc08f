"""Whether a database still belongs to its study."""

from dataclasses import dataclass

from ..base.errors import Error, InputError
from ..base.files import writable
from ..base.progress import log
from ..mesh.waveform import Waveform
from ..openfoam import installation
from ..openfoam.case import Case
from ..openfoam.case_reading import content_digest, prepare
from ..store.series import Series
from ..study.settings import Settings
from .contents import Contents


@dataclass(frozen=True)
class Stale:
    message: str
    other_flow: bool  # if not, its predictions are still right for the case


def _same_flow(now: Case, stored: Case) -> bool:
    same = (now.problem.digest, now.time_step) == (stored.problem.digest, stored.time_step)
    ours, theirs = (case.waveform or Waveform.held(case.controls) for case in (now, stored))
    return same and ours.matches(theirs)


def _case_changed(contents: Contents, settings: Settings) -> bool:
    source = settings.folder / "case"
    stored = contents.case
    built_from = contents.manifest.case_digest
    if not (source / "system/controlDict").is_file() or content_digest(source) == built_from:
        return False
    if not (installation.sourced() or installation.managed()):
        return True
    try:  # a new comment or result changes the files, and not the flow
        with writable(settings.folder.absolute() / "work") as cache:
            return not _same_flow(prepare(source, cache), stored)
    except (Error, OSError):
        return True


def fits_inputs(contents: Contents, settings: Settings) -> bool:
    plan = contents.reduced.plan
    return (plan.ranges.table, plan.condition) == (settings.inputs, settings.reduced)


def find(contents: Contents, settings: Settings) -> Stale | None:
    def stale(what: str, other_flow: bool = False) -> Stale:
        cure = f"Run 'pydevprop build {settings.folder}'."
        return Stale(
            f"The database is stale: {what} has changed since its build. {cure}", other_flow
        )

    if _case_changed(contents, settings):
        return stale("the flow in case/", other_flow=True)
    manifest = contents.manifest
    wanted = settings.of_database
    del wanted["reference.ranks"]
    if wanted.pop("propagator.kernel") not in ("auto", manifest.kernel_kind):
        return stale("propagator.kernel")
    for key, value in wanted.items():
        if manifest.settings.get(key, value) != value:
            return stale(key)
    for entry in manifest.references:
        if entry.name in settings.reference.conditions:
            now = contents.case.condition(settings.condition(entry.name), settings.folder)
            recorded = Series(contents.parts[entry.series]).waveform
            if not (now.cycle and now.cycle.matches(recorded)):
                return stale(f"the reference condition '{entry.name}'")
    if contents.manifest.reduced and settings.inputs and not fits_inputs(contents, settings):
        return stale("[inputs] or [reduced]")
    if contents.manifest.reduced and settings.inputs and not contents.reduced_has_bodies:
        return stale("[bodies], which the reduced model is trained for,")
    return None


def current_contents(settings: Settings, must_match: bool = False) -> Contents:
    """A stale one is refused if it holds another flow, or if it `must_match`."""
    contents = Contents.open(settings.folder / "database")
    contents = contents.judged_by(settings.predict.tolerance, settings.predict.quantities)
    contents = contents.with_scalars(settings.inlined_scalars())
    contents = contents.with_bodies(settings.bodies)
    if stale := find(contents, settings):
        if stale.other_flow or must_match:
            raise InputError(stale.message)
        log.warning("%s", stale.message)
    return contents
