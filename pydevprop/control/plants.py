"""The three flows that a controller acts on. Inputs are scaled, and rows are `Outputs.layout`."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.tuning import DISTANCE_MEMORY
from ..openfoam.case import Case
from ..openfoam.piso import Piso, Start
from ..outputs.verdict import Evidence, ruled_out
from ..physics.flow import Flow, recorded_flow
from ..recording.recording import Clock
from ..reduced.sampling import Sampler
from ..rom.dynamics import Path as Trajectory
from ..rom.evidence import peers_disagree
from ..rom.model import Plan, ReducedModel
from ..rom.peers import Comparison
from ..solver.check import TOO_FAR
from ..study.predictor import Predictor

LEFT_TRAINING = ruled_out(
    "the flow has left the states that the reduced model was trained on. Use gentler actions, or "
    "Study.retrain."
)


class Interval(NamedTuple):
    rows: np.ndarray  # one after each substep
    evidence: tuple[Evidence, ...]
    left_states: bool = False  # those that its method knows, so that it makes no sense to go on


class Plant(Protocol):
    def reset(self, inputs: np.ndarray, phase: int) -> np.ndarray:
        """Start so many substeps into the recorded cycle. Returns the row there."""

    def advance(self, inputs: np.ndarray) -> Interval:
        """From (2 * substeps + 1, inputs)."""

    def snapshot(self) -> Any:
        """The flow as it stands, in values that can be pickled."""

    def restore(self, snapshot: Any) -> None:
        """Go on from that of any plant of this kind."""


class _Unjudged(NamedTuple):
    """The rows since the peers were last asked, and what they said then."""

    paths: list[Trajectory]
    inputs: list[np.ndarray]
    objections: tuple[Evidence, ...]
    comparison: Comparison | None = None


class ReducedPlant:
    def __init__(self, model: ReducedModel) -> None:
        self._model = model
        self._to_whole = model.outputs.whole(np.eye(len(model.outputs.columns)))

    def reset(self, inputs: np.ndarray, phase: int) -> np.ndarray:
        model = self._model
        self._path = model.dynamics.roll(
            model.beginning(inputs), np.tile(inputs, (2 * phase + 1, 1))
        )
        self._has_varied = False
        self._unjudged = _Unjudged([self._path.end], [inputs[None]], ())
        return self._path.outputs[-1] @ self._to_whole

    def advance(self, inputs: np.ndarray) -> Interval:
        model = self._model
        self._path = path = model.dynamics.roll(self._path, inputs)
        self._has_varied |= bool((inputs[0] != inputs[-1]).any())
        left = not path.novelty[-1] <= model.checks.novelty
        near = model.evidence.near(model.checks.around(inputs[-1:]), self._has_varied)
        evidence = [*model.evidence.always, *([LEFT_TRAINING] if left else []), *near]
        evidence += self._asked_peers(path, inputs)
        return Interval(path.outputs[1:] @ self._to_whole, tuple(evidence), left)

    def _asked_peers(self, path: Trajectory, inputs: np.ndarray) -> tuple[Evidence, ...]:
        """Once in a cycle. What they object to holds until they are asked again."""
        model = self._model
        paths, given, objections, comparison = self._unjudged
        paths = [*paths, Trajectory(*(part[1:] for part in path))]
        given = [*given, inputs[1:]]
        if sum(len(each.modes) for each in paths) > model.plan.cycle:
            if model.peers and self._has_varied:
                whole = Trajectory(*map(np.concatenate, zip(*paths, strict=True)))
                found = model.peers.follow(comparison, whole, np.concatenate(given), True)
                comparison = found.after
                latest = {name: float(errors[-1]) for name, errors in found.errors.items()}
                evidence = peers_disagree(latest, "in the last cycles")
                objections = () if model.evidence.holds(evidence) else (evidence,)
            paths = [path.end]
            given = [inputs[-1:]]
        self._unjudged = _Unjudged(paths, given, objections, comparison)
        return objections

    def snapshot(self) -> tuple[Trajectory, bool, _Unjudged]:
        return self._path, self._has_varied, self._unjudged

    def restore(self, snapshot: tuple[Trajectory, bool, _Unjudged]) -> None:
        self._path, self._has_varied, self._unjudged = snapshot


def recorded_row(predictor: Predictor, sampler: Sampler, seconds: float) -> tuple[int, np.ndarray]:
    """The recorded state that is nearest to a time, and its row."""
    series = predictor.simulator.first
    state = min(round(seconds / predictor.step * series.stride), len(series.velocity) - 1)
    flow = recorded_flow(series, state)
    pressure = series.pressure[state]
    return state, _row(predictor, sampler, replace(flow, fields={**flow.fields, "p": pressure}))


def _row(predictor: Predictor, sampler: Sampler, flow: Flow) -> np.ndarray:
    readings = predictor.monitors.readout(flow.velocity, flow.fields["p"], flow.controls, flow.eddy)
    return sampler.outputs(flow, readings)


class DirectPlant:
    def __init__(self, predictor: Predictor, sampler: Sampler, plan: Plan) -> None:
        self._predictor = predictor
        self._sampler = sampler
        self._substep = plan.substep

    def reset(self, inputs: np.ndarray, phase: int) -> np.ndarray:
        state, row = recorded_row(self._predictor, self._sampler, phase * self._substep)
        self._flow = self._sampler.start(inputs, state)
        self._distance = 0.0
        return row

    def advance(self, inputs: np.ndarray) -> Interval:
        rows = []
        share = self._substep / self._predictor.step / DISTANCE_MEMORY
        for first in range(0, len(inputs) - 1, 2):
            [self._flow], [row] = self._sampler.advance(
                [self._flow], inputs[None, first : first + 3]
            )
            self._distance += share * (self._flow.distance_to_recording - self._distance)
            rows.append(row)
        check = self._predictor.check
        evidence = (check.evidence, *check.eddy_evidence(self._distance, self._flow.speed))
        return Interval(np.array(rows), evidence, TOO_FAR in evidence)

    def snapshot(self) -> tuple[Flow, float]:
        return self._flow, self._distance

    def restore(self, snapshot: tuple[Flow, float]) -> None:
        self._flow, self._distance = snapshot


class PisoPlant:
    """Restarts pisoFoam for each interval, from the fields and the flux at which it stopped."""

    def __init__(self, predictor: Predictor, sampler: Sampler, plan: Plan, case: Case) -> None:
        self._predictor = predictor
        self._sampler = sampler
        self._substep = plan.substep
        self._folder = tempfile.TemporaryDirectory(prefix="pydevprop-")
        self._piso = Piso(case, Path(self._folder.name))
        self._series = predictor.simulator.first
        own = self._series.facts["pisofoam"]["time_step"]
        self._clock = Clock.of(plan.substep, own, 1)

    def reset(self, inputs: np.ndarray, phase: int) -> np.ndarray:
        state, row = recorded_row(self._predictor, self._sampler, phase * self._substep)
        velocity = self._sampler.start(inputs, state).velocity[: self._piso.case.mesh.cells]
        self._start = Start(
            velocity, self._series.pressure[state], turbulence=self._series.turbulence
        )
        return row

    def advance(self, inputs: np.ndarray) -> Interval:
        mesh = self._piso.case.mesh
        every = self._clock.cfd_steps
        controls = np.array([self._sampler.controls(tuple(each)) for each in inputs])
        steps = every * (len(inputs) // 2)
        rows = []
        run = self._piso.run("pisoFoam", self._start, controls, self._clock.time_step, steps, every)
        for i, given in enumerate(controls[2::2], 1):
            fields = {"U": mesh.with_boundary(run.velocity[i], given), "p": run.pressure[i]}
            fields |= {} if run.eddy is None else {"nut": run.eddy[i]}
            rows.append(_row(self._predictor, self._sampler, Flow(0.0, given, fields)))
        for path in self._piso.cache.iterdir():
            if path != run.part.path:
                shutil.rmtree(path)
        self._start = run.end
        return Interval(np.array(rows), ())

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
