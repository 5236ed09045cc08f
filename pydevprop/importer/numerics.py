"""Translates a case's schemes, linear solvers and time step for pisoFoam v2412."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.progress import activity
from ..base.tuning import LARGEST_COURANT
from ..linalg.pressure_solver import RoughSolver
from ..mesh.operators import Operators
from ..openfoam import dictionaries, fields
from ..openfoam.case import round_down
from ..openfoam.dictionary import Dictionary
from ..physics.problem import Problem
from .ledger import Ledger
from .solvers import Solver

_STRESS = "div((nuEff*dev2(T(grad(U)))))"
_DEFAULTS = {
    "gradSchemes": "Gauss linear",
    "divSchemes": "Gauss linear",
    "laplacianSchemes": "Gauss linear corrected",
    "interpolationSchemes": "linear",
    "snGradSchemes": "corrected",
}
_SOLVERS: dict[str, dict[str, Any]] = {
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


def translate_schemes(case: Path, ledger: Ledger) -> bool:
    """Returns whether the case only seeks a steady state, so that its deltaT is no time step."""
    name = "system/fvSchemes"
    dictionaries.query(case, name)
    schemes = dictionaries.load(case, name)
    times = schemes.section("ddtSchemes")
    given = times.words("ddt(U)") or times.words("default") or ["none"]
    scheme = [
        word.replace("CrankNicholson", "CrankNicolson") for word in given if word != "bounded"
    ]
    steady = scheme[:1] in (["steadyState"], ["localEuler"])
    if scheme == ["CrankNicolson"]:
        scheme.append("0.9")
    if scheme[:1] not in (["Euler"], ["backward"], ["CrankNicolson"]):
        scheme = ["Euler"]
    if scheme != given:
        ledger.note(f"the time scheme {' '.join(given)} became {' '.join(scheme)}")
    schemes["ddtSchemes"] = {"default": " ".join(scheme)}
    schemes.pop("fluxRequired", None)

    # Other solvers and versions call the viscous and pressure terms by other names.
    for section, fallback in _DEFAULTS.items():
        table = schemes.section(section)
        schemes[section] = table
        if table.get("default", "none") != "none":
            continue
        keys = sorted((key for key in table if key != "default"), key=lambda key: "U)" not in key)
        table["default"] = table[keys[0]] if keys and section == "laplacianSchemes" else fallback
        if section != "divSchemes" or not table.find(_STRESS):
            ledger.note(f"{name}: {section} got the default {table['default']}")
    schemes["divSchemes"].setdefault(_STRESS, "Gauss linear")
    dictionaries.replace(case, name, schemes)
    return steady


def _linear_solvers(
    given: Dictionary,
    pressure: str,
    modelled: list[str],
    reads_final: bool,
    iterates: bool,
    ledger: Ledger,
) -> dict[str, Any]:
    """pisoFoam solves once a step for all but p, and never reads their Final settings.

    So those become the only ones, where the case's solver `reads_final`. Where it `iterates`
    within a step or towards a steady state, no relative tolerance is tight enough for one solve.
    """
    solvers: dict[str, Any] = {}
    fallbacks = {pressure: _SOLVERS["p"]} | dict.fromkeys(("U", *modelled), _SOLVERS["U"])
    for field, fallback in fallbacks.items():
        own: dict[str, Any] = given.section(field)
        if own.get("solver") not in _KNOWN_SOLVERS:
            own = fallback
            ledger.note(f"system/fvSolution: the solver for {field} became {fallback['solver']}")
        final: dict[str, Any] = given.section(f"{field}Final")
        if final.get("solver") not in _KNOWN_SOLVERS:
            final = own | {"relTol": 0}
        if iterates:
            final = final | {"relTol": 0}
        solvers[field] = final if field != pressure and (reads_final or iterates) else own
        solvers[f"{field}Final"] = final
    # These are for the wall distance.
    return solvers | {key: given.find(key) for key in ("yPsi", "yWall") if given.find(key)}


def _check_loop(loop: Dictionary, ledger: Ledger) -> None:
    for key in loop:
        if key in _DEFAULT_SWITCHES and loop.switch(key) == _DEFAULT_SWITCHES[key]:
            continue
        if not _LOOP_KEYS.fullmatch(key):
            ledger.doubt(
                f"{loop.where}{key}: pisoFoam has no such setting.",
                "Remove it if it only steers how a step converges",
            )


def translate_solution(
    case: Path, solver: Solver, steady: bool, modelled: list[str], ledger: Ledger
) -> bool:
    """Returns whether the case made several passes a step, which allows a longer one."""
    name = "system/fvSolution"
    solution = dictionaries.load(case, name)
    loop_name = next((key for key in solver.loops if key in solution), "PISO")
    loop = solution.section(loop_name)
    _check_loop(loop, ledger)
    is_pimple = loop_name == "PIMPLE" and solver.adjusts_step
    several_passes = is_pimple and loop.number("nOuterCorrectors", 1) > 1
    solvers = _linear_solvers(
        solution.section("solvers"),
        solver.pressure,
        modelled,
        is_pimple,
        steady or several_passes,
        ledger,
    )
    piso: dict[str, Any] = {
        "nCorrectors": max(2, int(loop.number("nCorrectors", 2))),
        "nNonOrthogonalCorrectors": int(loop.number("nNonOrthogonalCorrectors", 0)),
        "momentumPredictor": loop.switch("momentumPredictor", True),
    }
    # Only a case with no fixed pressure uses these.
    reference = "pRefPoint" if "pRefPoint" in loop and "pRefCell" not in loop else "pRefCell"
    piso[reference] = loop.get(reference, 0)
    piso["pRefValue"] = loop.get("pRefValue", 0)
    ours = "PIMPLE" if solver.is_buoyant else "PISO"
    if loop_name != ours:
        ledger.note(f"{name}: {loop_name} became {ours} with {piso['nCorrectors']} correctors")
    if several_passes:
        ledger.note(f"{name}: a step that is short enough stands for the outer correctors")
    if solution.get("relaxationFactors"):
        ledger.note(f"{name}: the relaxation factors were left out")
    # docs/architecture.md says why the gradient is cached.
    dictionaries.replace(case, name, {"solvers": solvers, ours: piso, "cache": {"grad(U)": ""}})
    return several_passes


def courant_rate(problem: Problem) -> float:
    """The Courant number per second of a start field made solenoidal, or of a plain stream."""
    mesh = problem.mesh
    operators = Operators(mesh)
    flux = operators.flux(mesh.with_boundary(problem.start_velocity, problem.controls))
    flux -= problem.frame_flux(problem.controls)
    flux = operators.solenoidal(flux, RoughSolver(operators.pressure_matrix()))
    scales = problem.scales
    of_stream = scales.speed * np.abs(mesh.area @ scales.direction)
    of_stream[mesh.coupled_faces] = 0
    fastest = np.maximum(np.abs(flux), of_stream)
    return max(float(operators.courant_rates(fastest).max()), 1e-30)


def time_step(controls: Dictionary) -> float:
    if (step := controls.number("deltaT", 0)) <= 0:
        raise InputError(
            "system/controlDict, deltaT: the time step is missing or not positive. Set it."
        )
    return step


def step_limits(
    controls: Dictionary, solver: Solver, steady: bool, several_passes: bool, ledger: Ledger
) -> dict[str, float]:
    """maxCo and perhaps maxDeltaT, for a step that the build is to fit; nothing for a fixed one."""
    step = time_step(controls)
    courant = min(1.0, LARGEST_COURANT)
    if steady:
        return {"maxCo": courant}
    if controls.switch("adjustTimeStep"):
        if solver.adjusts_step:
            limits = {"maxCo": min(controls.number("maxCo", 1), LARGEST_COURANT)}
            if "maxDeltaT" in controls:
                limits["maxDeltaT"] = controls.number("maxDeltaT")
            if min(limits.values()) <= 0:
                raise InputError("system/controlDict: maxCo and maxDeltaT must be positive.")
            return limits
        ledger.note(f"{solver.name} ignores adjustTimeStep, so the step stays {step:g} s")
    return {"maxCo": courant, "maxDeltaT": step} if several_passes else {}


def translate_controls(
    case: Path,
    controls: Dictionary,
    solver: Solver,
    limits: dict[str, float],
    rate: Callable[[], float],
    ledger: Ledger,
) -> None:
    """An adjustable step stays adjustable: the build takes it from the developed flow."""
    step = time_step(controls)
    entries = fields.control_entries(
        step, controls.number("endTime", 1000 * step), 100, solver.ours
    )
    if limits:
        with activity("Finding a first time step"):
            first = round_down(min(limits["maxCo"] / rate(), limits.get("maxDeltaT", np.inf)))
        entries |= {"deltaT": first, "adjustTimeStep": True} | limits
        ledger.note(
            f"the time step became a fixed one, {first:g} s at first, which the build adjusts to "
            f"a Courant number of at most {limits['maxCo']:g}"
        )
    dictionaries.replace(case, "system/controlDict", entries)
