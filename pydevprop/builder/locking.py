"""Brings a flow whose boundary values repeat to its cycle, in runs of whole periods."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.parts import Part, is_cached
from ..base.progress import log
from ..base.tuning import CHUNK, DIRECT_CHUNKS, FORCED_STEPS, REPEATS
from ..fv.waveform import Waveform
from ..openfoam.case import Case
from ..openfoam.installation import key_of
from ..openfoam.piso import Piso, Start, rows_of
from ..predict.flow import Flow
from .recurrence import Recurrence, find_locking
from .spinup import Settled, direct_start

MOST_PERIODS = 40  # in one run
SAMPLES = 4  # in a period of pisoFoam's runs


def periods_in_chunk(period: float, flow_time: float) -> int:
    return min(MOST_PERIODS, math.ceil(CHUNK * flow_time / period))


def _by_direct_step(case: Case, start: Start, waveform: Waveform) -> dict[str, np.ndarray] | None:
    """The fields, and the largest Courant number per second; none if the flow blows up."""
    assert waveform.period
    mesh, periods = case.mesh, periods_in_chunk(waveform.period, case.scales.time)
    count = max(FORCED_STEPS, math.ceil(waveform.period / case.scales.time))
    geometry, step, flow = direct_start(case, start, waveform(0.0), waveform.period / count)
    ends, cycle = [flow.velocity[: mesh.cells]], list[Flow]()
    for _ in range(DIRECT_CHUNKS * periods):
        cycle = []
        for _ in range(count):
            with np.errstate(all="ignore"):
                [flow] = step([flow], [waveform])
            if not np.isfinite(flow.velocity).all():
                return None
            cycle.append(flow)
        ends = [*ends[-2 * MOST_PERIODS :], flow.velocity[: mesh.cells]]
        last = np.array([each.velocity[: mesh.cells] for each in cycle])
        if find_locking(ends, last, mesh.volume, waveform.period, periods).mismatch <= REPEATS / 10:
            break
    around = abs(geometry.operators.outward)
    fluxes = (np.abs(geometry.solenoidal_flux(each.velocity)) for each in cycle)
    rate = max((around @ flux / mesh.volume).max() / 2 for flux in fluxes)
    return {"velocity": ends[-1], "pressure": flow.fields["p"], "rate": np.array([rate])}


def _near_cycle(piso: Piso, start: Start, waveform: Waveform) -> tuple[Start, float]:
    """A start, and the time step that it needs."""
    case = piso.case
    inputs = (case.numerics, start.velocity, waveform.outline, [case.time_step, case.courant_limit])
    part = Part(piso.cache / f"direct-{key_of('direct', *inputs)}")
    if not is_cached(part.path):
        if (arrays := _by_direct_step(case, start, waveform)) is None:
            return start, case.time_step
        Part.write(part.path, arrays, {})
    near = Start(part["velocity"].astype(float), part["pressure"].astype(float))
    return near, case.fitting_step(case.time_step, case.time_step * part["rate"][0])


def lock(
    piso: Piso, name: str, start: Start, waveform: Waveform, seconds: float | None = None
) -> Settled:
    """Until the flow repeats; or, given `seconds`, for the whole periods that cover those."""
    assert waveform.period
    case, label, period = piso.case, f"Spin-up of {name}", waveform.period
    periods, time_step, cost = periods_in_chunk(period, case.scales.time), case.time_step, 0.0
    start = replace(start, flux=None)
    if seconds is None and not case.turbulence:
        start, time_step = _near_cycle(piso, start, waveform)
    left = 8 * periods if seconds is None else math.ceil(seconds / period - 1e-9)
    found = Recurrence(False, None, 2.0)
    ends: Sequence[np.ndarray] = [start.velocity]
    while left > 0 and (seconds is not None or found.mismatch > REPEATS / 3):
        count, every = min(left, periods), math.ceil(period / SAMPLES / time_step - 1e-6)
        steps, left = count * SAMPLES * every, left - count
        controls = rows_of(waveform, count * period, steps)
        run = piso.run(label, start, controls, period / SAMPLES / every, steps, every)
        ends = [*ends[-2 * MOST_PERIODS :], *run.velocity[SAMPLES::SAMPLES]]
        found = find_locking(ends, run.velocity[-SAMPLES:], case.mesh.volume, period, periods)
        if not run.cached:
            log.info("%s: %d period(s) of %.4g s, %s", label, count, period, found)
        start, cost = run.end, cost + run.facts["cpu_seconds"]
        time_step = case.fitting_step(run.facts["time_step"], run.facts["courant"])
    return Settled(start, found, cost, time_step)
