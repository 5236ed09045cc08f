"""Copies a user's case, and translates the copy into one that pisoFoam v2412 runs."""

import gzip
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.files import digest, scratch
from ..fv.operators import Operators
from ..fv.scales import find_scales
from . import dictionaries, fields, programs
from .case import ensure_mesh, export, has_fields, start_time
from .numerics import translate_schemes, translate_solution
from .piso import control_entries

_CLUTTER = shutil.ignore_patterns(
    "*~",
    "*.bak",
    "*.swp",
    ".*",
    "#*#",
    "log",
    "log.*",
    "*.foam",
    "*.pyc",
    "postProcessing",
    "VTK",
    "dynamicCode",
)
_INITIAL = ("0", "0.orig", "0.org")
_INCLUDE = re.compile(rb'(#(?:s?include|includeIfPresent)\s+")([^"]+)"')
_DIMENSIONS = {"U": b"[0 1 -1 0 0 0 0]", "p": b"[0 2 -2 0 0 0 0]"}


def _copy(source: Path, target: Path) -> None:
    """A writable copy, with links followed."""
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        names = [path.name for path in source.iterdir()]
        for name in set(names) - set(_CLUTTER(source, names)):
            _copy(source / name, target / name)
    elif source.is_file():
        shutil.copyfile(source, target)


def _is_text(data: bytes) -> bool:
    return b"\0" not in data[:4096] and not re.search(rb"format\s+binary", data[:4096])


