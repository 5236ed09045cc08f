"""The paper's parameter studies, for any study."""

import re
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.files import scratch
from ..base.outputs import replacing
from ..kernels.segments import SegmentTask
from ..kernels.step import KernelStep
from ..openfoam import output, programs
from ..openfoam.piso import Start
from ..openfoam.times import time_folders
from ..store import manifest as store
from ..store.series import at_sample
from ..study.build import Build
from ..study.methods import LINEAR
from ..study.predictor import Member, Predictor
from . import convergence
from .measures import HORIZON, Comparison
from .validation import Validator

TOPICS = ("cutoff", "solver-step", "prediction-cutoff", "double-step", "timing", "kernel")
LARGEST_CUTOFF = 0.3
TIMED_STEPS = 100


class _Stopwatch:
    """A watcher of a kernel step, which adds up the time of each stage."""

    def __init__(self) -> None:
        self.seconds = defaultdict[str, float](float)
        self._last = time.thread_time()

    def __call__(self, stage: str, _: object) -> None:
        before = self._last
        self._last = time.thread_time()
        self.seconds[stage.removeprefix("second ")] += self._last - before


@dataclass(frozen=True)
class Studies:
    validator: Validator
    conditions: Sequence[str]
    point: Sequence[float] | None

    def __post_init__(self) -> None:
        if self.point is not None:
            self._predictor.monitors.cells_at([self.point])

    @property
    def _build(self) -> Build:
        return self.validator.build

    @property
    def _predictor(self) -> Predictor:
        return self.validator.predictor

    @property
    def _first_segment(self) -> SegmentTask:
        case = self._build.flows.piso.case.part.path
        return SegmentTask(
            case,
            self._predictor.simulator.first.part.path.absolute(),
            0,
            case.parent / "segments",
        )

    def run(self, topic: str) -> dict[str, Any]:
        numbers = getattr(self, f"_{topic.replace('-', '_')}")()
        arrays = numbers.pop("fields", None)
        used = self.conditions if topic in ("prediction-cutoff", "double-step") else ()
        self.validator.findings.save("study", topic, used, numbers, arrays)
        return dict(numbers)

    def _cutoff(self) -> dict[str, Any]:
        return convergence.against_cutoff(self._first_segment, self._build.executor)

    def _solver_step(self) -> dict[str, Any]:
        return convergence.against_time_step(self._first_segment, self._build.executor)

    def _load(self, database: Path, cutoff: float | None = None) -> Predictor:
        manifest = store.read_manifest(database)
        case = self._build.flows.piso.case
        return Predictor.load(case.problem, store.open_parts(database, manifest), manifest, cutoff)

    def _growth(self, predictor: Predictor) -> dict[str, Any]:
        """The linear step's error over time, for each condition."""
        ratio = round(predictor.step / self._predictor.step)
        found = {}
        for name, exact in self.validator.truths(self.conditions).items():
            condition = self._build.flows.condition(name)
            loads = exact.body_loads(predictor.monitors, condition)
            comparison = Comparison(predictor, condition, exact.velocity, loads, 2 * ratio)
            growth = comparison.growth(LINEAR, horizon=HORIZON // ratio)
            found[name] = {key: growth[key] for key in ("time", "mean")}
        return found

    def _prediction_cutoff(self) -> dict[str, Any]:
        least = max(self.validator.findings.manifest.cutoff or 0, 1e-6)
        cutoffs = sorted({least, *(max(least, min(least * f, LARGEST_CUTOFF)) for f in (10, 100))})
        return {
            f"K_min = {cutoff:.3g}": self._growth(self._load(self._build.database, cutoff))
            for cutoff in cutoffs
        }

    def _double_step(self) -> dict[str, Any]:
        flows = self._build.flows
        step = self._predictor.step
        longer = flows.settings.propagator.model_copy(
            update={"step": 2 * step, "kernel": self.validator.findings.manifest.kernel_kind}
        )
        doubled = flows.settings.model_copy(update={"propagator": longer})
        database = flows.piso.cache.parent / "double-step"
        Build(replace(flows, settings=doubled), database, self._build.executor).run()
        pairs = ((step, self._predictor), (2 * step, self._load(database)))
        return {f"step = {seconds:.4g} s": self._growth(predictor) for seconds, predictor in pairs}

    def _timing(self) -> dict[str, Any]:
        """CPU seconds per simulated second, by part."""
        study = self._build.flows
        step = self._predictor.step
        found = {"pisoFoam": self._pisofoam_split()}
        member = Member(study.condition(study.settings.predict.condition))
        for method in ("split", "linear"):
            for _ in range(2):  # the first pass loads the compiled code and the kernels
                flows = self._predictor.starts([member])
                watch = _Stopwatch()
                advance = KernelStep(
                    self._predictor.tables, 1, half_steps=method == "split", watcher=watch
                )
                for _ in range(TIMED_STEPS):
                    flows = advance(flows, [None])
            found["default step" if method == "split" else "linear step"] = {
                k: v / (TIMED_STEPS * step) for k, v in watch.seconds.items()
            }
        return found

    def _pisofoam_split(self) -> dict[str, float]:
        """From OpenFOAM's own profiler. Assembly counts as "other"."""
        piso = self._build.flows.piso
        series = self._predictor.simulator.first
        start = Start(
            series.velocity[0, : piso.case.mesh.cells],
            series.pressure[0],
            states=at_sample(series.states, 0),
        )
        time_step = piso.case.time_step
        with scratch(piso.cache) as outer:
            piso.set_up(
                outer / "case",
                start,
                series.controls_at(0),
                time_step,
                TIMED_STEPS,
                TIMED_STEPS,
                {"profiling": {"active": True}},
            )
            programs.run(outer / "case", piso.case.solver)
            text = (time_folders(outer / "case")[-1] / "uniform/profiling").read_text()
        times = [
            (name, float(total))
            for name, total in re.findall(
                r'description\s+"(.*?)";.*?totalTime\s+(\S+);', text, re.DOTALL
            )
        ]
        split = {
            label: sum(
                total
                for name, total in times
                if re.fullmatch(rf"fvMatrix::solve\.(\w+::)?{field}", name)
            )
            for label, field in (("pressure", "p"), ("momentum", "U"))
        }
        split["other"] = sum(total for name, total in times if name.startswith("time.run()")) - sum(
            split.values()
        )
        return {name: seconds / (TIMED_STEPS * time_step) for name, seconds in split.items()}

    def _kernel(self) -> dict[str, Any]:
        """The Frobenius norm of K from every cell to a receiver, per volume as in the paper."""
        model = self._predictor.require_kernels()
        scales = self._predictor.scales
        case = self._build.flows.piso.case
        mesh = model.mesh
        segment = model.segments[0]
        if self.point is not None:
            cells = self._predictor.monitors.cells_at([self.point])
        else:  # two in the wake
            origin = scales.obstacles[0] if len(scales.obstacles) else mesh.points.mean(axis=0)
            targets = (
                origin
                + scales.length * np.outer((1, 4), scales.direction)
                + scales.length / 3 * scales.across
            )
            cells = np.linalg.norm(mesh.points[: mesh.cells, None] - targets, axis=2).argmin(axis=0)
        operator = segment.kernel.operator(mesh)
        norms = {}
        with replacing(
            self._build.database.parent / "results/kernel-norm", output.with_fields
        ) as folder:
            output.write_skeleton(folder, case, case.controls, 0.0, model.step)
            for index, cell in enumerate(cells):
                receiver = np.zeros((mesh.cells, mesh.dim, mesh.dim), np.float32)
                receiver[cell] = np.eye(mesh.dim)
                row = (operator.T @ receiver.reshape(-1, mesh.dim))[: mesh.cells * mesh.dim]
                norms[f"kernelNorm{index}"] = (
                    np.linalg.norm(row.reshape(mesh.cells, -1), axis=1) / mesh.volume
                )
                output.write_cell_field(
                    folder / f"0/kernelNorm{index}", case, norms[f"kernelNorm{index}"]
                )
        speed = np.linalg.norm(segment.series.velocity[segment.series.stride, : mesh.cells], axis=1)
        return {"points": mesh.position[cells], "fields": norms | {"speed": speed}}
