"""What a flow's readings mean. It holds plain values and no mesh, so it can be stored as JSON."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np

from ..base.layout import Layout
from .coefficients import Coefficients, WallStatistics, leading_wall
from .readings import readings_layout
from .signals import frequency, window


class Statistics(TypedDict):
    reference_speed: float
    reference_length: float
    frequency: float | None
    strouhal: float | None
    leading_wall: str | None
    walls: dict[str, WallStatistics]
    patches: dict[str, dict[str, float]]
    pressure_drop: float | None


@dataclass(frozen=True)
class OutputNames:
    coefficients: Coefficients
    patch_names: list[str]
    least_flow: float  # m3/s, below which nothing flows through

    @cached_property
    def layout(self) -> Layout:
        return readings_layout(len(self.coefficients.names), len(self.patch_names))

    def loads(self, readings: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        """Each wall's forces, torques and coefficients, from (..., readings)."""
        return self.coefficients(self.layout.view(readings, "loads"))

    def patches(self, readings: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        """Each patch's mean "pressure" and outward "flow_rate", from (..., readings)."""
        view = self.layout.view
        return {
            patch: {name: view(readings, name)[..., i] for name in ("pressure", "flow_rate")}
            for i, patch in enumerate(self.patch_names)
        }

    def pressure_drop(self, readings: np.ndarray) -> float | None:
        """From where the flow enters to where it leaves, by flow rate; none if nothing does."""
        pressure, rate = (self.layout.view(readings, name) for name in ("pressure", "flow_rate"))
        rate = rate * [name not in self.coefficients.names for name in self.patch_names]
        if min(rate.max(initial=0), -rate.min(initial=0)) <= self.least_flow:
            return None
        entering = np.maximum(-rate, 0)
        leaving = np.maximum(rate, 0)
        return float(np.average(pressure, weights=entering) - np.average(pressure, weights=leaving))

    def load_columns(self, readings: np.ndarray) -> dict[str, np.ndarray]:
        """Those of history.csv, from (times, readings)."""
        table = {}
        for wall, quantities in self.loads(readings).items():
            for name, values in quantities.items():
                if values.ndim == 1:
                    table[f"{wall}.{name}"] = values
                else:
                    table |= {f"{wall}.{name}_{a}": v for a, v in zip("xyz", values.T, strict=True)}
        return table

    def patch_columns(self, readings: np.ndarray) -> dict[str, np.ndarray]:
        patches = self.patches(readings).items()
        return {f"{patch}.{name}": v for patch, values in patches for name, v in values.items()}

    def statistics(
        self,
        readings: np.ndarray,
        peak_shear: np.ndarray,
        frequency_probe: np.ndarray,
        step: float,
        samples: int = 1,
    ) -> Statistics:
        """The readings have `samples` rows in a step, and the others have one.

        `peak_shear` is for each wall, and `frequency_probe` is a velocity that stands in for one.
        """
        speed = self.coefficients.speed
        length = self.coefficients.length
        walls = self.coefficients.statistics(self.layout.view(readings, "loads"), step / samples)
        for each, peaks in zip(walls.values(), peak_shear.T, strict=True):
            each["peak_shear"] = float(peaks.max())
        wall = leading_wall(walls)
        rate = walls[wall]["frequency"] if wall else frequency(frequency_probe, step, 1e-4 * speed)
        means = window(len(readings)) @ readings / window(len(readings)).sum()
        return {
            "reference_speed": speed,
            "reference_length": length,
            "frequency": rate,
            "strouhal": rate and rate * length / speed,
            "leading_wall": wall,
            "walls": walls,
            "patches": {
                patch: {name: float(value) for name, value in values.items()}
                for patch, values in self.patches(means).items()
            },
            "pressure_drop": self.pressure_drop(means),
        }
