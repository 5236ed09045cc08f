"""Reads the velocity of a user's time folder, without OpenFOAM.

foamlib hangs on a truncated ASCII field and checks no length, so the one entry that we need is
read here.
"""

import gzip
import re
import zlib
from pathlib import Path

import numpy as np

from ..base.errors import InputError

_COMMENT = rb"//[^\n]*|/\*.*?\*/"
_GAP = rb"(?:\s|" + _COMMENT + rb")*+"
_ENTRY = re.compile(
    rb"(?:^|[;}])[ \t]*internalField"
    + _GAP
    + rb"(?:uniform|nonuniform"
    + _GAP
    + rb"List<vector>"
    + _GAP
    + rb"(\d+))"
    + _GAP
    + rb"\(",
    re.DOTALL | re.MULTILINE,
)


def _content(path: Path) -> tuple[Path, bytes]:
    if path.is_dir():
        path = path / "U" if (path / "U").exists() else path / "U.gz"
    if not path.is_file():
        raise InputError(
            f"There is no velocity file at {path.with_suffix('')}. Give a time folder that "
            "holds U; "
            "for a decomposed case, run reconstructPar first."
        )
    try:
        return path, gzip.decompress(
            path.read_bytes()
        ) if path.suffix == ".gz" else path.read_bytes()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path} is truncated or unreadable ({error}). Use another time."
        ) from error


def read_velocity(folder: Path, cells: int) -> np.ndarray:
    """(cells, 3)"""
    path, data = _content(folder)
    entry = _ENTRY.search(data)
    if not entry:
        raise InputError(
            f"{path}, internalField: no list of vectors found. If it uses macros, write it out "
            "with 'pydevprop foam -- foamFormatConvert'."
        )
    count = int(entry[1] or 1)
    if entry[1] and count != cells:
        raise InputError(
            f"{path}, internalField: {count} cells, but the database's mesh has {cells}. "
            "The field is from another mesh; map it over with mapFields."
        )
    header, body = data[: entry.start()], data[entry.end() :]
    truncated = InputError(
        f"{path}, internalField: the list is truncated or damaged. Use another time."
    )
    if entry[1] and re.search(rb"format\s+binary", header):
        kind = np.dtype(
            (">" if b"MSB" in header else "<") + ("f4" if b"scalar=32" in header else "f8")
        )
        size = 3 * count * kind.itemsize
        if body[size : size + 1] != b")":
            raise truncated
        values = np.frombuffer(body[:size], kind).astype(float)
    else:
        text, ended, _ = re.sub(_COMMENT, b" ", body, flags=re.DOTALL).partition(b";")
        try:
            values = np.array(text.translate(bytes.maketrans(b"()", b"  ")).split(), dtype=float)
        except ValueError as error:
            raise truncated from error
        if not ended or len(values) != 3 * count:
            raise truncated
    if not np.isfinite(values).all():
        raise InputError(f"{path}, internalField: some values are not finite. Use an earlier time.")
    return np.broadcast_to(values.reshape(count, 3), (cells, 3))
