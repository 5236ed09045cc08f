"""A case's momentum sources: as v2412 spells them for pisoFoam, and as the direct step has them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..mesh.mesh import Mesh
from ..physics.sources import BodyForce, Source
from . import dictionaries
from .dictionary import Dictionary

DICTIONARY = "fvOptions"  # the one in which a study's case has them all
FILES = tuple(
    f"{folder}/{name}"
    for folder in ("constant", "system")
    for name in ("fvOptions", "fvModels", "fvConstraints", "MRFProperties", "MRFZones")
)


class Reading(NamedTuple):
    entries: Mapping[str, Any]  # for v2412, of a type that is among the READERS too
    on_mesh: Callable[[Mesh], Source]


def _everywhere_and_always(source: Dictionary) -> None:
    """Each version has its own key for the cells."""
    cells = source.word("selectionMode") or source.word("select") or source.word("cellZone")
    if cells != "all":
        raise InputError(
            f"{source.where}selectionMode: a source must act on all cells. If it only drives the "
            "flow along a duct, spread it with 'selectionMode all'."
        )
    if "timeStart" in source:
        raise InputError(
            f"{source.where}timeStart: a source must act at all times. Remove timeStart and "
            "duration if it does so in the flow that you want to record."
        )


def _constant(words: list[str], count: int, where: str) -> list[float]:
    """The numbers of an entry that may be a Function1."""
    given = " ".join(words).removeprefix("constant").replace("(", " ").replace(")", " ").split()
    with suppress(ValueError):
        if len(given) == count:
            return [float(word) for word in given]
    raise InputError(f"{where}: a source must be constant and uniform. Give plain numbers.")


def _body_force(source: Dictionary) -> Reading:
    source = source.section(source.word("type") + "Coeffs") or source
    _everywhere_and_always(source)
    fields = source.section("injectionRateSuSp") or source.section("sources")
    if list(fields) != ["U"]:
        raise InputError(
            f"{source.where}sources: only a source of U is supported. Give a scalar's source "
            "under [scalars] in study.toml."
        )
    if parts := fields.section("U"):
        su = _constant(parts.words("explicit") or ["0"] * 3, 3, f"{parts.where}explicit")
        [sp] = _constant(parts.words("implicit") or ["0"], 1, f"{parts.where}implicit")
    else:
        *su, sp = _constant(fields.words("U"), 4, f"{fields.where}U")
    mode = source.word("volumeMode")
    if mode not in ("specific", "absolute"):
        raise InputError(f"{source.where}volumeMode: give 'specific' or 'absolute'.")

    def on_mesh(mesh: Mesh) -> BodyForce:
        volume = mesh.volume.sum() if mode == "absolute" else 1.0
        return BodyForce(np.array(su)[list(mesh.axes)] / volume, sp / volume)

    entries = {
        "type": "vectorSemiImplicitSource",
        "selectionMode": "all",
        "volumeMode": mode,
        "sources": {"U": f"(({' '.join(map(repr, su))}) {sp!r})"},
    }
    return Reading(entries, on_mesh)


# By type, in any version of OpenFOAM. A reader raises an InputError for what it does not cover.
READERS: dict[str, Callable[[Dictionary], Reading]] = {
    "vectorSemiImplicitSource": _body_force,
    "semiImplicitSource": _body_force,  # the Foundation's name
}


def active(case: Path) -> Iterator[tuple[str, str, Dictionary]]:
    """The file, the name and the entries of each source that is switched on."""
    for name in FILES:
        entries = dictionaries.load(case, name)
        for key, source in (entries.section("options") or entries).sections().items():
            if source and source.switch("active", True):
                yield name, key, source


def supported(case: Path) -> Dictionary:
    """All that are, for our fvOptions. `physics.source_terms` names the others."""
    found = Dictionary()
    for _, key, source in active(case):
        if reader := READERS.get(source.word("type")):
            with suppress(InputError):
                unique = key if key not in found else f"{key}{len(found)}"
                found[unique] = reader(source).entries
    return found


def read(text: str, mesh: Mesh) -> list[Source]:
    """From the text of what `supported` gave."""
    entries = Dictionary.parse(text, DICTIONARY).sections().values()
    return [READERS[source.word("type")](source).on_mesh(mesh) for source in entries]
