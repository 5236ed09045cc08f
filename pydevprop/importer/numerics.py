"""Translates a case's schemes, linear solvers and time step for pisoFoam v2412."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from ..base.errors import InputError
from ..base.tuning import LARGEST_COURANT
from ..fv.mesh import Mesh
from ..fv.operators import Operators
from ..fv.scales import find_scales
from ..openfoam import dictionaries, fields
from ..openfoam.case import round_down
from .ledger import Ledger

_STRESS = "div((nuEff*dev2(T(grad(U)))))"
_DEFAULTS = {
    "gradSchemes": ("Gauss", "linear"),
    "divSchemes": ("Gauss", "linear"),
    "laplacianSchemes": ("Gauss", "linear", "corrected"),
    "interpolationSchemes": "linear",
    "snGradSchemes": "corrected",
}
_SOLVERS = {
    "p": {"solver": "GAMG", "smoother": "GaussSeidel", "tolerance": 1e-6, "relTol": 0.05},
    "U": {"solver": "smoothSolver", "smoother": "symGaussSeidel", "tolerance": 1e-8, "relTol": 0},
}
# Settings of the pressure loop that are kept, or that only steer how it converges.
_LOOP_KEYS = re.compile(
    r"n\w*Corr\w*|momentumPredictor|pRef\w+|\w*[rR]esidualControl|consistent|turbOnFinalIterOnly"
    r"|\w*(Final|Mesh)\w*|correctPhi|maxCo|maxDeltaT|convergence|finalOnLastPimpleIterOnly"
)
_DEFAULT_SWITCHES = {"frozenFlow": False, "solveFlow": True, "flow": True, "transonic": False}
_KNOWN_SOLVERS = ("GAMG", "PCG", "PBiCG", "PBiCGStab", "smoothSolver")


def _lookup(table: dict[str, Any], name: str) -> Any:
    """An entry by its own key, or by the last pattern that matches, as OpenFOAM finds it."""
    if name in table:
        return table[name]
    for key in reversed(table):
        if key.startswith('"') and re.fullmatch(key.strip('"'), name):
            return table[key]
    return None


def _replace(case: Path, name: str, entries: dict[str, Any]) -> None:
    (case / f"{name}.gz").unlink(missing_ok=True)
    fields.write_dictionary(case / name, entries)


def _words(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def translate_schemes(case: Path, ledger: Ledger) -> None:
    name = "system/fvSchemes"
    dictionaries.query(case, name)
    schemes = dictionaries.read(case, name)
    times = schemes.get("ddtSchemes", {})
    given = _words(_lookup(times, "ddt(U)") or times.get("default") or "none")
    scheme = ("CrankNicolson", *given[1:]) if given[0] == "CrankNicholson" else given
    if scheme[0] == "CrankNicolson" and len(scheme) == 1:
        scheme = (*scheme, 0.9)
    if scheme[0] not in ("Euler", "backward", "CrankNicolson"):
        scheme = ("Euler",)
    if scheme != given:
        ledger.note(f"the time scheme {given[0]} became {' '.join(map(str, scheme))}")
    schemes["ddtSchemes"] = {"default": scheme if len(scheme) > 1 else scheme[0]}
    schemes.pop("fluxRequired", None)

    # Other solvers and versions call the viscous and pressure terms by other names.
    for section, fallback in _DEFAULTS.items():
        table = schemes.setdefault(section, {})
        if table.get("default") in (None, "none", False):
            keys = sorted((key for key in table if key != "default"), key=lambda k: "U)" not in k)
            own = [table[key] for key in keys]
            table["default"] = own[0] if own and section == "laplacianSchemes" else fallback
            if section != "divSchemes" or not _lookup(table, _STRESS):
                ledger.note(
                    f"{name}: {section} got the default "
                    f"{' '.join(map(str, _words(table['default'])))}"
                )
    schemes["divSchemes"].setdefault(_STRESS, ("Gauss", "linear"))
    _replace(case, name, schemes)


def translate_solution(case: Path, modelled: list[str], ledger: Ledger) -> bool:
    """Returns whether the case made several passes a step, which allows a longer one."""
    name = "system/fvSolution"
    solution = dictionaries.read(case, name)
    given = solution.get("solvers", {})
    solvers: dict[str, Any] = {}
    for field, fallback in (_SOLVERS | dict.fromkeys(modelled, _SOLVERS["U"])).items():
        own = _lookup(given, field)
        if not isinstance(own, dict) or own.get("solver") not in _KNOWN_SOLVERS:
            own = fallback
            ledger.note(f"{name}: the solver for {field} became {fallback['solver']}")
        final = _lookup(given, f"{field}Final")
        usable = isinstance(final, dict) and final.get("solver") in _KNOWN_SOLVERS
        solvers |= {field: own, f"{field}Final": final if usable else own | {"relTol": 0}}
    solvers |= {
        key: given[key] for key in ("yPsi", "yWall") if key in given
    }  # of the wall distance
    loop_name = next((key for key in ("PISO", "PIMPLE", "SIMPLE") if key in solution), "PISO")
    loop = solution.get(loop_name) or {}
    for key, value in loop.items():
        if not _LOOP_KEYS.fullmatch(key) and value != _DEFAULT_SWITCHES.get(key):
            ledger.doubt(f"{name}, {loop_name}/{key}: pisoFoam has no such setting.", "Remove it")
    correctors = int(loop.get("nCorrectors", 2))
    piso = {
        "nCorrectors": max(2, correctors),
        "nNonOrthogonalCorrectors": int(loop.get("nNonOrthogonalCorrectors", 0)),
        "momentumPredictor": loop.get("momentumPredictor", True),
        # Only a case with no fixed pressure uses these.
        **(
            {"pRefPoint": loop["pRefPoint"]}
            if "pRefPoint" in loop
            else {"pRefCell": loop.get("pRefCell", 0)}
        ),
        "pRefValue": loop.get("pRefValue", 0),
    }
    if loop_name != "PISO":
        ledger.note(f"{name}: {loop_name} became PISO with {piso['nCorrectors']} correctors")
    if solution.get("relaxationFactors"):
        ledger.note(f"{name}: the relaxation factors were left out")
    # docs/architecture.md says why the gradient is cached.
    _replace(case, name, {"solvers": solvers, "PISO": piso, "cache": {"grad(U)": None}})
    return int(loop.get("nOuterCorrectors", 1)) > 1


def courant_rate(mesh: Mesh, velocity: np.ndarray, controls: np.ndarray) -> float:
    """The Courant number per second of a start field made solenoidal, or of a plain stream."""
    operators = Operators(mesh)
    on_nodes = operators.fill(mesh.with_boundary(velocity, controls))
    flux = ((operators.interpolate @ on_nodes) * mesh.area).sum(axis=1)
    in_cells = spsolve(operators.poisson[0].tocsc(), -(operators.outward @ flux))
    potential = np.append(in_cells, np.zeros(mesh.nodes))[operators.pressure_nodes]
    flux -= mesh.conductance * (potential[mesh.neighbour] - potential[mesh.owner])
    scales = find_scales(mesh, controls, velocity)
    fastest = np.maximum(np.abs(flux), scales.speed * np.abs(mesh.area @ scales.direction))
    return max(float((abs(operators.outward) @ fastest / mesh.volume).max()) / 2, 1e-30)


def translate_controls(
    case: Path,
    controls: Mapping[str, Any],
    rate: Callable[[], float],
    steady: bool,
    several_passes: bool,
    ledger: Ledger,
) -> None:
    """An adjustable step stays adjustable: the build takes it from the developed flow."""
    if not isinstance(step := controls.get("deltaT"), int | float) or step <= 0:
        raise InputError(
            "system/controlDict, deltaT: the time step is missing or not positive. Set it."
        )
    end = float(controls.get("endTime", 1000 * step))
    _replace(case, "system/controlDict", fields.control_entries(step, end, 100))
    adjustable = dictionaries.is_on(controls.get("adjustTimeStep"))
    if not (adjustable or steady or several_passes):
        return
    limits = {"maxCo": min(float(controls.get("maxCo", 1)) if adjustable else 1, LARGEST_COURANT)}
    if longest := controls.get("maxDeltaT") if adjustable else None if steady else step:
        limits["maxDeltaT"] = float(longest)
    first = round_down(min(limits["maxCo"] / rate(), longest or np.inf))
    entries = fields.control_entries(first, end, 100) | {"adjustTimeStep": True} | limits
    _replace(case, "system/controlDict", entries)
    ledger.note(
        f"the time step became a fixed one, {first:g} s at first, which the build adjusts to a "
        f"Courant number of at most {limits['maxCo']:g}"
    )
