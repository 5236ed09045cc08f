"""Prediction that records a new reference where the kernel fails."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..base.progress import log
from ..openfoam.piso import Start
from ..study.methods import Method
from ..study.predictor import Member
from ..study.state import State
from .contents import Contents

# Records from a start under the given controls, and returns the larger database.
Extend = Callable[[Start, np.ndarray], Contents]


def refined_steps(
    contents: Contents, member: Member, end: float, method: Method, budget: int, extend: Extend
) -> Iterator[State]:
    """Endless states. Where an audit fails the kernel, the run goes on from a larger database."""
    states = contents.predictor.steps(member, method, end)
    while True:
        state = next(states)
        wanted = state.trust.wanted if budget else None
        recordings = contents.predictor.simulator.recordings
        if wanted is not None and member.condition.period:
            log.info("To record a periodic condition, add it to reference.conditions and build.")
            budget = 0
        elif wanted is not None and any(
            np.array_equal(wanted, series.waveform.outline) for series in recordings
        ):
            log.info("These boundary values are recorded already, so refining cannot help.")
            budget = 0
        elif wanted is not None:
            log.info("The recording falls short at t = %g s, so pisoFoam adds one.", state.time)
            velocity = state.solved_velocity.astype(float)
            states_now = contents.case.problem.states_of(state.term_states)
            contents = extend(
                Start(velocity, state.pressure.astype(float), states=states_now), wanted
            )
            budget = budget - 1
            if state.time > 0:
                member = replace(
                    member,
                    start=velocity,
                    time=state.time,
                    scalar_states=state.scalar_states,
                    states=states_now,
                )
            states = contents.predictor.steps(member, method, end)
            made_by = state.made_by
            state = next(states)
            state.made_by = made_by
            states = itertools.chain([state], states)
            continue
        yield state
