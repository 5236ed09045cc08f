"""Steps a flow until it repeats, or stands still."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.errors import DivergedError
from ..base.progress import bar
from ..base.tuning import CHUNK, CHUNK_SAMPLES, DIRECT_CHUNKS, REPEATS, STEADY
from ..physics.flow import Flow, Inputs, Step
from ..physics.problem import Problem
from .lanes import CARRIED
from .recurrence import NO_RECURRENCE, Recurrence, find_locking, find_recurrence

MOST_PERIODS = 40  # of a driven flow in one chunk; more would only be stored, not compared
STEPS_IN_CHUNK = CHUNK_SAMPLES // 2  # of a free flow, between two looks at it
FEWEST_WATCHED = 4  # flows: two pairs show whether a change dies away


def periods_in_chunk(period: float, flow_time: float) -> int:
    return min(MOST_PERIODS, math.ceil(CHUNK * flow_time / period))


def flows_after(flow: Flow, step: Step, inputs: Inputs) -> Iterator[Flow]:
    """Without end, unless the flow blows up."""
    while True:
        with np.errstate(all="ignore"):
            [flow] = step([flow], [inputs])
        if not np.isfinite(flow.velocity).all():
            raise DivergedError(
                "The flow diverged before it settled: its speed or viscosity is too large for "
                "this mesh. Check the condition."
            )
        yield flow


class Watch:
    """Tells whether a flow under held controls repeats, from flows that are `seconds` apart."""

    def __init__(self, problem: Problem, seconds: float) -> None:
        self.recent = deque[np.ndarray](maxlen=3 * STEPS_IN_CHUNK)
        self._problem = problem
        self._seconds = seconds

    def add(self, flow: Flow) -> None:
        self.recent.append(flow.velocity[self._problem.mesh.watched_cells].copy())

    def look(self, last: Flow) -> tuple[Flow, Recurrence]:
        if np.abs(last.velocity).max() < STEADY * self._problem.scales.speed:
            return _at_rest(last), Recurrence(True, None, 0.0)
        if len(self.recent) < FEWEST_WATCHED:
            return last, NO_RECURRENCE
        mesh = self._problem.mesh
        volume = mesh.volume[mesh.watched_cells]
        return last, find_recurrence(np.array(self.recent), volume, self._seconds)


def settle_freely(
    flows: Iterator[Flow], problem: Problem, seconds: float, mismatch: float, chunks: int
) -> tuple[Flow, Recurrence]:
    """Under held controls, until the flow repeats to `mismatch`. The flows are `seconds` apart."""
    watch = Watch(problem, seconds)
    with bar("Settling the flow", chunks * STEPS_IN_CHUNK, at_most=True) as progress:
        for _ in range(chunks):
            for later in itertools.islice(flows, STEPS_IN_CHUNK):
                watch.add(later)
                progress.update()
            flow, found = watch.look(later)
            if found.mismatch <= mismatch:
                break
    return flow, found


def _at_rest(flow: Flow) -> Flow:
    """What is left of a flow that dies away would never count as steady."""
    kept = {name: values for name, values in flow.fields.items() if name not in CARRIED}
    return replace(flow, fields=kept | {"U": np.zeros_like(flow.velocity)})


def settle_driven(
    start: Flow, flows: Iterator[Flow], problem: Problem, period: float, steps_in_period: int
) -> tuple[list[Flow], Recurrence]:
    """Under controls that repeat, until the flow does too. Returns those of the last period."""
    mesh = problem.mesh
    reach = periods_in_chunk(period, problem.scales.time)
    watched = mesh.watched_cells
    ends = [start.velocity[watched]]
    with bar("Settling the flow", DIRECT_CHUNKS * reach, at_most=True) as progress:
        for _ in range(DIRECT_CHUNKS * reach):
            cycle = list(itertools.islice(flows, steps_in_period))
            fields = np.array([flow.velocity[watched] for flow in cycle])
            ends = [*ends[-2 * MOST_PERIODS :], fields[-1]]
            found = find_locking(ends, fields, mesh.volume[watched], period, reach)
            progress.update()
            if found.mismatch <= REPEATS / 10:
                break
    return cycle, found
