"""A task on a plant, action by action; and whole runs of a controller."""

import copy
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import accepts
from ..base.errors import InputError
from ..base.progress import bar
from ..base.tuning import QUIET, TRAINING_RUNS, TRUSTED_SHARE
from ..outputs.signals import mean_and_rms, settled
from ..outputs.verdict import Evidence, judge
from ..reduced.sampling import Sampler
from .plants import Plant
from .task import Score, Task

# From an observation to an action. If it has a method `reset`, that is called before each run.
Policy = Callable[[np.ndarray], Any]
NOISE = (0.0, 0.02, 0.05, 0.15)  # on the actions of the runs that teach; each run has one


class Outcome(NamedTuple):
    observation: np.ndarray
    reward: float
    warning: str | None  # why it is not trusted
    left_states: bool  # see Interval
    values: dict[str, float]


class Episode(NamedTuple):
    """How far a loop has come. It can be pickled, and any loop of the same task goes on from it."""

    steps: int
    inputs: np.ndarray
    recent: list[np.ndarray]  # of the score
    total: np.ndarray | float  # their sum
    flow: Any  # the plant's own snapshot


class Loop:
    def __init__(self, task: Task, plant: Plant, tolerance: float) -> None:
        self.task = task
        self._plant = plant
        # An episode meets the same few pieces of evidence again and again.
        self._verdict = lru_cache(256)(partial(judge, tolerance=tolerance, subject="step"))

    def reset(self, phase: int = 0) -> np.ndarray:
        self._inputs = self.task.resting
        self._score = Score(self.task)
        self.steps = 0
        return self._score.observation(self._plant.reset(self._inputs, phase), self._inputs)

    def snapshot(self) -> Episode:
        score = self._score
        flow = self._plant.snapshot()
        return Episode(self.steps, self._inputs, list(score.recent), score.total, flow)

    def restore(self, episode: Episode) -> None:
        self.steps = episode.steps
        self._inputs = episode.inputs
        self._score = Score(self.task)
        self._score.recent.extend(episode.recent)
        self._score.total = episode.total
        self._plant.restore(episode.flow)

    def step(self, action: object) -> Outcome:
        ramp = self.task.ramp(self._inputs, action)
        rows, evidence, left_states = self._plant.advance(ramp)
        self._inputs = ramp[-1]
        self.steps = self.steps + 1
        time = self.steps * self.task.interval
        reward, values = self._score(rows, self._inputs, time)
        observation = self._score.observation(rows[-1], self._inputs)
        warning = self._verdict(evidence)["warning"]
        return Outcome(observation, reward, warning, left_states, {"time": time, **values})


def require_policy(policy: Policy) -> None:
    if not accepts(policy, 1):
        raise InputError(
            f"A policy is a function from an observation to an action, not {policy!r}."
        )


def _restarted(policy: Policy) -> Policy:
    require_policy(policy)
    getattr(policy, "reset", lambda: None)()
    return policy


def run(loop: Loop, policy: Policy, count: int, label: str) -> dict[str, Any]:
    """So many actions from the first recorded state: statistics over the end, and the "history"."""
    observation = loop.reset()
    policy = _restarted(policy)
    outcomes = []
    with bar(label, count) as progress:
        for _ in range(count):
            outcomes.append(loop.step(policy(observation)))
            observation = outcomes[-1].observation
            progress.update()
    names = ("time", *loop.task.shown, *loop.task.actions)
    history = {name: np.array([each.values[name] for each in outcomes]) for name in names}
    history["reward"] = np.array([each.reward for each in outcomes])
    warning = next((each.warning for each in outcomes if each.warning), None)
    found: dict[str, Any] = {"trusted": warning is None, "warning": warning, "history": history}
    for name in (*names[1:], "reward"):
        found[f"mean_{name}"], found[f"rms_{name}"] = mean_and_rms(settled(history[name]))
    return found


def doubt(runs: Mapping[str, Mapping[str, Any]], tolerance: float) -> str | None:
    """On the "predicted" run, beside that of "pisofoam".

    A search can find a controller that works only through a model's errors, among trusted states.
    A controlled amplitude may be near zero, so its error is a share of the "uncontrolled" one.
    """
    ours, theirs, free = (runs[name] for name in ("predicted", "pisofoam", "uncontrolled"))
    if not ours["trusted"]:
        return str(ours["warning"])
    if "mean_cd" not in ours:
        return None
    size = np.hypot(theirs["mean_cd"], theirs["mean_cl"])
    swing = max(free["rms_cl"], theirs["rms_cl"], QUIET * size, 1e-30)
    gaps = {key: abs(ours[key] - theirs[key]) for key in ("mean_cd", "mean_cl", "rms_cl")}
    errors = {
        "mean_force": np.hypot(gaps["mean_cd"], gaps["mean_cl"]) / max(size, swing / 2),
        "amplitude": gaps["rms_cl"] / swing,
    }
    pairs = ", ".join(f"{key} {ours[key]:.3g} against {theirs[key]:.3g}" for key in gaps)
    objection = (
        f"pisoFoam does not confirm the predicted run: {pairs}. If the method direct is nearer, "
        "use Study.retrain and search again. If not, go by pisoFoam, or try another gain."
    )
    # These errors are the true ones, so they may take the whole of their bounds.
    return judge([Evidence(errors, objection)], tolerance / TRUSTED_SHARE, "run")["warning"]


def own_runs(
    task: Task, sampler: Sampler, first: np.ndarray, policy: Policy, count: int
) -> np.ndarray:
    """(runs, 2 * substeps + 1, inputs): what a controller does to the direct step, with noise.

    Each run takes over at another phase. `first` is the row of the first recorded state.
    """
    random = np.random.default_rng(0)
    score = Score(task)
    policies = [_restarted(copy.deepcopy(policy)) for _ in range(TRAINING_RUNS)]
    waits = np.arange(TRAINING_RUNS) * task.plan.cycle // (TRAINING_RUNS * task.substeps)
    flows = [sampler.start(task.resting)] * TRAINING_RUNS
    rows = np.tile(first, (TRAINING_RUNS, 1))
    found = [np.tile(task.resting, (TRAINING_RUNS, 1, 1))]
    with bar("The controller's own runs", count) as progress:
        for done in range(count):
            ramps = []
            for member, now in enumerate(found[-1][:, -1]):
                action = task.resting[task.acted]
                if done >= waits[member]:
                    action = task.ramp(now, policies[member](score.observation(rows[member], now)))[
                        -1, task.acted
                    ]
                    action = action + random.normal(0, NOISE[member % len(NOISE)], len(action))
                ramps.append(task.ramp(now, action))
            inputs = np.array(ramps)
            for start in range(0, 2 * task.substeps, 2):
                flows, rows = sampler.advance(flows, inputs[:, start : start + 3])
            found.append(inputs[:, 1:])
            progress.update()
    return np.concatenate(found, axis=1)
