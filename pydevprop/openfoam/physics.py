"""Finds the physics in a case that we do not solve. `turbulence.read_model` judges the model."""

from collections.abc import Iterator
from pathlib import Path

from ..base.errors import InputError
from . import dictionaries, sources

VISCOSITY_FILES = ("constant/transportProperties", "constant/physicalProperties")
MODEL_FILES = tuple(
    f"constant/{name}"
    for name in ("turbulenceProperties", "momentumTransport", "RASProperties", "LESProperties")
)
MOTION_FILE = "constant/dynamicMeshDict"
FILES = (*VISCOSITY_FILES, *MODEL_FILES, MOTION_FILE, *sources.FILES)

_OTHERWISE = "Otherwise this flow needs OpenFOAM itself."
_TURNING_WALL = "If only a round wall turns, give it rotatingWallVelocity instead."


def _source_cure(name: str, kind: str) -> str:
    if kind == "meanVelocityForce" or kind.endswith(("MeanVelocityForce", "AccelerationSource")):
        return "If it drives the flow, a uniform body force (vectorSemiImplicitSource) can do so."
    if kind.startswith(("limit", "velocityDamping", "bound")):
        return "Switch it off if the developed flow stays within its limits."
    if "MRF" in name:
        return _TURNING_WALL
    return "If it only drives the flow along a duct, fix the pressure at both ends instead."


def source_terms(case: Path) -> Iterator[str]:
    for name, key, source in sources.active(case):
        if source.word("type") not in sources.READERS:
            cure = _source_cure(name, source.word("type"))
            yield f"{name}, {key}: a source term is not supported. {cure} {_OTHERWISE}"
            continue
        try:
            sources.READERS[source.word("type")](source)
        except InputError as error:
            yield str(error)


def moving_mesh(case: Path) -> Iterator[str]:
    motion = dictionaries.load(case, MOTION_FILE)
    for key in ("dynamicFvMesh", "mover", "topoChanger"):
        kind = motion.section(key).word("type") or motion.word(key)
        if key in motion and kind not in ("staticFvMesh", "none"):
            yield (
                f"{MOTION_FILE}, {key}: a moving mesh is not supported. "
                f"{_TURNING_WALL} {_OTHERWISE}"
            )


def _non_newtonian(name: str, entry: str, model: str) -> str:
    return (
        f"{name}, {entry}: the non-Newtonian model {model} is not supported. If the viscosity "
        f"hardly varies at your shear rates, give it as nu of a Newtonian fluid. {_OTHERWISE}"
    )


def viscosity_laws(case: Path) -> Iterator[str]:
    for name in VISCOSITY_FILES:
        entries = dictionaries.load(case, name)
        for key in ("transportModel", "viscosityModel"):
            if (model := entries.word(key, "Newtonian")) not in ("Newtonian", "constant"):
                yield _non_newtonian(name, key, model)


def stress_laws(case: Path) -> Iterator[str]:
    """Those beside the turbulence model. v2412 would ignore the Foundation's viscosityModel."""
    for name in MODEL_FILES:
        entries = dictionaries.load(case, name)
        kind = entries.word("simulationType", "laminar")
        section = entries.section(kind)
        model = section.word("model") or section.word(f"{kind}Model")
        if kind == "laminar" and model not in ("", "Stokes"):
            yield _non_newtonian(name, "laminar/model", model)
        elif kind != "laminar":
            coefficients = section.section(f"{model}Coeffs") or section
            if (law := coefficients.word("viscosityModel", "Newtonian")) != "Newtonian":
                yield _non_newtonian(name, f"{kind}/viscosityModel", law)


def refuse_unsupported(case: Path) -> None:
    found = [*viscosity_laws(case), *stress_laws(case), *moving_mesh(case), *source_terms(case)]
    if found:
        raise InputError("\n".join(found))
