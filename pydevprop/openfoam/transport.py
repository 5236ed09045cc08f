"""A case's fluid: its viscosity, perhaps by a law, and what makes it buoyant."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..physics.buoyancy import Fluid
from ..physics.rheology import LAWS, Rheology
from . import dictionaries
from .dictionary import Dictionary
from .parameters import listed, vector_of

FILES = ("constant/transportProperties", "constant/physicalProperties")
MODEL_FILES = tuple(
    f"constant/{name}"
    for name in ("turbulenceProperties", "momentumTransport", "RASProperties", "LESProperties")
)
BUOYANT_KEYS = ("beta", "TRef", "Pr", "Prt")
_NEWTONIAN = ("Newtonian", "constant")
_BY_STRAIN_RATE = ("generalisedNewtonian", "generalizedNewtonian")
_OTHERWISE = "Otherwise this flow needs OpenFOAM itself."


def _unsupported(where: str, model: str) -> InputError:
    return InputError(
        f"{where}: the non-Newtonian model {model} is not supported. Use one of "
        f"{', '.join(LAWS)}, in a laminar flow. {_OTHERWISE}"
    )


def _law(entries: Dictionary, key: str, nu: float | None = None) -> Rheology:
    """Beside a turbulence model, the fluid's `nu` is the law's viscosity at rest."""
    model = entries.word(key)
    if model not in LAWS:
        raise _unsupported(entries.where + key, model)
    own = entries.section(f"{model}Coeffs") or entries
    defaults = {"a": 2.0}
    if nu is not None:
        defaults["nu0"] = nu
        if model in ("powerLaw", "HerschelBulkley"):
            defaults["k"] = nu
        elif stress := own.number("tauStar", 0):
            defaults |= dict.fromkeys(("k", "m"), nu / stress)
    law = LAWS[model]
    constants = {name: own.number(name, defaults.get(name)) for name in (*law.viscous, *law.others)}
    found = Rheology(model, constants)
    signed = ("n",) if model == "BirdCarreau" else ()
    if (
        any(not 0 <= v < np.inf for k, v in constants.items() if k not in signed)
        or not found.own_nu
    ):
        raise InputError(f"{own.where}the constants of {model} must be positive. Correct them.")
    return found


def nu_of(case: Path, files: Sequence[str] = FILES) -> tuple[str, float]:
    """The first of the files that has one, and that."""
    for name in files:
        if "nu" in (entries := dictionaries.load(case, name)):
            return name, entries.number("nu")
    raise InputError(f"{FILES[0]}, nu: the viscosity is missing. Add it.")


def transport_law(case: Path) -> Rheology | None:
    for name in FILES:
        entries = dictionaries.load(case, name)
        for key in ("transportModel", "viscosityModel"):
            if entries.word(key, "Newtonian") not in _NEWTONIAN:
                return _law(entries, key)
    return None


def stress_law(case: Path, files: Sequence[str] = FILES) -> Rheology | None:
    """The one beside the turbulence model. v2412 would ignore the Foundation's in RAS."""
    for name in MODEL_FILES:
        entries = dictionaries.load(case, name)
        kind = entries.word("simulationType", "laminar")
        section = entries.section(kind)
        model = section.word("model") or section.word(f"{kind}Model")
        own = section.section(f"{model}Coeffs") or section
        law = own.word("viscosityModel", "Newtonian")
        if kind != "laminar":
            if law != "Newtonian":
                raise _unsupported(f"{section.where}viscosityModel", law)
        elif model in _BY_STRAIN_RATE:
            return (
                None if law == "Newtonian" else _law(own, "viscosityModel", nu_of(case, files)[1])
            )
        elif model not in ("", "Stokes"):
            raise InputError(
                f"{section.where}model: the viscoelastic or thixotropic model {model} is not "
                f"supported. Use a viscosity that depends on the strain rate alone. {_OTHERWISE}"
            )
    return None


def refuse_combination(law: Rheology | None, is_turbulent: bool, is_buoyant: bool) -> None:
    if law and (is_turbulent or is_buoyant):
        other = "a turbulence model" if is_turbulent else "buoyancy"
        raise InputError(
            f"{FILES[0]}: the non-Newtonian model {law.model} is not supported together with "
            f"{other}. Give the viscosity at the flow's strain rates as nu of a Newtonian fluid."
        )


def law_of(case: Path, files: Sequence[str] = FILES) -> Rheology | None:
    """`files` are those that may hold nu, the likeliest first."""
    laws = [law for law in (transport_law(case), stress_law(case, files)) if law]
    if len(laws) > 1:
        raise InputError(
            f"{FILES[0]} and the turbulence model each name a viscosity law. Keep one."
        )
    return laws[0] if laws else None


def buoyant_constants(case: Path) -> dict[str, float]:
    entries = dictionaries.load(case, FILES[0])
    found = {key: entries.number(key, 0.85 if key == "Prt" else None) for key in BUOYANT_KEYS}
    if not (found["Pr"] > 0 and found["Prt"] > 0):
        raise InputError(f"{FILES[0]}: Pr and Prt must be positive.")
    return found


def buoyant_fluid(case: Path, nu: float) -> Fluid:
    constants = buoyant_constants(case)
    if not (gravity := dictionaries.load(case, "constant/g")):
        raise InputError("constant/g is missing, and a buoyant case needs it. Add it.")
    return Fluid(
        gravity=vector_of(gravity, "value"),
        height=dictionaries.load(case, "constant/hRef").number("value", 0),
        expansion=constants["beta"],
        reference=constants["TRef"],
        diffusivity=nu / constants["Pr"],
        turbulent_prandtl=constants["Prt"],
    )


def write(
    case: Path, nu: float, law: Rheology | None = None, more: Mapping[str, float] | None = None
) -> None:
    """A law is scaled to `nu`."""
    entries: dict[str, Any] = {"transportModel": "Newtonian", "nu": listed(nu)}
    if law:
        constants = {key: listed(value) for key, value in law.constants_for(nu).items()}
        entries = {"transportModel": law.model, f"{law.model}Coeffs": constants}
    entries |= {key: listed(value) for key, value in (more or {}).items()}
    (case / FILES[0]).unlink(missing_ok=True)  # it may be a link to a stored one
    Dictionary(entries).write(case / FILES[0])


def write_buoyant(case: Path, nu: float, fluid: Fluid) -> None:
    """The diffusivity of heat stays, whatever the viscosity."""
    numbers = (fluid.expansion, fluid.reference, nu / fluid.diffusivity, fluid.turbulent_prandtl)
    write(case, nu, None, dict(zip(BUOYANT_KEYS, numbers, strict=True)))
    for name, kind, units, value in (
        ("g", "Vector", "[0 1 -2 0 0 0 0]", fluid.gravity),
        ("hRef", "Scalar", "[0 1 0 0 0 0 0]", fluid.height),
    ):
        (case / "constant" / name).unlink(missing_ok=True)
        entries = Dictionary(dimensions=units, value=listed(value))
        entries.write(case / "constant" / name, f"uniformDimensioned{kind}Field")
