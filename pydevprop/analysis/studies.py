"""The paper's parameter studies, for any study."""

import cProfile
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.files import scratch, staged
from ..build.pipeline import Build
from ..build.segments import SegmentTask
from ..database import store
from ..openfoam import output, programs
from ..openfoam.piso import Start
from ..openfoam.times import time_folders
from ..predict.field import Field
from ..predict.rollout import Member, Predictor
from ..predict.stepper import Stepper
from . import convergence
from .measures import HORIZON, Comparison
from .validation import Validator

TOPICS = ("cutoff", "solver-step", "prediction-cutoff", "double-step", "timing", "kernel")
LARGEST_CUTOFF = 0.3
TIMED_STEPS = 100


@dataclass(frozen=True)
class Studies:
    validator: Validator
    conditions: Sequence[str]
    point: Sequence[float] | None

    def __post_init__(self) -> None:
        if self.point is not None:
            self._predictor.cells_at([self.point])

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
            self._predictor.model.references[0].series.part.path.absolute(),
            0,
            case.parent / "segments",
        )

    def run(self, topic: str) -> dict[str, Any]:
        numbers = getattr(self, f"_{topic.replace('-', '_')}")()
        arrays = numbers.pop("fields", None)
        self.validator.findings.save("study", topic, numbers, arrays)
        return dict(numbers)

    def _cutoff(self) -> dict[str, Any]:
        return convergence.against_cutoff(self._first_segment, self._build.executor)

    def _solver_step(self) -> dict[str, Any]:
        return convergence.against_time_step(self._first_segment, self._build.executor)

    def _load(self, database: Path, cutoff: float | None = None) -> Predictor:
        model = store.load_model(
            database, store.read_manifest(database), self._predictor.model.mesh, cutoff
        )
        return Predictor(model, self._predictor.scales)

    def _growth(self, predictor: Predictor) -> dict[str, Any]:
        """The linear step's error over time, for each condition."""
        ratio, found = round(predictor.model.step / self._predictor.model.step), {}
        for name, exact in self.validator.truths(self.conditions).items():
            comparison = Comparison(
                predictor, self._build.flows.condition(name), exact.velocity, exact.loads, 2 * ratio
            )
            growth = comparison.growth(linear=True, horizon=HORIZON // ratio)
            found[name] = {key: growth[key] for key in ("time", "mean")}
        return found

    def _prediction_cutoff(self) -> dict[str, Any]:
        least = max(self.validator.findings.manifest["cutoff"], 1e-6)
        cutoffs = sorted({least, *(max(least, min(least * f, LARGEST_CUTOFF)) for f in (10, 100))})
        return {
            f"K_min = {cutoff:.3g}": self._growth(self._load(self._build.database, cutoff))
            for cutoff in cutoffs
        }

    def _double_step(self) -> dict[str, Any]:
        flows, step = self._build.flows, self._predictor.model.step
        doubled = replace(
            flows.settings, values=flows.settings.values | {"propagator.step": 2 * step}
        )
        database = flows.piso.cache.parent / "double-step"
        Build(replace(flows, settings=doubled), database, self._build.executor).run()
        pairs = ((step, self._predictor), (2 * step, self._load(database)))
        return {f"step = {seconds:.4g} s": self._growth(predictor) for seconds, predictor in pairs}

    def _timing(self) -> dict[str, Any]:
        """CPU seconds per simulated second, by part."""
        flows, step = self._build.flows, self._predictor.model.step
        found = {"pisoFoam": self._pisofoam_split()}
        member = Member(flows.condition(flows.settings["predict.condition"]))
        for label, linear in (("default step", False), ("linear step", True)):
            for _ in range(2):  # the first pass loads the compiled code and the kernels
                stepper = self._predictor.begin([member], linear)
                with cProfile.Profile() as profile:
                    for _ in range(TIMED_STEPS):
                        stepper.advance()
            entries = {entry.code: entry for entry in profile.getstats()}
            calls = entries[Stepper.evolve_deviation.__code__].calls or []
            spent = {
                call.code: call.totaltime
                for call in (*calls, *(entries[Stepper.advance.__code__].calls or []))
            }
            parts = {
                "search": Stepper.look,
                "kernel": Stepper._apply_kernels,
                "pressure": Field.project,
                "nonlinear": Stepper._half_step,
            }
            split = {name: spent[function.__code__] for name, function in parts.items()}
            split["other"] = entries[Stepper.advance.__code__].totaltime - sum(split.values())
            found[label] = {name: seconds / (TIMED_STEPS * step) for name, seconds in split.items()}
        return found

    def _pisofoam_split(self) -> dict[str, float]:
        """From OpenFOAM's own profiler. Assembly counts as "other"."""
        piso, series = self._build.flows.piso, self._predictor.model.references[0].series
        start, time_step = (
            Start(series.velocity[0, : piso.case.mesh.cells], series.pressure[0]),
            piso.case.time_step,
        )
        with scratch(piso.cache) as outer:
            piso.set_up(
                outer / "case",
                start,
                series.controls,
                time_step,
                TIMED_STEPS,
                TIMED_STEPS,
                {"profiling": {"active": True}},
            )
            programs.run(outer / "case", "pisoFoam")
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
        model, scales, case = (
            self._predictor.model,
            self._predictor.scales,
            self._build.flows.piso.case,
        )
        mesh, segment = model.mesh, model.segments[0]
        if self.point is not None:
            cells = self._predictor.cells_at([self.point])
        else:  # two in the wake
            origin = scales.obstacles[0] if len(scales.obstacles) else mesh.points.mean(axis=0)
            targets = (
                origin
                + scales.length * np.outer((1, 4), scales.direction)
                + scales.length / 3 * scales.across
            )
            cells = np.linalg.norm(mesh.points[: mesh.cells, None] - targets, axis=2).argmin(axis=0)
        operator, norms = segment.kernel.operator(mesh), {}
        with staged(
            self._build.database.parent / "results" / "kernel-norm", replace=True
        ) as folder:
            output.write_skeleton(folder, case, case.controls[-1], 0.0, model.step)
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
