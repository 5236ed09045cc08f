"""Makes our own copy of a user's case, in which OpenFOAM finds every included file."""

import os
import re
import shutil
from pathlib import Path

from ..base.files import digest
from ..openfoam import syntax, times
from . import arithmetic
from .ledger import Ledger

CLUTTER = shutil.ignore_patterns(
    *("*~", "*.bak", "*.swp", ".*", "#*#", "*.pyc"),
    *("log", "log.*", "*.log", "*.foam", "postProcessing", "VTK", "dynamicCode"),
)
INITIAL = re.compile(r"0[._-]?(orig|org|original|init|initial|template)|(orig|org|init)[._-]?0")
SMALL = 2**20  # bytes; anything larger beside system/ and constant/ is copied only if it is named
_REFERENCE = re.compile(
    r'((?:#(?:s?include|includeIfPresent)|\bfile(?:Name)?)\s+)("[^"]+")', re.ASCII
)


def children(folder: Path) -> list[Path]:
    names = sorted(path.name for path in folder.iterdir())
    clutter = CLUTTER(folder, names)
    return [folder / name for name in names if name not in clutter]


def copy(source: Path, target: Path) -> None:
    """A writable copy without clutter, with links followed."""
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        for path in children(source):
            if not (path.is_symlink() and source.resolve().is_relative_to(path.resolve())):
                copy(path, target / path.name)
    elif source.is_file():
        shutil.copyfile(source, target)
        if os.access(source, os.X_OK):
            target.chmod(0o755)


def processors(case: Path) -> list[Path]:
    return sorted(path for path in case.glob("processor*[0-9]*") if path.is_dir())


def _is_small(path: Path) -> bool:
    total = 0
    for file in path.rglob("*") if path.is_dir() else [path]:
        total += file.stat().st_size if file.is_file() else 0
        if total > SMALL:
            return False
    return True


def tidy(path: Path, original: Path, source: Path, case: Path, ledger: Ledger) -> None:
    """Unix text that needs no compiler, and a copy of each file that it reads from elsewhere."""
    if path.suffix == ".gz" or path.stat().st_size > 200 * SMALL:
        return
    text = syntax.read_text(path)
    if syntax.is_binary(text):
        return

    def bring_in(match: re.Match[str]) -> str:
        quoted = match[2].encode("latin-1").decode(errors="replace")
        found = syntax.included_file(source, original, quoted).resolve()
        ours = syntax.included_file(case, path, quoted).resolve()
        if not found.is_file() or (ours.is_file() and ours.is_relative_to(case)):
            # These stand for the folder that OpenFOAM is run in.
            return match[1] + re.sub(r'^"(\.|\$PWD|\$\{PWD\})/', '"<case>/', match[2])
        name = f"{digest(str(found))[:6]}-{re.sub(r'[^A-Za-z0-9.]', '_', found.name)}"
        if not (brought := case / "constant/included" / name).exists():
            brought.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(found, brought)
            ledger.note(f"copied the included file {quoted}")
            tidy(brought, found, source, case, ledger)
        return f'{match[1]}"<constant>/included/{name}"'

    tidied = _REFERENCE.sub(bring_in, text.removeprefix("\xef\xbb\xbf").replace("\r\n", "\n"))
    if arithmetic.is_used(tidied):
        included = "\n".join(map(syntax.read_text, syntax.includes(source, original)))
        tidied = arithmetic.without_compiler(tidied, included)
    if tidied != text:
        syntax.write_text(path, tidied)


def bring(source: Path, case: Path, names: list[str], ledger: Ledger) -> None:
    """Copy some of the files and folders at the top of a case."""
    case.mkdir(exist_ok=True)
    for name in names:
        copy(source / name, case / name)
    for top in (case / name for name in names):
        for path in sorted(top.rglob("*")) if top.is_dir() else [top]:
            geometry = {"polyMesh", "triSurface", "geometry", "boundaryData"} & set(path.parts[-4:])
            if path.is_file() and (not geometry or path.name in ("boundary", "blockMeshDict")):
                tidy(path, source / path.relative_to(case), source, case, ledger)


def copy_case(source: Path, case: Path, named_in: str, ledger: Ledger) -> None:
    """All but results and clutter. `named_in` is the text of the case's scripts."""
    results = [*processors(source), *(t for t in times.time_folders(source) if float(t.name))]
    names = [
        path.name
        for path in children(source)
        if path not in results
        and (
            path.name in ("constant", "system")
            or path in times.time_folders(source)
            or INITIAL.fullmatch(path.name)
            or path.name in named_in
            or _is_small(path)
        )
    ]
    bring(source, case, names, ledger)
