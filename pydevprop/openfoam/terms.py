"""A case's further physics: from its files to arrays, from those to terms, and back to a run."""

import json
import re
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.files import digest
from ..base.parsing import load_array
from ..base.parts import Arrays
from ..mesh.mesh import Mesh
from ..physics import fans, open_boundaries
from ..physics.advection import KINDS
from ..physics.buoyancy import BOUNDARY, NAME, Buoyancy, Fluid, HeatSource
from ..physics.problem import Problem, dictionary_path
from ..physics.rheology import Rheology
from ..physics.schemes import Schemes, convection_of
from ..physics.sources import Drive, Zone
from ..physics.terms import Term
from . import programs, solved_turbulence, sources, syntax, transport, turbulence, zones
from .dictionary import Dictionary
from .installation import SOLVER
from .parameters import Course, Surroundings
from .schemes import scalar_scheme

_ARRAYS = "term."  # begins the names of their arrays, in the part of a case


class Found(NamedTuple):
    """What the part of a case keeps of its terms, beside their dictionaries."""

    arrays: dict[str, np.ndarray]
    facts: dict[str, Any]
    parameters: dict[str, np.ndarray]  # the case's own values


def _readers(texts: Mapping[str, str]) -> list[sources.Source | zones.Rotor]:
    return [
        *sources.read(texts.get(sources.DICTIONARY, "")),
        *zones.read(texts.get(zones.DICTIONARY, "")),
    ]


def _prefix(reader: sources.Source | zones.Rotor) -> str:
    return f"{'zones' if isinstance(reader, zones.Rotor) else 'sources'}.{reader.name}"


def _ask_solver(case: Path, *arguments: str) -> None:
    try:
        programs.run(case, SOLVER, *arguments)
    except FoamError as error:
        words = re.sub(r"(?s)^.*?FOAM FATAL[^\n]*\n", "", str(error))
        raise InputError(f"The case cannot be used. {words}") from error


def _select(case: Path, texts: Mapping[str, str], found: Found) -> None:
    """OpenFOAM resolves the cells of each source and zone."""
    if not (readers := _readers(texts)):
        return
    wanted = {
        f"number{number}": {"name": reader.name, "cells": reader.cells, **reader.wanted}
        for number, reader in enumerate(readers)
    }
    Dictionary(wanted).write(case / "system/selections")
    try:
        _ask_solver(case, "-select", "selected")
    except InputError as error:
        blamed = [
            _prefix(reader)
            for reader in readers
            if f"({reader.cells.get('cellZone')})" in str(error)
        ]
        where = " and ".join(blamed) or "a source or zone"
        raise InputError(f"{error}\nCorrect the cells that {where} selects.") from error
    finally:
        (case / "system/selections").unlink()
    folder = case / "selected"
    found.arrays.update({_ARRAYS + p.stem: load_array(p) for p in sorted(folder.glob("*.npy"))})
    found.facts["patches"] = {p.stem: syntax.read_text(p).split() for p in folder.glob("*.txt")}
    shutil.rmtree(folder)
    for number, reader in enumerate(readers):
        if not len(found.arrays[f"{_ARRAYS}{number}.cells"]):
            raise InputError(
                f"{_prefix(reader)} acts on no cell. Check its selection, and that topoSet has run."
            )
        for key, value in reader.parameters.items():
            found.parameters[f"{_prefix(reader)}.{key}"] = np.array([value])


def _read_temperature(case: Path, time: str, mesh: Mesh, schemes: str, found: Found) -> None:
    if not syntax.find(case / time, NAME):
        raise InputError(f"{time}/{NAME} is missing, and a buoyant case needs it. Add it.")
    try:
        _ask_solver(case, "-export", "export", "-field", NAME, "-time", time)
    except InputError as error:
        raise InputError(
            f"{time}/{NAME}: {str(error).splitlines()[-1]} Use fixedValue, fixedGradient, "
            "zeroGradient or inletOutlet."
        ) from error
    described = json.loads((case / "export/scalar.json").read_text())
    values = load_array(case / "export/values.npy")
    shutil.rmtree(case / "export")
    if varying := described["varying"]:
        raise InputError(
            f"{time}/{NAME}, boundaryField/{varying[0]}: the value varies in time. Give a constant "
            f"one, and vary it by a condition's scalars.{NAME}.boundary.{varying[0]}."
        )
    keys = [described["keys"][patch.name] for patch in mesh.boundary]
    kinds = np.repeat([KINDS.get(key, 0) for key in keys], [p.size for p in mesh.boundary])
    found.arrays[f"{_ARRAYS}kinds"] = kinds.astype(np.int8)
    found.arrays[f"{_ARRAYS}temperature"] = values[: mesh.cells]
    found.parameters[BOUNDARY] = np.where(kinds != 0, values[mesh.cells :], 0)
    found.facts["scheme"] = scalar_scheme(schemes, NAME)


