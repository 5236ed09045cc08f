"""Replaces what we wrote into a folder, and keeps all that the user put there."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError
from .files import PARTIAL, checksum, checksums, scratch, sweep_partial, to_json, write_text
from .progress import log

RECORD = ".pydevprop.json"  # the checksum of each file that we wrote
VERSION = 1

# Finds our files in a folder from a release that kept no record; none if it is no such folder.
Recogniser = Callable[[Path], Iterable[Path] | None]


def _ours(folder: Path, recognise: Recogniser) -> list[Path]:
    try:
        record = json.loads((folder / RECORD).read_text())["files"]
        paths = {
            folder / name: sums for name, sums in record.items() if ".." not in Path(name).parts
        }
        return [
            path
            for path, sums in paths.items()
            if path.is_relative_to(folder) and path.is_file() and checksum(path) in sums
        ]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    if not folder.exists() or (
        folder.is_dir() and all(path.name.startswith(PARTIAL) for path in folder.iterdir())
    ):
        return []
    if not folder.is_dir() or (found := recognise(folder)) is None:
        raise InputError(
            f"{folder} exists and is not an earlier prediction. Choose another folder."
        )
    return [path for path in found if path.is_file()]


def _record(folder: Path, files: dict[str, list[str]]) -> None:
    write_text(folder / RECORD, to_json({"format_version": VERSION, "files": files}))


def _set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.kept{number or ''}") for number in itertools.count())
    return path.rename(next(name for name in names if not name.exists()))


@contextmanager
def replacing(folder: Path, recognise: Recogniser = lambda _: ()) -> Iterator[Path]:
    """Yields an empty folder to fill. Once that is done, its files take the place of our old ones.

    The folder itself stays, since it may be a mount point or a shell's current one.
    """
    folder = folder.absolute()
    old, existed = _ours(folder, recognise), folder.exists()
    sweep_partial(folder)
    try:
        with scratch(folder) as new:
            yield new
            files = {name: [value] for name, value in checksums(new).items()}
            # Whatever stops us from here on, the record covers the old files and the new.
            before = {path.relative_to(folder).as_posix(): [checksum(path)] for path in old}
            _record(folder, {n: before.get(n, []) + files.get(n, []) for n in {*before, *files}})
            for path in old:
                path.unlink()
                for parent in path.relative_to(folder).parents[:-1]:
                    with contextlib.suppress(OSError):  # it holds more
                        (folder / parent).rmdir()
            for name in files:
                if (folder / name).exists():
                    log.warning("Your own %s is now %s.", name, _set_aside(folder / name))
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (new / name).rename(folder / name)
            _record(folder, files)
    finally:
        if not existed and not any(folder.iterdir()):
            folder.rmdir()
