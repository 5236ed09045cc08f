"""Translates a case's schemes and linear solvers into ones that pisoFoam v2412 accepts."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import dictionaries, fields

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


def translate_schemes(case: Path) -> Iterator[str]:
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
        yield f"the time scheme {given[0]} became {' '.join(map(str, scheme))}"
    schemes["ddtSchemes"] = {"default": scheme if len(scheme) > 1 else scheme[0]}
    schemes.pop("fluxRequired", None)

    # Other solvers and versions call the viscous and pressure terms by other names.
    for section, fallback in _DEFAULTS.items():
        table = schemes.setdefault(section, {})
        if table.get("default") in (None, "none", False):
            own = [value for key, value in table.items() if key != "default"]
            table["default"] = own[0] if own and section == "laplacianSchemes" else fallback
            if section != "divSchemes" or not _lookup(table, _STRESS):
                yield (
                    f"{name}: {section} got the default "
                    f"{' '.join(map(str, _words(table['default'])))}"
                )
    schemes["divSchemes"].setdefault(_STRESS, ("Gauss", "linear"))
    _replace(case, name, schemes)


def translate_solution(case: Path) -> Iterator[str]:
    name = "system/fvSolution"
    solution = dictionaries.read(case, name)
    given = solution.get("solvers", {})
    solvers: dict[str, Any] = {}
    for field, fallback in _SOLVERS.items():
        own = _lookup(given, field)
        if not isinstance(own, dict) or own.get("solver") not in _KNOWN_SOLVERS:
            own = fallback
            yield f"{name}: the solver for {field} became {fallback['solver']}"
        final = _lookup(given, f"{field}Final")
        usable = isinstance(final, dict) and final.get("solver") in _KNOWN_SOLVERS
        solvers |= {field: own, f"{field}Final": final if usable else own | {"relTol": 0}}
    loop = solution.get("PISO") or solution.get("PIMPLE") or {}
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
    if "PISO" not in solution:
        yield f"{name}: PIMPLE became PISO with {piso['nCorrectors']} correctors and no outer ones"
    if solution.get("relaxationFactors"):
        yield f"{name}: the relaxation factors were left out"
    _replace(case, name, {"solvers": solvers, "PISO": piso})
