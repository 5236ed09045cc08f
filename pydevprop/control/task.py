"""What study.toml's [control] asks of a controller: its actions, what it sees, and its reward."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..base.errors import InputError, require_known
from ..rom.model import Plan
from ..rom.outputs import Outputs
from ..study.settings import Control
from ..values.expression import Expression
from ..values.ranges import refuse_output_names

MOST_ACTIONS = 1_000_000  # in an episode


def _quantities(outputs: Outputs, wall: str | None) -> dict[str, np.ndarray]:
    """Each one's weights on a row of `Outputs.layout`. The leading wall's go without its name."""
    table = outputs.table(np.eye(outputs.layout.size))
    short = {key: table[f"{wall}.{key}"] for key in ("cd", "cl", "cm", "peak_shear") if wall}
    return short | table


def _spelled(name: str) -> str:
    """As an expression can hold it."""
    return name.replace(".", "_")


class Task:
    """Inputs are scaled to run from -1 to 1."""

    def __init__(
        self, control: Control, plan: Plan, outputs: Outputs, wall: str | None, axes: list[int]
    ) -> None:
        self.plan = plan
        ranges = plan.ranges
        quantities = _quantities(outputs, wall)
        refuse_output_names(ranges.names)
        self.actions = list(dict.fromkeys(control.actions)) or ranges.names
        for name in self.actions:
            require_known("input in control.actions:", name, ranges.names)
        self.acted = [ranges.names.index(name) for name in self.actions]
        if lacking := [n for n in ranges.names if n not in (*self.actions, *plan.defaults)]:
            raise InputError(
                f"The case has no value of the input '{lacking[0]}' within its range. Add it to "
                "control.actions, or widen the range."
            )
        middles = ranges.named(np.zeros(len(ranges)))
        self.resting = ranges.scaled(np.array(list((middles | plan.defaults).values())))
        self.substeps = max(1, round((control.interval or 3 * plan.substep) / plan.substep))
        self._shares = np.linspace(0, 1, 2 * self.substeps + 1)[:, None]
        self.interval = self.substeps * plan.substep
        self.episode = self.count(control.episode or 10 * plan.cycle * plan.substep)

        parts = [*(f"U_{'xyz'[axis]}" for axis in axes), "p"]
        probes = [f"probe{i}.{part}" for i in range(len(outputs.probes)) for part in parts]
        self.observed = [
            n for name in control.observe for n in (probes if name == "probes" else [name])
        ]
        for name in self.observed:
            require_known("name in control.observe:", name, [*ranges.names, *quantities, "probes"])
        if not self.observed:
            raise InputError(
                "control.observe has only probes, and predict.probes is empty. Add some."
            )
        spelled = {_spelled(name): row for name, row in quantities.items()}
        spelled |= {f"mean_{name}": row for name, row in spelled.items()}
        try:
            self.reward = Expression(control.reward, [*ranges.names, *spelled])
        except InputError as error:
            dotted = [name for name in quantities if "." in name and name in control.reward]
            cause = f"write '{dotted[0]}' as '{_spelled(dotted[0])}'." if dotted else error
            raise InputError(f"control.reward: {cause}") from error
        if places := self.reward.names & set("xyz") - set(ranges.names):
            raise InputError(f"control.reward cannot depend on {min(places)}. Use a probe.")
        self.rewarded = sorted(self.reward.names & spelled.keys() - set(ranges.names))
        self.shown = [name for name in ("cd", "cl") if name in quantities]

        # One product gives all of these from a row of outputs followed by the inputs' values.
        rows = {n: np.pad(row, (0, len(ranges))) for n, row in (spelled | quantities).items()}
        rows |= dict(
            zip(
                ranges.names,
                np.eye(len(ranges), outputs.layout.size + len(ranges), outputs.layout.size),
                strict=True,
            )
        )
        self.weights = np.array([rows[n] for n in (*self.observed, *self.rewarded, *self.shown)]).T

    def count(self, seconds: float) -> int:
        """The actions that cover a time."""
        if not 0 < seconds <= MOST_ACTIONS * self.interval:
            raise InputError(
                f"An episode must last more than 0 s, and at most {MOST_ACTIONS:,} intervals or "
                f"{MOST_ACTIONS * self.interval:.4g} s, not {seconds}."
            )
        return max(1, round(seconds / self.interval))

    def ramp(self, now: np.ndarray, action: object) -> np.ndarray:
        """(2 * substeps + 1, inputs) from the present inputs to those of an action."""
        try:
            wanted = np.asarray(action, dtype=float).reshape(len(self.acted))
        except (TypeError, ValueError):
            wanted = np.full(1, np.nan)
        if not math.isfinite(sum(wanted.tolist())):
            raise InputError(
                f"An action is {len(self.acted)} finite number(s) from -1 to 1, for "
                f"{', '.join(self.actions)}; not {action!r}."
            )
        change = np.zeros(len(now))
        change[self.acted] = np.minimum(np.maximum(wanted, -1), 1) - now[self.acted]
        return now + self._shares * change


class Score:
    """Turns the rows of one episode's intervals into observations and rewards."""

    def __init__(self, task: Task) -> None:
        self._task = task
        ranges = task.plan.ranges
        seen = len(task.observed)
        self._middle = (ranges.low + ranges.high) / 2
        self._half = ranges.half_width
        self._of_observation = task.weights[:, :seen].copy()
        self._of_means = task.weights[: -len(ranges), seen:] / task.substeps
        self.recent: deque[np.ndarray] = deque(
            maxlen=max(1, round(task.plan.cycle / task.substeps))
        )
        self.total: np.ndarray | float = 0.0

    def observation(self, outputs: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        row = np.concatenate([outputs, self._middle + self._half * inputs])
        return (row @ self._of_observation).astype(np.float32)

    def __call__(
        self, rows: np.ndarray, inputs: np.ndarray, time: float
    ) -> tuple[float, Mapping[str, float]]:
        """The reward, and the values behind it: the interval's means, and the inputs at its end."""
        task = self._task
        means = np.add.reduce(rows) @ self._of_means
        given = (self._middle + self._half * inputs).tolist()
        values = dict(zip(task.plan.ranges.names, given, strict=True))
        self.total = (
            self.total + means - (self.recent[0] if len(self.recent) == self.recent.maxlen else 0)
        )
        self.recent.append(means)
        slow = self.total / len(self.recent)
        for i, name in enumerate((*task.rewarded, *task.shown)):
            values[name] = float((slow if name.startswith("mean_") else means)[i])
        reward = float(task.reward(_NOWHERE, values | {"t": time}).item())
        if not abs(reward) < np.inf:
            raise InputError(
                f"control.reward is not finite at t = {time:g} s. Check its expression."
            )
        return reward, values


_NOWHERE = np.zeros((1, 3))
