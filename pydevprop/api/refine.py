"""Prediction that records a new reference where trust fails."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..base.errors import DivergedError
from ..base.progress import log
from ..base.tuning import PATIENCE
from ..openfoam.piso import Start
from ..predict.rollout import Member
from ..predict.state import State
from .contents import Contents

# Records from a start under the given controls, and returns the larger database.
Extend = Callable[[Start, np.ndarray], Contents]


def _doubtful_stretch(states: Iterator[State], count: int) -> Iterator[State | list[State]]:
    """Passes states on, until a stretch of untrusted ones lasts. That comes last, as a list."""
    held: list[State] = []
    previous: list[State] = []
    try:
        for _, state in zip(range(count), states, strict=False):
            held.append(state)
            if state.trusted:
                yield from held
                previous, held = [state], []
            elif len(held) == PATIENCE:
                break
        else:
            yield from held
            return
    except DivergedError:
        pass
    yield held or previous


def refined_steps(
    database: Contents, member: Member, count: int, method: str, budget: int, extend: Extend
) -> Iterator[State]:
    """`count` states. A lasting untrusted stretch is taken back, and redone after refining."""
    given, last = 0, -np.inf
    for _ in range(budget):
        stretch = None
        for item in _doubtful_stretch(
            database.predictor.steps(member, method),
            count - round(member.time / database.manifest.step),
        ):
            if isinstance(item, list):
                stretch = item
            elif item.time > last + database.manifest.step / 2:
                given, last = given + 1, item.time
                yield item
        if not stretch:
            return
        first = stretch[0]
        if any(
            np.array_equal(first.controls, r.series.controls)
            for r in database.predictor.model.references
        ):
            log.info("These boundary values are recorded already, so refining cannot help.")
            break
        log.info("Trust fails at t = %g s, so pisoFoam records a reference there.", first.time)
        database = extend(
            Start(first.solved_velocity.astype(float), first.pressure.astype(float)), first.controls
        )
        if first.time > 0:
            member = replace(member, start=first.solved_velocity, time=first.time)
    for state in database.predictor.steps(member, method):
        if given == count:
            return
        if state.time > last + database.manifest.step / 2:
            given += 1
            yield state
