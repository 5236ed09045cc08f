"""Runs that go on until they have settled, and the search for a second state."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..base.progress import bar
from ..base.tuning import MOST_SETTLING_STEPS, STEPS
from ..conditions.condition import Condition
from ..solver.starts import own_start
from .history import History
from .methods import DIRECT, Method
from .predictor import Member, Predictor
from .state import State


def longest(steps: int | None) -> int:
    """None stands for as many steps as the flow needs to settle."""
    return MOST_SETTLING_STEPS if steps is None else steps


def recorded(
    history: History, states: Iterable[State], steps: int | None, label: str
) -> Iterator[State]:
    """Passes on the states of one run as they enter its history, up to the last."""
    with bar(label, (steps or STEPS) + 1) as progress:
        for done, state in enumerate(states):
            history.add(state)
            yield state
            if done == progress.total:  # it goes on to settle, a quarter more at a time
                progress.desc = f"{label}, until it settles"
                progress.total += done // 4
            progress.update()
            if history.is_complete(steps):
                return


def run_together(
    predictor: Predictor,
    members: Sequence[Member],
    histories: Sequence[History],
    method: Method,
    is_complete: Callable[[int], bool],
    end: float = np.inf,
) -> Iterator[list[State | None]]:
    """Fills each member's history, until it is complete or has diverged. Yields at every step."""
    finished = set[int]()
    for states in predictor.roll(members, method, end, finished):
        for index, state in enumerate(states):
            if index in finished:
                continue
            if state is None:
                histories[index].diverged = True
            else:
                histories[index].add(state)
            if state is None or is_complete(index):
                finished.add(index)
        yield states
        if len(finished) == len(members):
            return


def may_have_other_state(predictor: Predictor, condition: Condition, history: History) -> bool:
    """The first recording came from the case's own start, so its condition needs no search.

    A replayed eddy viscosity would not suit another state.
    """
    simulator = predictor.simulator
    if condition.varies or simulator.viscosity.is_replayed or history.diverged:
        return False
    recorded_so = np.array_equal(condition.at(0.0), simulator.first.waveform.outline)
    return not recorded_so and history.has_settled


def look_for_other_states(
    predictor: Predictor, conditions: Sequence[Condition], histories: Sequence[History]
) -> Iterator[None]:
    """Runs each condition from the case's own start, and notes a different flow in its history.

    Yields at every step. A run that has come to the flow that we have stops there.
    """
    pairs = zip(conditions, histories, strict=True)
    searched = [pair for pair in pairs if may_have_other_state(predictor, *pair)]
    if not searched:
        return
    problem = predictor.simulator.problem
    start = own_start(problem)
    members = [Member(condition, start, states=problem.start_states) for condition, _ in searched]
    firsts = [history for _, history in searched]
    seconds = [history.blank(DIRECT) for history in firsts]

    def is_complete(index: int) -> bool:
        second = seconds[index]
        if not second.is_at_look or second.may_yet_depart:
            return False
        return second.has_met(firsts[index]) or second.is_complete(None)

    for _ in run_together(predictor, members, seconds, DIRECT, is_complete):
        yield
    for first, second in zip(firsts, seconds, strict=True):
        if not second.diverged and first.differences_from(second):
            first.other_state = second


def look_for_other_state(predictor: Predictor, condition: Condition, history: History) -> None:
    with bar("Running from the case's own start", MOST_SETTLING_STEPS, at_most=True) as progress:
        for _ in look_for_other_states(predictor, [condition], [history]):
            progress.update()
