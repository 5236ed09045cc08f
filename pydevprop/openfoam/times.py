"""Time folders: which one a run starts from, and which mesh belongs to it."""

import math
import shutil
from collections.abc import Iterable
from pathlib import Path

from ..base.errors import InputError
from .dictionary import Dictionary
from .syntax import find


def time_name(seconds: float) -> str:
    return f"{seconds:.10g}"


def time_folders(case: Path) -> list[Path]:
    """The folders whose name is a time, in order."""
    timed = []
    for folder in case.iterdir():
        try:
            if folder.is_dir() and math.isfinite(time := float(folder.name)):
                timed.append((time, folder))
        except ValueError:
            continue
    return [folder for _, folder in sorted(timed)]


def has_fields(folder: Path) -> bool:
    return bool(find(folder, "U") and (find(folder, "p") or find(folder, "p_rgh")))


def has_mesh(folder: Path) -> bool:
    """Whether `constant` or a time folder holds a whole mesh."""
    return find(folder, "polyMesh/owner") is not None


def field_times(case: Path) -> list[str]:
    return [folder.name for folder in time_folders(case) if has_fields(folder)]


def start_time(times: Iterable[str], controls: Dictionary) -> str:
    """The time that the controlDict's startFrom picks; the latest, if it names none of these."""
    ordered = sorted(times, key=float)
    if not ordered:
        raise InputError("The case has no time folder with both U and p. Add 0/U and 0/p.")
    if controls.get("startFrom") == "firstTime":
        return ordered[0]
    wanted = math.inf
    if controls.get("startFrom") == "startTime":
        wanted = controls.number("startTime", 0)
    return next((time for time in ordered if math.isclose(float(time), wanted)), ordered[-1])


def mesh_folders(case: Path, time: str) -> list[Path]:
    """Those that OpenFOAM takes a time's mesh from. A later one may hold only moved points."""
    folders = [case / "constant", *(t for t in time_folders(case) if float(t.name) <= float(time))]
    whole = [index for index, folder in enumerate(folders) if has_mesh(folder)]
    return [f for f in folders[whole[-1] :] if find(f, "polyMesh/points")] if whole else []


def adopt_mesh(source: Path, time: str, target: Path) -> None:
    """Make the mesh of a time in `source` the constant mesh of `target`, which may be the same."""
    folders = mesh_folders(source, time)
    mesh = target / "constant/polyMesh"
    if folders and folders[0] != target / "constant":
        shutil.rmtree(mesh, ignore_errors=True)
    for folder in (f for f in folders if f != target / "constant"):
        mesh.mkdir(parents=True, exist_ok=True)
        for path in (p for p in (folder / "polyMesh").iterdir() if p.is_file()):
            if old := find(mesh, path.name.removesuffix(".gz")):
                old.unlink()
            shutil.copyfile(path, mesh / path.name)
    for folder in time_folders(target):
        shutil.rmtree(folder / "polyMesh", ignore_errors=True)
