"""Whole runs of a controller: to confirm it, and to teach the reduced model."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..base.arguments import accepts
from ..base.errors import InputError
from ..base.progress import bar
from ..base.tuning import QUIET, TRAINING_RUNS, TRUSTED_SHARE
from ..outputs.signals import mean_and_rms, settled
from ..outputs.verdict import Evidence, judge
from ..reduced.sampling import Sampler
from .loop import Loop
from .score import Score
from .task import Task

# From an observation to an action. If it has a method `reset`, that is called before each run.
Policy = Callable[[np.ndarray], Any]
NOISE = (0.0, 0.03, 0.1, 0.25)  # on the actions of the runs that teach; each run has one


def require_policy(policy: Policy) -> None:
    if not accepts(policy, 1):
        raise InputError(
            f"A policy is a function from an observation to an action, not {policy!r}."
        )


def _restarted(policy: Policy) -> Policy:
    require_policy(policy)
    getattr(policy, "reset", lambda: None)()
    return policy


def _copied(policy: Policy) -> Policy:
    try:
        return copy.deepcopy(policy)
    except (TypeError, RuntimeError) as error:
        raise InputError(
            f"Each run needs a copy of the policy, which cannot be copied: {error}. Give a "
            "function, or an object that holds only its own memory and not the network."
        ) from error


def run(loop: Loop, policy: Policy, count: int, label: str) -> dict[str, Any]:
    """So many actions from the first recorded state: statistics over the end, and the "history"."""
    [observation] = loop.reset(np.zeros(1, int), np.zeros(1, int))
    policy = _restarted(policy)
    outcomes = []
    with bar(label, count) as progress:
        for _ in range(count):
            outcomes.append(loop.step(policy(observation)))
            [observation] = outcomes[-1].observations
            progress.update()
    names = ("time", *loop.task.shown, *loop.task.actions)
    history = {name: np.array([each.values[name][0] for each in outcomes]) for name in names}
    history["reward"] = np.array([each.rewards[0] for each in outcomes])
    warning = next((each.warnings[0] for each in outcomes if each.warnings[0]), None)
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
    policies = [_restarted(_copied(policy)) for _ in range(TRAINING_RUNS)]
    waits = np.arange(TRAINING_RUNS) * task.plan.cycle // (TRAINING_RUNS * task.substeps)
    flows = [sampler.start(task.resting)] * TRAINING_RUNS
    rows = np.tile(first, (TRAINING_RUNS, 1))
    found = [np.tile(task.resting, (TRAINING_RUNS, 1, 1))]
    with bar("The controller's own runs", count) as progress:
        for done in range(count):
            now = found[-1][:, -1]
            actions = np.tile(task.resting[task.acted], (TRAINING_RUNS, 1))
            for member, observation in enumerate(score.observation(rows, now)):
                if done >= waits[member]:
                    [action] = task.clipped(policies[member](observation), 1)
                    actions[member] = random.normal(action, NOISE[member % len(NOISE)])
            inputs = task.ramp(now, actions)
            for start in range(0, 2 * task.substeps, 2):
                flows, rows = sampler.advance(flows, inputs[:, start : start + 3])
            found.append(inputs[:, 1:])
            progress.update()
    return np.concatenate(found, axis=1)
