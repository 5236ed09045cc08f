"""The flows that a controller acts on. Inputs are scaled, and rows are `Outputs.layout`."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.tuning import DISTANCE_MEMORY
from ..openfoam.case import Case
from ..openfoam.piso import Piso, Start
from ..outputs.verdict import Evidence
from ..physics.flow import Flow, recorded_flow
from ..recording.recording import Clock
from ..reduced.sampling import Sampler
from ..rom.model import Plan
from ..solver.check import TOO_FAR
from ..store.series import at_sample
from ..study.predictor import Predictor


class Findings(NamedTuple):
    """On one member's interval."""

    anywhere: tuple[Evidence, ...] = ()  # whatever a controller does
    brought_about: tuple[Evidence, ...] = ()  # by where it has taken the flow


class Interval(NamedTuple):
    rows: np.ndarray  # (members, substeps, layout)
    findings: list[Findings]
    left_states: np.ndarray  # those that its method knows, so that it makes no sense to go on


class Plant(Protocol):
    def reset(self, members: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Those start at rest, so many substeps into the recorded cycle. Returns the rows there."""

    def advance(self, inputs: np.ndarray) -> Interval:
        """From (members, 2 * substeps + 1, inputs)."""

    def snapshot(self) -> Any:
        """The flows as they stand, in values that can be pickled."""

    def restore(self, snapshot: Any) -> None:
        """Go on from that of any plant of this kind."""


def recorded_row(predictor: Predictor, sampler: Sampler, seconds: float) -> tuple[int, np.ndarray]:
    """The recorded state that is nearest to a time, and its row."""
    series = predictor.simulator.first
    state = min(round(seconds / predictor.step * series.stride), len(series.velocity) - 1)
    flow = recorded_flow(series, state)
    pressure = series.pressure[state]
    return state, _row(predictor, sampler, replace(flow, fields={**flow.fields, "p": pressure}))


def _row(predictor: Predictor, sampler: Sampler, flow: Flow) -> np.ndarray:
    readings = predictor.monitors.read(flow, flow.fields["p"])
    return sampler.outputs(flow, readings)


class DirectPlant:
    def __init__(self, predictor: Predictor, sampler: Sampler, plan: Plan, members: int) -> None:
        self._predictor = predictor
        self._sampler = sampler
        self._plan = plan
        self._flows = [sampler.recorded] * members
        self._distances = np.zeros(members)

    def reset(self, members: np.ndarray, phases: np.ndarray) -> np.ndarray:
        rows = []
        for member, phase in zip(members, phases, strict=True):
            state, row = recorded_row(self._predictor, self._sampler, phase * self._plan.substep)
            self._flows[member] = self._sampler.start(self._plan.resting, state)
            rows.append(row)
        self._distances[members] = 0
        return np.array(rows)

    def advance(self, inputs: np.ndarray) -> Interval:
        rows = []
        share = self._plan.substep / self._predictor.step / DISTANCE_MEMORY
        for flows, latest in self._sampler.run(inputs, self._flows):
            distances = [flow.distance_to_recording for flow in flows]
            self._distances += share * (distances - self._distances)
            rows.append(latest)
        self._flows = flows
        check = self._predictor.check
        findings = [
            Findings((check.evidence,), tuple(check.eddy_evidence(distance, flow.speed)))
            for flow, distance in zip(flows, self._distances.tolist(), strict=True)
        ]
        left = np.array([TOO_FAR in each.brought_about for each in findings])
        return Interval(np.stack(rows, axis=1), findings, left)

    def snapshot(self) -> tuple[list[Flow], np.ndarray]:
        return list(self._flows), self._distances.copy()

    def restore(self, snapshot: tuple[list[Flow], np.ndarray]) -> None:
        self._flows = list(snapshot[0])
        self._distances = snapshot[1].copy()


class PisoPlant:
    """Of one member. It restarts for each interval, from the fields and the flux at its stop."""

    def __init__(self, predictor: Predictor, sampler: Sampler, plan: Plan, case: Case) -> None:
        self._predictor = predictor
        self._sampler = sampler
        self._plan = plan
        self._folder = tempfile.TemporaryDirectory(prefix="pydevprop-")
        self._piso = Piso(case, Path(self._folder.name))
        self._series = predictor.simulator.first
        own = self._series.facts["pisofoam"]["time_step"]
        self._clock = Clock.of(plan.substep, own, 1)

    def reset(self, members: np.ndarray, phases: np.ndarray) -> np.ndarray:
        state, row = recorded_row(self._predictor, self._sampler, phases[0] * self._plan.substep)
        velocity = self._sampler.start(self._plan.resting, state).velocity[
            : self._piso.case.mesh.cells
        ]
        self._start = Start(
            velocity,
            self._series.pressure[state],
            turbulence=self._series.turbulence,
            states=at_sample(self._series.states, state),
        )
        return row[None]

    def advance(self, inputs: np.ndarray) -> Interval:
        mesh = self._piso.case.mesh
        every = self._clock.cfd_steps
        controls = np.array([self._sampler.controls(tuple(each)) for each in inputs[0]])
        steps = every * (len(controls) // 2)
        rows = []
        run = self._piso.run("pisoFoam", self._start, controls, self._clock.time_step, steps, every)
        for i, given in enumerate(controls[2::2], 1):
            fields = {"U": mesh.with_boundary(run.velocity[i], given), "p": run.pressure[i]}
            fields |= {} if run.eddy is None else {"nut": run.eddy[i]}
            fields |= at_sample(run.states, i)
            rows.append(_row(self._predictor, self._sampler, Flow(0.0, given, fields)))
        for path in self._piso.cache.iterdir():
            if path != run.part.path:
                shutil.rmtree(path)
        self._start = run.end
        return Interval(np.array([rows]), [Findings()], np.zeros(1, bool))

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
