"""The solver and the version that a case was written for, and what they read of it."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..openfoam import syntax
from ..openfoam.dictionary import Dictionary
from ..openfoam.states import BUOYANT_SOLVER, PLAIN_SOLVER
from .ledger import Ledger


@dataclass(frozen=True)
class Solver:
    """The defaults are for one that we do not know: all that the case holds may count."""

    name: str | None
    loops: tuple[str, ...] = ("PISO", "PIMPLE", "SIMPLE")  # in fvSolution; the first found counts
    adjusts_step: bool = True
    reads_models: bool = True  # turbulence, source terms and mesh motion
    reads_viscosity_law: bool = True
    steady: bool = False
    is_buoyant: bool = False

    @property
    def ours(self) -> str:
        """The one that records its cases."""
        return BUOYANT_SOLVER if self.is_buoyant else PLAIN_SOLVER

    @property
    def pressure(self) -> str:
        """The field that has the conditions for it."""
        return "p_rgh" if self.is_buoyant else "p"


_PIMPLE = ("PIMPLE", "SIMPLE", "PISO")
_SIMPLE = ("SIMPLE", "PIMPLE", "PISO")
_KNOWN = (
    Solver("pisoFoam", adjusts_step=False),
    Solver("icoFoam", adjusts_step=False, reads_models=False, reads_viscosity_law=False),
    Solver("nonNewtonianIcoFoam", adjusts_step=False, reads_models=False),
    Solver("pimpleFoam", _PIMPLE),
    Solver("incompressibleFluid", _PIMPLE),
    Solver("simpleFoam", _SIMPLE, adjusts_step=False, steady=True),
    Solver("buoyantBoussinesqPimpleFoam", _PIMPLE, is_buoyant=True),
    Solver(
        "buoyantBoussinesqSimpleFoam", _SIMPLE, adjusts_step=False, steady=True, is_buoyant=True
    ),
)


def identify(controls: Dictionary, called: str | None, where: str, ledger: Ledger) -> Solver:
    """`called` is the one that the case's script runs, if it names one."""
    name = called or controls.word("application") or None
    if name in (None, "foamRun"):
        name = controls.word("solver") or name
    known = next((solver for solver in _KNOWN if solver.name == name), None)
    ours = (known or Solver(name)).ours
    if name and name != ours:
        ledger.note(f"the solver {name} became {ours}")
    if name and not known:
        ledger.doubt(
            f"{where}: {name} is not known to solve plain incompressible flow, so what it adds "
            "would be lost.",
            "If it adds nothing that acts on the flow, name pimpleFoam there",
        )
    return known or Solver(name)


def foundation_version(case: Path, solver: Solver) -> int:
    """The release of the Foundation's OpenFOAM that the case is for; 0 if nothing shows one.

    Files count for more than the banner of the controlDict, which is often copied from elsewhere.
    """

    def replaces(new: str, old: str) -> bool:
        constant = case / "constant"
        return bool(syntax.find(constant, new)) and not syntax.find(constant, old)

    if solver.name == "incompressibleFluid":
        return 11
    if replaces("physicalProperties", "transportProperties"):
        return 10
    controls = syntax.find(case, "system/controlDict")
    head = syntax.read_text(controls)[:1000] if controls else ""
    banner = re.search(r"openfoam\.org.*\n.*Version:\s+(\d\d?|dev)\s", head)
    stated = int(banner[1].replace("dev", "9")) if banner else 0
    if replaces("momentumTransport", "turbulenceProperties"):
        return 8 if stated == 8 else 9
    return min(stated, 9)  # later ones need physicalProperties
