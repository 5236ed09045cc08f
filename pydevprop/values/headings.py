"""What the header of a table says: which columns to take, and their units."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..base.errors import InputError
from .quantities import Quantity, fitting, readings

_BRACKETS = re.compile(r"\[(?:in )?([^\[\]]*)\]|\((?:in )?((?:[^()]|\([^()]*\))*)\)")
_PLAIN_SIGNS = str.maketrans("{}【】\u2212", "[][]-")
_NO_UNIT = re.compile(r"[-txyz0-2]?")  # in brackets, as in U(t), U[0] or [-]
_TIME = re.compile(
    r"((elapsed|flow|physical|relative|run|sim|simulation|solution|total) ?)?"
    r"(time(s|stamp| elapsed)?|elapsed|zeit|temps|tiempo|tempo|tijd)"
)
_INDEX = ("", "index", "unnamed 0")  # as pandas and R head the rows' numbers
_DENSITY = "kg/m^3"


@dataclass(frozen=True)
class Column:
    index: int
    text: str = ""  # its heading
    name: str = ""  # that without the unit, in small letters, with spaces between its words
    unit: str = ""


def _words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _endings(text: str) -> Iterator[tuple[str, str]]:
    """Each way to part a heading into a name and what may be a unit, the longest unit first."""
    for gap in re.finditer(r"^|[ _/:,.-]+(in[ _])?|(?<=[a-z])(?=[A-Z])", text):
        name = text[: gap.start()]
        ending = text[gap.end() :]
        # Most single letters are symbols or subscripts, as in T, time_a or T_f.
        letters = {0: "s", 1: "shSHKCF"}.get(len(name), "shSHKCFcf")  # by the name's length
        if len(ending) > 1 or (ending and ending in letters):
            yield name, ending


def _bare_unit(text: str, wanted: str | None) -> tuple[str, str]:
    """The end of 'time_min' is a unit, since it fits. That of 'speed_min' is not."""
    endings = [(name, re.sub("_per_|_", "/", ending)) for name, ending in _endings(text)]
    for name, unit in endings:
        if wanted and (fitting(unit, wanted) or fitting(unit, f"{wanted} * {_DENSITY}")):
            return name, unit
    for name, unit in endings:  # one that does not fit, but can be nothing else
        has_name = name or "_" not in text  # or else T_in would be tesla per inch
        signs = "[/°%]|rpm|deg" if "/" in text else r"[°%]|rpm|deg|/(s|min|h)$"
        if has_name and re.search(signs, unit) and readings(unit):
            return name, unit
    return text, ""


def _split(text: str, wanted: str | None) -> tuple[str, str]:
    """A heading's name and unit, as in 'time [ms]', 'Time (ms)', 'time/ms' or 'speed_mm_s'."""
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS).rstrip(".")
    for found in sorted(_BRACKETS.finditer(text), key=lambda found: not unit_in(found[0])):
        unit = (found[1] or found[2] or "").strip()
        # Words in round brackets are a remark, as in 'speed (measured)'.
        remark = wanted != "s" and re.fullmatch(r"[A-Za-z ]{5,}", found[2] or "")
        if not _NO_UNIT.fullmatch(unit) and not (remark and not readings(unit)):
            rest = text[found.end() :].replace(found[0], "").removesuffix(f" {unit}")
            return text[: found.start()] + rest, unit  # a row of units may have repeated it
    return _bare_unit(text, wanted)


def unit_in(text: str) -> str:
    """The known unit that ends a text, with its brackets; or nothing."""
    found = re.search(r"[\[(]([^\[(]+)[\])]$", text)
    return found[0] if found and readings(found[1]) else ""


def has_unit(text: str) -> bool:
    """Whether a text ends in a known unit, of whatever quantity."""
    return bool(unit_in(text)) or any(
        readings(_split(text, kind)[1] or "?") for kind in ("s", None)
    )


def _column(index: int, text: str, wanted: str | None) -> Column:
    name, unit = _split(text, wanted)
    return Column(index, text, _words(name), unit)


def _likeness_to_time(text: str) -> int:
    """From 0, for no sign of it. A capital T is more often a temperature."""
    name, unit = _split(text, "s")
    if _TIME.fullmatch(_words(name)):
        return 4
    if unit and not fitting(unit, "s"):
        return 0
    if _words(name) == "t":
        return 3 if "t" in name or unit else 1
    return 2 if unit and (not name or _BRACKETS.search(text)) else 0