def _tidy(path: Path, original: Path, source: Path, target: Path) -> Iterator[str]:
    """Unix text, and a copy of each file that is included from outside the case."""
    data = path.read_bytes()
    if path.suffix == ".gz" or not _is_text(data):
        return
    outside = []

    def bring_in(match: re.Match[bytes]) -> bytes:
        name = match[2].decode(errors="replace")
        rooted = re.sub(r"^(<case>|\$\{?FOAM_CASE\}?)", lambda _: str(source), name)
        found = (original.parent / rooted).resolve()
        if not found.is_file() or (
            found.is_relative_to(source)
            and original.is_relative_to(source)
            and not Path(name).is_absolute()
        ):
            return match[0]
        copy = (
            target
            / "constant/included"
            / f"{digest(str(found))[:6]}-{re.sub(r'[^A-Za-z0-9.]', '_', found.name)}"
        )
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(found, copy)
            outside.extend(
                [f"copied the included file {name}", *_tidy(copy, found, source, target)]
            )
        return match[1] + f'<constant>/included/{copy.name}"'.encode()

    tidied = _INCLUDE.sub(bring_in, data.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n"))
    if tidied != data:
        path.write_bytes(tidied)
    yield from outside


def _processors(case: Path) -> list[Path]:
    return sorted(path for path in case.glob("processor*") if path.is_dir())


def _latest(case: Path) -> Path | None:
    return next((time for time in reversed(fields.time_folders(case)) if has_fields(time)), None)


def _copy_case(source: Path, target: Path) -> Iterator[str]:
    """All but old times, results and clutter."""
    target.mkdir()
    times = fields.time_folders(source)
    for name in {path.name for path in source.iterdir()} - set(
        _CLUTTER(source, [p.name for p in source.iterdir()])
    ):
        path = source / name
        small = (path.is_file() and path.stat().st_size < 2**20) or (
            path.is_dir() and sum(f.stat().st_size for f in path.rglob("*") if f.is_file()) < 2**20
        )
        if name in ("constant", "system") or (
            small and path not in times and path not in _processors(source) and name not in _INITIAL
        ):
            _copy(path, target / name)
    renamed = {}
    start = _latest(source)
    initial = next((source / name for name in _INITIAL if has_fields(source / name, ".orig")), None)
    if initial:
        _copy(initial, target / "0")
        renamed["0"] = initial
        for name in "Up":
            if not dictionaries.exists(target / "0", name):
                (target / "0" / f"{name}.orig").rename(target / "0" / name)
        if initial.name != "0":
            yield f"{initial.name} became 0"
    if start and float(start.name) > 0:
        _copy(start, target / start.name)
    for path in [
        path for path in target.rglob("*") if path.is_file() and "polyMesh" not in path.parts
    ]:
        top, *rest = path.relative_to(target).parts
        yield from _tidy(path, renamed.get(top, source / top).joinpath(*rest), source, target)


def _reconstruct(source: Path, target: Path) -> Iterator[str]:
    """Join a decomposed case, if it is further on than its root or the root has no mesh."""
    pieces = _processors(source)
    newest, own = _latest(pieces[0]) if pieces else None, _latest(target)
    meshed = any(target.glob("constant/polyMesh/owner*"))
    if not newest or (meshed and own and float(own.name) >= float(newest.name)):
        return
    for piece in pieces:
        for name in ("constant", newest.name):
            _copy(piece / name, target / piece.name / name)
    try:
        if not meshed:
            programs.run(target, "reconstructParMesh", "-constant")
        programs.run(
            target,
            "reconstructPar",
            "-time",
            newest.name,
            "-withZero",
            "-fields",
            "(U p)",
            "-no-lagrangian",
        )
    except FoamError as error:
        raise InputError(f"The processor folders cannot be joined. {error}") from error
    for piece in _processors(target):
        shutil.rmtree(piece)
    yield f"reconstructed time {newest.name} from {len(pieces)} processor folder(s)"


def _translate_fields(folder: Path) -> Iterator[str]:
    """Keep U and p, and whatever they include. Newer Foundation versions name their dimensions."""
    shutil.rmtree(folder / "uniform", ignore_errors=True)
    for name, dimensions in _DIMENSIONS.items():
        path = folder / name
        if not path.exists():
            try:
                path.write_bytes(gzip.decompress((folder / f"{name}.gz").read_bytes()))
            except (OSError, EOFError) as error:
                raise InputError(
                    f"{folder.name}/{name}.gz, internalField: truncated or damaged ({error}). "
                    "Use an earlier time."
                ) from error
            (folder / f"{name}.gz").unlink()
        data = path.read_bytes()
        found = re.search(rb"^\s*dimensions\s+(\[[^\]]*\])", data, re.MULTILINE)
        if found and not re.fullmatch(rb"\[[-\d\s.]+\]", found[1]):
            path.write_bytes(data[: found.start(1)] + dimensions + data[found.end(1) :])
            yield (
                f"{folder.name}/{name}: dimensions {found[1].decode(errors='replace')} became "
                f"{dimensions.decode()}"
            )
        elif found and name == "p" and found[1][1:].split()[0] != b"0":
            raise InputError(
                f"{folder.name}/p, dimensions: the pressure is in pascals, so this is no "
                "incompressible case. Divide it by the density, and give it m2/s2."
            )


def _translate_physics(case: Path) -> Iterator[str]:
    for name in ("constant/physicalProperties", "constant/transportProperties"):
        if "nu" in (entries := dictionaries.read(case, name)):
            break
    else:
        raise InputError("constant/transportProperties, nu: the viscosity is missing. Add it.")
    nu = entries["nu"]
    numbers = [
        item
        for item in (nu if isinstance(nu, tuple) else (nu,))
        if not isinstance(item, str | list | tuple)
    ]
    try:
        value = float(getattr(numbers[-1], "value", numbers[-1]))
    except (IndexError, TypeError) as error:
        raise InputError(f"{name}, nu: {nu!r} is not a number. Give it in m2/s.") from error
    if name != "constant/transportProperties":
        yield f"nu moved from {name} to constant/transportProperties"
    for old in (
        "transportProperties",
        "physicalProperties",
        "turbulenceProperties",
        "momentumTransport",
        "RASProperties",
    ):
        for suffix in ("", ".gz"):
            (case / "constant" / f"{old}{suffix}").unlink(missing_ok=True)
    fields.write_viscosity(case, value)
    fields.write_dictionary(case / "constant/turbulenceProperties", {"simulationType": "laminar"})


def _controls(case: Path) -> dict[str, Any]:
    """The controlDict without its function objects, which may not even resolve here."""
    path = case / "system/controlDict"
    if not path.exists():
        path.write_bytes(gzip.decompress(path.with_suffix(".gz").read_bytes()))
    text = re.sub(r"/\*.*?\*/|//[^\n]*", "", path.read_text(errors="replace"), flags=re.DOTALL)
    if found := re.search(r"\bfunctions\s*([{(])", text):
        opening, closing = found[1], "}" if found[1] == "{" else ")"
        depth = np.cumsum([(c == opening) - (c == closing) for c in text[found.end() - 1 :]])
        text = text[: found.start()] + text[found.end() + int(np.argmax(depth == 0)) :].lstrip(
            " \n;"
        )
    path.write_text(re.sub(r"#includeFunc[^\n]*", "", text))
    return dictionaries.read(case, "system/controlDict") | {"had_functions": bool(found)}


def _fixed_step(case: Path, controls: dict[str, Any], time: str) -> float:
    """The step that an adjustable one would settle at, rounded down to two digits."""
    mesh, start, _ = export(case, time)
    scales = find_scales(mesh, start["controls"], start["velocity"])
    velocity = start["velocity"]
    if not np.ptp(velocity, axis=0).any():  # not developed yet: assume a faster stream everywhere
        velocity = np.broadcast_to(1.2 * scales.speed * scales.direction, velocity.shape)
    operators = Operators(mesh)
    flux = np.abs(((operators.interpolate @ velocity[mesh.host]) * mesh.area).sum(axis=1))
    rate = (abs(operators.outward) @ flux / mesh.volume).max() / 2
    step = min(
        min(float(controls.get("maxCo", 1.0)), 0.9) / max(rate, 1e-300),
        float(controls.get("maxDeltaT", np.inf)),
    )
    unit = 10.0 ** (np.floor(np.log10(step)) - 1)
    return float(f"{np.floor(step / unit + 1e-9) * unit:.2g}")


def _translate(source: Path, target: Path) -> Iterator[str]:
    yield from _copy_case(source, target)
    controls = _controls(target)
    if not isinstance(step := controls.get("deltaT"), int | float) or step <= 0:
        raise InputError(
            "system/controlDict, deltaT: the time step is missing or not positive. Set it."
        )
    end = float(controls.get("endTime", 1000 * step))
    fields.write_dictionary(target / "system/controlDict", control_entries(step, end, 100))
    dictionaries.refuse_unsupported(target)
    application = controls.get("solver", controls.get("application", "pisoFoam"))
    if application != "pisoFoam":
        yield f"the solver {application} became pisoFoam"
    if controls["had_functions"]:
        yield "the function objects were left out"
    yield from _translate_physics(target)
    yield from translate_schemes(target)
    yield from translate_solution(target)
    if (old := target / "constant/polyMesh/blockMeshDict").exists() and not (
        target / "system/blockMeshDict"
    ).exists():
        old.rename(target / "system/blockMeshDict")
        yield "blockMeshDict moved to system/"
    yield from _reconstruct(source, target)
    time = start_time(target)
    yield from _translate_fields(target / time)
    if controls.get("adjustTimeStep") in (True, "y", "t"):
        with scratch(target.parent) as outer:
            shutil.copytree(target, outer / "case")
            ensure_mesh(outer / "case")
            step = _fixed_step(outer / "case", controls, time)
        fields.write_dictionary(target / "system/controlDict", control_entries(step, end, 100))
        yield f"the adjustable time step became a fixed {step:g} s"


def import_case(source: Path, target: Path) -> list[str]:
    """Returns what was translated. `source` is only ever read."""
    source = source.resolve()
    if source.suffix in (".foam", ".OpenFOAM") and source.is_file():
        source = source.parent
    if not dictionaries.exists(source, "system/controlDict"):
        raise InputError(
            f"{source} is no OpenFOAM case: it has no system/controlDict. Check the path."
        )
    return list(_translate(source, target))
