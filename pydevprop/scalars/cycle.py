"""A flow that has settled under a condition, as the fluxes through one cycle of whole steps."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.parts import Part
from ..base.progress import log
from ..base.tuning import DIRECT_CHUNKS, IRREGULAR_SEGMENTS, REPEATS, STEPS_PER_PERIOD
from ..mesh.waveform import Waveform
from ..physics.flow import Flow, FluxHistory
from ..recording.recording import require_segments
from ..solver.recurrence import Recurrence
from ..solver.settling import (
    flows_after,
    settle_driven,
    settle_freely,
)
from ..solver.simulator import Simulator
from ..solver.starts import Starter

CYCLE_PIECES = 5  # in a step of `transport`; at 50 a period, a swing loses 0.1 %
SHARES = np.linspace(0, 1, CYCLE_PIECES + 1)
REFINEMENTS = 3  # solves in single precision, each of which gains some four digits


@dataclass(frozen=True, eq=False)
class Cycle:
    """Arrays have a row for the start of each step. A steady flow has one step."""

    part: Part

    @property
    def step(self) -> float:
        return float(self.part.meta["step"])

    @property
    def steps(self) -> int:
        return int(self.part.meta["steps"])

    @property
    def steady(self) -> bool:
        return bool(self.part.meta["steady"])

    @property
    def mismatch(self) -> float:
        return float(self.part.meta["mismatch"])

    def flux_history(self, index: int) -> FluxHistory:
        index %= self.steps
        eddy = self.part["eddy"][index] if "eddy.npy" in self.part.names else None
        return FluxHistory(SHARES, self.part["fluxes"][index], eddy)

    def state(self, index: int) -> tuple[np.ndarray, ...]:
        """The controls, the (cells, dim) velocity and the pressure."""
        return tuple(self.part[name][index % self.steps] for name in ("controls", "velocity", "p"))


def _settled(simulator: Simulator, waveform: Waveform) -> tuple[Flow, Recurrence]:
    start = Starter(simulator).recorded(0, waveform(0.0))
    if waveform.varies:
        assert waveform.period
        count = max(STEPS_PER_PERIOD, round(waveform.period / simulator.step))
        flows = flows_after(start, simulator.direct_step(waveform.period / count), waveform)
        cycle, found = settle_driven(start, flows, simulator.problem, waveform.period, count)
        return cycle[-1], found
    seconds = max(simulator.scales.time / 4, (simulator.first.facts["period"] or 0) / 30)
    flows = flows_after(start, simulator.direct_step(seconds), None)
    return settle_freely(flows, simulator.problem, seconds, REPEATS / 10, 2 * DIRECT_CHUNKS)


def _resampled(history: FluxHistory, simulator: Simulator) -> np.ndarray:
    """The fluxes at SHARES. Only in double precision are they solenoidal enough for hours."""
    mesh = simulator.mesh
    packed_mesh = simulator.packed_mesh
    units = np.eye(len(history.shares))
    weights = np.array([np.interp(SHARES, history.shares, unit) for unit in units])
    found = []
    for flux in weights.T @ history.fluxes:
        for wall in mesh.walls:  # a turning wall's own flux is rounding
            faces = mesh.faces_of(wall)
            flux[faces] *= np.abs(flux[faces]) > 1e-5 * mesh.sizes_of(wall) * simulator.scales.speed
        for _ in range(REFINEMENTS):
            flux = packed_mesh.operators.solenoidal(flux, packed_mesh.solver)
        found.append(flux)
    return np.array(found)


def settle(path: Path, simulator: Simulator, waveform: Waveform, longest: float) -> Cycle:
    """By the direct step, from the nearest recorded state. A step takes at most `longest`."""
    log.info("Settling the flow with the direct step")
    mesh = simulator.mesh
    flow, found = _settled(simulator, waveform)
    step = min(simulator.step, longest)
    count = 1
    if not found.steady:
        repeats = found.mismatch <= REPEATS or waveform.varies
        span = (repeats and found.period) or waveform.period or 2 * IRREGULAR_SEGMENTS * step
        count = max(STEPS_PER_PERIOD, round(span / simulator.step), math.ceil(span / longest))
        require_segments(count)
        step = span / count
    noting = simulator.direct_step(step, notes_flux=True)
    inputs = waveform if waveform.varies else None
    flows = list(itertools.islice(flows_after(flow, noting, inputs), count))
    flux_histories = [each.flux_history for each in flows if each.flux_history]
    fluxes = np.array([_resampled(each, simulator) for each in flux_histories])
    if found.steady:
        fluxes[:] = fluxes[-1, -1]
    distance_to_recording = np.mean([each.distance_to_recording for each in flows])
    starts = [flows[-1], *flows[:-1]]
    arrays = {
        "fluxes": fluxes,
        "controls": np.array([each.controls for each in starts]),
        "velocity": np.array([each.velocity[: mesh.cells] for each in starts]),
        "p": np.array([each.fields["p"] for each in starts]),
    }
    if flux_histories[0].eddy is not None:
        arrays["eddy"] = np.array([each.eddy for each in flux_histories])
    return Cycle(
        Part.write(
            path,
            arrays,
            {
                "step": step,
                "steps": count,
                "distance": distance_to_recording,
                "speed": flow.speed,
                **vars(found),
            },
        )
    )
