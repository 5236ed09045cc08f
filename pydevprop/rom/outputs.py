"""What a reduced model gives at every substep."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.layout import Layout
from ..outputs.coefficients import Coefficients
from ..outputs.moments import Samples
from ..outputs.names import OutputNames
from .scalars import CarriedScalar, ScalarReader, scalar_layout


@dataclass(frozen=True, eq=False)
class Outputs:
    """A model has a column for each value of `layout` that is not always zero."""

    legend: OutputNames
    probes: list[list[float]]  # (points, 3) m
    columns: list[int]  # their places in the layout
    scalars: list[CarriedScalar] = field(default_factory=list)  # their columns are the last

    @classmethod
    def load(cls, stored: Mapping[str, Any]) -> "Outputs":
        coefficients = Coefficients(**stored["legend"]["coefficients"])
        legend = OutputNames(**stored["legend"] | {"coefficients": coefficients})
        scalars = [CarriedScalar(**each) for each in stored["scalars"]]
        return cls(legend, stored["probes"], stored["columns"], scalars)

    def varying(self, whole: np.ndarray) -> "Outputs":
        """With the columns of (samples, layout). A flow rate that is only rounding is zero."""
        sizes = np.abs(whole).max(axis=0)
        rates = self.legend.layout.view(self.layout.view(sizes, "readings"), "flow_rate")
        rates[rates <= self.legend.least_flow] = 0
        return replace(self, columns=np.flatnonzero(sizes).tolist())

    @cached_property
    def of_flow(self) -> "Outputs":
        """Without the scalars."""
        first = self.layout["scalars"].start
        return Outputs(self.legend, self.probes, [each for each in self.columns if each < first])

    @cached_property
    def readers(self) -> list[ScalarReader]:
        return [ScalarReader(scalar, self.legend) for scalar in self.scalars]

    def by_scalar(self, whole: np.ndarray) -> list[tuple[ScalarReader, np.ndarray]]:
        """Each one's reader, and its part of (..., layout) values."""
        values = self.layout.view(whole, "scalars")
        return [(reader, values[..., index, :]) for index, reader in enumerate(self.readers)]

    @cached_property
    def layout(self) -> Layout:
        """The "witness" is the frequency probe of `Monitors`."""
        walls = len(self.legend.coefficients.names)
        return Layout(
            {
                "readings": (self.legend.layout.size,),
                "peak_shear": (walls,),
                "probes": (len(self.probes), 4),
                "witness": (),
                "scalars": (len(self.scalars), scalar_layout(len(self.legend.patch_names)).size),
            }
        )

    def whole(self, outputs: np.ndarray) -> np.ndarray:
        """(times, layout) from (times, columns), or one row. Each history is contiguous."""
        values = np.zeros((self.layout.size, *outputs.shape[:-1]))
        values[self.columns] = outputs.T
        return values.T

    def with_probes(self, rows: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """(rows, layout), from rows that lack the probes, and the (rows, points, 4) probes."""
        place = self.layout["probes"].start
        return np.hstack([rows[:, :place], probes.reshape(len(rows), -1), rows[:, place:]])

    def samples(self, whole: np.ndarray) -> Samples:
        names = ("readings", "peak_shear", "witness", "probes")
        return Samples(*(self.layout.view(whole, name) for name in names))

    def table(self, whole: np.ndarray) -> dict[str, np.ndarray]:
        """By the names of history.csv."""
        readings = self.layout.view(whole, "readings")
        view = self.layout.view
        table = self.legend.load_columns(readings)
        for index, values in enumerate(view(whole, "probes").transpose(1, 2, 0)):
            names = (f"probe{index}.{name}" for name in ("U_x", "U_y", "U_z", "p"))
            table |= dict(zip(names, values, strict=True))
        peaks = zip(self.legend.coefficients.names, view(whole, "peak_shear").T, strict=True)
        table |= {f"{wall}.peak_shear": values for wall, values in peaks}
        table |= self.legend.patch_columns(readings)
        for reader, values in self.by_scalar(whole):
            table |= reader.columns(values)
        return table

    @property
    def names(self) -> list[str]:
        """Of the columns, as in `table`."""
        table = self.table(np.eye(self.layout.size))
        derived = re.compile(r"(?!sources\.).*\.(c[dlm]|(force|torque)_[xyz])")
        found = {int(v.argmax()): name for name, v in table.items() if not derived.fullmatch(name)}
        return [found.get(column, "witness") for column in self.columns]
