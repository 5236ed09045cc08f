"""Controls and fields that give the same flow at another speed."""

from collections.abc import Mapping

import numpy as np

from ..mesh.mesh import Mesh
from .turbulence.model import SPEED_POWERS


def slowed(mesh: Mesh, controls: np.ndarray, speed: float) -> np.ndarray:
    """Those of a similar flow that is so many times slower.

    A pressure's level does not act on the flow, so it stays.
    """
    found = controls / speed
    place = mesh.controls["pressure"]
    if len(pressure := controls[place]):
        found[place] = pressure.mean() + (pressure - pressure.mean()) / speed**2
    return found


def at_speed(mesh: Mesh, controls: np.ndarray, speed: float) -> np.ndarray:
    """Those that drive the same fluid so many times faster."""
    found = slowed(mesh, controls, 1 / speed)
    found[mesh.controls["nu"]] = controls[mesh.controls["nu"]]
    return found


def fields_at_speed(fields: Mapping[str, np.ndarray], speed: float) -> dict[str, np.ndarray]:
    """Those of a turbulence model are scaled, and any others are kept."""
    return {
        name: values * speed ** SPEED_POWERS[name]
        if name in SPEED_POWERS and speed != 1
        else values
        for name, values in fields.items()
    }
