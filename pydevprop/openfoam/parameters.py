"""What the readers of sources and zones share: their entries' values, and those of a run."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..mesh.mesh import Mesh
from .dictionary import Dictionary

# For each way to select cells, the keys that it reads.
_SELECTIONS = {
    "all": (),
    "cellZone": ("cellZone", "cellZones"),
    "cellSet": ("cellSet",),
    "points": ("points",),
    "geometric": ("selection",),
}


class Surroundings(NamedTuple):
    """What a term needs to know beyond its own entries and cells."""

    resolved: Mapping[str, np.ndarray]  # by OpenFOAM
    viscosity_varies: bool
    reference_temperature: float


class Course(NamedTuple):
    """The parameters of one source or zone, through a run."""

    prefix: str  # of their keys in a condition
    times: np.ndarray
    values: Mapping[str, np.ndarray]  # each at those times

    @classmethod
    def of_case(cls, parameters: Mapping[str, float]) -> "Course":
        return cls("", np.zeros(1), {key: np.array([value]) for key, value in parameters.items()})

    @classmethod
    def of_run(cls, prefix: str, mesh: Mesh, controls: np.ndarray, end: float) -> "Course":
        """`controls` has rows that are evenly spaced until the `end`."""
        own = (key for key in mesh.parameters if key.rpartition(".")[0] == prefix)
        values = {key.rpartition(".")[2]: mesh.controls.view(controls, key)[:, 0] for key in own}
        return cls(prefix, np.linspace(0, end, len(controls)), values)

    def rows(self, key: str) -> np.ndarray:
        return self.values[key].astype(float)

    def held(self, key: str) -> float:
        if np.ptp(self.values[key]):
            raise InputError(
                f"OpenFOAM cannot vary {self.prefix}.{key} in time, so this condition can be "
                "neither recorded nor validated. Give a constant value there."
            )
        return float(self.values[key][0])


def listed(values: Any) -> str:
    """A number, or a vector."""
    if np.ndim(values) == 0:
        return repr(float(values))
    return f"({' '.join(map(listed, values))})"


def table_of(course: Course, values: np.ndarray) -> str:
    """A Function1 with those values at the course's times."""
    if not np.ptp(values, axis=0).any():
        return f"constant {listed(values[0])}"
    rows = (f"({listed(t)} {listed(value)})" for t, value in zip(course.times, values, strict=True))
    return f"table ({' '.join(rows)})"


def constants(words: Sequence[str], count: int, where: str, cure: str) -> list[float]:
    """The numbers of an entry that may be a Function1, or have a name and dimensions."""
    text = " ".join(words).rpartition("]")[2].strip().removeprefix("constant")
    given = text.replace("(", " ").replace(")", " ").split()
    with suppress(ValueError):
        if len(given) == count and np.isfinite(numbers := [float(word) for word in given]).all():
            return numbers
    raise InputError(f"{where}: it must be constant and uniform. {cure}")


def _words(entries: Dictionary, key: str) -> list[str]:
    if (function := entries.section(key)).word("type") == "constant":
        return function.words("value")
    return entries.words(key)


def vector_of(entries: Dictionary, key: str) -> np.ndarray:
    return np.array(constants(_words(entries, key), 3, entries.where + key, "Give (x y z)."))


def number_of(entries: Dictionary, key: str, cure: str) -> float:
    return constants(_words(entries, key), 1, entries.where + key, cure)[0]


def selection_of(entries: Dictionary) -> dict[str, Any]:
    """v2412's entries for its cells. Each version has its own key for the way to select them."""
    mode = entries.word("selectionMode") or entries.word("select")
    if not mode and "cellZone" in entries:
        mode = "all" if entries.word("cellZone") == "all" else "cellZone"
    keys = _SELECTIONS.get(mode, ("",))
    found = {key: entries[key] for key in keys if key in entries}
    if keys and not found:
        raise InputError(
            f"{entries.where}selectionMode: its cells are not given. Use one of "
            f"{', '.join(_SELECTIONS)}, with the entry of that name."
        )
    return {"selectionMode": mode, **found}
