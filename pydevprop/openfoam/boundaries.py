"""The conditions of U and p that stand for a mesh's patches under some controls."""

from typing import Any

import numpy as np

from ..mesh.mesh import TOTAL_PRESSURES, Mesh, Patch
from ..physics.fans import scale_key
from ..physics.open_boundaries import stream_key
from .fields import SHAPING, Text
from .parameters import listed

_INFLOW_KEYS = {"inletOutlet": "inletValue"} | dict.fromkeys(
    ("freestream", "freestreamVelocity"), "freestreamValue"
)
_PRESSURE_KEYS = {
    **dict.fromkeys(TOTAL_PRESSURES, "p0"),
    "freestreamPressure": "freestreamValue",
    "outletInlet": "outletValue",
}


def _backflow(mesh: Mesh, patch: Patch, controls: np.ndarray) -> np.ndarray:
    if stream_key(patch) in mesh.parameters:
        return mesh.expand(mesh.controls.view(controls, stream_key(patch)).astype(float))
    return np.array(patch.backflow, dtype=float)


def _far_field_entries(
    mesh: Mesh, name: str, controls: np.ndarray, inside: np.ndarray
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Put the entering and the leaving part of a patch together again."""
    parts = [patch for patch in mesh.with_role("fixed", "open") if patch.far_field == name]
    size = sum(part.size for part in parts)
    stream = np.zeros((size, 3))
    value = np.zeros((size, 3))
    pressure = np.full(size, float(parts[0].rule.get("pressure", 0)))
    for part in parts:
        given = controls[mesh.controls_of(part)].astype(float)
        if part.role == "fixed":
            entering = mesh.expand(given.reshape(-1, mesh.dim))
            stream[:] = entering.mean(axis=0)
            stream[part.faces] = value[part.faces] = entering
        else:
            if part is parts[0]:
                stream[:] = _backflow(mesh, part, controls)
            pressure[:] = given.mean()
            pressure[part.faces] = given
            value[part.faces] = inside[mesh.adjacent_cell[mesh.nodes_of(part)]]
    kind = parts[0].velocity_type
    return _inflow_entries(kind, stream, value), _pressure_entries(parts[0].pressure_type, pressure)


def _inflow_entries(kind: str, stream: np.ndarray, value: np.ndarray) -> dict[str, Any]:
    """freestreamVelocity divides by the size of its value, so that is never a fluid at rest."""
    if kind == "freestreamVelocity":
        value = np.where(value.any(axis=1, keepdims=True), value, stream)
    return {"type": kind, _INFLOW_KEYS[kind]: stream, "value": value}


def _pressure_entries(kind: str, given: np.ndarray) -> dict[str, Any]:
    if kind == "zeroGradient":
        return {"type": kind}
    if kind in _PRESSURE_KEYS:
        plain = "totalPressure" if kind in TOTAL_PRESSURES else kind
        return {"type": plain, _PRESSURE_KEYS[kind]: given, "value": given}
    return {"type": "fixedValue", "value": given}


def _curve(mesh: Mesh, patch: Patch, controls: np.ndarray) -> Text:
    """A fan's, as a table."""
    [scale] = mesh.controls.view(controls, scale_key(patch))
    return Text(f"table {listed(np.array(patch.rule['curve']).T * [1, scale])}")


def _jump_entries(mesh: Mesh, patch: Patch, controls: np.ndarray) -> dict[str, Any]:
    """Of either patch of a cyclic pair. The first has the rule."""
    first = patch if patch.rule else next(p for p in mesh.patches if p.name == patch.partner)
    rule = first.rule
    common = {"patchType": "cyclic", "jump": 0.0, "value": 0.0}
    if "curve" in rule:
        curve = _curve(mesh, first, controls)
        return {"type": "fan", **common, "mode": rule["mode"], "jumpTable": curve}
    [scale] = mesh.controls.view(controls, scale_key(first))
    numbers = {"D": rule["D"], "I": rule["I"], "length": scale * rule["length"]}
    own = {key: Text(listed(value)) for key, value in numbers.items()}
    return {
        "type": "porousBafflePressure",
        **common,
        **own,
        "uniformJump": bool(rule["uniformJump"]),
    }


def _fixed_entries(mesh: Mesh, patch: Patch, controls: np.ndarray) -> dict[str, Any]:
    given = controls[mesh.controls_of(patch)].astype(float).reshape(-1, mesh.dim)
    found: dict[str, Any] = {"type": "fixedValue", "value": mesh.expand(given)}
    if patch.velocity_type == "flowRateOutletVelocity":
        rate = Text(listed((given * mesh.area[mesh.faces_of(patch)]).sum()))
        return found | {"type": patch.velocity_type, "volumetricFlowRate": rate}
    if patch.velocity_type == "mapped":
        mean = Text(listed(np.average(found["value"], axis=0, weights=mesh.sizes_of(patch))))
        own = {"setAverage": True, "average": mean, "interpolationScheme": "cell"}
        return found | {"type": patch.velocity_type, **own}
    if patch.velocity_type == "turbulentInlet":
        noise = {key: Text(listed(value)) for key, value in patch.rule.items()}
        return found | {"type": patch.velocity_type, "referenceField": found["value"], **noise}
    return found


def _open_entries(
    mesh: Mesh, patch: Patch, controls: np.ndarray, inside: np.ndarray
) -> tuple[dict[str, Any], dict[str, Any]]:
    p = _pressure_entries(patch.pressure_type, controls[mesh.controls_of(patch)].astype(float))
    if "curve" in patch.rule:
        curve = _curve(mesh, patch, controls)
        p |= {"type": "fanPressure", "direction": patch.rule["direction"], "fanCurve": curve}
    adjacent = inside[mesh.adjacent_cell[mesh.nodes_of(patch)]]
    kind = patch.velocity_type
    if kind == "freestreamVelocity":
        return _inflow_entries(kind, _backflow(mesh, patch, controls), adjacent), p
    if patch.backflow is not None:  # freestream is an inletOutlet by another name
        return {"type": "inletOutlet", "inletValue": _backflow(mesh, patch, controls)}, p
    if kind == "zeroGradient":
        return {"type": kind}, p
    pull = {key: Text(listed(patch.rule[key])) for key in ("lInf", "fieldInf") if key in patch.rule}
    return {"type": kind, "value": adjacent, **pull}, p


def boundary_entries(
    mesh: Mesh, controls: np.ndarray, velocity: np.ndarray
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The boundaryField of U and of p, for a (cells, dim) velocity."""
    inside = mesh.expand(velocity.astype(float))
    found: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {}
    for patch in mesh.patches:
        if patch.far_field:
            found[patch.far_field] = _far_field_entries(mesh, patch.far_field, controls, inside)
            continue
        constrained = patch.mesh_type in SHAPING
        u: dict[str, Any] = {"type": patch.mesh_type if constrained else "zeroGradient"}
        p = dict(u)
        if patch.role == "fixed":
            u = _fixed_entries(mesh, patch, controls)
        elif patch.role == "open":
            u, p = _open_entries(mesh, patch, controls, inside)
        elif patch.role == "cyclic" and patch.pressure_type != "cyclic":
            p = _jump_entries(mesh, patch, controls)
        elif patch.role == "slip" and not constrained:
            u = {"type": "slip"}
        found[patch.name] = u, p
    return {name: u for name, (u, _) in found.items()}, {name: p for name, (_, p) in found.items()}
