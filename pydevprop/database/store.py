"""The stored format: immutable parts, and a manifest that names them. See docs/database.md."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ..base.errors import InputError
from ..base.files import checksum, digest, discard, to_json, write_text
from ..base.parts import INDEX, Part, damaged
from ..base.tuning import TOLERANCE
from ..fv.mesh import Mesh
from .kernel import Basis, Drive, Kernel
from .matrices import BlockRows, Tiled
from .model import Model, Reference, Series

VERSION = 2
MANIFEST = "manifest.json"
_PART_NAME = re.compile(r"(case|series|near|drive|tail|audit|reduced)(-[0-9a-f]{16})+")


class Entry(BaseModel, frozen=True):
    """The names of one reference's parts."""

    name: str
    series: str
    near: list[str]
    drive: str
    tail: str | None = None
    refined: bool = False  # added by --refine, not by study.toml

    @property
    def parts(self) -> list[str]:
        return [self.series, *self.near, self.drive, *([self.tail] if self.tail else [])]


class Manifest(BaseModel, frozen=True):
    format_version: int = VERSION
    case: str
    case_digest: str | None = None  # of the study's case/; version 1 has none
    mesh_fingerprint: str
    settings: dict[str, Any]
    step: float  # s
    cutoff: float
    references: list[Entry]
    audit: str | None = None  # version 1 has neither this part nor a tolerance
    tolerance: float = TOLERANCE
    reduced: str | None = None  # the part with the reduced model, if the study has inputs
    scalars: dict[str, Any] = {}  # study.toml's at the time of the build, with their files inlined
    parts: dict[str, str] = {}  # the checksum of each one's index


def commit(folder: Path, manifest: Manifest) -> None:
    """Make the named parts the database, in one rename. Then delete the other parts."""
    names = [manifest.case, *(name for entry in manifest.references for name in entry.parts)]
    names += filter(None, (manifest.audit, manifest.reduced))
    parts = {name: checksum(folder / name / INDEX) for name in names}
    content = json.loads(to_json({**manifest.model_dump(), "parts": parts}))
    write_text(folder / MANIFEST, to_json({**content, "checksum": digest(content)}))
    for path in parts_in(folder):
        if path.name not in parts:
            discard(path)


def parts_in(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if _PART_NAME.fullmatch(path.name)]


class NewerFormat(InputError):
    pass


def refuse_newer(path: Path, version: Any, known: int) -> None:
    if isinstance(version, int) and version > known:
        raise NewerFormat(
            f"{path} has format version {version}, from a newer pydevprop. This one reads up to "
            f"version {known}. Upgrade pydevprop."
        )


def read_manifest(folder: Path) -> Manifest:
    if not (folder / MANIFEST).exists():
        unfinished = any(folder.glob("case-*"))
        state = "is unfinished: its build was interrupted" if unfinished else "holds no database"
        raise InputError(f"{folder} {state}. Run 'pydevprop build' on the study.")
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        version = manifest["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(folder, f"{MANIFEST} is unreadable") from error
    refuse_newer(folder, version, VERSION)
    if manifest.pop("checksum", None) != digest(manifest):
        raise damaged(folder, f"{MANIFEST} does not match its checksum")
    return Manifest.model_validate(manifest)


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
        part.verify()
        part.hold()
    return parts


def load_reference(parts: Mapping[str, Part], entry: Entry) -> Reference:
    part = parts[entry.drive]
    kernels = [
        Kernel(
            BlockRows.load(parts[name]),
            Drive(part["shapes"], part.meta["held"], Tiled.load(part, str(i))),
        )
        for i, name in enumerate(entry.near)
    ]
    if entry.tail:
        part = parts[entry.tail]
        basis = Basis(Tiled.load(part, "analysis"), part["weight"], part["metric"])
        kernels = [
            replace(k, basis=basis, tail=Tiled.load(part, str(i))) for i, k in enumerate(kernels)
        ]
    return Reference(entry.name, Series(parts[entry.series]), kernels)


def load_model(
    parts: Mapping[str, Part], manifest: Manifest, mesh: Mesh, cutoff: float | None = None
) -> Model:
    references = [load_reference(parts, entry) for entry in manifest.references]
    if cutoff is not None:
        references = [
            replace(r, kernels=[k.above(cutoff, mesh) for k in r.kernels]) for r in references
        ]
    return Model(mesh, manifest.step, references)
