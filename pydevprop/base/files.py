"""Writes that are whole or absent, digests, and text as people save it."""

import hashlib
import json
import os
import re
import shutil
import tempfile
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import chardet
import numpy as np

from .errors import InputError

PARTIAL = ".partial-"
# What editors and spreadsheets write. Among all encodings, a short file would be a guess.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")


def digest(*items: Any) -> str:
    """A short name for arrays and JSON values."""
    total = hashlib.sha256()
    for item in items:
        is_array = isinstance(item, np.ndarray)
        total.update(item.tobytes() if is_array else json.dumps(item, sort_keys=True).encode())
    return total.hexdigest()[:16]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def checksums(folder: Path) -> dict[str, str]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): checksum(path) for path in files}


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """A temporary folder, under a name that `sweep_partial` knows."""
    folder = parent / f"{PARTIAL}{uuid.uuid4().hex[:12]}"
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def staged(target: Path, replace: bool = False) -> Iterator[Path]:
    """Fill a folder under another name, and rename it once it is whole.

    Unless `replace` is set, a target that another process finished first is kept.
    """
    with scratch(target.parent) as outer:
        folder = outer / "new"
        folder.mkdir()
        yield folder
        if replace and target.exists():
            target.rename(outer / "old")
        try:
            folder.rename(target)
        except OSError:
            if replace or not target.is_dir():
                raise


def discard(folder: Path) -> None:
    """Delete a folder so that an interruption cannot leave half of it under its name."""
    with scratch(folder.parent) as outer:
        folder.rename(outer / "old")


@contextmanager
def writable(cache: Path) -> Iterator[Path]:
    """The cache itself or, if it is read-only, a temporary one with links to all that it holds."""
    nearest = next(folder for folder in (cache, *cache.parents) if folder.exists())
    if os.access(nearest, os.W_OK):
        yield cache
        return
    with tempfile.TemporaryDirectory(prefix="pydevprop-") as name:
        for path in cache.glob("*"):
            Path(name, path.name).symlink_to(path.absolute())
        yield Path(name)


def is_partial(path: Path) -> bool:
    return re.fullmatch(re.escape(PARTIAL) + "[0-9a-f]{12}", path.name) is not None


def sweep_partial(parent: Path) -> None:
    """Remove what killed processes left behind."""
    for path in filter(is_partial, parent.glob(f"{PARTIAL}*")):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:12]}")
    try:
        partial.write_text(text, encoding="utf-8")
        flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def to_json(data: Any) -> str:
    """Strict JSON: arrays become lists, and non-finite numbers null."""
    return json.dumps(_plain(data), indent=1) + "\n"


def read_typed(path: Path) -> str:
    """A file that a person wrote, in whatever encoding and line ending their editor chose."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    encoding = chardet.detect(data, include_encodings=_ENCODINGS)["encoding"]
    if encoding is None:
        raise InputError(f"{path} is not a text file. Save it as CSV or plain text, in UTF-8.")
    text = data.decode(encoding, errors="replace").replace("\u00a0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_typed(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        cure = "Write key = value, with text in straight double quotes."
        if re.search(r"=\s*-?\d+,\d", line):
            cure = "Write numbers with a decimal point, not a decimal comma."
        elif re.search(r"\[.*;", line):
            cure = "Separate the items of a list with commas, not semicolons."
        elif line and "=" not in line and not line.startswith("["):
            cure = "Start a title or a remark with #."
        raise InputError(f"{path} is not valid TOML: {error}: '{line}'. {cure}") from error
