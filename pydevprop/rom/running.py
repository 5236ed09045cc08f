"""Runs a reduced model, in one piece or in many."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.machine import memory_limit
from ..base.tuning import MOST_SETTLING_STEPS
from .dynamics import Path
from .model import ReducedModel
from .run import Readings, Run, fields_of
from .schedule import Schedule

# The recorded state, a (cells, 3) velocity, or the (modes,) coefficients of a run.
Start = np.ndarray | None
TOGETHER = 4  # members of an ensemble, which fill the registers of the compiled loop
SURELY_FITS = 1e8  # bytes; asking for the memory takes as long as a thousand steps


class Moment(Readings):
    """What a feedback function sees."""

    def __init__(self, model: ReducedModel, time: float, outputs: np.ndarray) -> None:
        super().__init__(model, outputs)
        self.time = time


def substeps(model: ReducedModel, seconds: float, name: str = "duration", members: int = 1) -> int:
    """Those that cover a time, which one piece of so many runs has to hold."""
    if not (isinstance(seconds, Real) and 0 < float(seconds) < math.inf):
        raise InputError(f"The {name} must be a positive number of seconds, not {seconds}.")
    models = (model.dynamics, *model.peer_dynamics)
    row = sum(each.bytes_per_substep for each in models) + 32 * model.outputs.layout.size
    per_second = 2 * members * row / model.plan.substep
    if seconds * per_second > SURELY_FITS and seconds > (most := memory_limit() / per_second):
        raise InputError(
            f"A run keeps every step, and the memory holds {most:.3g} s of those. "
            "Reduced.stream gives a longer one in pieces."
        )
    return max(1, math.ceil(seconds / model.plan.substep - 1e-6))


def _beginning(model: ReducedModel, start: Start, inputs: np.ndarray) -> Path:
    if start is None:
        return model.beginning(inputs)
    if not np.isfinite(start).all():
        raise InputError("The start has values that are not finite. Check where it came from.")
    if start.shape == model.dynamics.limits.shape:
        return model.beginning(inputs, start)
    fields = fields_of(model)
    if start.shape != (len(fields.volume), 3):
        raise InputError(
            f"The start must be a time folder, a velocity of shape ({len(fields.volume)}, 3), or a "
            f"run's {len(model.dynamics.limits)} coefficients; it has shape {start.shape}."
        )
    modes, held = fields.encode(start, inputs)
    path = model.beginning(inputs, modes)
    return path if held else Path(path.modes, path.outputs, np.full(1, model.checks.novelty + 1))


def pieces(
    model: ReducedModel,
    given: Mapping[str, Any] | None,
    total: float,
    count: int,
    start: Start = None,
    precise: bool = False,
) -> Iterator[Run]:
    """`total` substeps, `count` at a time. A piece begins with the row that ended the last."""
    schedule = Schedule(model, given, total * model.plan.substep)
    roll = model.dynamics.roll_precisely if precise else model.dynamics.roll
    fed = list(schedule.feedback)
    last = schedule.sample(0, 0)[0][0]
    path = _beginning(model, start, last)
    if fed:  # it begins with the functions' answers to the state as it stands
        last[fed] = [schedule.answer(i, 0.0, Moment(model, 0.0, path.outputs[0])) for i in fed]
        path = _beginning(model, start, last)

    def with_feedback(path: Path, first: int, inputs: np.ndarray) -> Path:
        """Each function sees a substep's start, and gives the value to ramp to by its end."""
        rows = [path]
        for n in range(len(inputs) // 2):
            time = (first + n) * model.plan.substep
            three = inputs[2 * n : 2 * n + 3]
            moment = Moment(model, time, rows[-1].outputs[-1])
            three[2, fed] = [schedule.answer(i, time + model.plan.substep, moment) for i in fed]
            three[1, fed] = (three[0, fed] + three[2, fed]) / 2
            rows.append(roll(rows[-1], three).end)
        return Path(*map(np.concatenate, zip(*rows, strict=True)))

    def runs(path: Path, last: np.ndarray) -> Iterator[Run]:
        found = None
        for first in itertools.takewhile(lambda n: n < total, itertools.count(0, count)):
            inputs, too_fast = schedule.sample(first, int(min(count, total - first)))
            inputs[0] = last
            piece = with_feedback(path, first, inputs) if fed else roll(path, inputs)
            path = piece.end
            last = inputs[-1]
            if model.peers and (found or (inputs != last).any()):
                found = model.peers.follow(found and found.after, piece, inputs, bool(fed))
            yield Run(model, first, inputs, piece, too_fast, found)

    return runs(path, last)


def run(
    model: ReducedModel,
    given: Mapping[str, Any] | None,
    duration: float,
    start: Start = None,
    precise: bool = False,
) -> Run:
    count = substeps(model, duration)
    return next(pieces(model, given, count, count, start, precise))


def ensemble(
    model: ReducedModel,
    givens: Sequence[Mapping[str, Any] | None],
    duration: float,
    start: Start = None,
) -> Iterator[Run]:
    """A run for each. They advance together, a few at a time."""
    count = substeps(model, duration, members=min(len(givens), TOGETHER))
    for first in range(0, len(givens), TOGETHER):
        schedules = [
            Schedule(model, given, count * model.plan.substep)
            for given in givens[first : first + TOGETHER]
        ]
        if any(schedule.feedback for schedule in schedules):
            raise InputError("An ensemble takes no function of the state. Use predict for that.")
        inputs, too_fast = map(np.array, zip(*(s.sample(0, count) for s in schedules), strict=True))
        starts = [_beginning(model, start, each[0]) for each in inputs]
        paths = model.dynamics.roll(Path(*map(np.array, zip(*starts, strict=True))), inputs)
        varying = np.flatnonzero((inputs != inputs[:, :1]).any(axis=(1, 2))).tolist()
        found = {}
        if model.peers and varying:
            compared = model.peers.follow_all(paths.members(varying), inputs[varying])
            found = dict(zip(varying, compared, strict=True))
        for index, own in enumerate(inputs):
            yield Run(model, 0, own, paths.members(index), too_fast[index], found.get(index))


def settled_runs(
    model: ReducedModel,
    givens: Sequence[Mapping[str, Any] | None],
    step: float,
    steps: int,
    start: Start = None,
) -> Iterator[Run]:
    """For `steps` of `step` seconds; and each for twice as many again, until it has settled."""
    for given, found in zip(givens, ensemble(model, givens, steps * step, start), strict=True):
        if steps >= MOST_SETTLING_STEPS or found.is_complete:
            yield found
        else:
            yield from settled_runs(
                model, [given], step, min(2 * steps, MOST_SETTLING_STEPS), start
            )
