"""A flow that has settled under a condition, as the fluxes through one cycle of whole steps."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..base.errors import DivergedError
from ..base.parts import Part
from ..base.progress import log
from ..base.tuning import (
    CHUNK_SAMPLES,
    CYCLE_PIECES,
    DIRECT_CHUNKS,
    IRREGULAR_SEGMENTS,
    REPEATS,
    STEADY,
    STEPS_PER_PERIOD,
)
from ..builder.locking import MOST_PERIODS, periods_in_chunk
from ..builder.recording import require_segments
from ..builder.recurrence import Recurrence, find_locking, find_recurrence
from ..fv.equations import Equations
from ..fv.waveform import Waveform
from ..predict.flow import Flow, Passage
from ..predict.methods import direct_step
from ..predict.rollout import Predictor

SHARES = np.linspace(0, 1, CYCLE_PIECES + 1)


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

    def passage(self, index: int) -> Passage:
        index %= self.steps
        eddy = self.part["eddy"][index] if "eddy.npy" in self.part.names else None
        return Passage(SHARES, self.part["fluxes"][index], eddy)

    def state(self, index: int) -> tuple[np.ndarray, ...]:
        """The controls, the (cells, dim) velocity and the pressure."""
        return tuple(self.part[name][index % self.steps] for name in ("controls", "velocity", "p"))


def _steps(
    predictor: Predictor, flow: Flow, waveform: Waveform, seconds: float, notes: bool = False
) -> Iterator[Flow]:
    step = direct_step(predictor.engine, seconds, notes=notes)
    while True:
        with np.errstate(all="ignore"):
            [flow] = step([flow], [waveform if waveform.varies else None])
        if not np.isfinite(flow.velocity).all():
            raise DivergedError(
                "The flow diverged before it settled: its speed or viscosity is too large for "
                "this mesh. Check the condition."
            )
        yield flow


def _locked(predictor: Predictor, flow: Flow, waveform: Waveform) -> tuple[Flow, Recurrence]:
    assert waveform.period
    mesh, period = predictor.model.mesh, waveform.period
    count = max(STEPS_PER_PERIOD, round(period / predictor.model.step))
    steps, reach = (
        _steps(predictor, flow, waveform, period / count),
        periods_in_chunk(period, predictor.scales.time),
    )
    ends = [flow.velocity[: mesh.cells]]
    for _ in range(DIRECT_CHUNKS * reach):
        flows = [next(steps) for _ in range(count)]
        last = np.array([each.velocity[: mesh.cells] for each in flows])
        ends = [*ends[-2 * MOST_PERIODS :], last[-1]]
        found = find_locking(ends, last, mesh.volume, period, reach)
        if found.mismatch <= REPEATS / 10:
            break
    return flows[-1], found


def _free(predictor: Predictor, flow: Flow, waveform: Waveform) -> tuple[Flow, Recurrence]:
    mesh, scales = predictor.model.mesh, predictor.scales
    recorded = predictor.model.references[0].series.facts["period"] or 0
    seconds = max(scales.time / 4, recorded / 30)
    steps, recent = (
        _steps(predictor, flow, waveform, seconds),
        deque[np.ndarray](maxlen=3 * CHUNK_SAMPLES // 2),
    )
    for _ in range(2 * DIRECT_CHUNKS):
        for _ in range(CHUNK_SAMPLES // 2):
            recent.append((flow := next(steps)).velocity[: mesh.cells])
        if np.abs(flow.velocity).max() < STEADY * scales.speed:
            return predictor.engine.dressed(
                replace(flow, fields={"U": 0 * flow.velocity})
            ), Recurrence(True, None, 0.0)
        found = find_recurrence(np.array(recent), mesh.volume, seconds)
        if found.mismatch <= REPEATS / 10:
            break
    return flow, found


def _resampled(passage: Passage, equations: Equations, speed: float) -> np.ndarray:
    """The fluxes at SHARES. Only in double precision are they solenoidal enough for hours."""
    mesh, found = equations.mesh, []
    weights = np.array(
        [np.interp(SHARES, passage.shares, unit) for unit in np.eye(len(passage.shares))]
    )
    for flux in weights.T @ passage.fluxes:
        for wall in mesh.walls:  # a turning wall's own flux is rounding
            faces, sizes = (
                mesh.faces_of(wall),
                np.linalg.norm(mesh.area[mesh.faces_of(wall)], axis=1),
            )
            flux[faces] *= np.abs(flux[faces]) > 1e-5 * sizes * speed
        excess = equations.potential(equations.operators.outward @ flux / mesh.volume)
        found.append(flux - mesh.conductance * (excess[mesh.neighbour] - excess[mesh.owner]))
    return np.array(found)


def settle(path: Path, predictor: Predictor, waveform: Waveform, longest: float) -> Cycle:
    """By the direct step, from the nearest recorded state. A step takes at most `longest`."""
    log.info("Settling the flow with the direct step")
    mesh, start = predictor.model.mesh, predictor.workshop().starter.recorded(0, waveform(0.0))
    flow, found = (_locked if waveform.varies else _free)(predictor, start, waveform)
    step, count = min(predictor.model.step, longest), 1
    if not found.steady:
        repeats = found.mismatch <= REPEATS or waveform.varies
        span = (repeats and found.period) or waveform.period or 2 * IRREGULAR_SEGMENTS * step
        count = max(STEPS_PER_PERIOD, round(span / predictor.model.step), math.ceil(span / longest))
        require_segments(count)
        step = span / count
    steps, equations = _steps(predictor, flow, waveform, step, notes=True), Equations(mesh)
    flows = [next(steps) for _ in range(count)]
    passages = [each.passage for each in flows if each.passage]
    fluxes = np.array([_resampled(each, equations, predictor.scales.speed) for each in passages])
    if found.steady:
        fluxes[:] = fluxes[-1, -1]
    strain = np.mean([each.strain for each in flows])
    starts = [flows[-1], *flows[:-1]]
    arrays = {
        "fluxes": fluxes,
        "controls": np.array([each.controls for each in starts]),
        "velocity": np.array([each.velocity[: mesh.cells] for each in starts]),
        "p": np.array([each.fields["p"] for each in starts]),
    }
    if passages[0].eddy is not None:
        arrays["eddy"] = np.array([each.eddy for each in passages])
    return Cycle(
        Part.write(path, arrays, {"step": step, "steps": count, "strain": strain, **vars(found)})
    )
