"""Reads a user's dictionaries through OpenFOAM, and refuses physics that we do not solve."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from foamlib import FoamFile

from ..base.errors import FoamError, InputError
from . import programs, syntax

_SOURCE_FILES = ("fvOptions", "fvModels", "fvConstraints", "MRFProperties", "MRFZones")
_OLD_MODELS = ("RASProperties", "LESProperties")
PHYSICS_FILES = (
    *("transportProperties", "physicalProperties", "turbulenceProperties", "momentumTransport"),
    *("dynamicMeshDict", *_OLD_MODELS, *_SOURCE_FILES),
)


def is_on(switch: Any) -> bool:
    return switch in (True, "y", "t", "any")


@contextmanager
def without_functions(case: Path) -> Iterator[None]:
    """Hide the function objects in our copy of a case. They may not even resolve here."""
    path = syntax.find(case, "system/controlDict")
    if path is None:
        raise InputError("The case has no system/controlDict. Add it.")
    original, text = path.read_bytes(), syntax.read_text(path)
    for key, _, (start, end) in reversed(list(syntax.entries(syntax.blanked(text)))):
        if key in ("functions", "#includeFunc"):
            text = text[:start] + text[end:]
    path.unlink()
    syntax.write_text(case / "system/controlDict", text)
    try:
        yield
    finally:
        (case / "system/controlDict").unlink(missing_ok=True)
        path.write_bytes(original)


def query(case: Path, name: str, *arguments: str) -> str:
    """Run foamDictionary on one file of the case."""
    if not syntax.find(case, name):
        raise InputError(f"The case has no {name}. Add it.")
    with programs.plain_path(case) as plain:
        try:
            return programs.run(
                plain, "foamDictionary", "-precision", "17", *arguments, str(plain / name)
            )
        except FoamError as error:
            raise InputError(f"{name} cannot be read. {error}") from error


def expand(case: Path, name: str) -> str:
    """The file's text, with includes and macros resolved and without comments."""
    text = re.sub(r"(?m)^--> FOAM \w*Warning.*\n([ \t].*\n)*", "", query(case, name, "-expand"))
    text = re.sub(r"/\*.*?\*/|^//.*?$", "", text, flags=re.DOTALL | re.MULTILINE)
    body = re.sub(r"^FoamFile\s*\{.*?\}", "", text, flags=re.DOTALL | re.MULTILINE).strip()
    return f"FoamFile {{ format ascii; class dictionary; object {Path(name).name}; }}\n\n{body}\n"


def read(case: Path, name: str) -> dict[str, Any]:
    """The entries of a dictionary; none if the file is absent."""
    if not syntax.find(case, name):
        return {}
    text = expand(case, name)
    try:
        return dict(FoamFile.loads(text))
    except ValueError as error:
        raise InputError(f"{name} has an entry that cannot be read: {error}") from error


def _refuse(name: str, entry: str, what: str, cure: str) -> InputError:
    return InputError(
        f"{name}, {entry}: {what} is not supported. pydevprop needs a Newtonian "
        f"fluid on a fixed mesh, without source terms. {cure}"
    )


def refuse_unsupported(case: Path) -> None:
    """Apart from the turbulence model, which `turbulence.read_model` judges."""
    for name in ("constant/turbulenceProperties", "constant/momentumTransport"):
        entries = read(case, name)
        laminar = entries.get("laminar", {})
        if (model := laminar.get("model", laminar.get("laminarModel", "Stokes"))) != "Stokes":
            raise _refuse(name, "laminar/model", f"the non-Newtonian model {model}", "Use Stokes.")
    for name in ("constant/transportProperties", "constant/physicalProperties"):
        # As text, since the values may have units.
        for key, model, _ in syntax.entries(expand(case, name) if syntax.find(case, name) else ""):
            if key in ("transportModel", "viscosityModel") and model not in (
                "Newtonian",
                "constant",
            ):
                raise _refuse(name, key, f"the non-Newtonian model {model}", "Use Newtonian.")
    motion = read(case, "constant/dynamicMeshDict")
    for key in ("dynamicFvMesh", "mover", "topoChanger"):
        if motion.get(key, "staticFvMesh") != "staticFvMesh":
            raise _refuse("constant/dynamicMeshDict", key, "a moving mesh", "Remove the file.")
    for name in (f"{folder}/{file}" for folder in ("constant", "system") for file in _SOURCE_FILES):
        for key, source in read(case, name).items():
            if isinstance(source, dict) and source and source.get("active", True):
                raise _refuse(name, key, "a source term", "Remove the entry.")
