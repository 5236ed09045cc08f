"""A CSV file as rows of cells: titles, a header, and numbers."""

import csv
import itertools
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.files import read_typed

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_REMARK = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's error value
_MISSING = re.compile(r"nan?|n/a|-?inf(inity)?|null|none|#.*", re.IGNORECASE)
_SAMPLE = 20  # lines from which the separator is found


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[int]:
        return [index for index, cell in enumerate(self.cells) if cell]

    @property
    def numeric(self) -> list[int]:
        return [index for index, cell in enumerate(self.cells) if _NUMBER.fullmatch(cell)]

    @property
    def is_missing(self) -> bool:
        return all(_MISSING.fullmatch(self.cells[index]) for index in self.filled)

    @property
    def is_labelled(self) -> bool:
        """Whether it begins with a word."""
        cell = self.cells[self.filled[0]]
        return bool(re.match(r"[^\W\d].", cell)) and not _MISSING.fullmatch(cell)


def _separator(lines: list[str]) -> str:
    import clevercsv  # slow to load, and seldom needed

    last = (line for line in reversed(lines) if re.search(r"\d", line) and not _REMARK.match(line))
    sample = [line[:500].strip() for line in itertools.islice(last, _SAMPLE)]
    untitled = [line for line in sample if not re.match(r'"?[^\W\d]', line)]
    # The library would take "1 2" for one cell of text, so such gaps are shown to it as a sign.
    text = re.sub(r"(?<=\d) +(?=[-+.\d])", "~", "\n".join(untitled or sample))
    dialect = clevercsv.Detector().detect(text, delimiters=list(",;\t| ~"), method="consistency")
    return dialect.delimiter.replace("~", " ") if dialect and dialect.delimiter else ","


class Sheet:
    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_typed(path).replace("\u2212", "-")
        self.lines = text.split("\n")
        self.separator = _separator(self.lines)

    def _cells(self, first: int) -> Iterator[tuple[int, list[str]]]:
        """From that line on, with each line's number. A remark has none."""
        lines = itertools.islice(self.lines, first - 1, None)
        kept = ("" if "#" in line and _REMARK.match(line) else line for line in lines)
        reader = csv.reader(kept, delimiter=self.separator, skipinitialspace=True)
        for number, cells in enumerate(reader, first):
            if reader.line_num != number - first + 1:
                raise InputError(f"{self.path}, line {number}: a quote is not closed. Close it.")
            yield number, cells

    def split(self, line: int, separator: str | None = None) -> Row:
        """One line, without the sign of a remark. It may be a title, with a stray quote."""
        text = self.lines[line - 1]
        text = text.lstrip("# ") if _REMARK.match(text) else text
        reader = csv.reader([text], delimiter=separator or self.separator, skipinitialspace=True)
        return Row(line, [cell.strip() for cell in next(reader, [])])

    def is_remark(self, line: int) -> bool:
        return bool(_REMARK.match(self.lines[line - 1]))

    def rows(self, lines: range) -> Iterator[Row]:
        rows = (self.split(line) for line in lines if not self.is_remark(line))
        return (row for row in rows if row.filled)

    def find_data(self) -> tuple[int, Row] | None:
        """The line on which the data begin, and their first row with a time and a value.

        A faulty row before that one belongs to the data: it must not be skipped as a title.
        """
        last = next(self.rows(range(len(self.lines), 0, -1)), None)
        labelled = last is not None and last.is_labelled and len(last.numeric) > 1
        for sound in self.rows(range(1, len(self.lines) + 1)):
            if len(sound.numeric) > 1 and (labelled or not sound.is_labelled):
                break
        else:
            return None
        first = sound.line
        for row in self.rows(range(sound.line - 1, 0, -1)):
            if not (row.numeric or row.is_missing) or (row.is_labelled and not labelled):
                break
            if row.numeric == row.filled[:1]:  # a year, or a time whose value is missing
                own, later = (_value(each.cells[each.numeric[0]]) for each in (row, sound))
                if own > later:
                    break
            first = row.line
        return first, sound

    def _refuse(self, row: Row, columns: list[int], span: range) -> InputError:
        where = f"{self.path}, line {row.line}"
        for index in row.filled:
            if index in columns and index not in row.numeric:
                return InputError(
                    f"{where}: '{row.cells[index]}' is not a number. Write plain numbers, without "
                    "units, dates or thousands separators, and start a remark with #."
                )
        return InputError(
            f"{where} has {len(row.filled)} values, but the table has {len(span)} columns. Fill "
            "each cell, with one separator between two. If commas are decimal marks, separate the "
            "columns with semicolons."
        )

    def numbers(self, first: int, columns: list[int], span: range) -> tuple[np.ndarray, np.ndarray]:
        """(rows, columns) from that line on, and each row's line. No cell may be outside `span`."""
        values = array("d")
        lines = array("l")
        first_comma: tuple[int, str] | None = None
        has_point = False
        has_decimal_comma = False
        for line, cells in self._cells(first):
            try:
                if len(cells) > len(span) and any(
                    map(str.strip, cells[: span.start] + cells[span.stop :])
                ):
                    raise IndexError
                for index in columns:
                    cell = cells[index]
                    has_point = has_point or "." in cell
                    if "," in cell:
                        first_comma = first_comma or (line, cell.strip())
                        has_decimal_comma = has_decimal_comma or not _GROUPED.fullmatch(
                            cell.strip()
                        )
                        cell = cell.replace(",", ".")
                    values.append(float(cell))
                lines.append(line)
            except (ValueError, IndexError):
                if any(map(str.strip, cells)):
                    raise self._refuse(self.split(line), columns, span) from None
        table = np.array(values).reshape(len(lines), len(columns))
        if len(faulty := np.flatnonzero(~np.isfinite(table).all(axis=1))):
            raise self._refuse(self.split(lines[faulty[0]]), columns, span)
        if first_comma and (has_point or not has_decimal_comma):
            raise InputError(
                f"{self.path}, line {first_comma[0]}: the comma in '{first_comma[1]}' could mark "
                "decimals or thousands. Write numbers with a decimal point and no thousands "
                "separator."
            )
        return table, np.array(lines)


def _value(cell: str) -> float:
    return float(cell.replace(",", "."))
