"""A task on a plant, action by action, for any number of members."""

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..base.tuning import HISTORY_CYCLES
from ..outputs.verdict import judge
from ..reduced.forcing import forcings
from .plants import Findings, Plant
from .score import Score
from .task import Task

PROBING_RUNS = 8  # of random actions, which show how low a reward can be


class Outcome(NamedTuple):
    """Members are every first axis."""

    observations: np.ndarray
    rewards: np.ndarray
    warnings: list[str | None]  # why each is not trusted
    left_states: np.ndarray  # see Interval
    is_doubtful: np.ndarray  # whether the controller has gone where its reward is not trusted
    values: dict[str, np.ndarray]


class Yardsticks(NamedTuple):
    """Rewards of a step."""

    resting: float  # the mean without control
    lowest: float  # under random actions


@dataclass
class Episodes:
    """How far each member has come."""

    steps: np.ndarray
    inputs: np.ndarray
    recent: np.ndarray  # see Score
    lowest: np.ndarray  # of its rewards


class Loop:
    def __init__(
        self,
        task: Task,
        make_plant: Callable[[int], Plant],
        members: int,
        tolerance: float,
        quantities: Collection[str] = (),
    ) -> None:
        """`quantities` are those that must be trusted; by default all."""
        self.task = task
        self._make_plant = make_plant
        self._plant = make_plant(members)
        self._score = Score(task)
        self._tolerance = tolerance
        self._quantities = quantities
        self._episodes = Episodes(
            np.zeros(members, int),
            np.tile(task.resting, (members, 1)),
            self._score.blank(members),
            np.full(members, np.inf),
        )
        # An episode meets the same few pieces of evidence again and again.
        self._judged = lru_cache(256)(self._judge)

    @property
    def steps(self) -> np.ndarray:
        return self._episodes.steps

    def _judge(self, findings: Findings) -> tuple[str | None, bool]:
        evidence = findings.anywhere + findings.brought_about
        warning = judge(evidence, self._tolerance, "step", needed=self._quantities)["warning"]
        behind = [self.task.behind_reward]
        return warning, not all(e.holds(self._tolerance, behind) for e in findings.brought_about)

    def reset(self, members: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Those start so many substeps into the recorded cycle. Returns their observations."""
        episodes = self._episodes
        episodes.steps[members] = 0
        episodes.inputs[members] = self.task.resting
        episodes.recent[members] = 0
        episodes.lowest[members] = np.inf
        rows = self._plant.reset(members, phases)
        return self._score.observation(rows, episodes.inputs[members])

    def snapshot(self) -> tuple[Episodes, Any]:
        """It can be pickled, and any loop of the same task goes on from it."""
        return copy.deepcopy(self._episodes), self._plant.snapshot()

    def restore(self, snapshot: tuple[Episodes, Any]) -> None:
        self._episodes = copy.deepcopy(snapshot[0])
        self._plant.restore(snapshot[1])

    def step(self, actions: object) -> Outcome:
        episodes = self._episodes
        ramps = self.task.ramp(episodes.inputs, actions)
        rows, findings, left_states = self._plant.advance(ramps)
        episodes.inputs = ramps[:, -1].copy()
        episodes.steps = episodes.steps + 1
        rewards, values = self._score(rows, episodes.inputs, episodes.steps, episodes.recent)
        episodes.lowest = np.minimum(episodes.lowest, rewards)
        observations = self._score.observation(rows[:, -1], episodes.inputs)
        warnings, doubts = zip(*map(self._judged, findings), strict=True)
        return Outcome(observations, rewards, list(warnings), left_states, np.array(doubts), values)

    @cached_property
    def _yardsticks(self) -> Yardsticks:
        task = self.task
        cycle = task.plan.cycle
        probing = Loop(task, self._make_plant, PROBING_RUNS, self._tolerance)
        probing.reset(np.arange(PROBING_RUNS), np.arange(PROBING_RUNS) * cycle // PROBING_RUNS)
        actions = forcings(0, PROBING_RUNS, len(task.acted), HISTORY_CYCLES, cycle)
        actions[0] = task.resting[task.acted]
        outcomes = list(map(probing.step, actions[:, :: 2 * task.substeps].swapaxes(0, 1)))
        rewards = np.array([each.rewards for each in outcomes])
        has_left = np.cumsum([each.left_states for each in outcomes], axis=0) > 0
        resting = float(rewards[:, 0].mean())
        return Yardsticks(resting, float(rewards[~has_left].min(initial=resting)))

    def for_a_learner(self, outcome: Outcome) -> np.ndarray:
        """The rewards of the last step, such that it never pays to go where they are not trusted.

        A doubtful step earns no more than doing nothing. One that leaves the known states earns the
        lowest reward that was seen, and is charged that for each step that it cuts off.
        """
        if not outcome.is_doubtful.any():
            return outcome.rewards
        resting, lowest = self._yardsticks
        rewards = np.minimum(outcome.rewards, np.where(outcome.is_doubtful, resting, np.inf))
        floors = np.minimum(self._episodes.lowest, lowest)
        cut_off = np.maximum(self.task.episode - self.steps, 0)
        return np.where(outcome.left_states, floors + np.minimum(floors, 0) * cut_off, rewards)
