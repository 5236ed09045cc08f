"""Accounts for what OpenFOAM would pass over in the boundaryField of U and p."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..openfoam import dictionaries, meshing, syntax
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


def _conditions(case: Path, name: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Each key of a field's boundaryField, and its entries."""
    if syntax.is_binary(syntax.read_text(syntax.find(case, name) or case / name)):
        return  # a program wrote it, from the mesh's own patches
    with dictionaries.without_functions(case):
        text = syntax.blanked(dictionaries.expand(case, name))
    for key, body, _ in syntax.entries(text):
        for patch, entry, _ in syntax.entries(body[1:-1]) if key == "boundaryField" else ():
            if entry.startswith("{"):
                yield patch, {key: value for key, value, _ in syntax.entries(entry[1:-1])}


def absent_patches(case: Path, time: str) -> list[str]:
    """The patches that U has a condition for, and that the mesh lacks."""
    if not syntax.find(case, f"{time}/U"):
        return []
    with dictionaries.without_functions(case):
        names = meshing.outline(case).names

    def matches(key: str) -> bool:
        if not key.startswith('"'):
            return key in names or bool(_GENERIC.fullmatch(key))
        try:
            return key == '".*"' or any(re.fullmatch(key[1:-1], name) for name in names)
        except re.error:
            return True

    return [
        patch
        for patch, entries in _conditions(case, f"{time}/U")
        if not matches(patch) and not _GENERIC.fullmatch(entries.get("type", "patch"))
    ]


def check_patches(case: Path, time: str, solved: bool, ledger: Ledger) -> None:
    if absent := absent_patches(case, time):
        what = f"{time}/U has a condition for {', '.join(absent[:3])}, which the mesh lacks"
        if solved:
            ledger.note(f"{what}; it was left out")
        else:
            ledger.doubt(
                f"{what}. The mesh may be unfinished.", "Finish the mesh or remove that condition"
            )


def check_entries(case: Path, time: str, ledger: Ledger) -> None:
    for name in (f"{time}/U", f"{time}/p"):
        written = syntax.read_text(syntax.find(case, name) or case / name)
        for patch, entries in _conditions(case, name):
            kind = entries.get("type", "")
            if kind.startswith(("coded", "expr")):
                continue
            for key in entries:
                is_macro = re.search(rf"\$\W*{re.escape(key)}\b", written)
                if key not in _KEYS.split() and not key.endswith("Coeffs") and not is_macro:
                    ledger.doubt(
                        f"{name}, boundaryField/{patch}: the entry '{key}' of {kind} would have "
                        "no effect in pydevprop.",
                        "Write the values that it stands for",
                    )
