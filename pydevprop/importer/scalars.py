"""Turns a case's scalarTransport function objects into tables of study.toml."""

import math
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import Error, InputError
from ..conditions import scalar_tables
from ..mesh.mesh import Mesh
from ..openfoam import dictionaries, syntax
from ..openfoam.dictionary import Dictionary
from ..openfoam.schemes import scalar_scheme
from .ledger import Ledger
from .scalar_field import ScalarField

# The defaults of '#includeFunc scalarTransport', by the first of the Foundation's releases that has
# them. Until release 8 they are v2412's.
_DEFAULTS = {10: "diffusivity viscosity;", 9: "", 0: "field s; schemesField s; D 1e-09;"}
_FOUNDATION_KEYS = re.compile(r"\b(diffusivity|diffusion|alphal|alphat)\s*=")
_TEMPLATE = re.compile(r'#includeEtc\s+"[^"]*scalarTransport(\.cfg)?"')


def _defaults(version: int) -> str:
    first = max(release for release in _DEFAULTS if release <= version)
    return f"type scalarTransport; {_DEFAULTS[first]}"


def _arguments(text: str) -> Iterator[str]:
    """The entries that the arguments of an #includeFunc stand for."""
    for argument in re.findall(r"(?:[^,()]|\([^()]*\))+", text):
        key, is_named, value = argument.partition("=")
        if key.strip():
            yield f"{key} {value};" if is_named else f"field {key};"


def _written_out(case: Path, call: str, version: int) -> str:
    """The function object that an #includeFunc stands for; nothing if it carries no scalar."""
    name, _, arguments = call.partition("(")
    name = name.strip()
    if own := syntax.find(case / "system", name):
        body = _without_templates(syntax.read_text(own), version)
        for key, value, (start, end) in reversed(list(syntax.entries(syntax.blanked(body)))):
            if key in ("FoamFile", name):
                body = body[:start] + (value[1:-1] if key == name else "") + body[end:]
        # The Foundation expands this once the arguments are in. It is the default in any case.
        body = re.sub(r"schemesField\s+\$field\s*;", "", body)
    elif name == "scalarTransport":
        body = _defaults(10 if _FOUNDATION_KEYS.search(arguments) else version)
    else:
        return ""
    if "scalarTransport" not in body:
        return ""
    key = re.sub(r"\W", "_", call)
    return f"\n{key}\n{{\n{body}\n{' '.join(_arguments(arguments.removesuffix(')')))}\n}}\n"


def _without_templates(text: str, version: int) -> str:
    """v2412 keeps its templates elsewhere than the Foundation, and has other defaults in them."""
    return _TEMPLATE.sub(lambda at: "type scalarTransport;" if at[1] else _defaults(version), text)


def _write_out_includes(case: Path, path: Path, version: int) -> None:
    original = syntax.read_text(path)
    text = _without_templates(original, version)
    for call in reversed(list(syntax.INCLUDE_FUNC.finditer(syntax.blanked(text)))):
        text = text[: call.start(1)] + _written_out(case, call[2], version) + text[call.end() :]
    if text != original:
        path.unlink()
        syntax.write_text(path.with_name(path.name.removesuffix(".gz")), text)


def transporters(case: Path, version: int, ledger: Ledger) -> list[Dictionary]:
    """The entries of each. Call it while the controlDict still has its functions.

    `version` is the Foundation's release that the case is for, or 0.
    """
    holders = [syntax.find(case, name) for name in ("system/controlDict", "system/functions")]
    files = {file for path in holders if path for file in (path, *syntax.includes(case, path))}
    for path in files:
        if path.is_relative_to(case):
            _write_out_includes(case, path, version)
    if not any("scalarTransport" in syntax.read_text(path) for path in files if path.is_file()):
        return []
    try:
        found = dictionaries.load(case, "system/controlDict").section("functions").sections()
        found |= dictionaries.load(case, "system/functions").sections()
    except InputError as error:
        ledger.warn(f"The case's scalars were left out, since its functions {error}")
        return []
    objects = (entries for entries in found.values() if entries.word("type") == "scalarTransport")
    return [entries for entries in objects if entries.switch("enabled", True)]


