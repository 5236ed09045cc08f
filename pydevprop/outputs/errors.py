"""How far apart two histories of one flow are, in the measures of the verdict."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..base.formats import upgraded_errors
from ..base.tuning import FAINT_FORCE, FAINT_VELOCITY
from .moments import Moments, Sample, Samples, Yardsticks, farthest
from .names import OutputNames
from .signals import frequency, strongest, window
from .verdict import share_of_bounds, within_bounds


class Errors(NamedTuple):
    """Relative. Databases and reduced models store them in this order."""

    mean_force: float = 0.0
    frequency: float = 0.0
    amplitude: float = 0.0
    peak_shear: float = 0.0
    step: float = 0.0  # of the velocity in one step, as E_pred
    pressure_drop: float = 0.0
    probes: float = 0.0

    @classmethod
    def load(cls, stored: Iterable[float]) -> "Errors":
        return cls(*upgraded_errors(stored))

    @classmethod
    def largest(cls, found: Sequence[Sequence[float]]) -> "Errors":
        return cls(*np.max(found, axis=0).tolist())

    def plus(self, other: "Errors") -> "Errors":
        return Errors(*(a + b for a, b in zip(self, other, strict=True)))

    def times(self, factor: float) -> "Errors":
        return Errors(*(factor * error for error in self))

    @property
    def measures(self) -> dict[str, float]:
        """By name, those that the verdict covers."""
        return {name: error for name, error in self._asdict().items() if name != "step"}

    def share_of(self, tolerance: float) -> float:
        return share_of_bounds(self.measures, tolerance)

    def within(self, tolerance: float) -> bool:
        return within_bounds(self.measures, tolerance)


FAR_OFF = Errors(*[1.0] * len(Errors()))


def discrepancy(legend: OutputNames, ours: Sequence[Sample], theirs: Sequence[Sample]) -> Errors:
    """Of evenly spaced samples. The first quarter is left out, since both began alike."""
    pair = (zip(*samples[len(samples) // 4 :], strict=True) for samples in (ours, theirs))
    return errors_between(legend, *(Samples(*map(np.array, columns)) for columns in pair))


def _moments(legend: OutputNames, samples: Samples) -> Moments:
    return Moments(legend, samples, window(len(samples.readings))[None])


def _frequency_error(ours: Moments, sizes: Yardsticks, amplitude: float) -> float:
    """Both histories have the same spacing."""
    swings = np.array([each.loads.rms[0, sizes.lead, sizes.part] for each in (ours, sizes.of)])
    component = strongest(swings.max(axis=0))
    faint = FAINT_FORCE if ours.legend.coefficients.names else FAINT_VELOCITY
    floor = max(faint * sizes.loads[sizes.lead], sizes.rounding)
    weaker, stronger = sorted(swings[:, component])
    if stronger <= floor:
        return 0.0
    still = floor / 3  # with a margin, or two swings on either side of the floor would differ
    rate, exact = (
        frequency(each.history[:, sizes.lead, sizes.part][:, component], 1.0, still)
        for each in (ours, sizes.of)
    )
    if rate and exact:
        return abs(rate / exact - 1)
    only_one_swings = (rate or exact) and (weaker <= still or amplitude > 0.5)
    return 1.0 if only_one_swings else 0.0


def errors_between(legend: OutputNames, ours: Samples, theirs: Samples) -> Errors:
    if not all(np.isfinite(column).all() for column in (*ours, *theirs)):
        return FAR_OFF
    found = _moments(legend, ours)
    sizes = Yardsticks(_moments(legend, theirs))
    exact = sizes.relative(sizes.of)
    errors = {
        name: farthest(values[0] - exact[name][0])
        for name, values in sizes.relative(found).items()
        if name in exact
    }
    if sizes.of.peak_shear:
        errors["peak_shear"] = abs(found.peak_shear / sizes.of.peak_shear - 1)
    errors["frequency"] = _frequency_error(found, sizes, errors["amplitude"])
    errors.setdefault("probes", max(errors["mean_force"], errors["amplitude"]))
    return Errors(**errors)


def errors_up_to_mirroring(legend: OutputNames, ours: Samples, theirs: Samples) -> Errors:
    """Only of what a reflection keeps. That may turn a force across the flow, and swap walls."""
    errors = errors_between(legend, ours, theirs)._replace(probes=0.0)
    sizes = Yardsticks(_moments(legend, theirs))
    areas = np.array(legend.coefficients.areas or [1.0])[:, None]
    terms = [np.abs(sizes.of_terms(each)[0]) for each in (_moments(legend, ours), sizes.of)]
    of_terms = float(np.linalg.norm(terms[0] - terms[1], axis=1).max(initial=0))
    (mean, rms), (exact_mean, exact_rms) = (
        [np.abs(values[0, :, sizes.part]) * areas for values in each.loads]
        for each in (_moments(legend, ours), sizes.of)
    )

    def with_walls(order: np.ndarray) -> Errors:
        force = farthest((mean[order] - exact_mean) / (sizes.loads[:, None] * areas))
        amplitude = float((np.abs(rms[order] - exact_rms) / (sizes.swings * areas)).max())
        return errors._replace(mean_force=max(force, of_terms), amplitude=amplitude)

    ours_by_size, theirs_by_size = (np.linalg.norm(m, axis=1).argsort() for m in (mean, exact_mean))
    in_place = with_walls(np.arange(len(areas)))
    swapped = with_walls(ours_by_size[theirs_by_size.argsort()])
    # Walls that are no mirror images would hardly match ten times better.
    return swapped if swapped.mean_force < in_place.mean_force / 10 else in_place
