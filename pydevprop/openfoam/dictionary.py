"""An OpenFOAM dictionary, whose entries are found as OpenFOAM finds them."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from . import syntax

# From OpenFOAM's Switch.C. An integer is a switch too.
_ON = ("true", "yes", "on", "any", "t", "y")
_OFF = ("false", "no", "off", "none", "f", "n")
_VERBATIM = re.compile(r"#\{.*?#\}", re.DOTALL)  # code, whose braces and semicolons are not ours
# OpenFOAM's patterns are POSIX expressions, which have these classes. Python's have not.
_POSIX_CLASSES = {
    "[:alnum:]": "A-Za-z0-9",
    "[:alpha:]": "A-Za-z",
    "[:digit:]": "0-9",
    "[:lower:]": "a-z",
    "[:upper:]": "A-Z",
}


def _matches(key: str, name: str) -> bool:
    """A key in quotes is a pattern."""
    if not key.startswith('"'):
        return False
    pattern = key[1:-1]
    for posix, characters in _POSIX_CLASSES.items():
        pattern = pattern.replace(posix, characters)
    try:
        return re.fullmatch(pattern, name) is not None
    except re.error as error:
        raise InputError(f"The key {key} is no valid pattern ({error}). Correct it.") from error


def _lines(entries: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    for key, value in entries.items():
        if isinstance(value, Mapping):
            yield f"{indent}{key}"
            yield f"{indent}{{"
            yield from _lines(value, indent + "    ")
            yield f"{indent}}}"
        else:
            yield f"{indent}{key} {_as_text(value)}".rstrip() + ";"


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value)


class Dictionary(dict[str, Any]):
    """Keys as they are written, a pattern with its quotes. A value is text or a dictionary.

    Numbers, booleans and plain mappings may be put in as well. `[]`, `in` and `get` take a key
    literally; `find` and the methods built on it also try the patterns.
    """

    where = ""  # the file and the enclosing keys, for messages

    @classmethod
    def parse(cls, text: str, where: str = "") -> "Dictionary":
        """From text whose includes and macros OpenFOAM has resolved. The header is left out."""
        code: list[str] = []

        def set_aside(found: re.Match[str]) -> str:
            code.append(found[0])
            return f"\0{len(code) - 1}\0"

        def restored(value: str) -> str:
            return re.sub("\0([0-9]+)\0", lambda found: code[int(found[1])], value)

        plain = syntax.blanked(_VERBATIM.sub(set_aside, text))
        parsed = cls._from_plain(plain, f"{where}, " if where else "", restored)
        parsed.pop("FoamFile", None)
        return parsed

    @classmethod
    def _from_plain(cls, text: str, where: str, restored: Callable[[str], str]) -> "Dictionary":
        parsed = cls()
        parsed.where = where
        for key, value, _ in syntax.entries(text):
            if value.startswith("{"):
                parsed.merge({key: cls._from_plain(value[1:-1], f"{where}{key}/", restored)})
            else:
                parsed[key] = restored(value)
        return parsed

    def merge(self, other: Mapping[str, Any]) -> None:
        """As when a key comes twice: dictionaries are merged, and other values are replaced."""
        for key, value in other.items():
            if isinstance(value, Mapping) and isinstance(self.get(key), Mapping):
                merged = self.section(key)
                merged.merge(value)
                self[key] = merged
            else:
                self[key] = value

    def key_for(self, name: str) -> str | None:
        """The name itself, or else the last pattern that matches it."""
        for key in (name, f'"{name}"'):
            if key in self:
                return key
        return next((key for key in reversed(self) if _matches(key, name)), None)

    def find(self, name: str, default: Any = None) -> Any:
        key = self.key_for(name)
        return default if key is None else self[key]

    def section(self, name: str) -> "Dictionary":
        """A sub-dictionary; an empty one if there is none."""
        found = self.find(name)
        if isinstance(found, Dictionary):
            return found
        section = Dictionary(found if isinstance(found, Mapping) else {})
        section.where = f"{self.where}{name}/"
        return section

    def sections(self) -> dict[str, "Dictionary"]:
        return {key: self.section(key) for key in self if isinstance(self[key], Mapping)}

    def words(self, name: str) -> list[str]:
        """An entry's value, split at white space; nothing if it is absent or a dictionary."""
        found = self.find(name, "")
        return [] if isinstance(found, Mapping) else _as_text(found).split()

    def items_of(self, name: str) -> list[str]:
        """Those of a list, which its length may precede; or the one word."""
        text = " ".join(self.words(name))
        return re.findall(r'"[^"]*"|[^\s()]+', re.sub(r"^\d+\s*\(", "(", text))

    def word(self, name: str, default: str = "") -> str:
        words = self.words(name)
        return words[0].strip('"') if words else default

    def number(self, name: str, default: float | None = None) -> float:
        """A name and dimensions may precede it. Without a default, the entry must exist."""
        if default is not None and self.key_for(name) is None:
            return default
        try:
            return float(self.words(name)[-1].rpartition("]")[2])
        except (IndexError, ValueError):
            raise InputError(f"{self.where}{name}: a number is needed. Give one.") from None

    def switch(self, name: str, default: bool = False) -> bool:
        if self.key_for(name) is None:
            return default
        word = self.word(name)
        if word in _ON or word in _OFF:
            return word in _ON
        try:
            return int(word) != 0
        except ValueError:
            raise InputError(f"{self.where}{name}: '{word}' is no switch. Use yes or no.") from None

    def text(self) -> str:
        return "".join(f"{line}\n" for line in _lines(self))

    def file_text(self, name: str, kind: str = "dictionary") -> str:
        """With the header of a file of the class `kind`."""
        header = {"format": "ascii", "class": kind, "object": name}
        return Dictionary({"FoamFile": header} | self).text()

    def write(self, path: Path, kind: str = "dictionary") -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        syntax.write_text(path, self.file_text(path.name, kind))
