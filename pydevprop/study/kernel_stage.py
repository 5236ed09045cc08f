"""The second stage of a build: decide on kernels, build them, and audit them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.executor import Executor
from ..base.parts import Part
from ..base.progress import activity, log
from ..base.tuning import STEPS
from ..kernels.building import KernelBuilder, KernelOptions, automatic_cutoff
from ..kernels.stored_audits import audit_ahead, audit_arrays
from ..kernels.support import missing_kernels, uncovered
from ..openfoam.case import Case
from ..openfoam.installation import key_of
from ..solver.check import StepCost
from ..solver.simulator import Simulator
from ..store.manifest import Manifest
from ..store.series import Series
from . import budget
from .flows import StudyFlows
from .predictor import Predictor
from .settings import Settings

FULL_CUTOFF = 1e-4  # the paper's K_min

# What kernels cost, roughly, in direct steps of the same flow. benchmarks/stages.py measures it.
SEGMENT_STEPS = {2: 450, 3: 1000}  # to build one segment, by the mesh's dimensions
REFERENCE_SEGMENTS = 3  # the roll-outs and audits of a reference cost as much as so many more
KERNEL_STEP_SUBSTEPS = 10  # a split step with its search takes as long as so many substeps
RUNS_OF_A_CONDITION = 10  # that a study is expected to make, as its user explores


class KernelChoice(NamedTuple):
    options: KernelOptions | None  # none for no kernels
    reason: str | None = None  # of "auto"


def kernel_options(case: Case, settings: Settings, step: float) -> KernelOptions:
    """Those of the kernels that are asked for; or else of compact ones."""
    propagator = settings.propagator
    full = propagator.kernel == "full"
    if propagator.cutoff is not None:
        cutoff = float(propagator.cutoff)
    else:
        cutoff = FULL_CUTOFF if full else automatic_cutoff(case, step, propagator.accuracy)
    return KernelOptions(full, cutoff, propagator.accuracy)


class KernelStage:
    def __init__(self, flows: StudyFlows, database: Path, executor: Executor) -> None:
        self.flows = flows
        self._database = database
        self._executor = executor
        self._case = flows.piso.case
        self._settings = flows.settings

    def _need(self, options: KernelOptions, segments: int) -> budget.Need:
        jobs = 1 if self._executor.client else min(self._executor.jobs, segments)
        return budget.with_kernels(self._case.mesh, segments, jobs, options)

    def require_possible(self, step: float, segments: int) -> None:
        """Of kernels that study.toml insists on."""
        kernel = self._settings.propagator.kernel
        if kernel in ("auto", "none"):
            return
        if uncovered(self._case.problem):
            raise missing_kernels(self._case.problem, f'propagator.kernel = "{kernel}"')
        options = kernel_options(self._case, self._settings, step)
        smaller = 'kernel = "compact"' if options.full else "a lower propagator.accuracy"
        cure = f'{smaller}, fewer --jobs, or propagator.kernel = "none"'
        budget.require(self._need(options, segments), self._database, cure)

    def _by_timings(self, simulator: Simulator, cost: StepCost) -> tuple[bool, str]:
        """Whether kernels pay, and why."""
        saving = cost.cpu_seconds * (1 - KERNEL_STEP_SUBSTEPS / cost.substeps)
        if saving <= 0:
            return False, f"the direct step is as quick, with its {cost.substeps:.0f} substeps"
        segments = sum(series.segments + REFERENCE_SEGMENTS for series in simulator.recordings)
        build = segments * SEGMENT_STEPS[simulator.mesh.dim] * cost.cpu_seconds
        duration = self._settings.predict.duration
        steps = duration / simulator.step if duration else STEPS
        planned = RUNS_OF_A_CONDITION * len(self._settings.conditions) * steps
        return planned * saving > build, (
            f"a direct step takes {1e3 * cost.cpu_seconds:.3g} ms here. Kernels take about "
            f"{build:,.0f} core-seconds to build, and save that in {build / saving:,.0f} steps. "
            f"The study's conditions suggest {planned:,.0f}"
        )

    def choose(self, simulator: Simulator, cost: StepCost, had_kernels: bool) -> KernelChoice:
        """`had_kernels` says that the last build made some for these recordings."""
        kernel = self._settings.propagator.kernel
        segments = max(series.segments for series in simulator.recordings)
        self.require_possible(simulator.step, segments)
        options = kernel_options(self._case, self._settings, simulator.step)
        if kernel != "auto":
            return KernelChoice(None if kernel == "none" else options)
        if lacking := uncovered(self._case.problem):
            return KernelChoice(None, f"they do not cover {lacking}")
        if shortage := budget.shortage(self._need(options, segments), self._database):
            return KernelChoice(None, f"with them, {shortage}")
        if had_kernels:
            return KernelChoice(options, "this recording has them already")
        pay, reason = self._by_timings(simulator, cost)
        return KernelChoice(options if pay else None, reason)

    def _declared(self, series: Series, first: Series) -> list[np.ndarray]:
        """The declared controls that are no nearer to the first reference than to this one."""
        step = series.facts["step"]
        found = []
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

    def build(self, manifest: Manifest, simulator: Simulator, options: KernelOptions) -> Manifest:
        """The manifest, with kernels and their audits."""
        work = self._case.part.path.parent
        builder = KernelBuilder(self._case, options, self._database, work, self._executor)
        entries = []
        for entry, series in zip(manifest.references, simulator.recordings, strict=True):
            parts = builder.build(entry.name, series, self._declared(series, simulator.first))
            entries.append(entry.model_copy(update={"kernels": parts}))
        manifest = manifest.model_copy(update={"references": entries, "cutoff": options.cutoff})
        return manifest.model_copy(update={"audit": self._audit(manifest)})

    def _audit(self, manifest: Manifest) -> str:
        """The name of the part, for the constant controls that the study declares."""
        conditions = map(self.flows.condition, self._settings.conditions)
        constant = [condition.at(0.0) for condition in conditions if not condition.varies]
        names = [name for entry in manifest.references for name in entry.parts]
        key = key_of("audit", names, manifest.check, *constant)
        part = Part(self._database / f"audit-{key}")
        if not part.exists():
            log.info("Auditing the kernels against the direct step")
            parts = {name: Part(self._database / name) for name in manifest.part_names}
            predictor = Predictor.load(self._case.problem, parts, manifest)
            with activity("Auditing the kernels"):
                audits = audit_ahead(predictor.context(), predictor.tables, constant)
            Part.write(part.path, audit_arrays(audits), {})
        return part.path.name
