"""The columns of sweep.csv, from each point's summary."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..mesh.bodies import Tables, bodies_on
from ..mesh.mesh import Mesh
from ..outputs.names import term_means
from ..outputs.summary import Summary


def sweep_table(
    summaries: Sequence[Summary | None], mesh: Mesh, bodies: Tables
) -> dict[str, np.ndarray]:
    def column(*path: str | int) -> np.ndarray:
        found: list[Any] = list(summaries)
        for name in path:
            found = [None if item is None else item[name] for item in found]
        return np.array(found, dtype=float)

    columns = {"diverged": np.array([s is None for s in summaries])}
    columns |= {"trusted": column("trusted") == 1, "frequency": column("frequency")}
    walls = [body.name for body in bodies_on(mesh, bodies)]
    for wall, name in itertools.product(walls, ("mean_cd", "mean_cl", "rms_cl", "mean_cm")):
        columns[f"{wall}.{name}"] = column("walls", wall, name)
    for wall in walls:
        columns[f"{wall}.peak_shear"] = column("walls", wall, "peak_shear")
    for patch in (patch for patch in mesh.with_role("fixed", "open") if not patch.wall):
        for name in ("pressure", "flow_rate"):
            columns[f"{patch.name}.{name}"] = column("patches", patch.name, name)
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
