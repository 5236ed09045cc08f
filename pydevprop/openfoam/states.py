"""A flow at one time, as the time folder from which its OpenFOAM solver starts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..mesh.mesh import Mesh, Patch
from ..physics.advection import BACKFLOW, GRADIENT, VALUE
from ..physics.buoyancy import BOUNDARY, NAME, Buoyancy
from ..physics.fans import Jump, has_curve_or_loss, scale_key
from ..physics.open_boundaries import stream_key
from ..physics.problem import Problem
from . import fields, terms
from .boundaries import boundary_entries
from .parameters import Course, table_of
from .times import time_name

PLAIN_SOLVER = "pisoFoam"
BUOYANT_SOLVER = "buoyantBoussinesqPimpleFoam"
TEMPERATURE_FIELDS = (NAME, "p_rgh")  # those of a buoyant flow's time folder that depend on it
KELVIN = (0, 0, 0, 1, 0, 0, 0)
Entries = dict[str, Any]  # of a boundaryField


def solver_of(problem: Problem) -> str:
    return BUOYANT_SOLVER if problem.buoyancy else PLAIN_SOLVER


def _write_data(
    case: Path, mesh: Mesh, patch: Patch, name: str, rows: np.ndarray, end: float
) -> None:
    """A field's values on a patch, evenly spaced until the `end`, in constant/boundaryData."""
    data = case / "constant/boundaryData" / patch.name
    fields.write_list(data / "points", mesh.position[mesh.nodes_of(patch)])
    for time, row in zip(np.linspace(0, end, len(rows)), rows, strict=True):
        values = mesh.expand(row.reshape(-1, mesh.dim)) if name == "U" else row
        fields.write_list(data / time_name(time) / name, values)


def _cannot_vary(patch: Patch) -> InputError:
    return InputError(
        f"OpenFOAM cannot vary the values on '{patch.far_field or patch.name}' in time in this "
        "way, so this condition can be neither recorded nor validated. Give constant values there."
    )


def _vary(
    case: Path, mesh: Mesh, entries: Mapping[str, Entries], controls: np.ndarray, end: float
) -> None:
    """Changes the conditions of the patches whose controls vary. `entries` are by field."""
    course = Course("", np.linspace(0, end, len(controls)), {})
    velocity_name, pressure_name = entries
    for patch in mesh.patches:
        key = scale_key(patch) if has_curve_or_loss(patch) else stream_key(patch)
        if key in mesh.parameters and np.ptp(controls[:, mesh.controls[key]], axis=0).any():
            raise _cannot_vary(patch)
    for patch in mesh.with_role("fixed", "open"):
        rows = controls[:, mesh.controls_of(patch)]
        if not np.ptp(rows, axis=0).any():
            continue
        name = velocity_name if patch.role == "fixed" else pressure_name
        follows_rule = patch.velocity_type in ("mapped", "turbulentInlet") or "curve" in patch.rule
        if patch.far_field or follows_rule:
            raise _cannot_vary(patch)
        if patch.velocity_type == "flowRateOutletVelocity":
            rates = rows @ mesh.area[mesh.faces_of(patch)].ravel()
            entries[name][patch.name]["volumetricFlowRate"] = fields.Text(table_of(course, rates))
        elif patch.fixes_total_pressure:
            if np.ptp(rows, axis=1).max() > 1e-9 * np.abs(rows).max():
                raise _cannot_vary(patch)
            table = fields.Text(table_of(course, rows[:, 0]))
            entries[name][patch.name] |= {"type": "uniformTotalPressure", "p0": table}
        else:
            mapped = {"type": "timeVaryingMappedFixedValue", "mapMethod": "nearest"}
            entries[name][patch.name] |= mapped
            _write_data(case, mesh, patch, name, rows, end)


def _temperature_entries(
    case: Path, buoyancy: Buoyancy, values: np.ndarray, controls: np.ndarray, end: float
) -> Entries:
    mesh = buoyancy.mesh
    entries = fields.everywhere(mesh, {"type": "zeroGradient"})
    mapped = {"type": "mappedFile", "fieldTable": NAME, "mapMethod": "nearest"}
    for patch in mesh.with_role("fixed", "open", "slip"):
        faces = np.r_[mesh.nodes_of(patch)] - mesh.cells
        rows = mesh.controls.view(controls, BOUNDARY)[:, faces].astype(float)
        kind = buoyancy.kinds[faces[0]]
        inside = values[mesh.adjacent_cell[mesh.nodes_of(patch)]]
        varies = np.ptp(rows, axis=0).any()
        if varies:
            if kind == BACKFLOW:
                raise _cannot_vary(patch)
            _write_data(case, mesh, patch, NAME, rows, end)
        if kind == VALUE:
            entries[patch.name] = {"type": "fixedValue", "value": rows[0]}
            if varies:
                entries[patch.name] |= {"type": "uniformFixedValue", "uniformValue": mapped}
        elif kind == GRADIENT:
            entries[patch.name] = {"type": "fixedGradient", "gradient": rows[0]}
            if varies:
                entries[patch.name] = {"type": "uniformFixedGradient", "uniformGradient": mapped}
        elif kind == BACKFLOW:
            entries[patch.name] = {"type": "inletOutlet", "inletValue": rows[0], "value": inside}
    return entries


