"""Brings a flow to its cycle: most of the way with the direct step, and the rest with pisoFoam.

The run goes in cached chunks, so an interrupted spin-up replays at once to where it stopped.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.progress import log
from ..base.tuning import CHUNK, CHUNK_SAMPLES, REPEATS
from ..mesh.pressure import is_large
from ..openfoam.case import Case
from ..openfoam.piso import Piso, Run, Start
from ..solver.recurrence import NO_RECURRENCE, Recurrence, recurrence_on
from .direct_spinup import HANDS_OVER, NearCycle, near_cycle
from .pace import runs_to_go, time_left

CREEPING_CHUNKS = 60  # at most, by pisoFoam, for a flow that is still coming to rest
FINAL_CHUNKS = 4  # at the flow's own step, after a larger one has brought it near its cycle
FAST_COURANT = 1.2  # of pisoFoam in that case, while it only has to come near the cycle
CLOSED = 0.005  # the mismatch to which pisoFoam alone goes on; six periods add up to REPEATS
PROBE_STEPS = 20  # of pisoFoam: they absorb a jump, and are enough to time it
CHECKING_CHUNKS = 8  # at most, by pisoFoam after the direct step
BUOYANT_CHUNKS = 24  # the same where the hand-over may excite internal waves, which last long
STEADY_SAMPLES = 16  # in a run that confirms a large steady flow: two flow times


@dataclass(frozen=True)
class Settled:
    start: Start
    recurrence: Recurrence
    cpu_seconds: float
    time_step: float  # s: the case's own, or the adjustable one that this flow needs
    is_confirmed: bool = True  # or else only the direct step has shown that it repeats


def initial_state(case: Case) -> Start:
    """The case's own fields. A uniform start gets a sideways kick, to break its symmetry."""
    mesh = case.mesh
    scales = case.scales
    if scales.speed == 0:
        raise InputError("Nothing drives the flow: U is zero and p uniform everywhere. Check 0/U.")
    velocity = np.array(case.part["velocity"])
    if not np.ptp(velocity, axis=0).any():
        for centre in scales.obstacles:
            offset = mesh.points[: mesh.cells] - centre - scales.length * scales.direction
            radius = np.hypot(offset @ scales.direction, offset @ scales.across) / scales.length
            velocity += scales.speed * np.exp(-2 * radius**2)[:, None] * scales.across
    return Start(velocity, case.part["pressure"])


def _chunk(
    piso: Piso, label: str, start: Start, controls: np.ndarray, time_step: float, samples: int
) -> Run:
    every = max(1, round(CHUNK * piso.case.scales.time / CHUNK_SAMPLES / time_step))
    return piso.run(label, start, controls, time_step, samples * every, every)


def _creeps(runs: list[Run]) -> bool:
    """Whether the last run went one way, and less far than the one before."""
    if len(runs) < 2:
        return False
    earlier, later = (np.linalg.norm(run.velocity[-1] - run.velocity[0]) for run in runs[-2:])
    return bool(0.8 * np.linalg.norm(np.ptp(runs[-1].velocity, axis=0)) < later < earlier)


def _closes(mismatches: list[float]) -> bool:
    """Whether a flow that nearly repeats is still on its way. Its slow drift can add up to much."""
    return CLOSED < mismatches[-1] <= REPEATS and mismatches[-1] < max(mismatches[-3:-1], default=2)


def _stage(
    piso: Piso,
    label: str,
    settled: Settled,
    controls: np.ndarray,
    stride: int,
    chunks: int,
    patient_from: float = math.inf,
    chunks_after: int = 0,
    samples: int = CHUNK_SAMPLES,
) -> Settled:
    """Run at `stride` times the flow's step until it repeats. An adjustable step follows.

    A flow that only creeps towards rest, as a turbulent one may for long, gets more chunks.
    So does one whose cycle still closes, if its first mismatch is above `patient_from`. Up to
    `chunks_after` follow at the flow's own step, which counts for the estimate of the time.
    """
    case = piso.case
    runs = list[Run]()
    mismatches = list[float]()
    closing = False
    for done in range(max(chunks, CREEPING_CHUNKS)):
        time_step = stride * settled.time_step
        began = time.monotonic()
        runs.append(run := _chunk(piso, label, settled.start, controls, time_step, samples))
        took = time.monotonic() - began
        window = [run.velocity[1:] for run in runs[-3:]]
        found = recurrence_on(case.mesh, window, run.facts["spacing"])
        seconds = sum(run.facts["duration"] for run in runs)
        cost = settled.cpu_seconds + run.facts["cpu_seconds"]
        fitting = case.fitting_step(settled.time_step, run.facts["courant"] / stride)
        if case.courant_limit and not 0.98 < fitting / settled.time_step < 1.15:
            took *= settled.time_step / fitting
            settled = Settled(run.end, found, cost, fitting)
            runs = []
        else:
            settled = Settled(run.end, found, cost, settled.time_step)
            mismatches.append(found.mismatch)
            closing = mismatches[0] > patient_from and _closes(mismatches)
        repeats = bool(runs) and found.mismatch <= REPEATS and not closing
        allowed = max(chunks, CREEPING_CHUNKS) if closing or _creeps(runs) else chunks
        left = 0 if repeats else max(allowed - done - 1, 0)
        if not run.cached:
            likely = runs_to_go(mismatches, CLOSED if closing else REPEATS, left)
            likely += stride * min(chunks_after, 1)
            most = left + stride * chunks_after
            pace = f"; {time_left(likely * took, most * took)}" if most else ""
            log.info("%s: %.4g s at a step of %.3g s, %s%s", label, seconds, time_step, found, pace)
        if not left:
            break
    return settled


