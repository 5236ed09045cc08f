"""A condition with one value changed, by that value's dotted key."""

import copy
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, require_known
from ..conditions.condition import SECTIONS, Condition
from ..openfoam.case import Case
from ..physics.open_boundaries import stream_key

_OF_VELOCITY = ("velocity", "velocity.x", "velocity.y", "velocity.z")


def path_of(key: str) -> list[str]:
    """The tables of a condition that lead to a value, and its key. A name may hold dots."""
    of_scalar = re.fullmatch(r"(scalars)\.(\w+)\.(boundary)\.(.+)\.(\w+)", key)
    found = of_scalar or re.fullmatch(rf"({'|'.join(SECTIONS)})\.(.+)\.(\w+)", key)
    return [part.strip('"') for part in found.groups()] if found else [key]


def varied(case: Case, base: Mapping[str, Any], folder: Path, key: str, value: float) -> Condition:
    """The condition `base` with one value changed.

    On a velocity, `.x`, `.y` or `.z` sets one component. The bare key scales the velocity at all
    times, so that its mean speed at t = 0 is the value.
    """
    spec = copy.deepcopy(dict(base))
    mesh = case.mesh
    if not key.startswith("boundary."):
        table = spec
        *path, last = path_of(key)
        for name in path:
            table = table.setdefault(name, {})
        table[last] = value
        return case.condition(spec, folder)
    # A patch's name may hold dots.
    rest = key.removeprefix("boundary.")
    quantity = next((end for end in _OF_VELOCITY if rest.endswith(f".{end}")), rest.split(".")[-1])
    name = rest.removesuffix(f".{quantity}").strip('"')
    if quantity not in _OF_VELOCITY:
        spec.setdefault("boundary", {}).setdefault(name, {})[quantity] = value
        return case.condition(spec, folder)
    streams = [patch for patch in mesh.with_role("open") if stream_key(patch) in mesh.parameters]
    patches = {patch.name: patch for patch in (*mesh.with_role("fixed"), *streams)}
    require_known("patch with a fixed velocity", name, patches)
    condition = case.condition(spec, folder)
    target = mesh.controls_of(patches[name])
    sizes = mesh.sizes_of(patches[name])
    if patches[name] in streams:
        target = mesh.controls[stream_key(patches[name])]
        sizes = np.ones(1)
    if quantity == "velocity":
        speeds = np.linalg.norm(condition.at(0.0)[target].reshape(-1, mesh.dim), axis=1)
        if not speeds.any():
            raise InputError(
                f"{key} is zero, so it has no direction. Vary {key}.x, .y or .z instead."
            )
        return condition.then(target, lambda now: now * value / np.average(speeds, weights=sizes))
    if (axis := "xyz".index(quantity[-1])) not in mesh.axes:
        raise InputError(f"{key} is along the mesh's empty direction. Vary another component.")
    chosen = np.tile(np.equal(mesh.axes, axis), len(sizes))
    return condition.then(target, lambda now: np.where(chosen, value, now))
