"""Reads the viscosity and the turbulence model as the case's own solver and version would."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..openfoam import dictionaries, physics, sources, syntax, transport, turbulence, units, zones
from ..openfoam.dictionary import Dictionary
from ..physics.rheology import Rheology
from . import boundaries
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
    for old, new in (transport.FILES, _MODEL_PAIR):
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
    for name in transport.MODEL_FILES:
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


def _viscosity_files(case: Path, solver: Solver) -> tuple[str, ...]:
    return transport.FILES[::-1] if foundation_version(case, solver) >= 8 else transport.FILES


def _law(case: Path, solver: Solver) -> Rheology | None:
    if solver.reads_models:
        return transport.law_of(case, _viscosity_files(case, solver))
    return transport.transport_law(case) if solver.reads_viscosity_law else None


def check(case: Path, solver: Solver, ledger: Ledger) -> Mapping[str, Any] | None:
    """Enters what we do not solve into the ledger, and returns the turbulence model."""
    law = None
    has_viscosity = False
    with ledger.checking():
        ledger.note(*units.convert(case, *transport.FILES))
        law = _law(case, solver)
        has_viscosity = True
    if not solver.reads_models:
        unread = (*transport.MODEL_FILES, physics.MOTION_FILE, *physics.SOURCE_FILES)
        if present := [name for name in unread if syntax.find(case, name)]:
            ledger.note(f"{solver.name} does not read {', '.join(present)}, so neither do we")
        return None
    with ledger.checking():
        ledger.refuse(*physics.moving_mesh(case))
    with ledger.checking():
        ledger.note(*units.convert(case, *physics.SOURCE_FILES))
        ledger.refuse(*physics.source_terms(case, solver.is_buoyant))
    with ledger.checking():
        model = turbulence.read_model(case)
        transport.refuse_combination(law, bool(model), solver.is_buoyant)
        if model and has_viscosity:
            _check_keys(case, ledger)
        return model
    return None


def _viscosity(case: Path, solver: Solver, ledger: Ledger) -> tuple[float, Rheology | None]:
    if law := _law(case, solver):
        return law.own_nu, law
    name, nu = transport.nu_of(case, _viscosity_files(case, solver))
    if name != transport.FILES[0]:
        ledger.note(f"nu moved from {name} to {transport.FILES[0]}")
    return nu, None


def _zones(case: Path, time: str, solver: Solver, ledger: Ledger) -> Dictionary:
    """From its release 11 on, the Foundation turns just the walls that have MRFnoSlip."""
    found = zones.supported(case)
    if not found or not (path := syntax.find(case / time, "U")):
        return found
    text = syntax.read_text(path)
    if "MRFnoSlip" in text or foundation_version(case, solver) >= 11:
        resting = " ".join(boundaries.patches_without(case, time, "MRFnoSlip"))
        for entries in found.values():
            entries["nonRotatingPatches"] = f"({resting})"
        path.unlink()
        syntax.write_text(case / time / "U", text.replace("MRFnoSlip", "noSlip"))
        ledger.note("the walls with MRFnoSlip turn with their zone, and no others")
    return found


def translate(
    case: Path, time: str, solver: Solver, model: Mapping[str, Any] | None, ledger: Ledger
) -> tuple[float, Rheology | None]:
    """Leave one fluid, one model, and one file each of sources and zones. Returns the viscosity."""
    nu = 1.0  # lets the other checks go on, in a case that is refused for its own
    law = None
    buoyant = None
    files = {}
    with ledger.checking():
        nu, law = _viscosity(case, solver, ledger)
    with ledger.checking():
        buoyant = transport.buoyant_constants(case) if solver.is_buoyant else None
    if solver.reads_models:
        files[f"system/{sources.DICTIONARY}"] = sources.supported(case)
        with ledger.checking():
            files[zones.FILE] = _zones(case, time, solver, ledger)
    clouds = physics.passive_clouds(case)
    if clouds:
        ledger.note(f"the particles of {clouds[-1]} do not act on the flow, and were left out")
    _remove(case, *physics.FILES, *clouds)
    for name, entries in files.items():
        if entries:
            entries.write(case / name)
    transport.write(case, nu, law, buoyant)
    turbulence.write_model(case, model)
    return nu, law
