"""Reads the viscosity and the turbulence model as the case's own solver and version would."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..openfoam import dictionaries, fields, physics, sources, syntax, turbulence, units
from .ledger import Ledger
from .solvers import Solver, foundation_version

# What v2412 reads for the models that we support, from its sources.
_MODEL_KEYS = """model RASModel turbulence printCoeffs kMin epsilonMin omegaMin qMin zetaMin delta
    A0 AE Abp Aeps Anat Anu As Ats Av C C1 C11 C12 C2 C3 CL CR CT CalphaTheta Cb1 Cb2 CbpCrit Ceps1
    Ceps1a Ceps1b Ceps1c Ceps2 Ceta Cf1 Cf2 Cint Clambda Cmu CmuStd CnatCrit Cnc CrNat Cs Css Ct3
    Ct4 CtauL CtsCrit Cv1 Cw1 Cw2 Cw3 CwR F3 Prtheta Sigmak Sigmaw a1 alphaEps alphaK alphaK1
    alphaK2 alphaOmega alphaOmega1 alphaOmega2 anisotropic b1 beta beta1 beta2 betaStar c1 cThetat
    ca1 ca2 ce1 ce2 ck decayControl eta0 ft2 gamma gamma1 gamma2 includeNu kInf kappa lambdaErr
    maxLambdaIter omegaInf sigmaEps sigmaK sigmaNut sigmaPhi sigmaPhit sigmaThetat sigmaZeta sigmak
    zeta2""".split()
_MODEL_PAIR = ("constant/turbulenceProperties", "constant/momentumTransport")


def _remove(case: Path, *names: str) -> None:
    for name in names:
        if path := syntax.find(case, name):
            path.unlink()


def drop_other_versions(case: Path, solver: Solver, ledger: Ledger) -> None:
    """The Foundation's newer solvers read other files, and pass over the older ones."""
    for old, new in (physics.VISCOSITY_FILES, _MODEL_PAIR):
        if foundation_version(case, solver) >= 10 and syntax.find(case, new):
            if syntax.find(case, old):
                ledger.note(f"{old} was left out, since {solver.name or 'the solver'} reads {new}")
            _remove(case, old)
    if all(syntax.find(case, name) for name in _MODEL_PAIR):
        with dictionaries.without_functions(case):
            kinds = {dictionaries.load(case, name).word("simulationType") for name in _MODEL_PAIR}
        if len(kinds) > 1:
            ledger.doubt(
                f"{' and '.join(_MODEL_PAIR)} differ in their simulationType.",
                "Remove the one that your version of OpenFOAM does not read",
            )


def _check_keys(case: Path, ledger: Ledger) -> None:
    for name in physics.MODEL_FILES:
        entries = dictionaries.load(case, name)
        if entries.word("simulationType") != "RAS":
            continue
        ras = entries.section("RAS")
        model = ras.word("model") or ras.word("RASModel")
        ignored = [
            key
            for key in (*ras, *ras.section(f"{model}Coeffs"))
            if key not in _MODEL_KEYS and not re.fullmatch(r".*Coeffs|viscosityModel", key)
        ]
        if ignored:
            ledger.doubt(
                f"{name}, RAS: OpenFOAM v2412 would ignore {', '.join(ignored)} in {model}.",
                "Remove that if it has the default value",
            )


def check(case: Path, solver: Solver, ledger: Ledger) -> Mapping[str, Any] | None:
    """Enters what we do not solve into the ledger, and returns the turbulence model."""
    if solver.reads_viscosity_law:
        with ledger.checking():
            ledger.refuse(*physics.viscosity_laws(case))
    if not solver.reads_models:
        unread = (*physics.MODEL_FILES, physics.MOTION_FILE, *sources.FILES)
        if present := [name for name in unread if syntax.find(case, name)]:
            ledger.note(f"{solver.name} does not read {', '.join(present)}, so neither do we")
        return None
    for find_obstacles in (physics.moving_mesh, physics.source_terms):
        with ledger.checking():
            ledger.refuse(*find_obstacles(case))
    with ledger.checking():
        laws = list(physics.stress_laws(case))
        ledger.refuse(*laws)
        if (model := turbulence.read_model(case)) and not laws:
            _check_keys(case, ledger)
        return model
    return None


def _viscosity(case: Path, solver: Solver, ledger: Ledger) -> float:
    names = physics.VISCOSITY_FILES
    for name in reversed(names) if foundation_version(case, solver) >= 8 else names:
        ledger.note(*units.convert(case, name))
        if "nu" in (entries := dictionaries.load(case, name)):
            if name != names[0]:
                ledger.note(f"nu moved from {name} to {names[0]}")
            return entries.number("nu")
    raise InputError(f"{names[0]}, nu: the viscosity is missing. Add it.")


def translate(case: Path, solver: Solver, model: Mapping[str, Any] | None, ledger: Ledger) -> None:
    """Leave one viscosity, one model and one file of sources."""
    nu = 1.0  # lets the other checks go on, in a case that is refused for lack of its own
    with ledger.checking():
        if not any("non-Newtonian" in text for text in ledger.refusals):  # those may have no nu
            nu = _viscosity(case, solver, ledger)
    supported = sources.supported(case) if solver.reads_models else None
    _remove(case, *physics.FILES)
    if supported:
        supported.write(case / "system" / sources.DICTIONARY)
    fields.write_viscosity(case, nu)
    turbulence.write_model(case, model)
