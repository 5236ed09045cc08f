"""The reduced model as a plant. It and its peers advance as one system, for all members."""

import copy
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..outputs.verdict import Evidence, ruled_out
from ..rom.dynamics import Path
from ..rom.evidence import peers_disagree
from ..rom.model import ReducedModel
from .plants import Findings, Interval

LEFT_TRAINING = ruled_out(
    "the flow has left the states that the reduced model was trained on. Use gentler actions, or "
    "Study.retrain."
)


@dataclass
class _State:
    """All have the members as their first axis."""

    end: Path  # of one row
    substeps: np.ndarray
    has_varied: np.ndarray
    signals: np.ndarray  # (members, window, models, signals), by the substep modulo the window
    objections: list[tuple[Evidence, ...]]  # of the peers; they hold until those are asked again


class ReducedPlant:
    """After each cycle the peers are asked, and take the main model's state again."""

    def __init__(self, model: ReducedModel, members: int) -> None:
        self._model = model
        self._columns = len(model.outputs.columns)
        self._to_whole = model.outputs.whole(np.eye(self._columns))
        self._findings = lru_cache(256)(self._findings_of)
        joint = model.dynamics
        first_mode = 1 + 3 * len(model.plan.ranges)
        tied = [np.arange(len(joint.limits))]
        for peer in model.peer_dynamics:
            terms = peer.terms + len(joint.limits) * (peer.terms >= first_mode)
            joint = joint.joined(replace(peer, terms=terms))
            tied.append(np.arange(len(peer.limits)))
        self._joint = joint
        self._tied = np.concatenate(tied)  # for each mode, that of the main model which it takes
        resting = np.tile(model.plan.resting, (2 * model.plan.cycle + 1, 1))
        self._cycle = model.dynamics.roll(model.beginning(resting[0]), resting)
        self._state = self._blank(members)

    def _blank(self, members: int) -> _State:
        widths = ((len(self._tied),), (self._joint.readout.shape[1],), ())
        end = Path(*(np.zeros((members, 1, *width)) for width in widths))
        shape: tuple[int, ...] = ()
        if peers := self._model.peers:
            models = 1 + len(self._model.peer_dynamics)
            shape = (peers.window, models, len(peers.signals(self._cycle.outputs[0])))
        counts = np.zeros(members, int)
        return _State(end, counts, counts > 0, np.zeros((members, *shape)), [()] * members)

    def reset(self, members: np.ndarray, phases: np.ndarray) -> np.ndarray:
        state = self._state
        state.end.modes[members, 0] = self._cycle.modes[phases][:, self._tied]
        state.end.novelty[members, 0] = self._cycle.novelty[phases]
        state.substeps[members] = 0
        state.has_varied[members] = False
        state.signals[members] = 0
        for member in members:
            state.objections[member] = ()
        return self._cycle.outputs[phases] @ self._to_whole

    def advance(self, inputs: np.ndarray) -> Interval:
        checks = self._model.checks
        state = self._state
        path = self._joint.roll(state.end, inputs)
        state.end = path.end
        state.has_varied |= (inputs[:, 0] != inputs[:, -1]).any(axis=1)
        outputs = path.outputs[:, 1:]
        self._ask_peers(outputs)
        left = ~(path.novelty[:, -1] <= checks.novelty)
        points = map(frozenset, checks.around(inputs[:, -1]).tolist())
        flags = (state.has_varied.tolist(), left.tolist(), state.objections)
        findings = list(map(self._findings, points, *flags))
        return Interval(outputs[..., : self._columns] @ self._to_whole, findings, left)

    def _findings_of(
        self, points: frozenset[int], varies: bool, left: bool, objections: tuple[Evidence, ...]
    ) -> Findings:
        evidence = self._model.evidence
        brought_about = (*[LEFT_TRAINING] * left, *evidence.near(points, False), *objections)
        return Findings((*evidence.always, *evidence.varying * varies), brought_about)

    def _ask_peers(self, outputs: np.ndarray) -> None:
        """With the (members, substeps, columns) outputs of all models, side by side."""
        if not (peers := self._model.peers):
            return
        state = self._state
        members, count, _ = outputs.shape
        places = (state.substeps[:, None] + np.arange(count)) % peers.window
        by_model = outputs.reshape(members, count, -1, self._columns)
        state.signals[np.arange(members)[:, None], places] = peers.signals(by_model)
        state.substeps += count
        due = np.flatnonzero(state.substeps % self._model.plan.cycle < count)
        if not len(due):
            return
        state.end.modes[due] = state.end.modes[due][..., self._tied]
        latest_first = (state.substeps[due, None] - 1 - np.arange(peers.window)) % peers.window
        errors = peers.errors(state.signals[due[:, None], latest_first], state.substeps[due])
        for index, member in enumerate(due):
            own = {name: float(values[index]) for name, values in errors.items()}
            evidence = peers_disagree(own, "in the last cycles")
            objects = state.has_varied[member] and not evidence.holds(self._model.checks.tolerance)
            state.objections[member] = (evidence,) if objects else ()

    def snapshot(self) -> _State:
        return copy.deepcopy(self._state)

    def restore(self, snapshot: _State) -> None:
        self._state = copy.deepcopy(snapshot)
