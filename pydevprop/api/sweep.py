"""One parameter, many values, advanced as ensembles."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, require_known
from ..conditions.condition import Condition
from ..fv.mesh import Mesh
from ..openfoam.case import Case
from ..predict.history import History, Summary
from ..predict.rollout import Member
from .contents import Contents

ENSEMBLE = 64  # members in one task
_OF_VELOCITY = ("velocity", "velocity.x", "velocity.y", "velocity.z")


def varied(case: Case, base: Mapping[str, Any], folder: Path, key: str, value: float) -> Condition:
    """The condition `base` with one value changed.

    On a velocity, `.x`, `.y` or `.z` sets one component. The bare key scales the velocity at all
    times, so that its mean speed at t = 0 is the value.
    """
    spec, mesh = copy.deepcopy(dict(base)), case.mesh
    if not key.startswith("boundary."):
        return case.condition(spec | {key: value}, folder)
    # A patch's name may hold dots.
    rest = key.removeprefix("boundary.")
    quantity = next((end for end in _OF_VELOCITY if rest.endswith(f".{end}")), rest.split(".")[-1])
    name = rest.removesuffix(f".{quantity}").strip('"')
    if quantity not in _OF_VELOCITY:
        spec.setdefault("boundary", {}).setdefault(name, {})[quantity] = value
        return case.condition(spec, folder)
    patches = {patch.name: patch for patch in mesh.with_role("fixed")}
    require_known("patch with a fixed velocity", name, patches)
    condition, target = case.condition(spec, folder), mesh.controls_of(patches[name])
    if quantity == "velocity":
        speeds = np.linalg.norm(condition.at(0.0)[target].reshape(-1, mesh.dim), axis=1)
        if not speeds.any():
            raise InputError(
                f"{key} is zero, so it has no direction. Vary {key}.x, .y or .z instead."
            )
        sizes = np.linalg.norm(mesh.area[mesh.faces_of(patches[name])], axis=1)
        return condition.then(target, lambda now: now * value / np.average(speeds, weights=sizes))
    if (axis := "xyz".index(quantity[-1])) not in mesh.axes:
        raise InputError(f"{key} is along the mesh's empty direction. Vary another component.")
    chosen = np.tile(np.equal(mesh.axes, axis), patches[name].size)
    return condition.then(target, lambda now: np.where(chosen, value, now))


def summarise(
    path: Path,
    base: Mapping[str, Any],
    key: str,
    values: Sequence[float],
    folder: Path,
    steps: int,
    method: str,
    tolerance: float,
) -> list[Summary | None]:
    """A task: each member's summary, or none where it diverged."""
    contents = Contents.open(path).with_tolerance(tolerance)
    # Where auto changed its step between two values, the curve would have a seam. In an ensemble
    # the direct step is nearly as quick as an audited kernel.
    method = "direct" if method == "auto" else method
    histories = [History(contents.predictor.frame, method) for _ in values]
    members = [Member(varied(contents.case, base, folder, key, value)) for value in values]
    run = contents.predictor.roll(members, method, steps * contents.manifest.step)
    for states in itertools.islice(run, steps + 1):
        for history, state in zip(histories, states, strict=True):
            if state is not None:
                history.add(state)
    return [history.summary() if len(history) > steps else None for history in histories]


def table(
    key: str,
    values: Sequence[float],
    summaries: Sequence[Summary | None],
    mesh: Mesh,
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
    for wall, name in itertools.product(
        (wall.name for wall in mesh.walls), ("mean_cd", "mean_cl", "rms_cl", "mean_cm")
    ):
        columns[f"{wall}.{name}"] = column("walls", wall, name)
    for wall in (wall.name for wall in mesh.walls):
        columns[f"{wall}.peak_shear"] = column("walls", wall, "peak_shear")
    for patch in (patch for patch in mesh.with_role("fixed", "open") if not patch.is_wall):
        for name in ("pressure", "flow_rate"):
            columns[f"{patch.name}.{name}"] = column("patches", patch.name, name)
    return columns | {"pressure_drop": column("pressure_drop")}
