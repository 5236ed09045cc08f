"""Finds the physics in a case that we do not solve. `turbulence.read_model` judges the model."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..base.errors import InputError
from ..physics.buoyancy import NAME
from . import dictionaries, sources, syntax, transport, zones

MOTION_FILE = "constant/dynamicMeshDict"
SOURCE_FILES = (*sources.FILES, zones.FILE, zones.OLD_FILE)
FILES = (*transport.FILES, *transport.MODEL_FILES, MOTION_FILE, *SOURCE_FILES)
CLOUD_FILE = re.compile(r"\w*[cC]loud\w*(Properties|Positions)")

_OTHERWISE = "Otherwise this flow needs OpenFOAM itself."


def _source_cure(kind: str) -> str:
    if kind.endswith("MeanVelocityForce"):
        return "meanVelocityForce on a cellZone can hold the same flow."
    if kind.endswith("AccelerationSource"):
        return "If it drives the flow, a body force (vectorSemiImplicitSource) can do so."
    if kind.startswith(("limit", "velocityDamping", "bound")):
        return "Switch it off if the developed flow stays within its limits."
    if "MRF" in kind:
        return f"Move the zone to {zones.FILE}."
    return "docs/physics.md lists those that are."


def passive_clouds(case: Path) -> list[str]:
    """The files of clouds of particles, if none of those acts on the flow."""
    names = [path.name.removesuffix(".gz") for path in sorted((case / "constant").glob("*"))]
    files = [f"constant/{name}" for name in names if CLOUD_FILE.fullmatch(name)]
    for name in (name for name in files if name.endswith("Properties")):
        solution = dictionaries.load(case, name).section("solution")
        if solution.switch("active", True) and solution.switch("coupled", True):
            return []
    return files


def source_terms(case: Path, is_buoyant: bool) -> Iterator[str]:
    for name, key, entries in sources.active(case):
        kind = entries.word("type")
        try:
            if kind in sources.READERS:
                source = sources.READERS[kind](key, entries)
                if getattr(source, "field", "U") == NAME and not is_buoyant:
                    yield (
                        f"{name}, {key}: only a buoyant flow has a source of {NAME}. Give a "
                        "scalar's source under [scalars] in study.toml."
                    )
            elif not (kind == "clouds" and passive_clouds(case)):
                cure = _source_cure(kind)
                yield f"{name}, {key}: the source term {kind} is not supported. {cure} {_OTHERWISE}"
        except InputError as error:
            yield str(error)
    for key, entries in zones.active(case):
        try:
            zones.Rotor(key, entries)
        except InputError as error:
            yield str(error)
    if syntax.find(case, zones.OLD_FILE):
        yield f"{zones.OLD_FILE} is of a version before 2.2. Move its zones to {zones.FILE}."


def moving_mesh(case: Path) -> Iterator[str]:
    motion = dictionaries.load(case, MOTION_FILE)
    for key in ("dynamicFvMesh", "mover", "topoChanger"):
        kind = motion.section(key).word("type") or motion.word(key)
        if key in motion and kind not in ("staticFvMesh", "none"):
            yield (
                f"{MOTION_FILE}, {key}: a moving mesh is not supported. Give a round wall that "
                f"turns rotatingWallVelocity, or a rotor a zone in {zones.FILE}. {_OTHERWISE}"
            )


def is_buoyant(case: Path, time: str) -> bool:
    """Of a case that is ready for our solvers. Our own solver tells it in the same way."""
    has_field = bool(syntax.find(case / time, "p_rgh"))
    return has_field and "beta" in dictionaries.load(case, transport.FILES[0])


def refuse_unsupported(case: Path, time: str) -> None:
    if found := [*moving_mesh(case), *source_terms(case, is_buoyant(case, time))]:
        raise InputError("\n".join(found))
