"""Brings a flow whose boundary values repeat to its cycle, in runs of whole periods."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.errors import DivergedError
from ..base.parts import Part, is_cached
from ..base.progress import log
from ..base.tuning import FORCED_STEPS, REPEATS
from ..mesh.waveform import Waveform
from ..openfoam.installation import key_of
from ..openfoam.piso import Piso, Start, rows_of
from ..solver.recurrence import NO_RECURRENCE, find_locking
from ..solver.settling import MOST_PERIODS, flows_after, periods_in_chunk, settle_driven
from .direct_spinup import courant_rate, direct_start, handed_over, to_hand_over
from .pace import runs_to_go, time_left
from .spinup import Settled

SAMPLES = 4  # in a period of pisoFoam's runs: they only have to show the fluctuation


def _by_direct_step(piso: Piso, start: Start, waveform: Waveform) -> dict[str, np.ndarray] | None:
    """The fields, and the largest Courant number per second; none if the flow blows up."""
    assert waveform.period
    case = piso.case
    count = max(FORCED_STEPS, math.ceil(waveform.period / case.scales.time))
    seconds = waveform.period / count
    packed_mesh, step, first = direct_start(piso, start, waveform(0.0), seconds, case.time_step)
    flows = flows_after(first, step, waveform)
    try:
        cycle, _ = settle_driven(first, flows, case.problem, waveform.period, count)
    except DivergedError:
        return None
    rate = max(courant_rate(piso, packed_mesh, flow) for flow in cycle)
    return to_hand_over(piso, cycle[-1]) | {"rate": np.array([rate])}


def _near_cycle(piso: Piso, start: Start, waveform: Waveform) -> tuple[Start, float]:
    """A start, and the time step that it needs."""
    case = piso.case
    inputs = (
        case.problem.digest,
        start.velocity,
        waveform.outline,
        [case.time_step, case.courant_limit],
    )
    part = Part(piso.cache / f"direct-{key_of('direct', *inputs)}")
    if not is_cached(part.path):
        if (arrays := _by_direct_step(piso, start, waveform)) is None:
            return start, case.time_step
        Part.write(part.path, arrays, {})
    return handed_over(part), case.fitting_step(case.time_step, case.time_step * part["rate"][0])


def lock(
    piso: Piso, name: str, start: Start, waveform: Waveform, seconds: float | None = None
) -> Settled:
    """Until the flow repeats; or, given `seconds`, for the whole periods that cover those."""
    assert waveform.period
    case = piso.case
    label = f"Spin-up of {name}"
    period = waveform.period
    periods = periods_in_chunk(period, case.scales.time)
    time_step = case.time_step
    cost = 0.0
    start = replace(start, flux=None)
    if seconds is None and not case.problem.replays_eddy:
        start, time_step = _near_cycle(piso, start, waveform)
    left = 8 * periods if seconds is None else math.ceil(seconds / period - 1e-9)
    found = NO_RECURRENCE
    ends: Sequence[np.ndarray] = [start.velocity]
    mismatches = []
    while left > 0 and (seconds is not None or found.mismatch > REPEATS / 3):
        count = min(left, periods)
        every = math.ceil(period / SAMPLES / time_step - 1e-6)
        steps = count * SAMPLES * every
        left -= count
        controls = rows_of(waveform, count * period, steps)
        began = time.monotonic()
        run = piso.run(label, start, controls, period / SAMPLES / every, steps, every)
        ends = [*ends[-2 * MOST_PERIODS :], *run.velocity[SAMPLES::SAMPLES]]
        found = find_locking(ends, run.velocity[-SAMPLES:], case.mesh.volume, period, periods)
        mismatches.append(found.mismatch)
        if not run.cached:
            took = time.monotonic() - began
            most = math.ceil(left / periods)
            likely = most
            if seconds is None:
                most = most if found.mismatch > REPEATS / 3 else 0
                likely = runs_to_go(mismatches, REPEATS / 3, most)
            pace = f"; {time_left(likely * took, most * took)}" if most else ""
            log.info("%s: %d period(s) of %.4g s, %s%s", label, count, period, found, pace)
        start = run.end
        cost += run.facts["cpu_seconds"]
        time_step = case.fitting_step(run.facts["time_step"], run.facts["courant"])
    return Settled(start, found, cost, time_step)
