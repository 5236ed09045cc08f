"""A study as a Gymnasium environment. docs/control.md explains it."""

from pathlib import Path
from typing import Any

import numpy as np

from .api.controlling import Controlling
from .base.arguments import Location, checked
from .base.errors import InputError
from .control.loop import Outcome
from .study import settings

try:
    import gymnasium
    from gymnasium.spaces import Box
    from gymnasium.vector.utils import batch_space
except ImportError as error:
    raise ImportError(
        "pydevprop.gym needs Gymnasium. Install pydevprop with its [gym] extra."
    ) from error

LARGEST = 1e30  # of an observation
MOST_MEMBERS = 4096  # on the reduced model
MOST_MEMBERS_ON_MESH = 64


class _Environment:
    """What one flow and many have in common. It may be copied and pickled, even within an episode.

    Attributes:
        actions, observed: The names of an action's values, and of an observation's.
        interval: Seconds between actions.
    """

    def __init__(self, study: Location, method: str, members: int) -> None:
        self._controlling = Controlling(settings.read(Path(study)))
        self._made_with = (method, members)
        self._loop = self._controlling.loop(method, members)
        self._running = False
        task = self._loop.task
        self.actions = task.actions
        self.observed = task.observed
        self.interval = task.interval

    def _spaces(self) -> tuple[Box, Box]:
        """Of one member's action and observation."""
        actions = Box(-1, 1, (len(self.actions),), np.float32)
        return actions, Box(-LARGEST, LARGEST, (len(self.observed),), np.float32)

    def __getstate__(self) -> dict[str, Any]:
        """The loop has work space and compiled steps, so a copy makes its own."""
        return vars(self) | {"_loop": self._loop.snapshot() if self._running else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._loop = self._controlling.loop(*self._made_with)
        if self._running:
            self._loop.restore(state["_loop"])

    def _start(self, members: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Each at a random phase of the recorded cycle."""
        self._running = True
        return self._loop.reset(
            members, random.integers(self._loop.task.plan.cycle, size=len(members))
        )

    def _act(self, actions: object) -> tuple[Outcome, np.ndarray, np.ndarray]:
        """And the rewards, and whether each episode is truncated."""
        if not self._running:
            raise InputError("No episode has begun. Call reset first.")
        outcome = self._loop.step(actions)
        truncated = outcome.left_states | (self._loop.steps >= self._loop.task.episode)
        return outcome, self._loop.for_a_learner(outcome), truncated


def _require_seed(seed: int | None) -> None:
    if seed is not None and seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")


class FlowEnv(_Environment, gymnasium.Env[np.ndarray, np.ndarray]):
    """An action runs from -1 to 1 over each input's range, and is reached by the interval's end."""

    @checked
    def __init__(self, study: Location, method: str = "reduced") -> None:
        """`method` is "reduced", "direct" or "pisofoam"."""
        super().__init__(study, method, 1)
        self.action_space, self.observation_space = self._spaces()

    @checked
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """At a random phase of the recorded cycle."""
        _require_seed(seed)
        super().reset(seed=seed)
        return self._start(np.zeros(1, int), self.np_random)[0], {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """An episode never terminates. It is truncated at its end, or in unknown states."""
        outcome, rewards, truncated = self._act(action)
        [warning] = outcome.warnings
        info: dict[str, Any] = {"trusted": warning is None}
        info |= {name: values.item() for name, values in outcome.values.items()}
        if warning:
            info["warning"] = warning
        return outcome.observations[0], rewards.item(), False, truncated.item(), info


class VectorFlowEnv(_Environment, gymnasium.vector.VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """So many of `FlowEnv`, which advance together. One that is truncated restarts a step later."""

    @checked
    def __init__(self, study: Location, num_envs: int, method: str = "reduced") -> None:
        """`method` is "reduced" or "direct"."""
        most = MOST_MEMBERS if method == "reduced" else MOST_MEMBERS_ON_MESH
        if not 1 <= num_envs <= most:
            raise InputError(f"num_envs must be from 1 to {most:,} with {method}, not {num_envs}.")
        super().__init__(study, method, num_envs)
        self.num_envs = num_envs
        self.metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}
        self.single_action_space, self.single_observation_space = self._spaces()
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._has_ended = np.zeros(num_envs, bool)

    @checked
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        _require_seed(seed)
        super().reset(seed=seed)
        self._has_ended = np.zeros(self.num_envs, bool)
        return self._start(np.arange(self.num_envs), self.np_random), {}

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """As Gymnasium has it, the `info` under "_name" says which members have that of "name"."""
        outcome, rewards, truncated = self._act(actions)
        goes_on = ~self._has_ended
        if len(restarting := np.flatnonzero(self._has_ended)):
            outcome.observations[restarting] = self._start(restarting, self.np_random)
        self._has_ended = truncated & goes_on
        warnings = np.array(outcome.warnings, object)
        trusted = ~warnings.astype(bool)
        info = {"trusted": trusted, **outcome.values}
        info |= {f"_{name}": goes_on for name in info}
        info |= {"warning": warnings, "_warning": goes_on & ~trusted}
        terminated = np.zeros(self.num_envs, bool)
        return outcome.observations, rewards * goes_on, terminated, self._has_ended.copy(), info
