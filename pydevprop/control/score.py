"""Turns the rows of intervals into observations and rewards. Members are every first axis."""

import numpy as np

from ..base.errors import InputError
from .task import Task

_NOWHERE = np.zeros((1, 3))


class Score:
    def __init__(self, task: Task) -> None:
        self._task = task
        ranges = task.plan.ranges
        seen = len(task.observed)
        self._middle = (ranges.low + ranges.high) / 2
        self._half = ranges.half_width
        self._of_observation = task.weights[:, :seen].copy()
        self._of_means = task.weights[: -len(ranges), seen:] / task.substeps

    def blank(self, members: int) -> np.ndarray:
        """(members, intervals of a cycle, values) for each one's means."""
        intervals = max(1, round(self._task.plan.cycle / self._task.substeps))
        return np.zeros((members, intervals, self._of_means.shape[1]))

    def observation(self, outputs: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        rows = np.concatenate([outputs, self._middle + self._half * inputs], axis=1)
        return (rows @ self._of_observation).astype(np.float32)

    def __call__(
        self, rows: np.ndarray, inputs: np.ndarray, steps: np.ndarray, recent: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The reward of the interval with which so many `steps` end. It enters `recent`.

        And the values behind it: the time, the inputs at its end, and its means.
        """
        task = self._task
        means = np.add.reduce(rows, axis=1) @ self._of_means
        recent[np.arange(len(steps)), steps % recent.shape[1]] = means
        slow = np.add.reduce(recent, axis=1) / np.minimum(steps, recent.shape[1])[:, None]
        times = steps * task.interval
        given = (self._middle + self._half * inputs).T
        values = dict(zip(task.plan.ranges.names, given, strict=True))
        for i, name in enumerate((*task.rewarded, *task.shown)):
            values[name] = (slow if name.startswith("mean_") else means)[:, i]
        rewards = task.reward(_NOWHERE, values | {"t": times}) + np.zeros(len(steps))
        if not (is_finite := np.isfinite(rewards)).all():
            raise InputError(
                f"control.reward is not finite at t = {times[is_finite.argmin()]:g} s. Check its "
                "expression."
            )
        return rewards, {"time": times, **values}
