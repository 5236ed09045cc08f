"""Reads a user's dictionaries through OpenFOAM."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..base.errors import FoamError, InputError
from . import programs, syntax
from .dictionary import Dictionary


@contextmanager
def without_functions(case: Path) -> Iterator[None]:
    """Hide the function objects in our copy of a case. They may not even resolve here."""
    path = syntax.find(case, "system/controlDict")
    if path is None:
        raise InputError("The case has no system/controlDict. Add it.")
    original = path.read_bytes()
    text = syntax.read_text(path)
    for key, _, (start, end) in reversed(list(syntax.entries(syntax.blanked(text)))):
        if key in ("functions", "#includeFunc"):
            text = text[:start] + text[end:]
    path.unlink()
    syntax.write_text(case / "system/controlDict", text)
    try:
        yield
    finally:
        (case / "system/controlDict").unlink(missing_ok=True)
        path.write_bytes(original)


def query(case: Path, name: str, *arguments: str) -> str:
    """Run foamDictionary on one file of the case."""
    if not syntax.find(case, name):
        raise InputError(f"The case has no {name}. Add it.")
    with programs.plain_path(case) as plain:
        try:
            return programs.run(
                plain, "foamDictionary", "-precision", "17", *arguments, str(plain / name)
            )
        except FoamError as error:
            raise InputError(f"{name} cannot be read. {error}") from error


def expand(case: Path, name: str) -> str:
    """The file's text, with includes and macros resolved and without comments."""
    text = re.sub(r"(?m)^--> FOAM \w*Warning.*\n([ \t].*\n)*", "", query(case, name, "-expand"))
    text = re.sub(r"/\*.*?\*/|^//.*?$", "", text, flags=re.DOTALL | re.MULTILINE)
    body = re.sub(r"^FoamFile\s*\{.*?\}", "", text, flags=re.DOTALL | re.MULTILINE).strip()
    return f"FoamFile {{ format ascii; class dictionary; object {Path(name).name}; }}\n\n{body}\n"


def load(case: Path, name: str) -> Dictionary:
    """The entries of a dictionary, as OpenFOAM resolves them; none if the file is absent."""
    return Dictionary.parse(expand(case, name) if syntax.find(case, name) else "", name)


def replace(case: Path, name: str, entries: Mapping[str, Any]) -> None:
    """Write a dictionary in place of the case's own, which may be gzipped."""
    (case / f"{name}.gz").unlink(missing_ok=True)
    Dictionary(entries).write(case / name)
