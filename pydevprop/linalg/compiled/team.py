"""Threads that run the same compiled loop, each on its share, and wait for one another."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

ARRIVALS, ABANDONED = range(2)


class Teammate(NamedTuple):
    rank: int
    size: int  # of the team
    counters: np.ndarray  # shared by all: the arrivals at barriers, and whether one has given up


def team_of(size: int) -> list[Teammate]:
    counters = np.zeros(2, np.int64)
    return [Teammate(rank, size, counters) for rank in range(size)]


def run_together(team: Sequence[Teammate], work: Callable[[Teammate], object]) -> None:
    """After an error or an interrupt no barrier holds, so that the others come to their end."""
    if len(team) == 1:
        work(team[0])
        return
    counters = team[0].counters
    counters[:] = 0
    with ThreadPoolExecutor(len(team)) as pool:
        try:
            for future in as_completed([pool.submit(work, mate) for mate in team]):
                future.result()
        finally:
            counters[ABANDONED] = 1


def _counter(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    counters, index = arguments
    return builder.gep(context.make_array(kind)(context, builder, counters).data, [index])


@intrinsic
def _count_up(_: Any, counters: Any, index: Any) -> Any:
    """Returns the count before."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        at = _counter(context, builder, counters, arguments)
        return builder.atomic_rmw("add", at, ir.IntType(64)(1), "seq_cst")

    return types.int64(counters, types.intp), emit


@intrinsic
def _count(_: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, counters, arguments), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def _let_others_run(_: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, __: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])
        return context.get_dummy_value()

    return types.none(), emit


@njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def wait_for_team(mate: Teammate) -> None:
    """A barrier. It takes a microsecond, where one of Python's takes a hundred."""
    if mate.size > 1:
        everyone = (_count_up(mate.counters, ARRIVALS) // mate.size + 1) * mate.size
        while _count(mate.counters, ARRIVALS) < everyone and not _count(mate.counters, ABANDONED):
            _let_others_run()


@njit(inline="always")
def own_range(mate: Teammate, count: int) -> range:
    """A teammate's share of so many independent items."""
    return range(count * mate.rank // mate.size, count * (mate.rank + 1) // mate.size)
