"""The points of a sweep, and the columns of sweep.csv from each one's summary."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arguments import as_numbers
from ..base.errors import InputError
from ..outputs.names import term_means
from ..outputs.summary import Summary

MOST_SWEPT = 100_000  # points in a sweep: a quarter of an hour even for the reduced model

Point = dict[str, float]  # the value of each key


def axes(key: str | Sequence[str], values: Any) -> dict[str, list[float]]:
    """The values of each key."""
    keys = [key] if isinstance(key, str) else list(key)
    try:
        lists = [as_numbers(each) for each in ([values] if isinstance(key, str) else values)]
        if any(each.ndim != 1 for each in lists):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            "The values of a sweep are a list of numbers or, for a list of keys, one such list "
            "for each key."
        ) from None
    if not len(set(keys)) == len(keys) == len(lists) in (1, 2):
        raise InputError("A sweep varies one key or two different inputs, each with its values.")
    if not 0 < (count := math.prod(map(len, lists))) <= MOST_SWEPT:
        raise InputError(
            f"A sweep needs at least one value, and may have {MOST_SWEPT:,}; this has {count:,}."
        )
    return {name: each.astype(float).tolist() for name, each in zip(keys, lists, strict=True)}


def points_of(swept: Mapping[str, Sequence[float]]) -> list[Point]:
    """They run through the last key first."""
    return [dict(zip(swept, row, strict=True)) for row in itertools.product(*swept.values())]


def folder_name(keys: Iterable[str]) -> str:
    return "-".join(["sweep", *keys])


def sweep_table(
    summaries: Sequence[Summary | None], walls: Sequence[str], openings: Sequence[str]
) -> dict[str, np.ndarray]:
    """`walls` has the bodies too, and `openings` the patches that the flow may cross."""

    def column(*path: str | int) -> np.ndarray:
        found: list[Any] = list(summaries)
        for name in path:
            found = [None if item is None else item[name] for item in found]
        return np.array(found, dtype=float)

    columns = {"diverged": np.array([s is None for s in summaries])}
    columns |= {"trusted": column("trusted") == 1, "frequency": column("frequency")}
    for wall, name in itertools.product(walls, ("mean_cd", "mean_cl", "rms_cl", "mean_cm")):
        columns[f"{wall}.{name}"] = column("walls", wall, name)
    for wall in walls:
        columns[f"{wall}.peak_shear"] = column("walls", wall, "peak_shear")
    for patch, name in itertools.product(openings, ("pressure", "flow_rate")):
        columns[f"{patch}.{name}"] = column("patches", patch, name)
    columns["pressure_drop"] = column("pressure_drop")
    first = next(filter(None, summaries), None)
    for name in term_means(first or {}):
        columns[name] = np.array([term_means(each or {}).get(name) for each in summaries], float)
    for name, found in next((s.get("scalars", {}) for s in summaries if s), {}).items():
        for wall in found["walls"]:
            columns[f"{wall}.{name}.nusselt"] = column("scalars", name, "walls", wall, "nusselt")
        for patch_name, key in itertools.product(found["patches"], ("flux", "mean", "cov")):
            path = ("scalars", name, "patches", patch_name, key)
            columns[f"{patch_name}.{name}.{key}"] = column(*path)
    for index in range(len(first["probes"]) if first else 0):
        for place, name in enumerate(("U_x", "U_y", "U_z", "p")):
            columns[f"probe{index}.{name}"] = column("probes", index, "mean", place)
            columns[f"probe{index}.rms_{name}"] = column("probes", index, "rms", place)
    columns["settled"] = column("settled") == 1
    columns["other_state"] = np.array([bool(each and each["other_state"]) for each in summaries])
    for name in first["verdict"] if first else ():
        columns[f"{name}.trusted"] = column("verdict", name, "trusted") == 1
        columns[f"{name}.error"] = column("verdict", name, "error")
    return columns
