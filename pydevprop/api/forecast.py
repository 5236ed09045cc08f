"""A long sweep's time and memory, from a few steps of it."""

import itertools
import time
from collections.abc import Iterator, Sequence

from ..base.errors import InputError
from ..base.machine import memory_limit
from ..base.progress import log
from ..study.state import State

TIMED_STEPS = 3  # after two more, which load the compiled code and factor the pressure's matrix
ROW_BYTES = 1000  # of the Python objects in a row of a history, beside its arrays


def _row_bytes(state: State) -> int:
    trace = state.flow.trace
    return ROW_BYTES + state.readings.nbytes + (0 if trace is None else trace.nbytes)


def step_cost(ensemble: Iterator[Sequence[State | None]]) -> tuple[float, int]:
    """For one member's step: the CPU seconds, and the bytes that its history keeps."""
    sizes = [0]
    clock = []
    for states in itertools.islice(ensemble, TIMED_STEPS + 2):
        sizes += [_row_bytes(state) for state in states if state]
        clock.append(time.thread_time())
    return (clock[-1] - clock[1]) / (TIMED_STEPS * len(states)), max(sizes)


def require_memory(need: float) -> None:
    if need > memory_limit():
        raise InputError(
            f"This sweep needs about {need / 1e9:,.1f} GB of memory, and the machine has "
            f"{memory_limit() / 1e9:,.1f} GB. Give a shorter --duration, or fewer --jobs."
        )


def announce(points: int, seconds: float) -> None:
    if seconds < 120:
        span = f"{max(seconds, 1):.0f} s"
    elif seconds < 7200:
        span = f"{seconds / 60:.0f} minutes"
    else:
        span = f"{seconds / 3600:,.0f} hours"
    log.info("A sweep of %s points: about %s.", f"{points:,}", span)
