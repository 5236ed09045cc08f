"""The versions of what users store, and the one place where older ones are brought up to date.

An upgrade happens in memory, on loading. The rest of the package knows only today's formats.
"""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .errors import InputError

DATABASE = 3
REDUCED_MODEL = 3


class NewerFormat(InputError):
    pass


def refuse_newer(path: Path, version: Any, known: int) -> None:
    if isinstance(version, int) and version > known:
        raise NewerFormat(
            f"{path} has format version {version}, from a newer pydevprop. This one reads up to "
            f"version {known}. Upgrade pydevprop."
        )


def upgraded_manifest(content: dict[str, Any]) -> dict[str, Any]:
    """It keeps its `format_version`, which its parts have too."""
    version = content["format_version"]
    if version < 2:  # it has no audits, and the case's digest is in the name of its part
        content = content | {"case_digest": content["case"].removeprefix("case-")}
    if version < 3:  # every reference has kernels, and one part holds the check and the audits
        references = [
            {
                "name": entry["name"],
                "series": entry["series"],
                "refined": entry.get("refined", False),
                "kernels": {key: entry.get(key) for key in ("near", "drive", "tail")},
            }
            for entry in content["references"]
        ]
        content = content | {"references": references, "check": content.get("audit")}
    return content


def upgrade_facts(version: int, case: dict[str, Any], recordings: Iterable[dict[str, Any]]) -> None:
    """Completes the facts of a database's case and recordings, in place."""
    if version >= 2:
        return
    for patch in case["patches"]:
        walls = ("noSlip", "rotatingWallVelocity")
        patch["wall"] = patch["mesh_type"] == "wall" or patch["velocity_type"] in walls
    for recording in recordings:
        run = recording["pisofoam"]
        run["time_step"] = run["spacing"] / math.ceil(run["spacing"] / case["time_step"] - 1e-6)


def upgraded_errors(stored: Iterable[float]) -> list[float]:
    """Up to database 2 and model 1, the pressure drop's was part of the mean force's."""
    errors = list(map(float, stored))
    if len(errors) == 5:
        mean_force, _, amplitude, _, _ = errors
        errors += [mean_force, max(mean_force, amplitude)]
    return errors


def upgraded_reduced_model(meta: Mapping[str, Any]) -> Mapping[str, Any]:
    if meta["format_version"] < 2:  # its doubts about an eddy viscosity are among the errors
        checks = meta["checks"] | {"objections": []}
        checks["errors"] = list(map(upgraded_errors, checks["errors"]))
        checks["direct"] = upgraded_errors(checks["direct"])
        meta = {**meta, "checks": checks}
    if meta["format_version"] < 3:
        meta = {**meta, "peers": 0, "scalars": "", "outputs": meta["outputs"] | {"scalars": []}}
    return meta
