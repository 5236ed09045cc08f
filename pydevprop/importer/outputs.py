"""Turns the function objects that watch a case into a study's probes, bodies and patch outputs."""

import glob
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..mesh.mesh import Mesh
from ..mesh.points import CellFinder
from ..openfoam import dictionaries, syntax
from ..openfoam.dictionary import Dictionary
from ..openfoam.installation import installation
from . import boundaries, functions
from .ledger import Ledger

# Without one of these words, no function object is worth resolving through OpenFOAM.
_CANDIDATE = re.compile(r"(?i)force|probes|surfaceFieldValue|patch")
_FOUNDATION_NAMES = {"patchFlowRate": "flowRatePatch"}  # v2412's, for a ready-made one
_SCALES = {"area": "Aref", "length": "lRef", "speed": "magUInf"}
# A patch's output, by the field and the operation that a surfaceFieldValue gives it with.
_OF_THE_FLOW = {
    ("p", "areaAverage"): "pressure",
    ("phi", "sum"): "flow_rate",
    ("U", "areaNormalIntegrate"): "flow_rate",
}
_OF_A_SCALAR = {"weightedAverage": "mean", "weightedSum": "flux"}  # weighted by phi


def _vectors(entries: Dictionary, key: str) -> np.ndarray:
    """(count, 3)"""
    try:
        vectors = np.array(entries.items_of(key), dtype=float).reshape(-1, 3)
    except ValueError:
        vectors = np.zeros((0, 3))
    if not len(vectors) or not np.isfinite(vectors).all():
        raise InputError(f"its {key} is not given as (x y z)")
    return vectors


def _written_out(case: Path, call: str) -> str:
    """An #includeFunc with arguments, as a dictionary. v2412 reads none that has a space."""
    name, _, rest = (part.strip() for part in call.partition("("))
    shipped = installation().root / "etc/caseDicts/postProcessing"
    known = shipped.rglob(glob.escape(_FOUNDATION_NAMES.get(name, name)))
    template = syntax.find(case / "system", name) or next(filter(Path.is_file, known), None)
    if template is None:
        return ""
    arguments = [each.strip() for each in rest.removesuffix(")").split(",") if each.strip()]
    entries = [each.replace("=", " ", 1) for each in arguments if "=" in each]
    if fields := [each for each in arguments if "=" not in each]:
        entries.append(f"fields ({' '.join(fields)})")
    label = re.sub(r"[^\w=,.]+", "_", ",".join(arguments))
    return f'\n{name}({label})\n{{\n#include "{template}"\n{"; ".join(entries)};\n}}\n'


def _load(case: Path, name: str) -> Dictionary:
    if not (path := syntax.find(case, name)):
        return Dictionary()
    text = syntax.read_text(path)
    for call in reversed(list(syntax.INCLUDE_FUNC.finditer(syntax.blanked(text)))):
        if re.search(r"\(\s*[^\s)]", call[2]):
            text = text[: call.start(1)] + _written_out(case, call[2]) + text[call.end() :]
    copy = f"{name}.resolved"
    syntax.write_text(case / copy, text)
    try:
        return dictionaries.load(case, copy)
    finally:
        (case / copy).unlink()


def _resolved(case: Path) -> dict[str, Dictionary]:
    controls = _load(case, "system/controlDict")
    listed = controls.get("functions")
    if isinstance(listed, str):  # old cases have a list of dictionaries
        controls["functions"] = Dictionary.parse(listed.strip()[1:-1])
    found = controls.section("functions").sections()
    found |= _load(case, "system/functions").sections()
    return {name: entries for name, entries in found.items() if entries.switch("enabled", True)}


def watchers(case: Path, ledger: Ledger) -> dict[str, Dictionary]:
    """By name, with no entries if they are not known. Call it before the scalars are read."""
    kinds = {
        name: kind
        for name, kind in functions.declared(case)
        if "scalarTransport" not in (name, kind)
    }
    found = {}
    written = [*kinds, *kinds.values(), *(text for _, text in functions.texts(case))]
    if _CANDIDATE.search(" ".join(written)):
        try:
            found = _resolved(case)
        except InputError as error:
            ledger.warn(f"The case's probes and forces were left out, since its functions {error}")
    # A ready-made one has its arguments in its name, which may itself be one of them.
    named = {name.partition("(")[0] for name in found}
    unknown = {name: Dictionary() for name in kinds if name not in named}
    return {n: e for n, e in found.items() if e.word("type") != "scalarTransport"} | unknown


def _patches(case: Path, mesh: Mesh, selectors: Sequence[str]) -> list[str]:
    """Those that the names, groups and patterns select, as in OpenFOAM."""
    wanted = Dictionary(dict.fromkeys(selectors))
    usable = {
        patch.name for patch in mesh.with_role("fixed", "open", "slip") if not patch.far_field
    }
    found = []
    for name, groups in boundaries.patch_groups(case).items():
        if any(wanted.key_for(each) for each in (name, *groups)):
            if name not in usable:
                raise InputError(f"the patch {name} is cyclic or a far field, and has no outputs")
            found.append(name)
    if not found:
        raise InputError(f"no patch matches ({' '.join(selectors)})")
    return found


def _probes(entries: Dictionary, mesh: Mesh, ledger: Ledger) -> str:
    finder = CellFinder(mesh)
    points = _vectors(entries, "probeLocations").tolist()
    outside = [point for point in points if finder.cell_at(point) is None]
    inside = [point for point in points if point not in outside]
    if not inside:
        raise InputError("its points are outside the mesh")
    first = len(ledger.probes)
    ledger.probes += inside
    last = f" to probe{len(ledger.probes) - 1}" if len(inside) > 1 else ""
    said = f"became probe{first}{last} of predict.probes, with U and p in the nearest cell"
    if others := [field for field in entries.items_of("fields") if field not in ("U", "p")]:
        said += f", and without {', '.join(others)}"
    if outside:
        said += f"; outside the mesh, and left out: {', '.join(map(str, outside))}"
    return said


