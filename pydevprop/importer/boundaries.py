"""Accounts for what we or OpenFOAM would pass over in a case's boundary conditions."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.files import scratch
from ..mesh.mesh import Mesh
from ..openfoam import dictionaries, meshing, programs, syntax
from ..openfoam.dictionary import Dictionary
from ..openfoam.installation import SOLVER
from .ledger import Ledger

# Entries for these exist whether or not the mesh has such a patch.
_GENERIC = re.compile(
    r"wall|patch|defaultFaces|empty|wedge|symmetry.*|cyclic.*|processor.*|nonConformal.*|overset"
    r"|nonuniformTransformCyclic|internal"
)
# What the supported conditions read, and what is often left from another type to no effect.
_KEYS = """type value patchType phi rho psi gamma U p libs gradient refValue refGradient
    valueFraction inletValue outletValue freestreamValue uniformValue origin axis omega ramp
    volumetricFlowRate massFlowRate rhoInlet extrapolateProfile p0 supersonic useImplicit"""
# The same for the types that have more.
_KEYS_OF = {
    "fan": "jump jump0 jumpTable minJump mode uniformJump nonDimensional rpm dm relax",
    "fixedJump": "jump jump0",
    "porousBafflePressure": "jump jump0 D I length uniformJump relax",
    "fanPressure": "direction fanCurve file outOfBounds nonDimensional rpm dm",
    "flowRateOutletVelocity": "rhoOutlet",
    "advective": "fieldInf lInf",
    "turbulentInlet": "referenceField fluctuationScale alpha",
    "mapped": "field setAverage average interpolationScheme",
    "timeVaryingMappedFixedValue": "offset setAverage perturb points fieldTable mapMethod "
    "filterRadius filterSweeps sampleFormat sampleFile readOptions",
}
# What they read too, and we do not. Such a key counts even where it also serves as a macro.
_EFFECTIVE = ("tangentialVelocity", "freestreamBC")


def _conditions(case: Path, time: str, field: str) -> dict[str, Dictionary]:
    """Each key of a field's boundaryField, and its entries."""
    with dictionaries.without_functions(case), scratch(case) as folder:
        try:
            programs.run(case, SOLVER, "-entries", folder.name, "-field", field, "-time", time)
        except FoamError as error:
            raise InputError(f"{time}/{field} cannot be read. {error}") from error
        return Dictionary.parse(syntax.read_text(folder / field)).sections()


def absent_patches(case: Path, time: str) -> list[str]:
    """The patches that U has a condition for, and that the mesh lacks."""
    if not syntax.find(case, f"{time}/U"):
        return []
    with dictionaries.without_functions(case):
        names = meshing.outline(case).names

    def is_used(key: str) -> bool:
        entry = Dictionary({key: ""})
        return bool(_GENERIC.fullmatch(key)) or any(entry.key_for(name) for name in names)

    return [
        key
        for key, entries in _conditions(case, time, "U").items()
        if not is_used(key) and not _GENERIC.fullmatch(entries.word("type", "patch"))
    ]


def patches_without(case: Path, time: str, kind: str) -> list[str]:
    """Those of the mesh whose velocity is of another type."""
    conditions = Dictionary(_conditions(case, time, "U"))
    found = []
    for name, groups in patch_groups(case).items():
        own = name if name in conditions else next((g for g in groups if g in conditions), name)
        if conditions.section(own).word("type") != kind:
            found.append(name)
    return found


def patch_groups(case: Path) -> dict[str, list[str]]:
    """For each of the mesh's patches that is not empty."""
    boundary = syntax.find(case, "constant/polyMesh/boundary")
    assert boundary
    listed = re.findall(r"([^\s(){};]+)\s*\{([^{}]*)\}", syntax.blanked(syntax.read_text(boundary)))
    found = {}
    for name, body in listed:
        entries = Dictionary.parse(body)
        if (kind := entries.word("type")) not in ("", "empty"):
            found[name] = [*entries.items_of("inGroups"), *(["wall"] if kind == "wall" else [])]
    return found


def check_patches(case: Path, time: str, solved: bool, ledger: Ledger) -> None:
    if absent := absent_patches(case, time):
        what = f"{time}/U has a condition for {', '.join(absent[:3])}, which the mesh lacks"
        if solved:
            ledger.note(f"{what}; it was left out")
        else:
            ledger.doubt(
                f"{what}. The mesh may be unfinished.", "Finish the mesh or remove that condition"
            )


def _unread(entries: Dictionary, written: str) -> Iterator[str]:
    """The keys of a condition that we do not follow. `written` is the text of its file."""
    if entries.word("type").startswith(("coded", "expr")):
        return
    for key in entries:
        if key in f"{_KEYS} {_KEYS_OF.get(entries.word('type'), '')}".split() or key.endswith(
            "Coeffs"
        ):
            continue
        if key in _EFFECTIVE or not re.search(rf"\$\W*{re.escape(key)}\b", written):  # no macro
            yield key
    if entries.word("type") == "freestreamPressure" and entries.switch("supersonic"):
        yield "supersonic"


def check_entries(case: Path, time: str, pressure: str, ledger: Ledger) -> None:
    for field in ("U", pressure):
        written = syntax.read_text(syntax.find(case / time, field) or case / time / field)
        for patch, entries in _conditions(case, time, field).items():
            for key in _unread(entries, written):
                ledger.doubt(
                    f"{time}/{field}, boundaryField/{patch}: the entry '{key}' of "
                    f"{entries.word('type')} would have no effect in pydevprop.",
                    "Write the values that it stands for",
                )


def _has_layers(mesh: Mesh) -> bool:
    """Whether a cell has a neighbour, or a boundary condition, in a direction that is empty."""
    offsets = mesh.position[mesh.neighbour] - mesh.position[mesh.owner]
    across = np.linalg.norm(np.delete(offsets, mesh.axes, axis=1), axis=1)
    return bool((across > np.linalg.norm(offsets[:, mesh.axes], axis=1)).any())


def check_exported(mesh: Mesh, time: str, meta: Mapping[str, Any], ledger: Ledger) -> None:
    """What shows only once OpenFOAM has put the conditions on the mesh."""
    if _has_layers(mesh):
        ledger.doubt(
            "constant/polyMesh: not every cell lies between two empty faces. A 2D mesh has one "
            "layer of cells.",
            "Mesh it with one layer, or make those patches symmetry for a 3D flow",
        )
    for field, patch in meta.get("varying_turbulence", ()):
        ledger.doubt(
            f"{time}/{field}, boundaryField/{patch}: the value varies in time. It would start "
            "anew with each pisoFoam run, and would not follow the inlet's speed.",
            "Give its value at the case's own speed, which pydevprop scales as the speed varies",
        )
