"""CSV tables of values against time, as people and spreadsheets write them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..base.files import read_typed

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_REMARK = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's error value
_SEPARATORS = (";", "\t", "|", ",", " ")

Row = tuple[int, list[str]]  # the line number and its cells


@dataclass(frozen=True)
class Table:
    times: np.ndarray  # (rows,) s
    values: np.ndarray  # (rows, columns)

    def __call__(self, time: float | np.ndarray) -> np.ndarray:
        """Linear between rows; the first and last rows hold beyond them."""
        return np.array([np.interp(time, self.times, column) for column in self.values.T])


def is_table(value: object) -> bool:
    """Whether a user's value names a file."""
    named = isinstance(value, str) and value.lower().endswith((".csv", ".tsv", ".txt"))
    return named or isinstance(value, Path)


def _rows(lines: list[str], separator: str) -> list[Row]:
    rows = []
    for number, line in enumerate(lines, 1):
        if _REMARK.match(line):
            continue
        cells = [
            c.strip()
            for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    margin = min(
        (next(i for i, cell in enumerate(cells) if cell) for _, cells in rows if len(cells) > 1),
        default=0,
    )
    return [(number, cells[margin:] or cells) for number, cells in rows]


def _numbers(row: Row) -> list[bool]:
    return [bool(_NUMBER.fullmatch(cell)) for cell in row[1]]


def _fit(rows: list[Row]) -> tuple[int, int]:
    """How well a separator splits the file: the rows of numbers alone, then the rows with any."""
    split = [_numbers(row) for row in rows if len(row[1]) > 1]
    return sum(map(all, split)), sum(map(any, split))


def _begins_data(row: Row, columns: int) -> bool:
    """A row with a faulty time counts too: it must not be skipped as a title."""
    time, *values = _numbers(row)
    return time or values == [True] * columns


def _check_cells(path: Path, rows: list[Row], width: int) -> None:
    for number, cells in rows:
        where = f"{path}, line {number}"
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                raise InputError(
                    f"{where}: '{cell}' is not a number. Write plain numbers, without units or "
                    "thousands separators, and start a remark with #."
                )
        if len(cells) != width:
            raise InputError(
                f"{where} has {len(cells)} values, but the time and {width - 1} more are needed. "
                "If commas are decimal marks, separate the columns with semicolons."
            )
    every = [(number, cell) for number, cells in rows for cell in cells]
    commas = [(number, cell) for number, cell in every if "," in cell]
    points = any("." in cell for _, cell in every)
    if commas and (points or all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in '{commas[0][1]}' could mark decimals or "
            "thousands. Write numbers with a decimal point and no thousands separator."
        )


def read_table(path: Path, columns: int) -> Table:
    """The first column is the time, and `columns` more follow. Titles and a header may lead."""
    lines = read_typed(path).replace("\u2212", "-").replace("\u00a0", " ").split("\n")
    try:
        splits = [_rows(lines, separator) for separator in _SEPARATORS]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}). Save it as CSV.") from error
    rows = max(splits, key=_fit)
    first = next((i for i, row in enumerate(rows) if _begins_data(row, columns)), None)
    if first is None:
        raise InputError(f"{path} has no row of numbers. Each needs a time and {columns} value(s).")
    header = rows[first - 1][1] if first else []
    late = [name for name in header[1:] if re.match(r"(t|time)\b", name, re.IGNORECASE)]
    if late and len(header) == columns + 1:
        raise InputError(f"{path}: the column '{late[0]}' must come first. Move it there.")
    rows = rows[first:]
    _check_cells(path, rows, columns + 1)
    data = np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])
    backwards = np.flatnonzero(np.diff(data[:, 0]) <= 0)
    if len(backwards):
        raise InputError(
            f"{path}, line {rows[backwards[0] + 1][0]}: the time does not increase. "
            "Sort the rows, and give each time once."
        )
    return Table(data[:, 0], data[:, 1:])
