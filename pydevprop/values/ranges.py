"""The named inputs of a reduced model, and their ranges."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError
from .expression import require_name

MOST_INPUTS = 5  # of a reduced model; the runs that cover their ranges grow too many beyond that

# These stand beside the inputs in a sweep's table, or in what a controller sees and reports.
_OF_A_WALL = ("cd", "cl", "cm", "peak_shear")
_OUTPUTS = (
    *"diverged trusted frequency pressure_drop time reward warning probes".split(),
    *_OF_A_WALL,
    *(f"mean_{name}" for name in _OF_A_WALL),
)


def refuse_output_names(inputs: Iterable[str]) -> None:
    """It is no part of `Ranges.of`, since a stored model with such a name still predicts."""
    for name in inputs:
        if name in _OUTPUTS:
            raise InputError(
                f"The input '{name}' has the name of an output. Rename it in study.toml, for "
                f"example to '{name}_in', and build again."
            )


@dataclass(frozen=True, eq=False)
class Ranges:
    """A scaled input runs from -1 to 1 over its range."""

    names: list[str]
    low: np.ndarray  # (inputs,)
    high: np.ndarray

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "Ranges":
        """From study.toml's [inputs]."""
        if len(table) > MOST_INPUTS:
            raise InputError(f"There are {len(table)} inputs, and the limit is {MOST_INPUTS}.")
        for name, ends in table.items():
            require_name("input", name)
            numbers = isinstance(ends, list) and all(type(end) in (int, float) for end in ends)
            if not (numbers and len(ends) == 2 and -1e30 < ends[0] < ends[1] < 1e30):
                raise InputError(
                    f"inputs.{name} cannot be {ends!r}. Give [lowest, highest]: two numbers, with "
                    "decimal points."
                )
        low, high = np.array(list(table.values()), dtype=float).reshape(-1, 2).T
        return cls(list(table), low, high)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def table(self) -> dict[str, list[float]]:
        return dict(zip(self.names, np.column_stack([self.low, self.high]).tolist(), strict=True))

    @property
    def half_width(self) -> np.ndarray:
        return (self.high - self.low) / 2

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """From (..., inputs)."""
        return (values - self.low) / self.half_width - 1

    def values(self, scaled: np.ndarray) -> np.ndarray:
        return np.clip(self.low + (scaled + 1) * self.half_width, self.low, self.high)

    def named(self, scaled: np.ndarray) -> dict[str, float]:
        """The values at one scaled point."""
        return dict(zip(self.names, self.values(scaled).tolist(), strict=True))

    def describe(self, scaled: np.ndarray) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.named(scaled).items())
