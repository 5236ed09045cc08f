"""Reads the fields of a user's time folder, without OpenFOAM.

foamlib hangs on a truncated ASCII field and checks no length, so the one entry that we need is
read here.
"""

import re
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from . import syntax, units

_ENTRY = re.compile(
    r"internalField\s+(?:uniform|nonuniform\s+List<vector>\s*(\d+))\s*"
    r"(?:\[([^\]]*)\]\s*)?\("
)


def _from_binary(header: str, body: str, count: int, rank: int = 3) -> np.ndarray | None:
    order = ">" if "MSB" in header else "<"
    width = "f4" if "scalar=32" in header else "f8"
    size = rank * count * np.dtype(width).itemsize
    if body[size : size + 1] != ")":
        return None
    return np.frombuffer(body[:size].encode("latin-1"), order + width).astype(float)


def _from_text(body: str, count: int, where: str, rank: int = 3) -> np.ndarray | None:
    text, ended, _ = body.partition(";")
    text, _, unit = text.partition("[")
    try:
        values = np.array(text.translate(str.maketrans("()", "  ")).split(), dtype=float)
    except ValueError:
        return None
    scale = units.factor(unit.strip("] \r\n"), "m/s", where) if unit else 1.0
    return scale * values if ended and len(values) == rank * count else None


def read_velocity(folder: Path, cells: int) -> np.ndarray:
    """(cells, 3) m/s, from a time folder or its file U."""
    path = syntax.find(folder, "U") if folder.is_dir() else folder
    if path is None or not path.is_file():
        raise InputError(
            f"There is no velocity file at {folder}. Give a time folder that holds U; "
            "for a decomposed case, run reconstructPar first."
        )
    where = f"{path}, internalField"
    raw = syntax.read_text(path)
    text = syntax.blanked(raw)
    binary = syntax.is_binary(raw)
    # Of several entries at the top level, OpenFOAM takes the last.
    keys = [
        key.start()
        for key in re.finditer(r"(?<![\w$])internalField\s", text)
        if text.count("{", 0, key.start()) == text.count("}", 0, key.start())
    ]
    entry = _ENTRY.match(text, keys[0 if binary else -1]) if keys else None
    if not entry or (not binary and re.search(r"#if|#inputMode|#default", text)):
        raise InputError(
            f"{where}: no plain list of vectors found. If it uses macros, write it out "
            "with 'pydevprop foam -- foamFormatConvert'."
        )
    count = int(entry[1] or 1)
    if entry[1] and count != cells:
        raise InputError(
            f"{where}: {count} cells, but the database's mesh has {cells}. "
            "The field is from another mesh; map it over with mapFields."
        )
    if entry[1] and binary:
        values = _from_binary(text[: entry.start()], raw[entry.end() :], count)
    else:
        values = _from_text(text[entry.end() :], count, where)
    if values is None:
        raise InputError(f"{where}: the list is truncated or damaged. Use another time.")
    if not np.isfinite(values).all():
        raise InputError(f"{where}: some values are not finite. Use an earlier time.")
    scale = units.factor(entry[2], "m/s", where) if entry[2] else 1.0
    return np.broadcast_to(scale * values.reshape(count, 3), (cells, 3))


def read_scalar(folder: Path, name: str, cells: int) -> np.ndarray | None:
    """(cells,); none if the time folder has no such field."""
    if not folder.is_dir() or not (path := syntax.find(folder, name)):
        return None
    raw = syntax.read_text(path)
    text = syntax.blanked(raw)
    values = None
    if entry := re.search(r"internalField\s+nonuniform\s+List<scalar>\s*(\d+)\s*\(", text):
        head = text[: entry.start()]
        count = int(entry[1])
        if syntax.is_binary(raw):
            values = _from_binary(head, raw[entry.end() :], count, 1)
        else:
            values = _from_text(text[entry.end() :], count, str(path), 1)
    elif entry := re.search(r"internalField\s+uniform\s", text):
        values = _from_text(text[entry.end() :], 1, str(path), 1)
    if values is None or len(values) not in (1, cells) or not np.isfinite(values).all():
        raise InputError(
            f"{path}, internalField: no plain list of {cells} finite numbers found. Use another "
            "time, or remove the file to start that scalar as study.toml says."
        )
    return np.broadcast_to(values, cells)