def names_time(texts: list[str], beyond_doubt: bool = False) -> bool:
    return any(_likeness_to_time(text) > (2 if beyond_doubt else 0) for text in texts)


def _listed(columns: list[Column]) -> str:
    return ", ".join(f"'{column.text}'" for column in columns)


def _time_column(texts: dict[int, str], quantity: Quantity) -> Column:
    likeness = {index: _likeness_to_time(text) for index, text in texts.items()}
    best = max(likeness.values())
    first = min(texts)
    likeliest = [_column(i, texts[i], "s") for i in texts if likeness[i] == best]
    may_be_value = best == 1 and (quantity.unit is None or "T" in quantity.names)
    if best and len(likeliest) == 1 and not may_be_value:
        return likeliest[0]
    # The names do not tell, so it is the first column, unless they speak against that.
    column = _column(first, texts[first], "s")
    first_is_value = not likeness[first] and column.name in map(_words, quantity.names)
    hinted = not likeness[first] and any("time" in texts[i].lower() for i in texts if i != first)
    if len(texts) > quantity.width + 1 or first_is_value or hinted or likeness[first] < best > 1:
        every = _listed([Column(*item) for item in texts.items()])
        raise InputError(f"it is unclear which of {every} is the time. Name that column 'time'.")
    return column


def _axes(columns: list[Column]) -> list[tuple[int, Column]]:
    """The columns that are named as components, each with its axis."""
    stem = r"(?:\b|(?<=\b[uv])|(?<=vel)|(?<=velocity))"
    for letters in ("xyz", "uvw", "012", "123"):
        found = [
            (letters.index(match[1]), column)
            for column in columns
            if (match := re.search(rf"{stem}([{letters}])\b", column.name))
        ]
        axes = {axis for axis, _ in found}
        if len(axes) >= {"xyz": 1, "uvw": 2}.get(letters, 3):
            return found
    return []


def _components(columns: list[Column], quantity: Quantity) -> list[Column | None]:
    named = _axes(columns)
    by_axis = dict(named)
    missing = {0, 1, 2} - by_axis.keys()
    if not named and len(columns) == 3:
        by_axis = dict(enumerate(columns))
    elif len(named) > len(by_axis) or not missing <= set(quantity.empty_axes):
        raise InputError(
            f"{_listed(columns)} do not give each component once. Name them Ux, Uy and Uz."
        )
    units = {column.unit for column in by_axis.values()} - {""}
    if len(units) == 1:  # as under a heading that spans all three
        by_axis = {axis: replace(column, unit=min(units)) for axis, column in by_axis.items()}
    return [by_axis.get(axis) for axis in range(3)]


def _single(columns: list[Column], quantity: Quantity) -> Column:
    names = [_words(name) for name in quantity.names]
    choices = [columns, *([c for c in columns if c.name == name] for name in names)]
    if wanted := quantity.unit:
        choices.append([c for c in columns if c.unit and fitting(c.unit, wanted)])
    for choice in choices:
        if len(choice) == 1:
            return choice[0]
    raise InputError(
        f"it is unclear which of {_listed(columns)} to take. Name that column "
        f"'{quantity.names[0]}', or remove the others."
    )


def choose(texts: dict[int, str], numeric: set[int], quantity: Quantity) -> list[Column | None]:
    """The time, then each component; none for one that is left out and may be.

    `texts` has the heading of each column, and `numeric` the columns that hold numbers.
    """
    first, *rest = texts
    if _words(texts[first]) in _INDEX and (
        len(rest) > quantity.width or names_time([texts[i] for i in rest], beyond_doubt=True)
    ):
        texts = {index: texts[index] for index in rest}
    time = _time_column(texts, quantity)
    others = [_column(i, text, quantity.unit) for i, text in texts.items() if i != time.index]
    if len(others) > quantity.width:  # remarks or dates, but not a column of faulty numbers
        names = [_words(name) for name in quantity.names]
        others = [c for c in others if c.index in numeric or c.name in names or c.unit]
    if not others:
        raise InputError(f"it has no column but the time. Add one for {quantity.names[0]}.")
    if quantity.width == 1:
        return [time, _single(others, quantity)]
    return [time, *_components(others, quantity)]