def _read_turbulence(
    case: Path, time: str, mesh: Mesh, templates: Mapping[str, str], found: Found
) -> None:
    """Where the direct step cannot solve a RANS model, the facts say why."""
    model = turbulence.read_model(case)
    assert model
    try:
        facts, arrays = solved_turbulence.describe(mesh, model, templates)
    except solved_turbulence.NotSolved as reason:
        if turbulence.kind_of(model) == "LES":
            raise solved_turbulence.refusal_of_les(reason) from None
        found.facts["not_solved"] = str(reason)
        return
    turbulence.write_model(case, model)
    _ask_solver(case, "-lengths", "export", "-time", time)
    arrays |= {path.stem: load_array(path) for path in sorted((case / "export").glob("*.npy"))}
    shutil.rmtree(case / "export")
    found.facts["turbulence"] = facts
    found.arrays.update({f"{_ARRAYS}turbulence.{name}": each for name, each in arrays.items()})


def find(
    case: Path,
    time: str,
    mesh: Mesh,
    texts: Mapping[str, str],
    law: Rheology | None,
    fluid: Fluid | None,
    templates: Mapping[str, str],
) -> Found:
    """Of a case that has its mesh.

    `texts` are its dictionaries, in v2412's words, and `templates` its turbulence model's fields.
    """
    found = Found({}, {}, {})
    _select(case, texts, found)
    for patch in filter(fans.has_curve_or_loss, mesh.patches):
        if fans.scale_key(patch) in found.parameters:
            raise InputError(f"A source and a patch are both named {patch.name}. Rename one.")
        found.parameters[fans.scale_key(patch)] = np.ones(1)
    for first, *others in open_boundaries.far_fields(mesh):
        if first.role == "open" and not others:
            found.parameters[open_boundaries.stream_key(first)] = np.array(first.backflow)[
                mesh.axes
            ]
    if law:
        found.facts["law"] = {"model": law.model, "constants": law.constants}
    if fluid:
        found.facts["fluid"] = fluid._asdict() | {"gravity": fluid.gravity.tolist()}
        _read_temperature(case, time, mesh, texts["fvSchemes"], found)
    if templates:
        _read_turbulence(case, time, mesh, templates, found)
    if found.facts:
        found.facts["stamp"] = digest(dict(found.facts), *found.arrays.values())
    return found


def bounded_convection(found: Found) -> str:
    """For the end of fvSchemes. It changes nothing where the flux has no divergence.

    The solver moves the temperature before it corrects the flux. So the divergence of a start, or
    of a jump in the inflow, would heat each cell in proportion to its whole temperature in kelvin.
    """
    return f"\ndivSchemes {{ div(phi,{NAME}) bounded Gauss {found.facts['scheme'][0]}; }}\n"


def _buoyancy(mesh: Mesh, arrays: Arrays, facts: Mapping[str, Any], heating: float) -> Buoyancy:
    fluid = Fluid(**facts["fluid"] | {"gravity": np.array(facts["fluid"]["gravity"])})
    schemes = Schemes(**convection_of(facts["scheme"][1].split())[0])
    kinds, start = (arrays[f"{_ARRAYS}{name}"] for name in ("kinds", "temperature"))
    return Buoyancy(mesh, fluid, kinds, schemes, start, heating)


class _Resolved(dict[str, np.ndarray]):
    """The arrays of one term, which are read as it asks for them."""

    def __init__(self, arrays: Arrays, key: int | str) -> None:
        self._arrays = arrays
        self._key = key

    def __missing__(self, name: str) -> np.ndarray:
        return np.array(self._arrays[f"{_ARRAYS}{self._key}.{name}"])


