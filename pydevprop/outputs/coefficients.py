"""Force coefficients and their statistics. The scales are those of the case as it stands."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from ..base.tuning import FAINT_FORCE
from .signals import frequency, mean_and_rms, strongest, uncertainty

LOADS = ("pressure_force", "viscous_force", "pressure_torque", "viscous_torque")


class ShearStatistics(TypedDict, total=False):
    tawss: float  # m2/s2: the time-averaged size of the shear stress, by area
    peak_tawss: float
    osi: float  # the oscillatory shear index, by area
    peak_osi: float


class WallStatistics(ShearStatistics):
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
    patches: NotRequired[list[str]]  # these three are for a body of study.toml
    reference_speed: NotRequired[float]  # m/s
    reference_length: NotRequired[float]  # m


class ReferenceValues(TypedDict):
    """What turns a force and a torque into coefficients."""

    area: float  # m2
    drag: list[float]  # (3,) unit vectors
    lift: list[float]
    speed: float  # m/s
    length: float  # m


class BodyScales(ReferenceValues):
    """Of a body that study.toml declares."""

    patches: list[str]
    centre: list[float]  # (3,) m
    replaces_wall: bool  # whether it has a wall's name


@dataclass(frozen=True)
class Coefficients:
    names: list[str]  # of the walls, and then of the other bodies
    areas: list[float]  # m2: frontal; wetted for a wall along the flow
    drag: list[float]  # (3,) unit vectors
    lift: list[float]
    speed: float  # m/s
    length: float  # m
    bodies: dict[str, BodyScales] = field(default_factory=dict)  # for their cd, cl and cm alone

    @property
    def walls(self) -> list[str]:
        """The names that are also those of a wall of the mesh."""
        added = [name for name, body in self.bodies.items() if not body["replaces_wall"]]
        return [name for name in self.names if name not in added]

    def _reference(self, name: str) -> ReferenceValues:
        if name in self.bodies:
            return self.bodies[name]
        area = self.areas[self.names.index(name)]
        return ReferenceValues(
            area=area, drag=self.drag, lift=self.lift, speed=self.speed, length=self.length
        )

    def has_loads_of(self, other: "Coefficients") -> bool:
        """Whether both take the same forces and torques, whatever their scales."""
        ours, theirs = (
            {name: (body["patches"], body["centre"]) for name, body in each.bodies.items()}
            for each in (self, other)
        )
        return self.names == other.names and ours == theirs

    @cached_property
    def axes(self) -> np.ndarray:
        """(3, 3) the directions of drag, lift and side force."""
        return np.array([self.drag, self.lift, np.cross(self.drag, self.lift)])

    def __call__(self, loads: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        """Each wall's named quantities, from (..., walls, 4, 3) loads."""
        named = {}
        for index, name in enumerate(self.names):
            parts = np.moveaxis(loads[..., index, :, :], -2, 0)
            force = parts[0] + parts[1]
            torque = parts[2] + parts[3]
            reference = self._reference(name)
            axis = np.cross(reference["drag"], reference["lift"])
            unit = reference["speed"] ** 2 * reference["area"] / 2
            named[name] = {
                "force": force,
                "torque": torque,
                **dict(zip(LOADS, parts, strict=True)),
                "cd": force @ reference["drag"] / unit,
                "cl": force @ reference["lift"] / unit,
                "cm": torque @ axis / (np.linalg.norm(axis) * unit * reference["length"]),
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
            entry: dict[str, Any] = {"reference_area": self._reference(name)["area"]}
            if body := self.bodies.get(name):
                entry["patches"] = body["patches"]
                entry["reference_speed"] = body["speed"]
                entry["reference_length"] = body["length"]
            for key in ("cd", "cl", "cm"):
                entry[f"mean_{key}"], entry[f"rms_{key}"] = mean_and_rms(wall[key])
            for key in ("force", "torque"):
                entry[f"mean_{key}"] = [mean_and_rms(part)[0] for part in wall[key].T]
            parts = self.axes @ wall["force"].T
            swinging = parts[strongest([mean_and_rms(part)[1] for part in parts])]
            floor = max(FAINT_FORCE * float(np.linalg.norm(entry["mean_force"])), rounding * area)
            entry["frequency"] = frequency(swinging, spacing, floor)
            cycles = (entry["frequency"] or 0) * spacing
            entry |= {f"uncertainty_{key}": uncertainty(wall[key], cycles) for key in ("cd", "cl")}
            found[name] = cast(WallStatistics, entry)
        return found


def leading_index(mean_cd: np.ndarray, rms: np.ndarray) -> int:
    """The wall whose force coefficient is largest: a body, if there is one.

    `mean_cd` is (walls,), and `rms` holds the (walls, 2) fluctuations of drag and lift.
    """
    return int(np.linalg.norm(np.column_stack([mean_cd, rms]), axis=1).argmax())


def leading_wall(statistics: dict[str, WallStatistics]) -> str | None:
    """Or else the body that this wall is a part of.

    Other bodies do not compete, since the size of their coefficients is the user's choice.
    """
    if not statistics:
        return None
    patches = {name: wall.get("patches", [name]) for name, wall in statistics.items()}
    walls = {name: wall for name, wall in statistics.items() if name in patches[name]} or statistics
    mean_cd = np.array([wall["mean_cd"] for wall in walls.values()])
    rms = np.array([[wall["rms_cd"], wall["rms_cl"]] for wall in walls.values()])
    leader = list(walls)[leading_index(mean_cd, rms)]
    wholes = (name for name in statistics if set(patches[leader]) < set(patches[name]))
    return next(wholes, leader)
