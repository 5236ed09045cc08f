"""Runs pisoFoam until the flow repeats.

The run goes in cached chunks, so an interrupted spin-up replays at once to where it stopped.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.progress import log
from ..openfoam.case import Case
from ..openfoam.piso import Piso, Run, Start
from .recurrence import Recurrence, find_recurrence

CHUNK = 10  # in flow times: the length scale over the speed
SAMPLES = 80  # in a chunk
COURANT = 1.2  # of the fast first stage
# The mismatch up to which a flow counts as periodic. It compares the last state with one that is
# a period older and less settled, so the recording that follows closes better than this.
REPEATS = 0.03


@dataclass(frozen=True)
class Settled:
    start: Start
    recurrence: Recurrence
    cpu_seconds: float


def initial_state(case: Case) -> Start:
    """The case's own fields. A uniform start gets a sideways push, to break its symmetry."""
    mesh, scales = case.mesh, case.scales
    if scales.speed == 0:
        raise InputError("Nothing drives the flow: U is zero and p uniform everywhere. Check 0/U.")
    velocity = np.array(case.part["velocity"])
    if not np.ptp(velocity, axis=0).any():
        for centre in scales.obstacles:
            offset = mesh.points[: mesh.cells] - centre - scales.length * scales.direction
            radius = np.hypot(offset @ scales.direction, offset @ scales.across) / scales.length
            velocity += scales.speed * np.exp(-2 * radius**2)[:, None] * scales.across
    return Start(velocity, case.part["pressure"])


def _stage(
    piso: Piso,
    label: str,
    start: Start,
    controls: np.ndarray,
    stride: int,
    chunks: int,
    tolerance: float,
) -> Settled:
    """Run at `stride` times the case's step until the mismatch is within the tolerance."""
    time_step = stride * piso.case.time_step
    every = max(1, round(CHUNK * piso.case.scales.time / SAMPLES / time_step))
    runs: list[Run] = []
    for _ in range(chunks):
        runs.append(piso.run(label, start, controls, time_step, SAMPLES * every, every))
        start = runs[-1].end
        window = np.concatenate([run.velocity[1:] for run in runs[-3:]])
        found = find_recurrence(window, piso.case.mesh.volume, time_step * every)
        state = (
            "steady"
            if found.steady
            else f"repeats to {found.mismatch:.1%}"
            if found.period
            else "no period yet"
        )
        seconds = len(runs) * SAMPLES * every * time_step
        if not runs[-1].cached:
            log.info("%s: %.4g s at a step of %.3g s, %s", label, seconds, time_step, state)
        if found.mismatch <= tolerance:
            break
    return Settled(start, found, sum(run.part.meta["cpu_seconds"] for run in runs))


def settle(
    piso: Piso, name: str, start: Start, controls: np.ndarray, seconds: float | None = None
) -> Settled:
    """Bring a flow to its recurrent state; or, given `seconds`, run just that long."""
    case, label = piso.case, f"Spin-up of {name}"
    start = replace(start, flux=None)
    if seconds is not None:
        steps = round(seconds / case.time_step)
        if steps == 0:
            return Settled(start, Recurrence(False, None, 2.0), 0.0)
        every = max(1, min(steps, round(CHUNK * case.scales.time / SAMPLES / case.time_step)))
        run = piso.run(label, start, controls, case.time_step, -(-steps // every) * every, every)
        found = find_recurrence(
            run.velocity[-3 * SAMPLES :], case.mesh.volume, every * case.time_step
        )
        return Settled(run.end, found, run.part.meta["cpu_seconds"])

    # The first steps absorb the jump in the boundary values; the next show the Courant number.
    jump = piso.run(label, start, controls, case.time_step, 20, 20)
    probe = piso.run(label, jump.end, controls, case.time_step, 20, 20)
    stride = int(
        min(COURANT / max(probe.part.meta["courant"], 1e-9), case.scales.time / 20 / case.time_step)
    )
    start, cost = probe.end, jump.part.meta["cpu_seconds"] + probe.part.meta["cpu_seconds"]
    chunks = 20
    if stride > 1:
        try:
            fast = _stage(piso, label, start, controls, stride, 16, REPEATS)
            start, cost, chunks = fast.start, cost + fast.cpu_seconds, 3
        except FoamError:
            log.info("%s: the larger step is unstable, so the case's own is used", label)
    final = _stage(piso, label, start, controls, 1, chunks, REPEATS)
    return replace(final, cpu_seconds=cost + final.cpu_seconds)
