"""From a study's case and settings to its database, in stages.

1. Record the references, and check the direct step against them.
2. Build and audit kernels, if they are wanted.
3. Train a reduced model, if the study has inputs.

Each stage skips the parts that exist, so a later build can add one.
"""

import shutil
from dataclasses import dataclass
from pathlib import Path

from ..base.errors import InputError
from ..base.executor import Executor
from ..base.files import discard, staged
from ..base.parts import Part
from ..base.progress import log
from ..base.tuning import MOST_CFD_STEPS, STEPS_PER_PERIOD
from ..recording.recording import require_segments
from ..solver.check import StepCost
from ..solver.simulator import Simulator
from ..store import manifest as store
from ..store.manifest import Manifest
from ..store.series import Series
from . import budget
from .flows import StudyFlows
from .kernel_stage import KernelStage
from .recording_stage import AddedReference, RecordingStage
from .reduced_stage import train_reduced_model


@dataclass(frozen=True)
class Build:
    """Call inside `locked`. Until the last rename, an earlier database stays whole and in use."""

    flows: StudyFlows
    database: Path
    executor: Executor

    def _drop_damaged(self) -> None:
        for path in store.parts_in(self.database):
            try:
                Part(path).verify()
            except InputError:
                log.warning("%s is damaged, and is built again", path)
                discard(path)

    def _require_possible(self, kernels: KernelStage) -> None:
        """From what is known before any run."""
        case = self.flows.piso.case
        settings = self.flows.settings
        step = settings.propagator.step
        duration = settings.reference.duration
        if step and step > MOST_CFD_STEPS / 100 * case.time_step:
            raise InputError(
                f"propagator.step is {step / case.time_step:,.0f} CFD steps, and the limit is "
                f"{MOST_CFD_STEPS // 100:,}. Give about a tenth of the flow's period."
            )
        require_segments((duration or 0) / (step or case.scales.time))
        segments = max(1, round(duration / step)) if step and duration else STEPS_PER_PERIOD
        budget.require(budget.for_recording(case.mesh, segments), self.database, "a coarser mesh")
        kernels.require_possible(step or case.scales.time / 2, segments)
        if settings.inputs:
            need = budget.for_training(case.mesh, len(settings.inputs))
            budget.require(need, self.database, "fewer inputs, or a coarser mesh")

    def _with_case(self) -> str:
        """Copy the case's part into the database. Returns its name."""
        source = self.flows.piso.case.part.path
        if not Part(self.database / source.name).exists():
            with staged(self.database / source.name) as folder:
                shutil.copytree(source, folder, dirs_exist_ok=True)
        return source.name

    def run(self, added: AddedReference | None = None) -> None:
        """Bring the database up to date."""
        case = self.flows.piso.case
        settings = self.flows.settings
        self.database.mkdir(exist_ok=True)
        previous = store.previous_manifest(self.database)  # refuses a newer format before any work
        self._drop_damaged()
        recording = RecordingStage(self.flows, self.database, self.executor)
        kernels = KernelStage(self.flows, self.database, self.executor)
        self._require_possible(kernels)

        entries = recording.record(added)
        simulator = Simulator(
            case.problem, [Series(Part(self.database / e.series)) for e in entries]
        )
        check = recording.check(simulator)

        had_kernels = False
        if previous and previous.references[0].series == entries[0].series:
            had_kernels = previous.kernel_kind == "compact"
        choice = kernels.choose(simulator, StepCost(**check.meta), had_kernels)
        if choice.reason:
            log.info(
                "%s: %s.", "Compact kernels" if choice.options else "No kernels", choice.reason
            )
        manifest = Manifest(
            case=self._with_case(),
            case_digest=case.part.meta["content"],
            mesh_fingerprint=case.mesh.fingerprint,
            settings=settings.of_database,
            step=simulator.step,
            references=entries,
            check=check.path.name,
            kernel_choice=choice.reason,
            tolerance=settings.predict.tolerance,
            quantities=settings.predict.quantities,
            scalars=settings.inlined_scalars(),
            bodies=settings.bodies,
        )
        if choice.options:
            manifest = kernels.build(manifest, simulator, choice.options)

        reduced = train_reduced_model(case, settings, self.database, manifest, self.executor)
        store.commit(self.database, manifest.model_copy(update={"reduced": reduced}))
