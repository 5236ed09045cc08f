"""Puts the functions of time in a field (Function1) into v2412's words.

v2412 passes over a key that it does not know, so each key is translated or raises a doubt. Only
the functions' own text is touched, which is plain in a binary file too.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from ..openfoam import syntax
from ..openfoam.dictionary import Dictionary
from .ledger import Ledger

_WAVE = "t0 amplitude period frequency scale level"
_TABLE = "values file outOfBounds interpolationScheme"
_RAMPS = ("linear", "quadratic", "halfCosine", "quarterCosine", "quarterSine")
# What v2412 reads for each type.
_KEYS = {
    "sine": _WAVE,
    "cosine": _WAVE,
    "square": f"{_WAVE} mark space markSpace",
    "scale": "scale value",
    "table": _TABLE,
    "tableFile": _TABLE,
    "csvFile": f"{_TABLE} nHeaderLine refColumn componentColumns separator mergeSeparators",
    "polynomial": "coeffs",
    "step": "start duration",
    **{f"{shape}Ramp": "start duration" for shape in _RAMPS},
}
_TYPED = re.compile(rf"(?<![\w.])(\w+)\s+({'|'.join(_KEYS)})\s*;")
_BRACE = re.compile(r"[{}]")
_MENTIONED = re.compile(rf"\s({'|'.join(_KEYS)})\s*;")


def _opening(text: str, position: int) -> int:
    """The brace that opens the dictionary around a position; -1 at the top level."""
    opening = text.rfind("{", 0, position)
    while opening >= 0 and _closing(text, opening) <= position:
        opening = text.rfind("{", 0, opening)
    return opening


def _closing(text: str, opening: int) -> int:
    """The position after the matching brace."""
    depth = 0
    for brace in _BRACE.finditer(text, opening):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.end()
    return len(text)


def _outermost(text: str) -> Iterator[tuple[int, int, str]]:
    """The span and the type of each function's dictionary, in both of OpenFOAM's forms."""
    found = []
    for typed in _TYPED.finditer(text):
        key, kind = typed.groups()
        opening = _opening(text, typed.start())
        if key != "type" and opening >= 0:
            pattern = re.compile(rf"\b{key}Coeffs\s*\{{")
            coefficients = pattern.search(text, opening, _closing(text, opening))
            opening = coefficients.end() - 1 if coefficients else -1
        if opening >= 0:
            found.append((opening, _closing(text, opening), kind))
    reached = 0
    for start, end, kind in sorted(found):
        if start >= reached:
            yield start, end, kind
            reached = end


def _rename(function: Dictionary, old: str, new: str) -> None:
    if old in function and new not in function:
        function[new] = function.pop(old)


def _follow_x_scale(function: Dictionary) -> None:
    """Both `scale` and `value` are taken at xScale times the time."""
    factor = function["xScale"]
    words = function.section("xScale").words("value") or function.words("xScale")
    if words in (["1"], ["constant", "1"]):
        del function["xScale"]
    # We look for a table's or a ramp's corners at the times that it lists, so these must be true.
    elif not re.search(r"table|csv|Ramp|\bstep\b|(scale|value) \$", function.text()):
        del function["xScale"]
        time = {"type": "scale", "scale": factor, "value": "polynomial ((1 1))"}
        mapper = {"type": "inputValueMapper", "mode": "function", "function": time}
        for key in {"scale", "value"} & set(function):
            function[key] = mapper | {"value": function[key]}


def _translate(function: Dictionary, kind: str) -> Iterator[tuple[str, str]]:
    """Changes it in place. Yields each type and key that v2412 would still ignore."""
    for key in [key for key in function if f"{key}Coeffs" in function]:
        if function.word(key) in _KEYS and len(function.words(key)) == 1:
            function[key] = Dictionary(type=function.word(key), **function.pop(f"{key}Coeffs"))
    for inner in function.sections().values():
        if inner.word("type") in _KEYS:
            yield from _translate(inner, inner.word("type"))
    if kind in ("sine", "square"):
        _rename(function, "amplitude", "scale")
        _rename(function, "start", "t0")
    if kind == "scale" and "xScale" in function:
        _follow_x_scale(function)
    if function.word("format") == "foam":
        del function["format"]
    if function.word("format") == "csv" and "type" in function:
        del function["format"]
        kind = function["type"] = "csvFile"
    text = function.text()
    for key in function:
        is_macro = key[0] in "$#" or re.search(rf"\$\W*{re.escape(key)}\b", text)
        is_read = key.removesuffix("Coeffs") in ("type", *_KEYS[kind].split())
        if not (is_read or is_macro):
            yield kind, key


def _translate_file(path: Path, name: str, ledger: Ledger) -> None:
    original = syntax.read_text(path)
    if not _MENTIONED.search(original):
        return
    text = original
    clean = text if syntax.is_binary(text) else syntax.blanked(text)
    for start, end, kind in reversed(list(_outermost(clean))):
        function = Dictionary.parse(text[start + 1 : end - 1])
        before = function.text()
        for inner, key in list(_translate(function, kind)):
            ledger.doubt(
                f"{name}: OpenFOAM v2412 would ignore '{key}' in a function of the type {inner}.",
                "Work it into the function's times and values",
            )
        if function.text() == before:
            continue
        text = f"{text[:start]}{{\n{function.text()}}}{text[end:]}"
        ledger.note(f"{name}: the Foundation's function '{kind}' was put into v2412's words")
    if text != original:
        path.unlink()
        syntax.write_text(path.with_name(path.name.removesuffix(".gz")), text)


def translate(case: Path, time: str, names: list[str], ledger: Ledger) -> None:
    """In those of a time's fields that exist, and in the files of the case that they include."""
    for name in names:
        if path := syntax.find(case / time, name):
            for file in (path, *sorted(syntax.includes(case, path))):
                if file.is_relative_to(case):
                    _translate_file(file, file.relative_to(case).as_posix(), ledger)
