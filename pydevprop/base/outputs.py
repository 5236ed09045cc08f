"""Replaces what we wrote into a folder, and keeps all that the user put there."""

import itertools
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from .errors import Error, InputError
from .files import checksum, checksums, is_partial, scratch, sweep_partial, to_json, write_text
from .progress import log

RECORD = ".pydevprop.json"  # the checksum of each file that we wrote
LOCK = ".pydevprop.lock"
VERSION = 1


def is_ours(folder: Path) -> bool:
    """Whether it is new, or empty, or a folder that we have written into."""
    if not folder.exists() or (folder / RECORD).exists():
        return True
    return folder.is_dir() and all(is_partial(p) or p.name == LOCK for p in folder.iterdir())


def _recorded(folder: Path) -> dict[str, list[str]]:
    """The checksums that each of our files may have. Without a sound record, no file is ours."""
    try:
        record = json.loads((folder / RECORD).read_text())
        is_newer = record["format_version"] > VERSION
        files = {name: list(sums) for name, sums in record["files"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
    if is_newer:
        raise InputError(
            f"{folder / RECORD} is from a newer pydevprop. Upgrade pydevprop, or choose another "
            "folder."
        )
    return files


def _unchanged(folder: Path, recorded: dict[str, list[str]]) -> dict[str, str]:
    """The checksums of our files that are still as we wrote them. None lies behind a link."""
    found = {}
    for name, sums in recorded.items():
        path = folder / name
        is_inside = path.is_relative_to(folder) and Path(os.path.realpath(path)) == path
        if is_inside and path.is_file() and (present := checksum(path)) in sums:
            found[name] = present
    return found


def _record(folder: Path, files: dict[str, list[str]]) -> None:
    write_text(folder / RECORD, to_json({"format_version": VERSION, "files": files}))


def _remove(folder: Path, name: str) -> None:
    (folder / name).unlink()
    for parent in Path(name).parents[:-1]:
        with suppress(OSError):  # it holds more
            (folder / parent).rmdir()


def _kept_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.kept{number or ''}") for number in itertools.count())
    return next(name for name in names if not os.path.lexists(name))


def _set_aside(path: Path) -> None:
    kept = path.rename(_kept_name(path))
    log.warning("%s may be your own work, so it is kept as %s.", path, kept.name)


def _move_outdated(folder: Path, paths: Collection[Path]) -> None:
    if not paths:
        return
    kept = _kept_name(folder / "earlier")
    kept.mkdir()
    for path in paths:
        path.rename(kept / path.name)
    log.warning("What was added to the earlier fields, or made from them, is now in %s.", kept)


def _make_way(folder: Path, name: str, new_checksum: str) -> None:
    """Set aside whatever has the name of a new file, or of one of its folders."""
    for parent in reversed(Path(name).parents[:-1]):
        path = folder / parent
        if path.is_symlink() or path.is_file():
            _set_aside(path)
        path.mkdir(exist_ok=True)
    path = folder / name
    if path.is_symlink() or path.is_dir() or (path.exists() and checksum(path) != new_checksum):
        _set_aside(path)


@contextmanager
def _sole_writer(folder: Path, wait: bool) -> Iterator[None]:
    """The lock goes with its process, however that ends. A new folder that stays empty goes too."""
    is_new = not folder.exists()
    lock = FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        if not wait:
            raise Error(
                f"Another pydevprop is writing into {folder}. Wait for it to finish, or choose "
                "another folder."
            ) from None
        log.info("Waiting for another pydevprop, which is writing into %s", folder)
        lock.acquire()
    except OSError as error:
        raise InputError(
            f"Cannot write into {folder}: {error.strerror}. Check its path and permissions, or "
            "work in another folder."
        ) from error
    try:
        yield
    finally:
        if is_new and os.listdir(folder) == [LOCK]:
            (folder / LOCK).unlink()
            folder.rmdir()
        lock.release()


@contextmanager
def replacing(
    folder: Path, outdated: Callable[[Path], Iterable[Path]] = lambda _: (), wait: bool = False
) -> Iterator[Path]:
    """Yields an empty folder to fill. Once that is done, its files take the place of our old ones.

    The folder itself stays, since it may be a mount point or a shell's current one.

    Args:
        outdated: Finds the entries of the folder that belong with our old files. They are moved.
        wait: Wait for another writer. By default the second one is refused.
    """
    folder = Path(os.path.realpath(folder))
    with _sole_writer(folder, wait):
        recorded = _recorded(folder)
        sweep_partial(folder)
        with scratch(folder) as new:
            yield new
            old = _unchanged(folder, recorded)  # only now, since the user may edit during a run
            files = checksums(new)
            # Whatever stops us from here on, the record covers the old files and the new.
            both = {name: [value] for name, value in old.items()}
            for name, value in files.items():
                both.setdefault(name, []).append(value)
            _record(folder, both)
            for name in old:
                _remove(folder, name)
            _move_outdated(folder, list(outdated(folder)))
            for name, value in files.items():
                _make_way(folder, name, value)
                (new / name).replace(folder / name)
            _record(folder, {name: [value] for name, value in files.items()})
