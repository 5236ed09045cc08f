"""The stored format: immutable parts, and a manifest that names them. See docs/database.md."""

import json
import re
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ..base import formats
from ..base.errors import InputError
from ..base.files import checksum, digest, discard, to_json, write_text
from ..base.formats import NewerFormat
from ..base.parts import INDEX, Part, damaged
from ..base.tuning import TOLERANCE

MANIFEST = "manifest.json"
_PART_NAME = re.compile(r"(case|series|check|near|drive|tail|audit|reduced)(-[0-9a-f]{16})+")


class KernelParts(BaseModel, frozen=True):
    near: list[str]
    drive: str
    tail: str | None = None  # full kernels have none

    @property
    def names(self) -> list[str]:
        return [*self.near, self.drive, *filter(None, [self.tail])]


class Entry(BaseModel, frozen=True):
    """The names of one reference's parts."""

    name: str
    series: str
    kernels: KernelParts | None = None  # all references have them, or none has
    refined: bool = False  # added by --refine, not by study.toml

    @property
    def parts(self) -> list[str]:
        return [self.series, *self.kernels.names] if self.kernels else [self.series]


class Manifest(BaseModel, frozen=True):
    format_version: int = formats.DATABASE
    case: str
    case_digest: str  # of the study's case/
    mesh_fingerprint: str
    settings: dict[str, Any]
    step: float  # s
    references: list[Entry]
    check: str | None = None  # the direct step against the recordings; or else measured when needed
    cutoff: float | None = None  # of the kernels
    audit: str | None = None  # the kernels against the direct step
    kernel_choice: str | None = None  # why "auto" did or did not build them
    tolerance: float = TOLERANCE
    quantities: list[str] = []  # those that "trusted" is about; by default all
    reduced: str | None = None  # the part with the reduced model, if the study has inputs
    scalars: dict[str, Any] = {}  # study.toml's at the time of the build, with their files inlined
    bodies: dict[str, Any] = {}  # study.toml's at the time of the build
    parts: dict[str, str] = {}  # the checksum of each one's index

    @property
    def kernel_kind(self) -> str:
        """What propagator.kernel has come to: "none", "compact" or "full"."""
        if (kernels := self.references[0].kernels) is None:
            return "none"
        return "compact" if kernels.tail else "full"

    @property
    def part_names(self) -> list[str]:
        of_references = (name for entry in self.references for name in entry.parts)
        return [self.case, *of_references, *filter(None, (self.check, self.audit, self.reduced))]


def commit(folder: Path, manifest: Manifest) -> None:
    """Make the named parts the database, in one rename. Then delete the other parts."""
    parts = {name: checksum(folder / name / INDEX) for name in manifest.part_names}
    content = json.loads(to_json({**manifest.model_dump(), "parts": parts}))
    write_text(folder / MANIFEST, to_json({**content, "checksum": digest(content)}))
    for path in parts_in(folder):
        if path.name not in parts:
            discard(path)


def parts_in(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if _PART_NAME.fullmatch(path.name)]


def read_manifest(folder: Path) -> Manifest:
    if not (folder / MANIFEST).exists():
        unfinished = any(folder.glob("case-*"))
        why = "is unfinished: its build is still running, or was interrupted"
        state = why if unfinished else "holds no database"
        raise InputError(f"{folder} {state}. Run 'pydevprop build' on the study.")
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        version = manifest["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(folder, f"{MANIFEST} is unreadable") from error
    formats.refuse_newer(folder, version, formats.DATABASE)
    if manifest.pop("checksum", None) != digest(manifest):
        raise damaged(folder, f"{MANIFEST} does not match its checksum")
    return Manifest.model_validate(formats.upgraded_manifest(manifest))


def previous_manifest(folder: Path) -> Manifest | None:
    """That of the database which a build replaces; none if it is absent or damaged."""
    try:
        return read_manifest(folder)
    except NewerFormat:
        raise
    except InputError:
        return None


def open_parts(folder: Path, manifest: Manifest) -> dict[str, Part]:
    parts = {name: Part(folder.absolute() / name) for name in manifest.parts}
    for name, part in parts.items():
        if not part.exists():
            raise damaged(folder, f"{name} is missing")
        if checksum(part.path / INDEX) != manifest.parts[name]:
            raise damaged(folder, f"{name}/{INDEX} does not match its checksum")
        part.hold()
    recordings = (parts[entry.series].meta for entry in manifest.references)
    formats.upgrade_facts(manifest.format_version, parts[manifest.case].meta, recordings)
    return parts
