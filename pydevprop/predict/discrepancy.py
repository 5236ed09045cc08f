"""How far apart two short histories of one flow are, in the measures of the verdict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.tuning import QUIET
from .flow import Flow
from .frame import Frame
from .legend import Legend
from .signals import frequency, window
from .trust import FAR_OFF, Errors

SAMPLED = ("readings", "peak_shear", "witness")


class Sample(NamedTuple):
    """What is compared of a flow at one time."""

    readings: np.ndarray
    peak_shear: float
    witness: float  # m/s

    @classmethod
    def of(cls, frame: Frame, flow: Flow, readings: np.ndarray) -> "Sample":
        peak = frame.peak_shear(flow.velocity, flow.controls, flow.eddy).max(initial=0)
        return cls(readings, float(peak), float(flow.velocity[frame.witness]))


class Samples(NamedTuple):
    """The same, with a row for each time."""

    readings: np.ndarray
    peak_shear: np.ndarray
    witness: np.ndarray

    def signals(self, legend: Legend) -> np.ndarray:
        """(times, walls, 2) drag and lift coefficients; or the witness, where there is no wall."""
        if not legend.coefficients.names:
            witness = self.witness / legend.coefficients.speed
            return np.column_stack([np.ones_like(witness), witness])[:, None]
        walls = legend.loads(self.readings).values()
        return np.array([[wall["cd"], wall["cl"]] for wall in walls]).transpose(2, 0, 1)


def discrepancy(frame: Frame, ours: Sequence[Sample], theirs: Sequence[Sample]) -> Errors:
    """Of evenly spaced samples. The first quarter is left out, since both began alike."""
    pair = (zip(*samples[len(samples) // 4 :], strict=True) for samples in (ours, theirs))
    return errors_between(frame.legend, *(Samples(*map(np.array, columns)) for columns in pair))


def errors_between(legend: Legend, ours: Samples, theirs: Samples) -> Errors:
    pair, weights = (ours, theirs), window(len(ours.readings))
    signals = np.array([each.signals(legend) for each in pair])
    if not np.isfinite(signals).all():
        return FAR_OFF
    mean = np.average(signals, axis=1, weights=weights)
    rms = np.sqrt(np.average((signals - mean[:, None]) ** 2, axis=1, weights=weights))
    lead = int(np.linalg.norm([mean[1, :, 0], *rms[1].T], axis=0).argmax())
    sizes = np.maximum(np.linalg.norm(mean[1], axis=1), np.linalg.norm(rms[1], axis=1) / 2) + 1e-30

    # A wall whose force is small is held to the size of the largest force, unless it leads.
    areas = np.array(legend.coefficients.areas or [1.0])
    scale = np.where(np.arange(len(sizes)) == lead, sizes, (sizes * areas).max() / areas)
    force = (np.linalg.norm(mean[0] - mean[1], axis=1) / scale).max()
    readings = [np.average(each.readings, axis=0, weights=weights) for each in pair]
    drop, exact = map(legend.pressure_drop, readings)
    if drop is not None and exact is not None:
        force = max(force, abs(drop - exact) / max(abs(exact), legend.coefficients.speed**2 / 2))

    quiet, swings = QUIET * sizes[lead], rms[:, lead]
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
