"""Light reading of OpenFOAM text, for what OpenFOAM itself discards or cannot resolve here."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from ..base.errors import InputError

_STRING = r'"(?:[^"\\]|\\.)*"'
_CODE = r"#\{.*?#\}"
_COMMENT = r"//[^\n]*|/\*.*?\*/"
_NOISE = re.compile(f"({_STRING})|({_CODE})|{_COMMENT}", re.DOTALL)
_MARK = re.compile(rf"{_STRING}|\$\{{[^}}]*\}}|[{{}};]", re.DOTALL)
_DIRECTIVE = re.compile(r"\s*(#(?!eval|calc|code)\w+)[ \t]*((?:\$\{[^}\n]*\}|[^\n;{}])*)")
_KEY = re.compile(rf"\s*({_STRING}|[^\s{{;]+)\s*", re.DOTALL)
_ARGUMENTS = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"  # nested up to three deep
# The Foundation's versions allow its arguments to span lines.
INCLUDE_FUNC = re.compile(rf"\s*(#includeFunc)\s+([^\s(;{{}}]+(?:\s*{_ARGUMENTS})?)")
INCLUDES = ("#include", "#sinclude", "#includeIfPresent")


def find(folder: Path, name: str) -> Path | None:
    """A file, plain or gzipped."""
    return next((path for end in ("", ".gz") if (path := folder / f"{name}{end}").is_file()), None)


def read_text(path: Path) -> str:
    """Latin-1 maps bytes to characters one to one, so `write_text` restores binary content."""
    data = path.read_bytes()
    try:
        return (gzip.decompress(data) if path.suffix == ".gz" else data).decode("latin-1")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path.parent.name}/{path.name} is truncated or damaged ({error}). Use another copy."
        ) from error


def write_text(path: Path, text: str) -> None:
    path.write_bytes(text.encode("latin-1"))


def is_binary(text: str) -> bool:
    head = blanked(text[:4096])
    holds_list = re.search(r"format\s+binary", head) and re.search(r"List<\w+>\s*\d+\s*\(", text)
    return "\0" in head or bool(holds_list)


def blanked(text: str, strings: bool = False) -> str:
    """The text with spaces for comments and code, and with `strings` for quoted text too."""
    return _NOISE.sub(lambda m: m[0] if m[1] and not strings else " " * len(m[0]), text)


def entries(text: str) -> Iterator[tuple[str, str, tuple[int, int]]]:
    """The top level of blanked text: each key or directive, what follows it, and its span.

    What follows a key is its value, or a sub-dictionary with its braces.
    """
    position = 0
    while True:
        if directive := INCLUDE_FUNC.match(text, position) or _DIRECTIVE.match(text, position):
            yield directive[1], directive[2].strip(), directive.span()
            position = directive.end()
            continue
        key = _KEY.match(text, position)
        last = "}" if key and text.startswith("{", key.end()) else ";"
        depth = 0
        for mark in _MARK.finditer(text, position):
            depth += (mark[0] == "{") - (mark[0] == "}")
            if depth < 0 or (depth == 0 and mark[0] == last):
                break
        else:
            return
        entry = re.fullmatch(
            rf"\s*({_STRING}|[^\s{{;]+)\s*(.*?);?", text[position : mark.end()], re.DOTALL
        )
        if entry:
            yield entry[1], entry[2].strip(), (position, mark.end())
        position = mark.end()


def included_file(case: Path, holder: Path, quoted: str) -> Path:
    """Where an #include in the file `holder` points. OpenFOAM, run in a case, takes ./ for it."""
    name = re.sub(r"^<(system|constant)>", r"<case>/\1", quoted.strip('"'))
    name = re.sub(r"^(<case>|\$\{?(FOAM_CASE|PWD)\}?|\.(?=/))", lambda _: str(case), name)
    return holder.parent / os.path.expanduser(name)


def includes(case: Path, path: Path, seen: set[Path] | None = None) -> set[Path]:
    """The files that one includes, directly or not."""
    seen = set() if seen is None else seen
    text = read_text(path)
    if not any(directive in text for directive in INCLUDES):
        return seen
    for quoted in re.findall(rf"(?:{'|'.join(INCLUDES)})\s+({_STRING})", blanked(text)):
        found = included_file(case, path, quoted).resolve()
        if found.is_file() and found not in seen:
            seen.add(found)
            includes(case, found, seen)
    return seen
