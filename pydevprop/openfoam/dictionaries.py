"""Reads a user's dictionaries through OpenFOAM, and refuses physics that we do not solve."""

import re
from pathlib import Path
from typing import Any

from foamlib import FoamFile

from ..base.errors import FoamError, InputError
from . import programs


def exists(case: Path, name: str) -> bool:
    return (case / name).is_file() or (case / f"{name}.gz").is_file()


def query(case: Path, name: str, *arguments: str) -> str:
    """Run foamDictionary on one file of the case."""
    if not exists(case, name):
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
    if not exists(case, name):
        return {}
    text = expand(case, name)
    try:
        return dict(FoamFile.loads(text))
    except ValueError as error:
        raise InputError(f"{name} has an entry that cannot be read: {error}") from error


def _refuse(name: str, entry: str, what: str, cure: str) -> InputError:
    return InputError(
        f"{name}, {entry}: {what} is not supported. pydevprop needs laminar flow of a Newtonian "
        f"fluid on a fixed mesh, without source terms. {cure}"
    )


def refuse_unsupported(case: Path) -> None:
    for name in ("constant/turbulenceProperties", "constant/momentumTransport"):
        entries = read(case, name)
        if (kind := entries.get("simulationType", "laminar")) != "laminar":
            old = read(case, "constant/RASProperties") if kind == "RASModel" else {}
            if old.get("RASModel") != "laminar":
                raise _refuse(
                    name, "simulationType", f"the turbulence model {kind}", "Set it to laminar."
                )
        laminar = entries.get("laminar", {})
        if (model := laminar.get("model", laminar.get("laminarModel", "Stokes"))) != "Stokes":
            raise _refuse(name, "laminar/model", f"the non-Newtonian model {model}", "Use Stokes.")
    for name in ("constant/transportProperties", "constant/physicalProperties"):
        entries = read(case, name)
        for key in ("transportModel", "viscosityModel"):
            if (model := entries.get(key, "Newtonian")) not in ("Newtonian", "constant"):
                raise _refuse(name, key, f"the non-Newtonian model {model}", "Use Newtonian.")
    motion = read(case, "constant/dynamicMeshDict")
    for key in ("dynamicFvMesh", "mover", "topoChanger"):
        if motion.get(key, "staticFvMesh") != "staticFvMesh":
            raise _refuse("constant/dynamicMeshDict", key, "a moving mesh", "Remove the file.")
    sources = ("fvOptions", "fvModels", "fvConstraints", "MRFProperties")
    for name in (f"{folder}/{file}" for folder in ("constant", "system") for file in sources):
        for key, source in read(case, name).items():
            if isinstance(source, dict) and source and source.get("active", True):
                raise _refuse(name, key, "a source term", "Remove the entry.")
