"""Records a settled flow as a series of reference states."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..base.parts import Part, Rows
from ..base.progress import log
from ..base.tuning import (
    FORCED_STEPS,
    IRREGULAR_SEGMENTS,
    REPEATS,
    SHORT_HISTORY,
    STATES_PER_STEP,
    STEPS_PER_PERIOD,
)
from ..mesh.mesh import Mesh
from ..mesh.pressure import is_large
from ..mesh.waveform import Waveform
from ..openfoam.case import Case
from ..openfoam.piso import Piso, Run, rows_of
from ..physics.flow import Flow
from ..solver.inputs import too_fast
from ..solver.recurrence import Recurrence, recurrence_on
from ..store.series import Series, to_store
from .covering import long_record
from .spinup import Settled, confirmed

MOST_SEGMENTS = 1_000  # of one reference; each costs seconds to build and megabytes to keep
ROUGHLY_REPEATS = 0.3  # a mismatch below which the period still tells the time scale
MOST_FORCED_STEPS = 80  # a waveform that no parabola follows even then has jumps
STATES_WHEN_LARGE = 4  # in a step: 40 a period, as in the spin-up
STAYS = 2 / 3 * REPEATS  # the mismatch of a recording that begins on the cycle of pisoFoam


def states_per_step(mesh: Mesh) -> int:
    return STATES_WHEN_LARGE if is_large(mesh) else STATES_PER_STEP


@dataclass(frozen=True)
class Clock:
    """A prediction step as a whole number of CFD steps, none longer than the case's own."""

    step: float
    cfd_steps: int
    stride: int  # samples in a step

    @classmethod
    def of(cls, step: float, time_step: float, samples: int = STATES_PER_STEP) -> "Clock":
        """With about so many samples, and CFD steps as near to the case's own as that allows."""
        count = max(2, math.ceil(step / time_step - 1e-6))
        every = max(1, round(count / samples)) if samples > 2 else -(-count // samples)
        stride = -(-count // every)
        return cls(step, every * stride, stride)

    @property
    def time_step(self) -> float:
        return self.step / self.cfd_steps


def _driven_step(waveform: Waveform, case: Case) -> float:
    """A whole share of the period, within which the controls are nearly a parabola."""
    assert waveform.period
    mesh = case.mesh
    speed = case.scales.speed
    count = max(FORCED_STEPS, 4 * math.ceil(waveform.period / case.scales.time / 4))
    for tried in range(count, MOST_FORCED_STEPS + 1, FORCED_STEPS):
        step = waveform.period / tried
        flows = (Flow(i * step, waveform(i * step), {}) for i in range(tried))
        if not any(too_fast(waveform, flow, step, mesh, speed) for flow in flows):
            return step
    return waveform.period / count


def automatic_step(settled: Settled, waveform: Waveform, case: Case) -> float:
    """A tenth of the period. A slow cycle must not stretch the step past the flow's own time."""
    if waveform.varies:
        return _driven_step(waveform, case)
    flow_time = case.scales.time
    found = settled.recurrence
    time_step = settled.time_step
    if found.period and found.mismatch < ROUGHLY_REPEATS:
        step = found.period / STEPS_PER_PERIOD
    else:
        step = flow_time / 2
    count = min(step, flow_time) / time_step
    states = states_per_step(case.mesh)
    unit = states if count > states else 2
    return float(f"{max(1, round(count / unit)) * unit * time_step:.10g}")


def _span(settled: Settled, step: float, duration: float | None, large: bool = False) -> float:
    """Of a `large` flow that never repeats, only as much as the check follows."""
    found = settled.recurrence
    if found.steady:
        return step
    if duration:
        span = duration
    elif found.period and found.mismatch <= REPEATS:
        span = found.period
    else:
        span = (SHORT_HISTORY if large else IRREGULAR_SEGMENTS) * step
    require_segments(span / step)
    return span


def require_segments(count: float) -> None:
    if count > MOST_SEGMENTS:
        raise InputError(
            f"The recording would have {count:,.0f} segments, and the limit is {MOST_SEGMENTS:,}. "
            "Raise propagator.step, or lower reference.duration."
        )


def record_run(
    piso: Piso,
    name: str,
    settled: Settled,
    waveform: Waveform,
    step: float,
    duration: float | None,
) -> Run:
    """The span, and one step more: each state needs its future."""
    case = piso.case
    time_step = settled.time_step
    while True:
        clock = Clock.of(step, time_step, states_per_step(case.mesh))
        seconds = _span(settled, step, duration, is_large(case.mesh))
        span = math.ceil(seconds / step * clock.stride - 1e-6)
        every = clock.cfd_steps // clock.stride
        steps = (span + clock.stride) * every
        controls = rows_of(waveform, steps * clock.time_step, steps)
        run = piso.run(f"Recording {name}", settled.start, controls, clock.time_step, steps, every)
        if run.facts["courant"] <= (case.courant_limit or math.inf):
            return run
        time_step = case.fitting_step(clock.time_step, run.facts["courant"])


def _nearest_segments(
    states: int, stride: int, segments: int, step: float, found: Recurrence
) -> np.ndarray:
    """For each state, the segment that starts nearest to it."""
    position = np.arange(states)
    segment_of = np.minimum((position + (stride - 1) // 2) // stride, segments - 1)
    if found.period and found.mismatch <= REPEATS and segments * step < found.period + step:
        cycle = found.period / step * stride  # the last states are nearest to the first segment
        segment_of[np.abs(position - cycle) <= np.abs(position - stride * segment_of)] = 0
    segment_of[stride * np.arange(segments)] = np.arange(segments)
    return segment_of


def _warn_of_mismatch(name: str, found: Recurrence, waveform: Waveform, seconds: float) -> None:
    if found.period:
        how = f"comes back to within {found.mismatch:.0%} of its fluctuation"
    else:
        how = "never comes back to an earlier state"
    log.warning(
        "%s does not %s: it %s. The database covers the %.4g s that were "
        "recorded. Check it with 'validate'; a longer reference.duration may help.",
        name,
        "lock to its boundary values" if waveform.varies else "repeat exactly",
        how,
        seconds,
    )


def _closure(mesh: Mesh, run: Run) -> Recurrence:
    return recurrence_on(mesh, [run.velocity], run.facts["spacing"])


def record(
    path: Path,
    piso: Piso,
    name: str,
    settled: Settled,
    waveform: Waveform,
    step: float,
    duration: float | None,
) -> Series:
    mesh = piso.case.mesh
    run = record_run(piso, name, settled, waveform, step, duration)
    if not (settled.is_confirmed or _closure(mesh, run).mismatch <= STAYS):
        settled = confirmed(piso, name, replace(settled, start=run.end), waveform.first)
        run = record_run(piso, name, settled, waveform, step, duration)
    found = settled.recurrence
    meta = {
        "step": step,
        "numerics": piso.case.problem.digest,
        "spin_up_cpu_seconds": settled.cpu_seconds,
    }
    velocity = run.velocity
    pressure = run.pressure
    states = run.states
    if found.steady:
        log.info("%s is steady, so one state is recorded", name)
        velocity = velocity[-1:]
        pressure = pressure[-1:]
        states = {key: values[-1:] for key, values in states.items()}
        stride = 0
        segments = 1
        segment_of = np.zeros(1, dtype=int)
    else:
        stride = round(step / run.facts["spacing"])
        if not waveform.varies:
            closure = _closure(mesh, run)
            if closure.period and (closure.mismatch < found.mismatch or not settled.is_confirmed):
                found = closure
        segments = max(1, round(_span(settled, step, duration, is_large(mesh)) / step))
        segment_of = _nearest_segments(len(velocity) - stride, stride, segments, step, found)
        if found.mismatch > REPEATS:
            _warn_of_mismatch(name, found, waveform, segments * step)
    meta |= {"stride": stride, "segments": segments, **vars(found), "pisofoam": run.facts}
    given = (waveform(i * run.facts["spacing"]) for i in range(len(velocity)))
    arrays: dict[str, np.ndarray | Rows] = {
        "velocity": Rows(len(velocity), map(mesh.with_boundary, velocity, given), np.float32),
        "pressure": pressure,
        "controls": waveform.typical(mesh.patch_controls),
        "segment_of": segment_of,
        **to_store(states),
    }
    if run.eddy is not None:
        arrays["eddy"] = run.eddy[-len(velocity) :]
        arrays |= {f"model.{key}": v for key, v in (settled.start.turbulence or {}).items()}
        if found.mismatch > REPEATS and piso.case.problem.replays_eddy:
            more, meta["coverage"] = long_record(piso, name, run, waveform, step)
            arrays |= more
    if waveform.varies:
        arrays |= waveform.arrays()
        meta["forcing_period"] = waveform.period
    return Series(Part.write(path, arrays, meta))
