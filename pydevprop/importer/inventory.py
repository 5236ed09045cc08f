"""Accounts for the files of a case.

The solvers that we know read known files and ignore the rest. Any other dictionary in constant/
shows that the case was meant for other physics.
"""

import re
from pathlib import Path

from ..openfoam import meshing, physics, syntax
from ..openfoam.dictionary import Dictionary
from .copying import children
from .ledger import Ledger
from .solvers import Solver

BUOYANT_FIELDS = ("p_rgh", "T", "alphat")
# Those that `models` judges, and two that only a buoyant flow reads.
_CONSTANT = (*(Path(name).name for name in physics.FILES), "g", "hRef")
# Utilities write fields and lists into constant/, such as C, V and cellDecomposition.
_DATA_CLASS = re.compile(rb"\bclass\s+\"?((vol|surface|point)\w+Field|\w+List)\b")
_BACKUP = re.compile(r"[._-].*")
# Utilities that only report, or that serve a step which is accounted for by itself.
_PASSIVE = re.compile(
    r"""(blockMesh|PDRblockMesh|decomposePar|topoSet|meshQuality|surfaceFeatureExtract|surfaceFeatures
    |renumberMesh|sample.*|probes?|foamDataToFluent|noise|postChannel|.*[sS]urfaces?.*|force.*|stream.*
    |createBoxTurb|residuals?|control|.*[pP]robe.*|.*[gG]raph.*|cutting.*|line.*)Dict""",
    re.VERBOSE,
)
# Fields that follow from U and p, or that belong to a turbulence model.
_DERIVED = re.compile(
    r"""[Up](_0)*|[Up](Mean|Prime2Mean).*|(phi|Uf|Phi)(_0)*|nu[tT]?|nuTilda|nuSgs|k|epsilon|omega|R
    |ReThetat|gammaInt|phit|f|kt|kl|q|zeta
    |C[xyz]?|V|(cell|point)Level|cellDist|vorticity|Q|Lambda2|Co|yPlus|wallShearStress|grad\(.*""",
    re.VERBOSE,
)


def is_dictionary(path: Path) -> bool:
    with path.open("rb") as file:
        return b"FoamFile" in file.read(4096) or bool(
            re.search(r"(Properties|Dict)(\.gz)?$", path.name)
        )


def _unexplained(case: Path, folder: str) -> list[Path]:
    """The dictionaries and fields in a folder that no file includes."""
    read = [*case.glob("system/*"), *case.glob(f"{folder}/[Up]"), *case.glob("0*/[Up]")]
    read += [path for name in _CONSTANT if (path := syntax.find(case / "constant", name))]
    included = {file for path in read if path.is_file() for file in syntax.includes(case, path)}
    paths = children(case / folder) if (case / folder).is_dir() else []
    return [p for p in paths if p.is_file() and p.resolve() not in included and is_dictionary(p)]


def _is_for_a_utility(path: Path) -> bool:
    name = path.name.removesuffix(".gz")
    if name in meshing.UTILITIES or _PASSIVE.fullmatch(name):
        return True
    with path.open("rb") as file:
        return bool(_DATA_CLASS.search(file.read(4096)))


def check_constant(case: Path, passive_clouds: list[str], ledger: Ledger) -> list[Path]:
    """Returns the files that no solver needs."""
    spare = []
    foreign = []
    clouds = [Path(name).name for name in passive_clouds]
    for path in _unexplained(case, "constant"):
        name = path.name.removesuffix(".gz")
        if _is_for_a_utility(path):
            spare.append(path)
        elif name in clouds:
            continue
        elif not any(name == own or _BACKUP.fullmatch(name.removeprefix(own)) for own in _CONSTANT):
            foreign.append(f"constant/{name}")
    if foreign:
        ledger.doubt(
            f"{', '.join(foreign)}: this belongs to physics that pydevprop does not solve.",
            "Remove it if your solver does not read it",
        )
    return spare


def check_fields(case: Path, time: str, solver: Solver, scalars: list[str], ledger: Ledger) -> None:
    names = [path.name.removesuffix(".gz") for path in _unexplained(case, time)]
    scalars = [*scalars, *(BUOYANT_FIELDS if solver.is_buoyant else ())]
    others = [n for n in names if not (_DERIVED.fullmatch(n) or "." in n[:2] or n in scalars)]
    if others and not solver.name:
        ledger.doubt(
            f"{time}/{others[0]} may act on the flow, and system/controlDict names no solver.",
            "Set its application",
        )
    if others:
        ledger.note(f"{', '.join(others[:5])} in {time} do not act on the flow, and were left out")


def check_controls(controls: Dictionary, ledger: Ledger) -> None:
    if controls.section("regionSolvers"):
        ledger.doubt(
            "system/controlDict, regionSolvers: pisoFoam solves one region.",
            "Make a case of the fluid's region, if the others do not act on its flow",
        )
    if controls.section("userTime").word("type", "real") != "real":
        ledger.doubt(
            "system/controlDict, userTime: pisoFoam takes all times as seconds.",
            "Give the case's times in seconds",
        )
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