def read(
    mesh: Mesh, arrays: Arrays, facts: Mapping[str, Any], texts: Mapping[str, str], nut: str
) -> list[Term]:
    """From what `find` gave, in the order in which they act. `nut` is the text of that field.

    A drag needs the viscosity, a drive the drags, and a fan adds to the jumps of buoyancy.
    """
    laws: list[Term] = [Rheology(**facts["law"])] if "law" in facts else []
    reference = facts.get("fluid", {}).get("reference", 0.0)
    in_cells: list[Term] = []
    for number, reader in enumerate(_readers(texts)):
        resolved = _Resolved(arrays, number)
        cells = resolved["cells"].astype(np.intp)
        if isinstance(reader, zones.Rotor):
            in_cells.append(reader.term(mesh, cells, facts["patches"][f"{number}.patches"]))
            continue
        around = Surroundings(resolved, bool(laws), reference)
        term = reader.term(Zone(mesh, reader.name, cells), around)
        if "cellZone" in reader.cells:
            term.alias = (f"sources.{reader.cells['cellZone']}", _prefix(reader))
        in_cells.append(term)
    in_cells.sort(key=lambda term: isinstance(term, Drive))
    if "fluid" in facts:
        heaters = (term for term in in_cells if isinstance(term, HeatSource))
        heating = sum(heater.made * heater.zone.volume for heater in heaters)
        in_cells.append(_buoyancy(mesh, arrays, facts, heating))
    on_boundary = open_boundaries.terms_of(mesh, arrays["controls"])
    found = [*laws, *in_cells, *fans.terms_of(mesh, bool(laws)), *on_boundary]
    if model := facts.get("turbulence"):
        own = (model, _Resolved(arrays, "turbulence"), texts["fvSchemes"], nut)
        found.append(solved_turbulence.term_of(mesh, arrays["controls"], *own))
    return found


def refuse_combinations(problem: Problem) -> None:
    """Those that the direct step would get wrong."""
    is_turbulent = bool(problem.turbulence_fields)
    transport.refuse_combination(problem.rheology, is_turbulent, bool(problem.buoyancy))
    if problem.buoyancy and any(t.mixed and t.mixed.mobility.any() for t in problem.terms):
        raise InputError(
            "A buoyant flow cannot have a far field or an advective outlet. Give its openings "
            "totalPressure or fixedValue in p_rgh, with pressureInletOutletVelocity or inletOutlet."
        )


def with_parameters(
    mesh: Mesh, fields: Mapping[str, np.ndarray], parameters: Mapping[str, np.ndarray]
) -> tuple[Mesh, dict[str, np.ndarray]]:
    """The mesh and a case's fields, whose controls end with those."""
    values = np.concatenate([np.zeros(0), *parameters.values()])
    found = dict(fields)
    for name in {"controls", "waveform.first"} & found.keys():
        found[name] = np.concatenate([found[name], values])
    if "waveform.shapes" in found:
        found["waveform.shapes"] = np.pad(found["waveform.shapes"], ((0, 0), (0, len(values))))
    return replace(mesh, parameters={key: len(each) for key, each in parameters.items()}), found


def write(case: Path, problem: Problem, controls: np.ndarray, end: float = 0.0) -> None:
    """The fluid, the sources and the zones of a run. Its controls go evenly to the `end`."""
    mesh = problem.mesh
    controls = np.atleast_2d(controls)
    nu = mesh.viscosity(controls[0])
    if problem.buoyancy:
        transport.write_buoyant(case, nu, problem.buoyancy.fluid)
    else:
        transport.write(case, nu, problem.rheology)
    files: dict[str, Dictionary] = {}
    for reader in _readers(problem.dictionaries):
        name = zones.DICTIONARY if isinstance(reader, zones.Rotor) else sources.DICTIONARY
        course = Course.of_run(_prefix(reader), mesh, controls, end)
        files.setdefault(name, Dictionary())[reader.name] = reader.entries(course)
    for name, entries in files.items():
        (case / dictionary_path(name)).unlink(missing_ok=True)  # it may be a link to a stored one
        entries.write(case / dictionary_path(name))


def _gradient_file(folder: Path, drive: Drive) -> Path:
    return folder / "uniform" / f"{drive.zone.name}Properties"


def _drives(problem: Problem, controls: np.ndarray) -> list[tuple[Drive, float]]:
    """Each with its sense: OpenFOAM's gradient is along the velocity that it holds."""
    drives = (term for term in problem.terms if isinstance(term, Drive))
    return [(drive, float(np.sign(drive.zone.value(controls, "velocity")))) for drive in drives]


def write_gradients(
    folder: Path, problem: Problem, controls: np.ndarray, states: Mapping[str, np.ndarray]
) -> None:
    """Those of the drives, in a time folder."""
    for drive, sense in _drives(problem, controls):
        [gradient] = states.get(drive.recorded[0], [0.0])
        Dictionary(gradient=repr(sense * float(gradient))).write(_gradient_file(folder, drive))


def read_gradients(folder: Path, problem: Problem, controls: np.ndarray) -> dict[str, np.ndarray]:
    found = {}
    for drive, sense in _drives(problem, controls):
        entries = Dictionary.parse(syntax.read_text(_gradient_file(folder, drive)))
        found[drive.recorded[0]] = np.array([sense * entries.number("gradient")])
    return found
