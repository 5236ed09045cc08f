"""What study.toml's [control] asks of a controller: its actions, what it sees, and its reward."""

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
        self.resting = plan.resting
        self.substeps = control.substeps(plan.substep)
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
        of_pressures = any(name.endswith("_pressure") for name in self.rewarded) or not wall
        self.behind_reward = "pressure_drop" if of_pressures else "mean_force"  # in the verdict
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

    def clipped(self, actions: object, members: int) -> np.ndarray:
        """(members, acted) from what a controller gave."""
        try:
            wanted = np.asarray(actions, dtype=float).reshape(members, len(self.acted))
        except (TypeError, ValueError):
            wanted = np.full((1, 1), np.nan)
        if not np.isfinite(wanted).all():
            each = f", for each of {members} members" if members > 1 else ""
            raise InputError(
                f"An action is {len(self.acted)} finite number(s) from -1 to 1, for "
                f"{', '.join(self.actions)}{each}; not {actions!r}."
            )
        return np.minimum(np.maximum(wanted, -1), 1)

    def ramp(self, now: np.ndarray, actions: object) -> np.ndarray:
        """(members, 2 * substeps + 1, inputs) from the present inputs to those of the actions."""
        wanted = now.copy()
        wanted[:, self.acted] = self.clipped(actions, len(now))
        return now[:, None] + self._shares * (wanted - now)[:, None]