def check_timing(entries: Dictionary, start: float, controls: Dictionary, ledger: Ledger) -> None:
    """We carry a scalar at every step of a run."""
    end = controls.number("endTime", math.inf)
    keys = [key for key in ("timeStart", "startTime") if entries.number(key, start) > start]
    keys += [key for key in ("timeEnd", "endTime") if entries.number(key, end) < end]
    if entries.word("controlMode", "time") != "time":
        keys.append("controlMode")
    if entries.word("executeControl", "timeStep") not in ("timeStep", "always"):
        keys.append("executeControl")
    elif entries.number("executeInterval", 1) > 1:
        keys.append("executeInterval")
    if keys:
        ledger.doubt(
            f"The scalar {entries.word('field', 's')} is solved only at times ({', '.join(keys)}), "
            "and pydevprop carries it from the start of a prediction to its end.",
            "A prediction starts from the developed flow, so remove that if it only waits for it",
        )


def _diffusivity(entries: Dictionary, nu: float, has_model: bool) -> dict[str, Any]:
    """A solver without a turbulence model, such as icoFoam, gives a scalar none by itself."""
    usual = {"nut": "none", "phase": "none", "phi": "phi"}
    if any(entries.word(key, value) != value for key, value in usual.items()):
        raise InputError("it names another flux, phase or viscosity.")
    kind = entries.word("diffusion") or entries.word("diffusivity")  # the Foundation's keys
    if "D" in entries and kind in ("", "constant"):
        return {"diffusivity": entries.number("D"), "turbulent_schmidt": 1e30}
    if kind == "constant":
        raise InputError("its diffusivity is constant, and D is missing.")
    if kind == "none" or not (has_model or kind):
        return {"diffusivity": 0.0, "turbulent_schmidt": 1e30}
    laminar = entries.number("alphal", entries.number("alphaD", 1))
    eddy = entries.number("alphat", entries.number("alphaDt", 1))
    return {"diffusivity": nu * laminar, "turbulent_schmidt": 1 / (eddy or 1e-30)}


def _translate(
    case: Path,
    time: str,
    mesh: Mesh,
    meta: dict[str, Any],
    entries: Dictionary,
    has_model: bool,
    ledger: Ledger,
) -> None:
    name = entries.word("field", "s")
    table = _diffusivity(entries, meta["nu"], has_model)
    if not meta.get("turbulence"):
        del table["turbulent_schmidt"]
    scalar_tables.check({name: table})
    if not syntax.find(case / time, name):
        raise InputError(f"{time}/{name} is missing.")
    if sources := entries.section("fvOptions"):
        sources.write(case / "system/scalarSources")
    reader = ScalarField(case, time, mesh, meta, name)
    start = reader.arrays["values"][: mesh.cells]
    if entries.switch("resetOnStartUp"):
        start = np.zeros_like(start)
    own, scheme = scalar_scheme(
        dictionaries.expand(case, "system/fvSchemes"), entries.word("schemesField", name)
    )
    table |= {"start": reader.value("start", start), "scheme": scheme, **reader.source()}
    table["boundary"] = dict(reader.boundary(table))
    if any(reader.found["dimensions"]):
        table["dimensions"] = reader.found["dimensions"]
    ledger.scalars[name] = {key: value for key, value in table.items() if value is not None}
    ledger.files |= reader.files
    nearest = "" if own.split()[0] == scheme.split()[0] else f", with the scheme {scheme} for {own}"
    ledger.note(f"the scalar {name} became [scalars.{name}]{nearest}")


def translate(
    case: Path,
    time: str,
    mesh: Mesh,
    meta: dict[str, Any],
    objects: list[Dictionary],
    has_model: bool,
    ledger: Ledger,
) -> None:
    """A scalar does not act on the flow, so one that cannot be taken is left out with a warning."""
    for entries in objects:
        try:
            _translate(case, time, mesh, meta, entries, has_model, ledger)
        except Error as error:
            ledger.warnings.append(
                f"The scalar {entries.word('field', 's')} was left out: "
                f"{str(error).splitlines()[-1]} Declare it under [scalars] in study.toml."
            )
        finally:
            (case / "system/scalarSources").unlink(missing_ok=True)
            shutil.rmtree(case / "export", ignore_errors=True)
