"""What a flow's readings mean. It holds plain values and no mesh, so it can be stored as JSON."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from ..base.layout import Layout
from ..base.tuning import FAINT_VELOCITY
from .coefficients import Coefficients, WallStatistics, leading_wall
from .readings import readings_layout
from .signals import frequency, mean_and_rms, window


class ProbeStatistics(TypedDict):
    point: list[float]  # (3,) m
    mean: list[float]  # U_x, U_y, U_z and p
    rms: list[float]


def probe_statistics(points: Any, values: np.ndarray) -> list[ProbeStatistics]:
    """From (times, points, 4) values."""
    found: list[ProbeStatistics] = []
    for index, point in enumerate(points):
        mean, rms = zip(*map(mean_and_rms, values[:, index].T), strict=True)
        found.append({"point": list(map(float, point)), "mean": list(mean), "rms": list(rms)})
    return found


def rounding_stress(pressures: np.ndarray, peak_shear: float) -> float:
    """m2/s2: a force over its area that is less is what is left where stresses cancel.

    pisoFoam's solvers leave some 1e-5 of the pressure, and a gradient at a wall ten times that.
    """
    return 1e-4 * float(np.ptp(pressures) if len(pressures) else 0) + 1e-3 * peak_shear


class Statistics(TypedDict):
    reference_speed: float
    reference_length: float
    frequency: float | None
    strouhal: float | None
    leading_wall: str | None
    walls: dict[str, WallStatistics]
    patches: dict[str, dict[str, float]]
    pressure_drop: float | None
    sources: dict[str, dict[str, float]]  # the means of each one's readings
    zones: dict[str, dict[str, float]]


TERM_UNITS = {  # of the readings of sources and zones, all per unit density
    **dict.fromkeys(("force_x", "force_y", "force_z", "thrust"), "m4/s2"),
    "gradient": "m/s2",
    "flow_rate": "m3/s",
    "pressure_rise": "m2/s2",
    "torque": "m5/s2",
    "power": "m5/s3",
}


def term_means(statistics: Mapping[str, Any]) -> dict[str, float]:
    """By the names of their columns."""
    return {
        f"{kind}.{name}.{key}": mean
        for kind in ("sources", "zones")
        for name, means in statistics.get(kind, {}).items()
        for key, mean in means.items()
    }


def term_unit(column: str) -> str:
    return TERM_UNITS[column.rpartition(".")[2]]


@dataclass(frozen=True)
class OutputNames:
    coefficients: Coefficients
    patch_names: list[str]
    least_flow: float  # m3/s, below which nothing flows through
    # The readings of further terms, such as "zones.rotor.power", each with the size that counts as
    # none. Those of "scalars" only serve the verdict.
    terms: list[tuple[str, float]] = field(default_factory=list)

    @cached_property
    def layout(self) -> Layout:
        return readings_layout(len(self.coefficients.names), len(self.patch_names), len(self.terms))

    @cached_property
    def term_groups(self) -> list[list[int]]:
        """Those readings of the terms that make one vector."""
        groups: dict[str, list[int]] = {}
        for index, (name, _) in enumerate(self.terms):
            groups.setdefault(re.sub(r"_([xyz]|\d+)$", "", name), []).append(index)
        return list(groups.values())

    def term_columns(self, readings: np.ndarray) -> dict[str, np.ndarray]:
        values = self.layout.view(readings, "terms")
        columns = {name: values[..., index] for index, (name, _) in enumerate(self.terms)}
        return {name: each for name, each in columns.items() if not name.startswith("scalars.")}

    def _term_means(self, means: np.ndarray, kind: str) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for column, mean in self.term_columns(means).items():
            if column.startswith(f"{kind}."):
                name, _, key = column.removeprefix(f"{kind}.").rpartition(".")
                found.setdefault(name, {})[key] = float(mean)
        return found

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
        rate = rate * [name not in self.coefficients.walls for name in self.patch_names]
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
        """And then those of the terms."""
        patches = self.patches(readings).items()
        table = {f"{patch}.{name}": v for patch, values in patches for name, v in values.items()}
        return table | self.term_columns(readings)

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
        means = window(len(readings)) @ readings / window(len(readings)).sum()
        rounding = rounding_stress(self.layout.view(means, "pressure"), peak_shear.max(initial=0))
        loads = self.layout.view(readings, "loads")
        walls = self.coefficients.statistics(loads, step / samples, rounding)
        for each, peaks in zip(walls.values(), peak_shear.T, strict=True):
            each["peak_shear"] = float(peaks.max())
        wall = leading_wall(walls)
        floor = FAINT_VELOCITY * speed
        rate = walls[wall]["frequency"] if wall else frequency(frequency_probe, step, floor)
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
            "sources": self._term_means(means, "sources"),
            "zones": self._term_means(means, "zones"),
        }


def _stresses(statistics: Statistics) -> tuple[float, float, float]:
    """The largest mean force on a wall and the largest swing, by area; and what is rounding."""
    walls = statistics["walls"].values()
    pressures = np.array([patch["pressure"] for patch in statistics["patches"].values()])
    rounding = rounding_stress(pressures, max((wall["peak_shear"] for wall in walls), default=0))
    stress = max((np.linalg.norm(w["mean_force"]) / w["reference_area"] for w in walls), default=0)
    swing = max((max(wall["rms_cd"], wall["rms_cl"]) for wall in walls), default=0)
    return float(stress), swing * statistics["reference_speed"] ** 2 / 2, rounding


def feels_force(statistics: Statistics) -> bool:
    """Whether any wall does. A symmetric rotor feels only a torque."""
    stress, swing, rounding = _stresses(statistics)
    return max(stress, swing) > rounding


def absent_quantities(statistics: Statistics, probes: int) -> list[str]:
    """Those of the verdict that a run does not have, or that are only rounding."""
    stress, swing, rounding = _stresses(statistics)
    present = {
        "mean_force": feels_force(statistics) or bool(statistics["sources"] or statistics["zones"]),
        "pressure_drop": statistics["pressure_drop"] is not None,
        "frequency": statistics["frequency"] is not None,
        "amplitude": statistics["frequency"] is not None or swing > max(rounding, 1e-3 * stress),
        "peak_shear": bool(statistics["walls"]),
        "probes": probes > 0,
    }
    return [name for name, there in present.items() if not there]
