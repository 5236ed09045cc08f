"""Accounts for the solver's name and for the files of a case.

The solvers below read known files and ignore the rest. Any other dictionary in constant/ shows
that the case was meant for other physics.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..openfoam import dictionaries, fields, meshing, syntax, turbulence, units
from .copying import children
from .ledger import Ledger

TRANSIENT = ("pisoFoam", "icoFoam", "nonNewtonianIcoFoam", "pimpleFoam", "incompressibleFluid")
STEADY = ("simpleFoam",)

# Translated below, refused by `dictionaries.refuse_unsupported` if active, or without effect on
# a fluid of constant density.
_CONSTANT = (*dictionaries.PHYSICS_FILES, "g", "hRef")
_BACKUP = re.compile(r"[._-].*")
# Utilities that only report, or that serve a step which is accounted for by itself.
_PASSIVE = re.compile(
    r"""(blockMesh|PDRblockMesh|decomposePar|topoSet|meshQuality|surfaceFeatureExtract|surfaceFeatures
    |renumberMesh|sample.*|probes?|foamDataToFluent|noise|postChannel|.*[sS]urfaces?.*|force.*|stream.*
    |residuals?|control|.*[pP]robe.*|.*[gG]raph.*|cutting.*|line.*)Dict""",
    re.VERBOSE,
)
# Fields that follow from U and p, or that belong to a turbulence model.
_DERIVED = re.compile(
    r"""[Up](_0)*|[Up](Mean|Prime2Mean).*|(phi|Uf|Phi)(_0)*|nu[tT]?|nuTilda|nuSgs|k|epsilon|omega|R
    |ReThetat|gammaInt|phit|f|kt|kl|q|zeta
    |C[xyz]?|V|(cell|point)Level|cellDist|vorticity|Q|Lambda2|Co|yPlus|wallShearStress|grad\(.*""",
    re.VERBOSE,
)


def solver_of(controls: Mapping[str, Any], called: str | None) -> str | None:
    name = called or controls.get("application")
    return controls.get("solver", name) if name in (None, "foamRun") else str(name)


def check_solver(solver: str | None, where: str, ledger: Ledger) -> None:
    if solver and solver not in (*TRANSIENT, *STEADY):
        ledger.doubt(
            f"{where}: {solver} is not known to solve plain "
            "incompressible flow, so what it adds would be lost.",
            f"Use a case for {', '.join(TRANSIENT[:2])} or pimpleFoam",
        )
    if solver and solver != "pisoFoam":
        ledger.note(f"the solver {solver} became pisoFoam")


def is_dictionary(path: Path) -> bool:
    with path.open("rb") as file:
        return b"FoamFile" in file.read(4096) or bool(
            re.search(r"(Properties|Dict)(\.gz)?$", path.name)
        )


def check_files(
    case: Path,
    time: str,
    controls: Mapping[str, Any],
    solver: str | None,
    scalars: list[str],
    ledger: Ledger,
) -> None:
    read = [*case.glob("system/*"), *case.glob(f"{time}/[Up]")]
    read += [path for name in _CONSTANT if (path := syntax.find(case / "constant", name))]
    included = {f for path in read if path.is_file() for f in syntax.includes(case, path)}

    def unexplained(folder: str) -> list[str]:
        paths = (path for path in children(case / folder) if path.is_file())
        return [
            path.name.removesuffix(".gz")
            for path in paths
            if path.resolve() not in included and is_dictionary(path)
        ]

    for name in unexplained("constant"):
        if not any(
            name == known or _BACKUP.fullmatch(name.removeprefix(known)) for known in _CONSTANT
        ):
            ledger.doubt(
                f"constant/{name} belongs to physics that pydevprop does not solve.",
                "Remove it if your solver does not read it",
            )
    others = [n for n in unexplained(time) if not _DERIVED.fullmatch(n) and "." not in n[:2]]
    others = [name for name in others if name not in scalars]
    if others and not solver:
        ledger.doubt(
            f"{time}/{others[0]} may act on the flow, and system/controlDict names no solver.",
            "Set its application",
        )
    if others:
        ledger.note(f"{', '.join(others[:5])} in {time} do not act on the flow, and were left out")
    for key, value in controls.items():
        if isinstance(value, dict) and key in ("regionSolvers", "userTime"):
            ledger.doubt(f"system/controlDict, {key}: pisoFoam has no such setting.", "Remove it")
    if controls.get("libs"):
        ledger.note("the libs of system/controlDict were left out")


def check_utilities(case: Path, ledger: Ledger) -> None:
    """For a case that has no script and no results, which would show what was run."""
    for path in children(case / "system"):
        name = path.name.removesuffix(".gz")
        if name.endswith("Dict") and name not in meshing.UTILITIES and not _PASSIVE.fullmatch(name):
            ledger.doubt(
                f"system/{name} is for an unknown utility, which may have to prepare the case.",
                "Prepare the case yourself and run a few steps of it",
            )


def translate_physics(
    case: Path, solver: str | None, model: Mapping[str, Any] | None, ledger: Ledger
) -> None:
    """Leave one viscosity and one model. The Foundation's newer solvers read other files."""
    names = ["constant/transportProperties", "constant/physicalProperties"]
    if solver == "incompressibleFluid" or (
        syntax.find(case, "constant/momentumTransport")
        and not syntax.find(case, "constant/turbulenceProperties")
    ):
        names.reverse()
    for name in names:
        ledger.note(*units.convert(case, name))
        if "nu" in (entries := dictionaries.read(case, name)):
            break
    else:
        raise InputError("constant/transportProperties, nu: the viscosity is missing. Add it.")
    nu = entries["nu"]
    last = nu[-1] if isinstance(nu, tuple) else nu
    value = getattr(last, "value", last)
    if not isinstance(value, int | float):
        raise InputError(f"{name}, nu: {nu!r} is not a number. Give it in m2/s.")
    if name != "constant/transportProperties":
        ledger.note(f"nu moved from {name} to constant/transportProperties")
    for old in dictionaries.PHYSICS_FILES:
        if path := syntax.find(case / "constant", old):
            path.unlink()
    fields.write_viscosity(case, value)
    turbulence.write_model(case, model)
