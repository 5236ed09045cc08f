"""The flows that a study's conditions stand for."""

from dataclasses import dataclass

from ..base.errors import InputError, require_known
from ..conditions.condition import Condition
from ..conditions.scalars import Scalar, scalars_on
from ..mesh.bodies import bodies_on, coefficients_of
from ..mesh.waveform import Waveform
from ..openfoam.case_reading import prepare
from ..openfoam.piso import Piso, Start
from ..outputs.verdict import QUANTITIES
from ..recording.locking import lock
from ..recording.spinup import Settled, initial_state, settle
from ..values.ranges import refuse_output_names
from .inputs import family
from .settings import BASE, Settings


@dataclass(frozen=True)
class StudyFlows:
    """The pisoFoam flows of a study's conditions."""

    piso: Piso
    settings: Settings

    @property
    def first(self) -> str:
        return str(self.settings.reference.conditions[0])

    def condition(self, name: str) -> Condition:
        case = self.piso.case
        spec = self.settings.condition(name)
        try:
            return case.condition(spec, self.settings.folder)
        except InputError as error:
            raise InputError(f"study.toml, condition '{name}': {error}") from error

    def scalars(self, name: str) -> list[Scalar]:
        """As a condition has them."""
        changes = self.condition(name).scalars
        try:
            tables = changes.applied(self.piso.case.scalar_tables(self.settings.inlined_scalars()))
            return scalars_on(self.piso.case.mesh, tables)
        except InputError as error:
            if name == BASE:
                raise
            raise InputError(f"study.toml, condition '{name}': {error}") from error

    def waveform(self, name: str) -> Waveform:
        """The controls of a condition that can be recorded."""
        cycle = self.condition(name).cycle
        if cycle is None:
            raise InputError(
                f"The condition '{name}' varies in time and does not repeat, so it cannot be a "
                "reference. Give a repeating table its period, or take the condition out of "
                "reference.conditions."
            )
        if self.piso.case.mesh.controls.view(cycle.shapes, "nu").any():
            raise InputError(
                f"pisoFoam cannot vary nu in time, so '{name}' cannot be a reference. Take it out "
                "of reference.conditions."
            )
        return cycle

    def settled(self, name: str) -> Settled:
        """The first reference starts from the case, and every other condition from that."""
        start: Start = (
            initial_state(self.piso.case) if name == self.first else self.settled(self.first).start
        )
        seconds = (
            self.settings.reference.spin_up if name in self.settings.reference.conditions else None
        )
        if (waveform := self.waveform(name)).varies:
            return lock(self.piso, name, start, waveform, seconds)
        return settle(self.piso, name, start, waveform.first, seconds)


def study_flows(settings: Settings, threads: int = 1) -> StudyFlows:
    """Reads the case, and checks every condition against it before any long run."""
    work = settings.folder.absolute() / "work"
    case = prepare(settings.folder / "case", work)
    flows = StudyFlows(Piso(case, work / "runs", settings.reference.ranks, threads), settings)
    for name, spec in settings.conditions.items():
        flows.condition(name)
        if name == BASE or "scalars" in spec:
            flows.scalars(name)
    for name in settings.reference.conditions:
        flows.waveform(name)
    for name in settings.predict.quantities:
        known = (*QUANTITIES, *case.scalar_tables(settings.scalars))
        require_known("quantity in predict.quantities", name, known)
    coefficients_of(case.mesh, case.scales, bodies_on(case.mesh, settings.bodies))
    if settings.inputs:
        refuse_output_names(settings.inputs)
        family(flows.piso.case, settings)
    return flows
