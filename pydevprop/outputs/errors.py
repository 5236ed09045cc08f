"""How far apart two short histories of one flow are, in the measures of the verdict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.tuning import QUIET
from .coefficients import leading_index
from .names import OutputNames
from .signals import frequency, window
from .verdict import share_of_bounds, within_bounds


class Errors(NamedTuple):
    """Relative. Databases and reduced models store them in this order."""

    mean_force: float = 0.0  # or the pressure drop's, if that is larger
    frequency: float = 0.0
    amplitude: float = 0.0
    peak_shear: float = 0.0
    step: float = 0.0  # of the velocity in one step, as E_pred

    @classmethod
    def largest(cls, found: Sequence[Sequence[float]]) -> "Errors":
        return cls(*np.max(found, axis=0).tolist())

    def plus(self, other: "Errors") -> "Errors":
        return Errors(*(a + b for a, b in zip(self, other, strict=True)))

    @property
    def measures(self) -> dict[str, float]:
        """By name, those that the verdict covers."""
        return {name: error for name, error in self._asdict().items() if name != "step"}

    def share_of(self, tolerance: float) -> float:
        return share_of_bounds(self.measures, tolerance)

    def within(self, tolerance: float) -> bool:
        return within_bounds(self.measures, tolerance)


FAR_OFF = Errors(1.0, 1.0, 1.0, 1.0, 1.0)


class Sample(NamedTuple):
    """What is compared of a flow at one time."""

    readings: np.ndarray
    peak_shear: float
    frequency_probe: float  # m/s


class Samples(NamedTuple):
    """The same, with a row for each time."""

    readings: np.ndarray
    peak_shear: np.ndarray
    frequency_probe: np.ndarray

    def signals(self, legend: OutputNames) -> np.ndarray:
        """(times, walls, 2) drag and lift coefficients; or else the frequency probe."""
        if not legend.coefficients.names:
            frequency_probe = self.frequency_probe / legend.coefficients.speed
            return np.column_stack([np.ones_like(frequency_probe), frequency_probe])[:, None]
        walls = legend.loads(self.readings).values()
        return np.array([[wall["cd"], wall["cl"]] for wall in walls]).transpose(2, 0, 1)


def discrepancy(legend: OutputNames, ours: Sequence[Sample], theirs: Sequence[Sample]) -> Errors:
    """Of evenly spaced samples. The first quarter is left out, since both began alike."""
    pair = (zip(*samples[len(samples) // 4 :], strict=True) for samples in (ours, theirs))
    return errors_between(legend, *(Samples(*map(np.array, columns)) for columns in pair))


def errors_between(legend: OutputNames, ours: Samples, theirs: Samples) -> Errors:
    pair = (ours, theirs)
    weights = window(len(ours.readings))
    signals = np.array([each.signals(legend) for each in pair])
    if not np.isfinite(signals).all():
        return FAR_OFF
    mean = np.average(signals, axis=1, weights=weights)
    rms = np.sqrt(np.average((signals - mean[:, None]) ** 2, axis=1, weights=weights))
    lead = leading_index(mean[1, :, 0], rms[1])
    sizes = np.maximum(np.linalg.norm(mean[1], axis=1), np.linalg.norm(rms[1], axis=1) / 2) + 1e-30

    # A wall whose force is small is held to the size of the largest force, unless it leads.
    areas = np.array(legend.coefficients.areas or [1.0])
    scale = np.where(np.arange(len(sizes)) == lead, sizes, (sizes * areas).max() / areas)
    force = (np.linalg.norm(mean[0] - mean[1], axis=1) / scale).max()
    readings = [np.average(each.readings, axis=0, weights=weights) for each in pair]
    drop, exact = map(legend.pressure_drop, readings)
    if drop is not None and exact is not None:
        force = max(force, abs(drop - exact) / max(abs(exact), legend.coefficients.speed**2 / 2))

    quiet = QUIET * sizes[lead]
    swings = rms[:, lead]
    amplitude = (np.abs(swings[0] - swings[1]) / np.maximum(swings[1], quiet)).max()
    strongest = int(swings[1, 1] > 0.1 * swings[1, 0])
    rate, exact = (frequency(each[:, lead, strongest], 1.0, quiet / 3) for each in signals)
    peak, highest = (float(each.peak_shear.max(initial=0)) for each in pair)
    return Errors(
        float(force),
        abs(rate / exact - 1) if rate and exact else 0.0,
        float(amplitude),
        abs(peak / highest - 1) if highest else 0.0,
    )
