"""CSV tables of values against time, as people and spreadsheets write them."""

import csv
import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from .headings import Column, choose, has_unit, names_time, unit_in
from .quantities import TIME, Quantity, converted, fitting
from .sheet import Row, Sheet

_EPOCH = 1e8  # s: three years. Clocks that count from 1970 are past it, and no run gets there.
_HEAD = 8  # lines above the numbers in which a header is looked for


@dataclass(frozen=True)
class Table:
    times: np.ndarray  # (rows,) s
    values: np.ndarray  # (rows, columns)
    name: str  # for messages

    def __call__(self, time: float | np.ndarray) -> np.ndarray:
        """Linear between rows; the first and last rows hold beyond them."""
        return np.array([np.interp(time, self.times, column) for column in self.values.T])

    def require_reached(self, duration: float, period: float | None = None) -> None:
        """Refuses a table that varies, if a run of so many seconds would see it as a constant."""
        first, last = self.times[[0, -1]]
        end = min(duration, period or duration)
        if (first >= end or last <= 0) and np.ptp(self.values, axis=0).any():
            what = "its period" if end < duration else "the run"
            until = f"to {end:g} s" if np.isfinite(end) else "on"
            raise InputError(
                f"The times of {self.name} go from {first:g} to {last:g} s, and {what} from 0 "
                f"{until}. Count them from the run's start, and check their unit. If the first "
                "value is meant to hold, add a row for the time 0."
            )


def is_table(value: object) -> bool:
    """Whether a user's value names a file."""
    named = isinstance(value, str) and value.lower().endswith((".csv", ".tsv", ".txt"))
    return named or isinstance(value, Path)


def _as_header(sheet: Sheet, line: int, data: Row) -> list[str] | None:
    """A line's cells, if they stand over those of the data."""
    row = sheet.split(line)
    width = data.filled[-1] + 1
    if not row.filled or row.numeric:
        return None
    if sheet.separator != " " and len(row.cells) >= width:
        exact = row.filled[-1] < width
        return row.cells if exact or names_time(row.cells, beyond_doubt=True) else None
    # Programs align a header with spaces, or write it as a remark, whatever separates the numbers.
    text = sheet.lines[line - 1].strip().lstrip("# ")
    words = re.findall(r'(?:"[^"]*"|\[.*?\]|\(.*?\)|[^\s"])+(?:\s+(?:\[.*?\]|\(.*?\)))?', text)
    bracketed = re.findall(r"\[.*?\]|\(.*?\)", text) if text[0] in "[(" else []
    for cells in (re.split(r"[,;|\t]+|\s{2,}", text), words, bracketed):
        if len(cells) == len(data.filled):
            placed = dict(zip(data.filled, cells, strict=True))
            return [placed.get(index, "").strip(' "') for index in range(width)]
    if re.search(r"\b(t|time)[ _/(\[]+(in )?(ms|[uµ]s|min|h)\b", text, re.IGNORECASE):
        raise InputError(
            f"line {line} gives the time a unit, but has not one name for each column. Separate "
            "the names as the numbers are."
        )
    return None


def _reads_as_title(sheet: Sheet, row: Row) -> bool:
    """Two words of a phrase, as in 'Speed table' or 'Speed, measured', with no unit."""
    is_phrase = " " in sheet.lines[row.line - 1].strip() and len(row.filled) == 2
    return is_phrase and not names_time(row.cells) and not any(map(has_unit, row.cells))


def _title_unit(sheet: Sheet, first: int, quantity: Quantity) -> str:
    """That of the values, if a title such as 'Speed [km/h]' stands in the place of a header."""
    above = (line.strip(' ,;|"\t') for line in reversed(sheet.lines[: first - 1]))
    unit = unit_in(next(filter(None, above), ""))[1:-1]
    return unit if unit and quantity.unit and fitting(unit, quantity.unit) else ""


