"""The surfaces whose loads are reported: each wall, and the bodies of study.toml."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError, require_known
from ..outputs.coefficients import BodyScales, Coefficients
from .mesh import Mesh, Patch
from .scales import Scales, centroid

# A surface that shows the flow less than this share of its area lies along it.
_LEAST_FRONTAL = 0.01
_PARALLEL = 1e-6  # the sine of an angle that is only rounding

Tables = Mapping[str, Mapping[str, Any]]  # study.toml's [bodies]


@dataclass(frozen=True, eq=False)
class Body:
    name: str
    patches: Sequence[Patch]
    centre: np.ndarray  # (3,) m: torques are about it
    table: Mapping[str, Any]  # in study.toml; empty for a plain wall


def _declared(mesh: Mesh, name: str, table: Mapping[str, Any]) -> Body:
    known = {
        patch.name: patch
        for patch in mesh.with_role("fixed", "open", "slip")
        if not patch.far_field
    }
    for patch in table["patches"]:
        require_known(f"patch of [bodies.{name}]:", patch, known)
    if name in known and name not in table["patches"]:
        raise InputError(
            f"[bodies.{name}] has the name of a patch that is no part of it. Rename the body."
        )
    patches = [known[patch] for patch in dict.fromkeys(table["patches"])]
    sizes = [mesh.sizes_of(patch).sum() for patch in patches]
    middle = np.average([centroid(mesh, patch) for patch in patches], axis=0, weights=sizes)
    return Body(name, patches, np.array(table.get("centre", middle)), table)


def bodies_on(mesh: Mesh, tables: Tables) -> list[Body]:
    """The walls, and then the declared bodies. One with a wall's name takes that wall's place."""
    found = {wall.name: Body(wall.name, [wall], centroid(mesh, wall), {}) for wall in mesh.walls}
    found |= {name: _declared(mesh, name, tables[name]) for name in sorted(tables)}
    return list(found.values())


def _unit(vector: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.asarray(vector) / np.linalg.norm(vector)


def _directions(body: Body, drag: np.ndarray, lift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of its drag and lift, from the case's. Unless it is given, lift turns with the drag."""
    own_drag = _unit(body.table.get("drag_direction", drag))
    turned = np.cross(np.cross(drag, lift), own_drag)
    if np.linalg.norm(turned) > _PARALLEL:
        lift = turned
    own_lift = _unit(body.table.get("lift_direction", lift))
    if np.linalg.norm(np.cross(own_drag, own_lift)) <= _PARALLEL:
        raise InputError(
            f"bodies.{body.name}.lift_direction is along the drag. Give one across that."
        )
    return own_drag, own_lift


def _reference_area(mesh: Mesh, body: Body, drag: np.ndarray) -> float:
    areas = np.concatenate([mesh.area[mesh.faces_of(patch)] for patch in body.patches])
    facing = areas @ drag[mesh.axes]
    # Seen from upstream or from downstream: a face on either side may be in another patch.
    frontal = max(facing[facing > 0].sum(), -facing[facing < 0].sum())
    wetted = np.linalg.norm(areas, axis=1).sum()
    return float(frontal if frontal > _LEAST_FRONTAL * wetted else wetted)


def coefficients_of(mesh: Mesh, scales: Scales, bodies: Sequence[Body]) -> Coefficients:
    drag = mesh.expand(scales.direction)
    lift = mesh.expand(scales.across)
    walls = [wall.name for wall in mesh.walls]
    declared: dict[str, BodyScales] = {}
    for body in bodies:
        if body.table:
            own_drag, own_lift = _directions(body, drag, lift)
            declared[body.name] = {
                "patches": [patch.name for patch in body.patches],
                "centre": body.centre.tolist(),
                "replaces_wall": body.name in walls,
                "drag": own_drag.tolist(),
                "lift": own_lift.tolist(),
                "area": body.table.get("area") or _reference_area(mesh, body, own_drag),
                "speed": body.table.get("speed", scales.speed),
                "length": body.table.get("length", scales.length),
            }
    names = [body.name for body in bodies]
    areas = [_reference_area(mesh, body, drag) for body in bodies]
    return Coefficients(
        names, areas, drag.tolist(), lift.tolist(), scales.speed, scales.length, declared
    )
