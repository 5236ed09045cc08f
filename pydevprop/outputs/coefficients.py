"""Force coefficients and their statistics. The scales are those of the case as it stands."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from .signals import frequency, mean_and_rms, strongest, uncertainty

LOADS = ("pressure_force", "viscous_force", "pressure_torque", "viscous_torque")


class WallStatistics(TypedDict):
    reference_area: float  # m2
    mean_cd: float
    rms_cd: float
    mean_cl: float
    rms_cl: float
    mean_cm: float
    rms_cm: float
    uncertainty_cd: float  # of the mean, since the run is finite
    uncertainty_cl: float
    mean_force: list[float]  # (3,) m4/s2
    mean_torque: list[float]  # (3,) m5/s2
    frequency: float | None  # Hz
    peak_shear: NotRequired[float]  # m2/s2, anywhere on it
    tawss: NotRequired[float]  # m2/s2: the time-averaged size of the shear stress, by area
    peak_tawss: NotRequired[float]
    osi: NotRequired[float]  # the oscillatory shear index, by area
    peak_osi: NotRequired[float]


@dataclass(frozen=True)
class Coefficients:
    names: list[str]  # of the walls
    areas: list[float]  # m2: frontal; wetted for a wall along the flow
    drag: list[float]  # (3,) unit vectors
    lift: list[float]
    speed: float  # m/s
    length: float  # m

    @cached_property
    def axes(self) -> np.ndarray:
        """(3, 3) the directions of drag, lift and side force."""
        return np.array([self.drag, self.lift, np.cross(self.drag, self.lift)])

    def __call__(self, loads: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        """Each wall's named quantities, from (..., walls, 4, 3) loads."""
        named = {}
        for index, (name, area) in enumerate(zip(self.names, self.areas, strict=True)):
            parts = np.moveaxis(loads[..., index, :, :], -2, 0)
            force = parts[0] + parts[1]
            torque = parts[2] + parts[3]
            unit = self.speed**2 * area / 2
            named[name] = {
                "force": force,
                "torque": torque,
                **dict(zip(LOADS, parts, strict=True)),
                "cd": force @ self.drag / unit,
                "cl": force @ self.lift / unit,
                "cm": torque @ self.axes[2] / (unit * self.length),
            }
        return named

    def statistics(
        self, loads: np.ndarray, spacing: float, rounding: float = 0.0
    ) -> dict[str, WallStatistics]:
        """Each wall's means, fluctuations and frequency, from (times, walls, 4, 3) loads.

        A force below the stress `rounding` has no frequency.
        """
        found = {}
        for (name, wall), area in zip(self(loads).items(), self.areas, strict=True):
            entry: dict[str, Any] = {"reference_area": area}
            for key in ("cd", "cl", "cm"):
                entry[f"mean_{key}"], entry[f"rms_{key}"] = mean_and_rms(wall[key])
            entry |= {f"uncertainty_{key}": uncertainty(wall[key]) for key in ("cd", "cl")}
            for key in ("force", "torque"):
                entry[f"mean_{key}"] = [mean_and_rms(part)[0] for part in wall[key].T]
            parts = self.axes @ wall["force"].T
            swinging = parts[strongest([mean_and_rms(part)[1] for part in parts])]
            floor = max(1e-3 * float(np.linalg.norm(entry["mean_force"])), rounding * area)
            entry["frequency"] = frequency(swinging, spacing, floor)
            found[name] = cast(WallStatistics, entry)
        return found


def leading_index(mean_cd: np.ndarray, rms: np.ndarray) -> int:
    """The wall whose force coefficient is largest: a body, if there is one.

    `mean_cd` is (walls,), and `rms` holds the (walls, 2) fluctuations of drag and lift.
    """
    return int(np.linalg.norm(np.column_stack([mean_cd, rms]), axis=1).argmax())


def leading_wall(statistics: dict[str, WallStatistics]) -> str | None:
    if not statistics:
        return None
    mean_cd = np.array([wall["mean_cd"] for wall in statistics.values()])
    rms = np.array([[wall["rms_cd"], wall["rms_cl"]] for wall in statistics.values()])
    return list(statistics)[leading_index(mean_cd, rms)]