def _header(sheet: Sheet, first: int, data: Row) -> list[Row]:
    """The row of names, then those below it, such as one of units. Empty if there is none."""
    below: list[Row] = []
    lines = (line for line in range(first - 1, 0, -1) if sheet.lines[line - 1].strip())
    for line in itertools.islice(lines, _HEAD):
        if not (cells := _as_header(sheet, line, data)):
            continue
        if names_time(cells, beyond_doubt=True):
            return [Row(line, cells), *below]
        if not sheet.is_remark(line) or names_time(cells):
            below.insert(0, Row(line, cells))
    # A title has fewer cells than a header, of which only the first may be empty.
    full = [row for row in below[-1:] if set(data.numeric[1:]) <= set(row.filled)]
    return [row for row in full if not _reads_as_title(sheet, row)]


def _headings(sheet: Sheet, header: list[Row], data: Row) -> dict[int, str]:
    """What stands over each column, as one text."""
    used = sorted({*data.filled, *header[0].filled})
    rows = list(header)
    if (line := header[0].line - 1) and not sheet.is_remark(line):
        above = sheet.split(line)
        if above.filled and above.filled[-1] > used[0]:  # no title, but the names of groups
            rows.append(Row(line, [unit_in(cell) for cell in above.cells]))
    headings = {}
    for index in used:
        parts = [row.cells[index] for row in rows if index in row.filled]
        headings[index] = " ".join(part for part in parts if part != "-")
    return headings


def _columns(
    sheet: Sheet, header: list[Row], first: int, data: Row, quantity: Quantity
) -> tuple[list[Column | None], range]:
    """The time's and the values' columns, and all that the table takes up."""
    if header:
        if re.fullmatch(r"[A-Z]\w* time", sheet.lines[header[0].line - 1].strip("# ")):
            raise InputError(
                f"line {header[0].line} could be a title, or name the second column as the time. "
                "Add a header, with the time first."
            )
        headings = _headings(sheet, header, data)
        span = range(min(headings), max(headings) + 1)
        return choose(headings, set(data.numeric), quantity), span
    span = range(data.filled[0], data.filled[0] + quantity.width + 1)
    unit = _title_unit(sheet, first, quantity)
    return [Column(span[0]), *(Column(index, unit=unit) for index in span[1:])], span


def _in_si(values: np.ndarray, column: Column, quantity: Quantity, path: Path) -> np.ndarray:
    try:
        return converted(values, column.unit, quantity) if column.unit else values
    except InputError as error:
        raise InputError(f"{path}, column '{column.text}': {error}") from error


def _read(sheet: Sheet, quantity: Quantity) -> Table:
    path = sheet.path
    found = sheet.find_data()
    if found is None:
        raise InputError(
            f"{path} has no row of numbers. Each needs a time and {quantity.width} value(s), "
            "without units, dates or times of day."
        )
    first, data = found
    try:
        header = _header(sheet, first, data)
        columns, span = _columns(sheet, header, first, data, quantity)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if header and names_time(header[0].cells):  # no title comes after that
        between = sheet.rows(range(header[-1].line + 1, first))
        first = next((row.line for row in between if row.numeric), first)
    numbers, lines = sheet.numbers(first, [column.index for column in columns if column], span)
    given = iter(numbers.T)
    table = np.zeros((len(columns), len(numbers)))
    for place, column in enumerate(columns):
        if column:
            table[place] = _in_si(next(given), column, quantity if place else TIME, path)
    times = table[0]
    if len(backwards := np.flatnonzero(np.diff(times) <= 0)):
        raise InputError(
            f"{path}, line {lines[backwards[0] + 1]}: the time does not increase. "
            "Sort the rows, and give each time once."
        )
    if times[0] > _EPOCH:
        raise InputError(
            f"{path}, line {lines[0]}: the time {times[0]:.0f} s is a clock's, as in epoch "
            "seconds. Times count from the run's start, so subtract the first from all."
        )
    return Table(times, table[1:].T, str(path))


def read_table(path: Path, quantity: Quantity) -> Table:
    """In SI. A header says which column is which; without one, the time comes first."""
    try:
        return _read(Sheet(path), quantity)
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}). Save it as CSV.") from error
