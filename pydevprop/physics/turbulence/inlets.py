"""What a turbulence model's fields are given on the boundary."""

from typing import NamedTuple

import numpy as np

from ...mesh.mesh import Mesh, Patch

# The kinds of face: no gradient, a given value, the same for backflow, and the model's own nut.
FREE, VALUE, BACKFLOW, CALCULATED = range(4)
LEAST_SPEED_RATIO = 0.01  # the models divide by k and epsilon, so a shut inlet keeps some
INTENSITY = "turbulentIntensityKineticEnergyInlet"
MIXING_LENGTHS = (
    "turbulentMixingLengthDissipationRateInlet",
    "turbulentMixingLengthFrequencyInlet",
)


class Given(NamedTuple):
    """One field's conditions, on each boundary face."""

    kinds: np.ndarray
    values: np.ndarray  # under the case's own controls


class Inlet(NamedTuple):
    """A patch on which a field's value follows the flow."""

    field: str
    nodes: np.ndarray
    number: float  # the intensity for k, or else the mixing length
    cells: np.ndarray | None = None  # those from which a mapped inlet takes its values

    def of_speed(self, speed2: np.ndarray) -> np.ndarray:
        """k"""
        return 1.5 * self.number**2 * speed2

    def of_k(self, k: np.ndarray, cmu: float) -> np.ndarray:
        """epsilon or omega"""
        omega = np.sqrt(k) / (cmu**0.25 * self.number)
        return omega if self.field == "omega" else cmu * k * omega


def _speeds(mesh: Mesh, patch: Patch, controls: np.ndarray) -> np.ndarray:
    velocity = controls[..., mesh.controls_of(patch)].reshape(-1, patch.size, mesh.dim)
    return np.linalg.norm(velocity, axis=2) @ mesh.sizes_of(patch)


def speed_ratios(mesh: Mesh, own: np.ndarray, controls: np.ndarray) -> dict[str, np.ndarray]:
    """By patch: for each row of the controls, an inlet's speed over that under the case's `own`."""
    inlets = (patch for patch in mesh.with_role("fixed") if not patch.wall)
    return {
        patch.name: np.maximum(_speeds(mesh, patch, controls) / speed, LEAST_SPEED_RATIO)
        for patch in inlets
        if (speed := _speeds(mesh, patch, own)).any()
    }
