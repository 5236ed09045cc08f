"""A study as a Gymnasium environment. docs/control.md explains it."""

from pathlib import Path
from typing import Any

import numpy as np

from .api.controlling import Controlling
from .base.arguments import Location, checked
from .base.errors import InputError
from .study import settings

try:
    import gymnasium
except ImportError as error:
    raise ImportError(
        "pydevprop.gym needs Gymnasium. Install pydevprop with its [gym] extra."
    ) from error

LARGEST = 1e30  # of an observation


class FlowEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """An action runs from -1 to 1 over each input's range, and is reached by the interval's end.

    It may be copied and pickled, even within an episode.

    Attributes:
        actions, observed: The names of an action's values, and of an observation's.
        interval: Seconds between actions.
    """

    @checked
    def __init__(self, study: Location, method: str = "reduced") -> None:
        """`method` is "reduced", "direct" or "pisofoam"."""
        self._controlling = Controlling(settings.read(Path(study)))
        self._method = method
        self._loop = self._controlling.loop(method)
        self._running = False
        task = self._loop.task
        self.actions = task.actions
        self.observed = task.observed
        self.interval = task.interval
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(task.actions),), np.float32)
        self.observation_space = gymnasium.spaces.Box(
            -LARGEST, LARGEST, (len(task.observed),), np.float32
        )

    def __getstate__(self) -> dict[str, Any]:
        """The loop has work space and compiled steps, so a copy makes its own."""
        return vars(self) | {"_loop": self._loop.snapshot() if self._running else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._loop = self._controlling.loop(self._method)
        if self._running:
            self._loop.restore(state["_loop"])

    @checked
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """At a random phase of the recorded cycle."""
        if seed is not None and seed < 0:
            raise InputError(f"The seed must be 0 or more, not {seed}.")
        super().reset(seed=seed)
        self._running = True
        return self._loop.reset(int(self.np_random.integers(self._loop.task.plan.cycle))), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """An episode never terminates. It is truncated at its end, or in unknown states."""
        if not self._running:
            raise InputError("No episode has begun. Call reset first.")
        outcome = self._loop.step(action)
        truncated = outcome.left_states or self._loop.steps >= self._loop.task.episode
        info: dict[str, Any] = {"trusted": outcome.warning is None, **outcome.values}
        if outcome.warning:
            info["warning"] = outcome.warning
        return outcome.observation, outcome.reward, False, truncated, info
