"""A case's momentum sources: as v2412 spells them for pisoFoam, and as the direct step has them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..base.errors import InputError
from ..mesh.mesh import Mesh
from ..physics.sources import Source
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


# By type, in any version of OpenFOAM. A reader raises an InputError for what it does not cover.
READERS: dict[str, Callable[[Dictionary], Reading]] = {}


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
