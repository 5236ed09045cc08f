"""One parameter, many values, advanced as ensembles."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, require_known
from ..conditions.settings import assign
from ..predict.history import History
from .database import Database

ENSEMBLE = 64  # members in one task
_COMPONENTS = {"x": 0, "y": 1, "z": 2}


def varied(database: Database, base: Mapping[str, Any], key: str, value: float) -> dict[str, Any]:
    """The condition `base` with one value changed.

    On a velocity, `.x`, `.y` or `.z` sets one component, and the bare key sets the mean speed.
    """
    spec, names = copy.deepcopy(dict(base)), key.split(".")
    component = _COMPONENTS.get(names[-1]) if names[-2:-1] == ["velocity"] else None
    if len(names) < 3 or (component is None and names[-1] != "velocity"):
        assign(spec, key, value)
        return spec
    names = names if component is None else names[:-1]
    mesh = database._case.mesh
    patches = {patch.name: patch for patch in mesh.with_role("fixed")}
    require_known("patch with a fixed velocity", names[1], patches)
    patch = patches[names[1]]
    velocity = mesh.expand(
        database._member(spec).condition.at(0.0)[mesh.controls_of(patch)].reshape(-1, mesh.dim)
    )
    if component is not None:
        velocity[:, component] = value
    elif velocity.any():
        sizes = np.linalg.norm(mesh.area[mesh.faces_of(patch)], axis=1)
        velocity *= value / np.average(np.linalg.norm(velocity, axis=1), weights=sizes)
    else:
        raise InputError(f"{key} is zero, so it has no direction. Vary {key}.x, .y or .z instead.")
    assign(spec, f"boundary.{names[1]}", {"velocity": velocity})
    return spec


def summarise(
    path: Path, specs: Sequence[Mapping[str, Any]], folder: Path, steps: int, linear: bool
) -> list[dict[str, Any] | None]:
    """A task: each member's summary, or none where it diverged."""
    database = Database.open(path)
    predictor = database._predictor
    histories = [History(predictor) for _ in specs]
    members = [database._member(spec, None, folder) for spec in specs]
    for states in itertools.islice(predictor.roll(members, linear), steps + 1):
        for history, state in zip(histories, states, strict=True):
            if state is not None:
                history.add(state)
    return [history.summary() if len(history) > steps else None for history in histories]


def table(
    key: str,
    values: Sequence[float],
    summaries: Sequence[dict[str, Any] | None],
    walls: Sequence[str],
) -> dict[str, np.ndarray]:
    def column(*path: str) -> np.ndarray:
        found: list[Any] = list(summaries)
        for name in path:
            found = [None if item is None else item[name] for item in found]
        return np.array(found, dtype=float)

    columns = {
        key: np.array(values, dtype=float),
        "diverged": np.array([s is None for s in summaries]),
    }
    columns |= {"trusted": column("trusted") == 1, "frequency": column("frequency")}
    for wall, name in itertools.product(walls, ("mean_cd", "mean_cl", "rms_cl", "mean_cm")):
        columns[f"{wall}.{name}"] = column("walls", wall, name)
    return columns
