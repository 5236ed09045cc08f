"""Prediction that records a new reference where the kernel fails."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..base.progress import log
from ..openfoam.piso import Start
from ..predict.rollout import Member
from ..predict.state import State
from .contents import Contents

# Records from a start under the given controls, and returns the larger database.
Extend = Callable[[Start, np.ndarray], Contents]


def refined_steps(
    contents: Contents, member: Member, end: float, method: str, budget: int, extend: Extend
) -> Iterator[State]:
    """Endless states. Where an audit fails the kernel, the run goes on from a larger database."""
    states = contents.predictor.steps(member, method, end)
    while True:
        state = next(states)
        wanted = state.trust.wanted if budget else None
        references = contents.predictor.model.references
        if wanted is not None and member.condition.period:
            log.info("To record a periodic condition, add it to reference.conditions and build.")
            budget = 0
        elif wanted is not None and any(
            np.array_equal(wanted, r.series.waveform.outline) for r in references
        ):
            log.info("These boundary values are recorded already, so refining cannot help.")
            budget = 0
        elif wanted is not None:
            log.info("The recording falls short at t = %g s, so pisoFoam adds one.", state.time)
            velocity = state.solved_velocity.astype(float)
            contents, budget = (
                extend(Start(velocity, state.pressure.astype(float)), wanted),
                budget - 1,
            )
            if state.time > 0:
                member = replace(member, start=velocity, time=state.time, amounts=state.amounts)
            states = contents.predictor.steps(member, method, end)
            made_by, state = state.made_by, next(states)
            state.made_by, states = made_by, itertools.chain([state], states)
            continue
        yield state
