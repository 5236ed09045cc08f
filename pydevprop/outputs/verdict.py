"""The one verdict of every command, model and environment. See docs/accuracy.md.

A method gives *evidence*: errors that were measured, each with what to tell the user if they are
too large. `judge` sets that against the tolerance.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

from ..base.tuning import FLUCTUATION_FACTOR, TRUSTED_SHARE

FIELD_FACTOR = 5 / 3  # a scalar's mean field may be so much further off than its flux: 5 %


class Bound(NamedTuple):
    factor: float  # times the tolerance
    words: str


BOUNDS = {
    "mean_force": Bound(1, "mean force"),
    "frequency": Bound(1, "frequency"),
    "amplitude": Bound(FLUCTUATION_FACTOR, "rms lift or drag"),
    "peak_shear": Bound(FLUCTUATION_FACTOR, "peak wall shear"),
    # Two histories are compared whole, so none of that error is out of sight.
    "history": Bound(FLUCTUATION_FACTOR / TRUSTED_SHARE, "force history"),
    "scalar_field": Bound(FIELD_FACTOR, "mean field"),
    "scalar_flux": Bound(1, "wall flux"),
    "scalar_mean": Bound(1, "mean on a patch"),
}
Measures = Mapping[str, float]  # relative errors, by the names of BOUNDS


def _shares(errors: Measures, tolerance: float) -> dict[str, float]:
    """An error that is no number is beyond any bound."""
    return {
        name: math.inf if math.isnan(error) else error / (BOUNDS[name].factor * tolerance)
        for name, error in errors.items()
    }


def share_of_bounds(errors: Measures, tolerance: float) -> float:
    """How much of its bound the worst error takes."""
    return max(_shares(errors, tolerance).values(), default=0.0)


def within_bounds(errors: Measures, tolerance: float) -> bool:
    return share_of_bounds(errors, tolerance) <= TRUSTED_SHARE


def describe_worst(errors: Measures, tolerance: float) -> str:
    shares = _shares(errors, tolerance)
    name = max(shares, key=shares.__getitem__)
    if not errors[name] < 1:
        return "it is far off"
    return f"its {BOUNDS[name].words} is about {errors[name]:.0%} off"


@dataclass(frozen=True, eq=False)
class Evidence:
    """One finding about a run, or about some of its steps."""

    errors: Measures
    objection: str  # the cause and the cure, with "{error}" where the worst error is to be named
    rules_out: bool = False  # whatever the tolerance: it is an error of unknown size
    step_error: float = 0.0  # of the velocity in one step, as E_pred

    def holds(self, tolerance: float) -> bool:
        return not self.rules_out and within_bounds(self.errors, tolerance)

    def explain(self, tolerance: float) -> str:
        if not self.errors:
            return self.objection
        return self.objection.replace("{error}", describe_worst(self.errors, tolerance))


def ruled_out(objection: str) -> Evidence:
    return Evidence({}, objection, rules_out=True)


def direct_step_evidence(errors: Measures, step_error: float = 0.0) -> Evidence:
    """Of the direct step against the recording. All other errors are measured with that step."""
    objection = (
        "the direct step disagrees with pisoFoam's recording: {error}. So no error can be measured "
        "on this flow. Refine the mesh, lower the case's time step, or use one of the schemes in "
        "docs/method.md; until then, judge by 'pydevprop validate'."
    )
    return Evidence(errors, objection, step_error=step_error)


class Verdict(TypedDict):
    trusted: bool
    errors: dict[str, float]  # the largest of each measure
    largest_error_estimate: float
    warning: str | None
    tolerance: float


def _warning(failing: Sequence[Evidence], tolerance: float) -> str:
    """The first objection at its worst. An error of unknown size may be larger, so it is added."""
    alike = (each for each in failing if each.objection == failing[0].objection)
    worst = max(alike, key=lambda each: share_of_bounds(each.errors, tolerance))
    for other in failing:
        if other.rules_out and other.objection != worst.objection:
            return f"{worst.explain(tolerance)} Besides, {other.explain(tolerance)}"
    return worst.explain(tolerance)


def judge(evidence: Iterable[Evidence], tolerance: float, subject: str = "prediction") -> Verdict:
    """A run is trusted if all its evidence holds. Give the most basic evidence first."""
    distinct = list(dict.fromkeys(evidence))
    errors: dict[str, float] = {}
    for each in distinct:
        errors |= {name: max(error, errors.get(name, 0.0)) for name, error in each.errors.items()}
    failing = [each for each in distinct if not each.holds(tolerance)]
    warning = f"Do not trust this {subject}: {_warning(failing, tolerance)}" if failing else None
    return {
        "trusted": not failing,
        "errors": errors,
        "largest_error_estimate": max((each.step_error for each in distinct), default=0.0),
        "warning": warning,
        "tolerance": tolerance,
    }