def _write_buoyant(
    folder: Path, problem: Problem, pressure: np.ndarray, temperature: np.ndarray, entries: Entries
) -> None:
    """p, with the weight of the fluid; p_rgh, whose conditions those are; and a laminar alphat."""
    mesh = problem.mesh
    buoyancy = problem.buoyancy
    assert buoyancy
    fluid = buoyancy.fluid
    whole = pressure + buoyancy.hydrostatic[: mesh.cells]
    density = 1 - fluid.expansion * (temperature - fluid.reference)
    p_rgh = whole - density * buoyancy.potential(mesh.position[: mesh.cells])
    for patch in mesh.with_role("fixed", "slip"):
        if entries[patch.name]["type"] == "zeroGradient":
            inside = p_rgh[mesh.adjacent_cell[mesh.nodes_of(patch)]]
            entries[patch.name] = {"type": "fixedFluxPressure", "gradient": 0.0, "value": inside}
    plain = fields.everywhere(mesh, {"type": "zeroGradient"})
    fields.write_field(folder / "p_rgh", p_rgh, entries)
    fields.write_field(folder / "p", whole, plain)
    if not problem.turbulence_fields:
        fields.write_field(folder / "alphat", np.zeros(()), plain)


def write_state(
    folder: Path,
    problem: Problem,
    controls: np.ndarray,
    velocity: np.ndarray,
    pressure: np.ndarray,
    states: Mapping[str, np.ndarray] | None = None,
    end: float = 0.0,
) -> None:
    """From the (cells, dim) velocity, the (cells,) pressure and the terms' recorded `states`.

    `controls` is one vector, or the rows of a run from here, evenly spaced until its `end`.
    """
    mesh = problem.mesh
    controls = np.array(controls, ndmin=2)
    for zone in problem.zones:  # OpenFOAM turns those walls itself; at its start, none has a flux
        mesh.controls.view(controls, "velocity")[:, zone.turning - mesh.cells] = 0
    states = problem.start_states | problem.states_of(states or {})
    of_velocity, of_pressure = boundary_entries(mesh, controls[0], velocity)
    pressure_name = "p_rgh" if problem.buoyancy else "p"
    _vary(folder.parent, mesh, {"U": of_velocity, pressure_name: of_pressure}, controls, end)
    fields.write_field(folder / "U", mesh.expand(velocity), of_velocity)
    terms.write_gradients(folder, problem, controls[0], states)
    if not problem.buoyancy:
        fields.write_field(folder / "p", pressure, of_pressure)
        return
    temperature = states[NAME].astype(float)
    _write_buoyant(folder, problem, pressure, temperature, of_pressure)
    entries = _temperature_entries(folder.parent, problem.buoyancy, temperature, controls, end)
    fields.write_field(folder / NAME, temperature, entries, KELVIN)


def read_pressure(folder: Path, problem: Problem) -> np.ndarray:
    """(cells,) ours, from a time folder that OpenFOAM has written."""
    cells = problem.mesh.cells
    found = fields.read_cells(folder / "p", (cells,))
    return found - problem.buoyancy.hydrostatic[:cells] if problem.buoyancy else found


def _flow_rate(folder: Path, mesh: Mesh, name: str) -> float:
    """Out through a patch; NaN at a start that has no flux."""
    if not (folder / "phi").exists():
        return np.nan
    [size] = (patch.size for patch in mesh.patches if patch.name == name)
    return float(np.broadcast_to(fields.read_patches(folder / "phi")[name], size).sum())


def read_state(folder: Path, problem: Problem, controls: np.ndarray, name: str) -> np.ndarray:
    """One of the terms' recorded ones, from the same."""
    if name in problem.start_states:
        return fields.read_cells(folder / name, (problem.mesh.cells,))
    found = terms.read_gradients(folder, problem, controls)
    for term in (term for term in problem.terms if isinstance(term, Jump)):
        found[term.recorded[0]] = np.array([_flow_rate(folder, problem.mesh, term.patch_name)])
    return found[name]
