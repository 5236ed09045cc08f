"""The three flows that a controller acts on. Inputs are scaled, and rows are `Outputs.layout`."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..base.tuning import STRAIN_LIMIT, STRAIN_MEMORY
from ..builder.recording import Clock
from ..openfoam.case import Case
from ..openfoam.piso import Piso, Start
from ..predict.flow import Flow, recorded_flow
from ..predict.rollout import Predictor
from ..reduced.dynamics import Path as Trajectory
from ..reduced.model import Plan, ReducedModel
from ..reduced.sampling import Sampler


class Plant(Protocol):
    def reset(self, inputs: np.ndarray, phase: int) -> np.ndarray:
        """Start so many substeps into the recorded cycle. Returns the row there."""

    def advance(self, inputs: np.ndarray) -> tuple[np.ndarray, bool]:
        """From (2 * substeps + 1, inputs): a row after each substep, and whether it is trusted."""

    def snapshot(self) -> Any:
        """The flow as it stands, in values that can be pickled."""

    def restore(self, snapshot: Any) -> None:
        """Go on from that of any plant of this kind."""


class ReducedPlant:
    def __init__(self, model: ReducedModel) -> None:
        self._model = model
        self._to_whole = model.outputs.whole(np.eye(len(model.outputs.columns)))

    def reset(self, inputs: np.ndarray, phase: int) -> np.ndarray:
        model = self._model
        self._path = model.dynamics.roll(
            model.beginning(inputs), np.tile(inputs, (2 * phase + 1, 1))
        )
        return self._path.outputs[-1] @ self._to_whole

    def advance(self, inputs: np.ndarray) -> tuple[np.ndarray, bool]:
        model = self._model
        self._path = path = model.dynamics.roll(self._path, inputs)
        return path.outputs[1:] @ self._to_whole, bool(path.novelty[-1] <= model.checks.novelty)

    def snapshot(self) -> Trajectory:
        return self._path

    def restore(self, snapshot: Trajectory) -> None:
        self._path = snapshot


def recorded_row(predictor: Predictor, sampler: Sampler, seconds: float) -> tuple[int, np.ndarray]:
    """The recorded state that is nearest to a time, and its row."""
    series = predictor.model.references[0].series
    state = min(round(seconds / predictor.model.step * series.stride), len(series.velocity) - 1)
    flow, pressure = recorded_flow(series, state), series.pressure[state]
    return state, _row(predictor, sampler, replace(flow, fields={**flow.fields, "p": pressure}))


def _row(predictor: Predictor, sampler: Sampler, flow: Flow) -> np.ndarray:
    readings = predictor.frame.readout(flow.velocity, flow.fields["p"], flow.controls, flow.eddy)
    return sampler.outputs(flow, readings)


class DirectPlant:
    def __init__(self, predictor: Predictor, sampler: Sampler, plan: Plan) -> None:
        self._predictor, self._sampler, self._substep = predictor, sampler, plan.substep

    def reset(self, inputs: np.ndarray, phase: int) -> np.ndarray:
        state, row = recorded_row(self._predictor, self._sampler, phase * self._substep)
        self._flow, self._strain = self._sampler.start(inputs, state), 0.0
        return row

    def advance(self, inputs: np.ndarray) -> tuple[np.ndarray, bool]:
        rows, share = [], self._substep / self._predictor.model.step / STRAIN_MEMORY
        for first in range(0, len(inputs) - 1, 2):
            [self._flow], [row] = self._sampler.advance(
                [self._flow], inputs[None, first : first + 3]
            )
            self._strain += share * (self._flow.strain - self._strain)
            rows.append(row)
        return np.array(rows), self._strain <= STRAIN_LIMIT

    def snapshot(self) -> tuple[Flow, float]:
        return self._flow, self._strain

    def restore(self, snapshot: tuple[Flow, float]) -> None:
        self._flow, self._strain = snapshot


class PisoPlant:
    """Restarts pisoFoam for each interval, from the fields and the flux at which it stopped."""

    def __init__(self, predictor: Predictor, sampler: Sampler, plan: Plan, case: Case) -> None:
        self._predictor, self._sampler, self._substep = predictor, sampler, plan.substep
        self._folder = tempfile.TemporaryDirectory(prefix="pydevprop-")
        self._piso, self._series = (
            Piso(case, Path(self._folder.name)),
            predictor.model.references[0].series,
        )
        own = self._series.facts["pisofoam"].get("time_step", case.time_step)
        self._clock = Clock.of(plan.substep, own, 1)

    def reset(self, inputs: np.ndarray, phase: int) -> np.ndarray:
        state, row = recorded_row(self._predictor, self._sampler, phase * self._substep)
        velocity = self._sampler.start(inputs, state).velocity[: self._piso.case.mesh.cells]
        self._start = Start(
            velocity, self._series.pressure[state], turbulence=self._series.turbulence
        )
        return row

    def advance(self, inputs: np.ndarray) -> tuple[np.ndarray, bool]:
        mesh, every = self._piso.case.mesh, self._clock.cfd_steps
        controls = np.array([self._sampler.controls(tuple(each)) for each in inputs])
        steps, rows = every * (len(inputs) // 2), []
        run = self._piso.run("pisoFoam", self._start, controls, self._clock.time_step, steps, every)
        for i, given in enumerate(controls[2::2], 1):
            fields = {"U": mesh.with_boundary(run.velocity[i], given), "p": run.pressure[i]}
            fields |= {} if run.eddy is None else {"nut": run.eddy[i]}
            rows.append(_row(self._predictor, self._sampler, Flow(0.0, given, fields)))
        for path in self._piso.cache.iterdir():
            if path != run.part.path:
                shutil.rmtree(path)
        self._start = run.end
        return np.array(rows), True

    def snapshot(self) -> tuple[Start, bytes | None]:
        """With the content of the flux's file, which goes with this plant's folder."""
        flux = self._start.flux
        return replace(self._start, flux=None), None if flux is None else flux.read_bytes()

    def restore(self, snapshot: tuple[Start, bytes | None]) -> None:
        self._start, flux = snapshot
        if flux is not None:
            path = self._piso.cache / "restored/phi"
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(flux)
            self._start = replace(self._start, flux=path)
