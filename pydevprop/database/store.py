"""The stored format: immutable parts, and a manifest that names them. See docs/database.md."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..base.files import checksum, digest, discard, to_json, write_text
from ..base.parts import INDEX, Part, damaged
from ..fv.mesh import Mesh
from .kernel import Basis, Drive, Kernel
from .matrices import BlockRows, Tiled
from .model import Model, Reference, Series

VERSION = 1
MANIFEST = "manifest.json"
_PART_NAME = re.compile(r"(case|series|near|drive|tail)(-[0-9a-f]{16})+")


def part_names(manifest: dict[str, Any]) -> list[str]:
    names = [manifest["case"]]
    for entry in manifest["references"]:
        names += [entry["series"], *entry["near"], entry["drive"], entry["tail"]]
    return [name for name in names if name]


def commit(folder: Path, manifest: dict[str, Any]) -> None:
    """Make the named parts the database, in one rename. Then delete the other parts."""
    parts = {name: checksum(folder / name / INDEX) for name in part_names(manifest)}
    content = json.loads(to_json({**manifest, "format_version": VERSION, "parts": parts}))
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


def read_manifest(folder: Path) -> dict[str, Any]:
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
    return manifest


def previous_references(folder: Path) -> list[dict[str, Any]]:
    """The references of the database that a build replaces; none if that is absent or damaged."""
    try:
        return list(read_manifest(folder)["references"])
    except NewerFormat:
        raise
    except InputError:
        return []


def verify(folder: Path, manifest: dict[str, Any]) -> None:
    for name, expected in manifest["parts"].items():
        if not Part(folder / name).exists():
            raise damaged(folder, f"{name} is missing")
        if checksum(folder / name / INDEX) != expected:
            raise damaged(folder, f"{name}/{INDEX} does not match its checksum")
        Part(folder / name).verify()


def load_reference(folder: Path, entry: dict[str, Any]) -> Reference:
    part = Part(folder / entry["drive"])
    kernels = [
        Kernel(
            BlockRows.load(Part(folder / name)),
            Drive(part["shapes"], part.meta["held"], Tiled.load(part, str(i))),
        )
        for i, name in enumerate(entry["near"])
    ]
    if entry["tail"]:
        part = Part(folder / entry["tail"])
        basis = Basis(Tiled.load(part, "analysis"), part["weight"], part["metric"])
        kernels = [
            replace(k, basis=basis, tail=Tiled.load(part, str(i))) for i, k in enumerate(kernels)
        ]
    return Reference(entry["name"], Series(Part(folder / entry["series"])), kernels)


def load_model(
    folder: Path, manifest: dict[str, Any], mesh: Mesh, cutoff: float | None = None
) -> Model:
    references = [load_reference(folder, entry) for entry in manifest["references"]]
    if cutoff is not None:
        if cutoff < manifest["cutoff"]:
            raise InputError(
                f"The kernels were cut at {manifest['cutoff']:g}, so {cutoff:g} needs a new build. "
                "Set propagator.cutoff in study.toml."
            )
        references = [
            replace(r, kernels=[k.above(cutoff, mesh) for k in r.kernels]) for r in references
        ]
    return Model(mesh, manifest["step"], references)