def _frame(entries: Dictionary) -> tuple[Dictionary, Dictionary | None]:
    """What holds the origin; and what holds e1 and e3, unless the axes are given otherwise."""
    if "CofR" in entries and "coordinateSystem" not in entries:
        axes = {"e1": entries.get("dragDir", "(1 0 0)"), "e3": entries.get("liftDir", "(0 0 1)")}
        return Dictionary(origin=entries["CofR"]), Dictionary(axes)
    system = entries.section("coordinateSystem") if "coordinateSystem" in entries else entries
    rotation = system.section("rotation") or system.section("coordinateRotation") or system
    return system, rotation if "e1" in rotation and "e3" in rotation else None


def _scales(entries: Dictionary, axes: Dictionary | None) -> dict[str, Any]:
    if axes is None:
        raise InputError("its directions are given neither as dragDir and liftDir nor as e1 and e3")
    drag, lift = (_vectors(axes, key)[0] for key in ("e1", "e3"))
    table: dict[str, Any] = {ours: entries.number(theirs, 0) for ours, theirs in _SCALES.items()}
    if not (min(table.values()) > 0 and np.cross(drag, lift).any()):
        raise InputError("it needs a positive Aref, lRef and magUInf, and two directions")
    drag = drag - (drag @ lift) / (lift @ lift) * lift  # OpenFOAM keeps the lift's direction
    return table | {"drag_direction": drag.tolist(), "lift_direction": lift.tolist()}


def _body(name: str, entries: Dictionary, case: Path, mesh: Mesh, ledger: Ledger) -> str:
    if entries.switch("directForceDensity") or "cellZones" in entries:
        raise InputError("it sums a force in the cells")
    origin, axes = _frame(entries)
    table: dict[str, Any] = {
        "patches": _patches(case, mesh, entries.items_of("patches")),
        "centre": _vectors(origin, "origin")[0].tolist(),
    }
    remarks = ["per unit density"]
    if entries.word("type") == "forceCoeffs":
        table |= _scales(entries, axes)
        remarks = ["whose cm is minus CmPitch"]
    elif "CofR" not in entries:
        remarks.append("in the mesh's axes")
    if entries.number("pRef", 0):
        remarks.append("without its pRef")
    if entries.switch("porosity"):
        table["porosity"] = True
        remarks.append("with the porous zones in its pressure force")
    body = re.sub(r"\W+", "_", name.partition("(")[0]).strip("_") or "body"
    while body in ledger.bodies or any(body == patch.name for patch in mesh.patches):
        body += "_body"
    ledger.bodies[body] = table
    return f"became [bodies.{body}], {', '.join(remarks)}"


def _output(entries: Dictionary, field: str, patch: str, ledger: Ledger) -> str | None:
    operation = entries.word("operation")
    weights = entries.items_of("weightField") or entries.items_of("weightFields")
    if field not in ledger.scalars:
        output = _OF_THE_FLOW.get((field, operation))
        return output and f"{patch}.{output} in history.csv"
    if operation == "CoV":
        return f"scalars.{field}.patches.{patch}.cov in summary.json, weighted by flow, not area"
    if weights == ["phi"] and operation in _OF_A_SCALAR:
        return f"{patch}.{field}.{_OF_A_SCALAR[operation]} in history.csv"
    return None


def _patch_outputs(entries: Dictionary, case: Path, mesh: Mesh, ledger: Ledger) -> str:
    # The Foundation's versions have the keys `select` and `patch`.
    if "patch" not in entries and entries.word("regionType", entries.word("select")) != "patch":
        raise InputError("its surface is no patch")
    selectors = entries.items_of("patch") or entries.items_of("names") or entries.items_of("name")
    patch, *more = _patches(case, mesh, selectors)
    if more:
        raise InputError("it joins several patches, and each has its own outputs")
    if entries.word("postOperation", "none") != "none" or entries.number("scaleFactor", 1) != 1:
        raise InputError("it has a postOperation or a scaleFactor")
    fields = entries.items_of("field") or entries.items_of("fields")
    outputs = {field: _output(entries, field, patch, ledger) for field in fields}
    lacking = [field for field, output in outputs.items() if not output]
    missing = f"no output is the {entries.word('operation')} of {', '.join(lacking)}"
    if len(lacking) == len(outputs):
        raise InputError(missing)
    said = f"is {' and '.join(filter(None, outputs.values()))}"
    return f"{said}; {missing}" if lacking else said


def translate(case: Path, mesh: Mesh, objects: Mapping[str, Dictionary], ledger: Ledger) -> None:
    """After the scalars. None acts on the flow, so one that cannot be followed is no obstacle."""
    left_out = []
    for name, entries in objects.items():
        kind = entries.word("type")
        try:
            if kind == "probes":
                said = _probes(entries, mesh, ledger)
            elif kind in ("forces", "forceCoeffs"):
                said = _body(name, entries, case, mesh, ledger)
            elif kind == "surfaceFieldValue":
                said = _patch_outputs(entries, case, mesh, ledger)
            else:
                left_out.append(name)
                continue
        except InputError as error:
            ledger.warn(f"The function object {name} was left out: {str(error).rstrip('.')}.")
        else:
            ledger.note(f"the function object {name} {said}")
    if left_out:
        ledger.note(f"these function objects were left out: {', '.join(left_out)}")
