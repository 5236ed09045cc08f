"""Reads and writes our own field files and dictionaries, with foamlib."""

import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from foamlib import FoamFile

from ..mesh.mesh import Mesh
from .dictionary import Dictionary
from .field_kinds import FIELDS, FieldKind

SHAPING = ("empty", "cyclic", "symmetry", "symmetryPlane", "wedge")  # all fields take such a type
_BINARY_LIST = re.compile(rb"nonuniform\s+List<scalar>\s*(\d+)\s*\(")


class Text(str):
    """A value that goes into a field's file as it is, such as a table."""


def control_entries(
    time_step: float, end: float, every: int, solver: str = "pisoFoam"
) -> dict[str, Any]:
    return {
        "application": solver,
        "startFrom": "latestTime",
        "stopAt": "endTime",
        "endTime": float(end),
        "deltaT": float(time_step),
        "writeControl": "timeStep",
        "writeInterval": int(every),
        "writeFormat": "binary",
        "writePrecision": 12,
        "timePrecision": 10,
        "runTimeModifiable": False,
    }


def _lines(entries: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """foamlib would put a whole dictionary on one line, which nobody can edit."""
    for key, value in entries.items():
        if isinstance(value, Mapping):
            yield from (
                f"{indent}{key}",
                f"{indent}{{",
                *_lines(value, indent + "    "),
                f"{indent}}}",
            )
        elif value is None:
            yield f"{indent}{key};"
        else:
            yield indent + FoamFile.dumps({key: value}, ensure_header=False).decode()


def write_dictionary(path: Path, entries: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    header = {"format": "ascii", "class": "dictionary", "object": path.name}
    path.write_text("\n".join(_lines({"FoamFile": header, **entries})) + "\n", encoding="utf-8")


def link_tree(source: Path, target: Path) -> None:
    """Copy files that nobody changes, as hard links where the file system allows it."""

    def link(old: str, new: str) -> None:
        try:
            os.link(old, new)
        except OSError:
            shutil.copyfile(old, new)

    shutil.copytree(source, target, copy_function=link)
    for name, _, _ in os.walk(target):  # the source may be read-only
        os.chmod(name, os.stat(name).st_mode | 0o200)


def write_field(
    path: Path, cells: np.ndarray, boundary: Mapping[str, Any], units: Sequence[float] = ()
) -> None:
    """(cells, ...), in binary. A scalar has the seven exponents of its `units`.

    Any other field is one of FIELDS, perhaps with a number after its name.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    field = FieldKind(0, 0, 0) if units else FIELDS[path.name.rstrip("0123456789")]
    kind = ("volScalarField", "volVectorField", "volSymmTensorField")[field.rank]
    short: dict[bytes, bytes] = {}

    def safe(value: Any) -> Any:
        """Lists go in afterwards. foamlib takes 3, 6 or 9 scalars for one tensor, and knows only
        some keys as those of fields.
        """
        word = f"pydevpropList{len(short)}x"
        if isinstance(value, Text):
            short[word.encode()] = value.encode()
            return word
        if isinstance(value, Mapping) or np.ndim(value) != (2 if field.rank else 1):
            return value
        value = np.asarray(value, float)
        item = (b"scalar", b"vector", b"symmTensor")[field.rank]
        short[word.encode()] = b"nonuniform List<%s> %d(%s)" % (item, len(value), value.tobytes())
        return word

    def keyword(name: str) -> str:
        """OpenFOAM allows more characters in a patch's name than foamlib does."""
        word = f"pydevpropPatch{len(short)}x"
        short[word.encode()] = name.encode()
        return word

    entries = {
        "FoamFile": {"format": "binary", "class": kind, "object": path.name},
        "dimensions": FoamFile.DimensionSet(*(units or (0, field.metres, field.seconds, 0, 0))),
        "internalField": safe(
            np.ascontiguousarray(cells, dtype=float) if cells.ndim else float(cells)
        ),
        "boundaryField": {
            keyword(name): {key: safe(value) for key, value in entry.items()}
            for name, entry in boundary.items()
        },
    }
    data = FoamFile.dumps(entries)
    for word, text in short.items():
        data = data.replace(word, text)
    path.write_bytes(data + b"\n")


def read_cells(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """The internal field of a file that OpenFOAM wrote for us."""
    # foamlib may not read the rest.
    head = re.split(rb"(?<=;)\s+boundaryField\s", path.read_bytes())[0]
    return np.broadcast_to(np.asarray(FoamFile.loads(head)["internalField"], dtype=float), shape)


def read_patches(path: Path) -> dict[str, np.ndarray | float]:
    """The value on each patch that has one, from a binary scalar field that was written for us."""
    data = path.read_bytes()
    lists: list[np.ndarray] = []
    text = b""  # with each list's number in its place
    position = 0
    while found := _BINARY_LIST.search(data, position):
        text += data[position : found.start()] + b"list %d" % len(lists)
        lists.append(np.frombuffer(data, float, int(found[1]), found.end()))
        position = found.end() + lists[-1].nbytes + len(")")
    field = Dictionary.parse((text + data[position:]).decode("latin-1"))
    values: dict[str, np.ndarray | float] = {}
    for name, condition in field.section("boundaryField").sections().items():
        match condition.words("value"):
            case ["uniform", number]:
                values[name] = float(number)
            case ["list", index]:
                values[name] = lists[int(index)]
    return values


def write_list(path: Path, values: np.ndarray) -> None:
    """A file of constant/boundaryData."""
    path.parent.mkdir(parents=True, exist_ok=True)
    row = "%.12g" if values.ndim == 1 else "(%.12g %.12g %.12g)"
    np.savetxt(path, values, fmt=row, header=f"{len(values)}\n(", footer=")", comments="")


def everywhere(mesh: Mesh, entry: dict[str, Any]) -> dict[str, Any]:
    """A boundaryField with one entry for every patch whose type is not the mesh's own."""
    return {
        patch.far_field or patch.name: {"type": patch.mesh_type}
        if patch.mesh_type in SHAPING
        else entry
        for patch in mesh.patches
    }


def on_patches(mesh: Mesh, values: np.ndarray) -> dict[str, np.ndarray]:
    """Values on our boundary faces, by the case's own patches and in their order."""
    found: dict[str, list[tuple[int, int]]] = {}
    for patch in mesh.boundary:
        ours = range(mesh.nodes_of(patch).start - mesh.cells, mesh.nodes)
        pairs = zip(patch.faces or range(patch.size), ours, strict=False)
        found.setdefault(patch.far_field or patch.name, []).extend(pairs)
    return {name: values[[ours for _, ours in sorted(pairs)]] for name, pairs in found.items()}


def append_to(path: Path, text: str) -> None:
    """OpenFOAM merges a dictionary with an earlier one. The file may be a link to a stored one."""
    whole = path.read_text() + text
    path.unlink()
    path.write_text(whole)
