"""Reads and writes our own field files and dictionaries, with foamlib."""

import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from foamlib import FoamFieldFile, FoamFile

from ..fv.mesh import Mesh

_DIMENSIONS = {1: [0, 2, -2, 0, 0, 0, 0], 2: [0, 1, -1, 0, 0, 0, 0]}


def time_name(seconds: float) -> str:
    return f"{seconds:.10g}"


def time_folders(case: Path) -> list[Path]:
    """The folders whose name is a time, in order."""
    timed = []
    for folder in case.iterdir():
        try:
            if folder.is_dir() and np.isfinite(time := float(folder.name)):
                timed.append((time, folder))
        except ValueError:
            continue
    return [folder for _, folder in sorted(timed)]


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
        else:
            yield indent + FoamFile.dumps({key: value}, ensure_header=False).decode()


def write_dictionary(path: Path, entries: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    header = {"format": "ascii", "class": "dictionary", "object": path.name}
    path.write_text("\n".join(_lines({"FoamFile": header, **entries})) + "\n", encoding="utf-8")


def write_viscosity(case: Path, nu: float) -> None:
    write_dictionary(
        case / "constant/transportProperties", {"transportModel": "Newtonian", "nu": float(nu)}
    )


def link_tree(source: Path, target: Path) -> None:
    """Copy files that nobody changes, as hard links where the file system allows it."""

    def link(old: str, new: str) -> None:
        try:
            os.link(old, new)
        except OSError:
            shutil.copyfile(old, new)

    shutil.copytree(source, target, copy_function=link)


def boundary_entries(mesh: Mesh, controls: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """The boundaryField of U and of p."""
    velocity: dict[str, Any] = {}
    pressure: dict[str, Any] = {}
    for patch in mesh.patches:
        constrained = patch.mesh_type in ("empty", "cyclic", "symmetry", "symmetryPlane")
        u: dict[str, Any] = {"type": patch.mesh_type if constrained else "zeroGradient"}
        p = dict(u)
        if patch.role == "fixed":
            value = mesh.expand(controls[mesh.controls_of(patch)].reshape(-1, mesh.dim))
            u = {"type": "fixedValue", "value": value.astype(float)}
        elif patch.role == "open":
            p = {"type": "fixedValue", "value": controls[mesh.controls_of(patch)].astype(float)}
            if patch.backflow is not None:
                u = {"type": "inletOutlet", "inletValue": np.array(patch.backflow, dtype=float)}
        elif patch.role == "slip" and not constrained:
            u = {"type": "slip"}
        velocity[patch.name], pressure[patch.name] = u, p
    return velocity, pressure


def write_field(path: Path, cells: np.ndarray, boundary: Mapping[str, Any]) -> None:
    """A (cells,) kinematic pressure or a (cells, 3) velocity, in binary."""
    path.parent.mkdir(parents=True, exist_ok=True)
    kind = "volScalarField" if cells.ndim == 1 else "volVectorField"
    short: dict[bytes, bytes] = {}

    def safe(value: Any) -> Any:
        """foamlib takes 3, 6 or 9 scalars for one tensor, so such lists go in afterwards."""
        if cells.ndim > 1 or np.shape(value) not in ((3,), (6,), (9,)):
            return value
        word = f"pydevpropList{len(short)}x"
        short[word.encode()] = b"nonuniform List<scalar> %d(%s)" % (len(value), value.tobytes())
        return word

    entries = {
        "FoamFile": {"format": "binary", "class": kind, "object": path.name},
        "dimensions": FoamFile.DimensionSet(*_DIMENSIONS[cells.ndim]),
        "internalField": safe(np.ascontiguousarray(cells, dtype=float)),
        "boundaryField": {
            name: {key: safe(value) for key, value in entry.items()}
            for name, entry in boundary.items()
        },
    }
    data = FoamFile.dumps(entries)
    for word, text in short.items():
        data = data.replace(word, text)
    path.write_bytes(data + b"\n")


def write_state(
    folder: Path, mesh: Mesh, controls: np.ndarray, velocity: np.ndarray, pressure: np.ndarray
) -> None:
    """A time folder, from the (cells, dim) velocity and the (cells,) pressure."""
    u, p = boundary_entries(mesh, controls)
    write_field(folder / "U", mesh.expand(velocity), u)
    write_field(folder / "p", pressure, p)


def read_cells(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """The internal field of a file that OpenFOAM wrote for us."""
    return np.broadcast_to(np.asarray(FoamFieldFile(path).internal_field, dtype=float), shape)
