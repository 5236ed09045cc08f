"""The statistics that the verdict covers, and what each of them is measured against."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.tuning import QUIET
from .names import OutputNames, rounding_stress

# A wall with less than this share of the largest force is held to that share, unless it leads.
# Its force is often the small difference of large pressures.
SMALL_WALL = 0.5


class Sample(NamedTuple):
    """What is compared of a flow at one time."""

    readings: np.ndarray
    peak_shear: float
    frequency_probe: float  # m/s
    probes: np.ndarray = np.zeros((0, 4))  # (points, 4): U and p; or (points, dim): U alone


class Samples(NamedTuple):
    """The same, with a row for each time. `peak_shear` may have a column for each wall."""

    readings: np.ndarray
    peak_shear: np.ndarray
    frequency_probe: np.ndarray
    probes: np.ndarray = np.zeros((0, 0, 4))


def load_coefficients(legend: OutputNames, samples: Samples) -> np.ndarray:
    """(times, walls, 6): the force along drag, lift and the third axis, and then the torque."""
    coefficients = legend.coefficients
    if not coefficients.names:
        found = np.zeros((len(samples.frequency_probe), 1, 6))
        found[:, 0, 0] = 1
        found[:, 0, 1] = samples.frequency_probe / coefficients.speed
        return found
    walls = legend.loads(samples.readings).values()
    forces = np.stack([wall["force"] for wall in walls], axis=1) @ coefficients.axes.T
    torques = np.stack([wall["torque"] for wall in walls], axis=1) / coefficients.length
    units = coefficients.speed**2 / 2 * np.array(coefficients.areas)
    return np.concatenate([forces, torques], axis=2) / units[:, None]


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt((vectors**2).sum(axis=-1))


class MeanAndRms(NamedTuple):
    mean: np.ndarray
    rms: np.ndarray

    @classmethod
    def of(cls, history: np.ndarray, weights: np.ndarray) -> "MeanAndRms":
        """Of (times, ...) values. Both are (windows, ...), for (windows, times) weights."""
        shape = (len(weights), *history.shape[1:])
        if not history.size:
            return cls(np.zeros(shape), np.zeros(shape))
        flat = history.reshape(len(history), -1)
        offsets = flat - flat[-1]  # or the mean's square would swallow a small fluctuation
        mean = weights @ offsets
        rms = np.sqrt(np.maximum(weights @ offsets**2 - mean**2, 0))
        return cls((mean + flat[-1]).reshape(shape), rms.reshape(shape))


class Moments:
    """Of one history under several windows. Arrays have a row for each window."""

    def __init__(self, legend: OutputNames, samples: Samples, weights: np.ndarray) -> None:
        """`weights` is (windows, times)."""
        weights = weights / weights.sum(axis=1, keepdims=True)
        self.legend = legend
        self.history = load_coefficients(legend, samples)
        self.loads = MeanAndRms.of(self.history, weights)
        self.readings = weights @ samples.readings
        self.terms = MeanAndRms.of(legend.layout.view(samples.readings, "terms"), weights)
        peaks = samples.peak_shear.reshape(len(samples.readings), -1).max(axis=1, initial=0)
        self.peak_shear = float(peaks.max())
        self.shear = MeanAndRms.of(peaks, weights)
        self.probes = MeanAndRms.of(samples.probes, weights)
        drops = [legend.pressure_drop(row) for row in self.readings]
        self.pressure_drop = None if None in drops else np.array(drops)


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """The sizes that make errors relative, from the first window of one history."""

    of: Moments

    @property
    def _dynamic_pressure(self) -> float:
        return self.of.legend.coefficients.speed**2 / 2

    @cached_property
    def _pressures(self) -> np.ndarray:
        return self.of.legend.layout.view(self.of.readings[0], "pressure")

    @cached_property
    def rounding(self) -> float:
        """As a coefficient."""
        return rounding_stress(self._pressures, self.of.peak_shear) / self._dynamic_pressure + 1e-30

    def _sizes(self, part: slice) -> np.ndarray:
        mean, rms = (_length(each[0, :, part]) for each in self.of.loads)
        return np.maximum(mean, rms)

    @cached_property
    def has_force(self) -> bool:
        """Whether any wall's is more than rounding."""
        return bool(self._sizes(np.s_[:3]).max() > self.rounding)

    @cached_property
    def part(self) -> slice:
        """Of the load coefficients. Where all forces cancel, as round a shaft, torques stand in."""
        return np.s_[:3] if self.has_force else np.s_[3:]

    @cached_property
    def lead(self) -> int:
        return int(self._sizes(self.part).argmax())

    def _or_share_of_largest(self, sizes: np.ndarray) -> np.ndarray:
        """Of (walls, ...) coefficients, by the forces that they stand for."""
        areas = np.array(self.of.legend.coefficients.areas or [1.0])
        by_wall = sizes.T
        least = SMALL_WALL * (by_wall * areas).max() / areas
        least[self.lead] = 0
        return np.maximum(by_wall, least).T

    @cached_property
    def loads(self) -> np.ndarray:
        """(walls,) each one's own, unless that is small beside another's."""
        sizes = self._sizes(self.part)
        if sizes.max() <= self.rounding:  # against this, rounding is well within any bound
            return np.full(len(sizes), 100 * self.rounding)
        return self._or_share_of_largest(sizes)

    @cached_property
    def swings(self) -> np.ndarray:
        """(walls, 3) the same for their fluctuations, which count as no less than quiet."""
        own = self._or_share_of_largest(self.of.loads.rms[0, :, self.part])
        return np.maximum(own, QUIET * self.loads[:, None])

    @cached_property
    def pressure_drop(self) -> float:
        """Itself, unless it is negligible beside the flow's other pressures."""
        if self.of.pressure_drop is None:
            return np.inf
        on_wall = self.loads[self.lead] * self._dynamic_pressure
        others = min(self._dynamic_pressure, max(np.ptp(self._pressures), on_wall))
        return float(max(abs(self.of.pressure_drop[0]), QUIET * others))

    @cached_property
    def probes(self) -> np.ndarray:
        """For each component: the flow's speed, and for p its dynamic pressure or its drop."""
        mean = self.of.probes.mean[0]
        speed = max(self.of.legend.coefficients.speed, _length(mean[:, :3]).mean())
        pressure = max(speed**2 / 2, np.ptp(self._pressures))
        return np.array([speed, speed, speed, pressure])[: mean.shape[1]]

    def of_terms(self, moments: Moments) -> np.ndarray:
        """(windows, groups, components) the means of the terms' readings, over their own sizes."""
        legend = self.of.legend
        groups = legend.term_groups
        found = np.zeros((len(moments.readings), len(groups), max([3, *map(len, groups)])))
        for row, group in enumerate(groups):
            sizes = [_length(each[0, group]) for each in self.of.terms]
            size = max(*sizes, legend.terms[group[0]][1])
            found[:, row, : len(group)] = moments.terms.mean[:, group] / size
        return found

    def relative(self, moments: Moments) -> dict[str, np.ndarray]:
        """For each quantity, (windows, items, components). Its error is the farthest item's."""
        mean, rms = (each[:, :, self.part] for each in moments.loads)
        terms = self.of_terms(moments)
        forces = np.zeros((*mean.shape[:2], terms.shape[2]))
        forces[:, :, :3] = mean / self.loads[:, None]
        found = {
            "mean_force": np.concatenate([forces, terms], axis=1),
            "amplitude": (rms / self.swings).reshape(len(rms), -1, 1),
        }
        if moments.pressure_drop is not None:
            found["pressure_drop"] = moments.pressure_drop[:, None, None] / self.pressure_drop
        if self.of.peak_shear:  # as if it were a sine: the largest sample depends on the phase
            crest = moments.shear.mean + np.sqrt(2) * moments.shear.rms
            found["peak_shear"] = crest[:, None, None] / self.of.peak_shear
        if self.of.probes.mean.size and moments.probes.mean.size:
            found["probes"] = np.concatenate(moments.probes, axis=1) / self.probes
        return found


def farthest(differences: np.ndarray) -> float:
    """Of (items, components) differences of `Yardsticks.relative`."""
    return float(_length(differences).max())