def first_steps(piso: Piso, name: str, start: Start, controls: np.ndarray) -> tuple[Run, Run]:
    """The first run absorbs the jump in the boundary values; the next shows the Courant number."""
    label = f"Spin-up of {name}"
    time_step = piso.case.time_step
    jump = piso.run(label, replace(start, flux=None), controls, time_step, PROBE_STEPS, PROBE_STEPS)
    return jump, piso.run(label, jump.end, controls, time_step, PROBE_STEPS, PROBE_STEPS)


def fast_stride(case: Case, time_step: float, courant: float) -> int:
    """How many of the flow's steps the first stage takes at once."""
    return max(1, int(min(FAST_COURANT / max(courant, 1e-9), case.scales.time / 20 / time_step)))


def _for_a_time(
    piso: Piso, label: str, start: Start, controls: np.ndarray, time_step: float, seconds: float
) -> Settled:
    case = piso.case
    steps = round(seconds / time_step)
    if steps == 0:
        return Settled(start, NO_RECURRENCE, 0.0, time_step)
    every = max(1, min(steps, round(CHUNK * case.scales.time / CHUNK_SAMPLES / time_step)))
    run = piso.run(label, start, controls, time_step, -(-steps // every) * every, every)
    found = recurrence_on(case.mesh, [run.velocity[-3 * CHUNK_SAMPLES :]], every * time_step)
    fitting = case.fitting_step(time_step, run.facts["courant"])
    return Settled(run.end, found, run.facts["cpu_seconds"], fitting)


def confirmed(piso: Piso, name: str, settled: Settled, controls: np.ndarray) -> Settled:
    """pisoFoam goes on from where the direct step has brought a flow, until it repeats there.

    If it moves more than that step still did, it is on its way to another cycle. A recording made
    on the way would hide their difference, so it then goes on until that cycle has closed.
    """
    chunks = BUOYANT_CHUNKS if piso.case.problem.buoyancy else CHECKING_CHUNKS
    return _stage(piso, f"Spin-up of {name}", settled, controls, 1, chunks, patient_from=HANDS_OVER)


def _taken_over(
    piso: Piso, label: str, near: NearCycle, controls: np.ndarray, is_timed: bool
) -> Settled:
    """On a large mesh, pisoFoam takes only a few steps. Its recording then shows if it stays."""
    case = piso.case
    time_step = case.fitting_step(case.time_step, case.time_step * near.courant_rate)
    run = piso.run(label, near.start, controls, time_step, PROBE_STEPS, PROBE_STEPS)
    if not run.cached:
        log.info("%s: pisoFoam has taken over, and counts its time from 0", label)
    time_step = case.fitting_step(time_step, run.facts["courant"])
    settled = Settled(run.end, near.recurrence, run.facts["cpu_seconds"], time_step)
    if is_timed or near.recurrence.mismatch > REPEATS:
        return settled
    if not near.recurrence.steady:
        return replace(settled, is_confirmed=False)
    chunks = CHECKING_CHUNKS * CHUNK_SAMPLES // STEADY_SAMPLES
    return _stage(piso, label, settled, controls, 1, chunks, samples=STEADY_SAMPLES)


def settle(
    piso: Piso, name: str, start: Start, controls: np.ndarray, seconds: float | None = None
) -> Settled:
    """Bring a flow to its recurrent state; or, given `seconds`, run just that long."""
    case = piso.case
    label = f"Spin-up of {name}"
    start = replace(start, flux=None)
    is_spared = is_large(case.mesh) and seconds != 0
    if is_spared and (near := near_cycle(piso, label, start, controls, case.time_step, seconds)):
        return _taken_over(piso, label, near, controls, is_timed=seconds is not None)
    jump, probe = first_steps(piso, name, start, controls)
    time_step = case.fitting_step(case.time_step, probe.facts["courant"])
    if seconds is not None:
        return _for_a_time(piso, label, start, controls, time_step, seconds)
    cost = jump.facts["cpu_seconds"] + probe.facts["cpu_seconds"]
    settled = Settled(probe.end, NO_RECURRENCE, cost, time_step)
    chunks = 16
    if near := near_cycle(piso, label, probe.end, controls, time_step):
        _, probe = first_steps(piso, name, near.start, controls)
        time_step = case.fitting_step(case.time_step, probe.facts["courant"])
        settled = replace(settled, start=probe.end, time_step=time_step)
        return confirmed(piso, name, settled, controls)
    stride = fast_stride(case, time_step, probe.facts["courant"] * time_step / case.time_step)
    if stride > 1:
        try:
            settled = _stage(
                piso, label, settled, controls, stride, chunks, chunks_after=FINAL_CHUNKS
            )
            chunks = FINAL_CHUNKS
        except FoamError:
            log.info("%s: the larger step is unstable, so the case's own is used", label)
    return _stage(piso, label, settled, controls, 1, chunks, patient_from=0)
