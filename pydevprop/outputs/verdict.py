"""The one verdict of every command, model and environment. See docs/accuracy.md.

A method gives *evidence*: errors that were measured, each with what to tell the user if they are
too large. `judge` sets that against the tolerance, for each quantity.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

from ..base.tuning import FLUCTUATION_FACTOR, TRUSTED_SHARE

FIELD_FACTOR = 5 / 3  # a scalar's mean field may be so much further off than its flux: 5 %
SETTLED_SHARE = 0.5  # of the bound, for an error that comes on top of the method's

QUANTITIES = ("mean_force", "pressure_drop", "frequency", "amplitude", "peak_shear", "probes")
# A step is taken for a run with any probes or none, so those are judged only with the run.
OF_STEPS = QUANTITIES[:-1]
FIELDS = "fields"  # of a reduced run, which are judged as a scalar is
_CARRY_SCALARS = ("mean_force", "pressure_drop", "amplitude", "history")


class Bound(NamedTuple):
    factor: float  # times the tolerance
    words: str


BOUNDS = {
    "mean_force": Bound(1, "mean force"),
    "pressure_drop": Bound(1, "pressure drop"),
    "frequency": Bound(1, "frequency"),
    "amplitude": Bound(FLUCTUATION_FACTOR, "rms lift or drag"),
    "peak_shear": Bound(FLUCTUATION_FACTOR, "peak wall shear"),
    "probes": Bound(FLUCTUATION_FACTOR, "flow at a probe"),
    # Two histories are compared whole, so none of that error is out of sight.
    "history": Bound(FLUCTUATION_FACTOR / TRUSTED_SHARE, "force history"),
    "scalar_field": Bound(FIELD_FACTOR, "mean field"),
    "scalar_flux": Bound(1, "wall flux"),
    "scalar_mean": Bound(1, "mean on a patch"),
    "scalar_spread": Bound(FLUCTUATION_FACTOR, "spread across a patch"),
    "scalar_outflow": Bound(FLUCTUATION_FACTOR, "flux through an open patch"),
    "scalar_history": Bound(FLUCTUATION_FACTOR / TRUSTED_SHARE, "history"),
    "fields": Bound(FIELD_FACTOR, "velocity or pressure field"),
}

Measures = Mapping[str, float]  # relative errors, by the names of BOUNDS


def trusted_error(bound: Bound, tolerance: float) -> float:
    """The largest that a measurement may show."""
    return TRUSTED_SHARE * bound.factor * tolerance


def shares(errors: Measures, tolerance: float) -> dict[str, float]:
    """Of their bounds. An error that is no number is beyond any."""
    return {
        name: math.inf if math.isnan(error) else error / (BOUNDS[name].factor * tolerance)
        for name, error in errors.items()
    }


def _of_steps(errors: Measures) -> Measures:
    return {name: error for name, error in errors.items() if name != "probes"}


def share_of_bounds(errors: Measures, tolerance: float) -> float:
    """How much of its bound the worst error takes, apart from that at probes."""
    return max(shares(_of_steps(errors), tolerance).values(), default=0.0)


def within_bounds(errors: Measures, tolerance: float) -> bool:
    return share_of_bounds(errors, tolerance) <= TRUSTED_SHARE


def _describe(name: str, error: float) -> str:
    words = BOUNDS[name].words
    if not error < 1:
        return f"its {words} is far off"
    return f"its {words} is about {error:.{0 if error >= 0.095 else 1}%} off"


def describe_worst(errors: Measures, tolerance: float) -> str:
    found = shares(_of_steps(errors), tolerance)
    name = max(found, key=found.__getitem__)
    return _describe(name, errors[name])


@dataclass(frozen=True, eq=False)
class Evidence:
    """One finding about a run, or about some of its steps."""

    errors: Measures
    objection: str  # the cause and the cure, with "{error}" where the worst error is to be named
    where: str = "in this run"  # the errors were measured
    rules_out: bool = False  # whatever the tolerance: it is an error of unknown size
    step_error: float = 0.0  # of the velocity in one step, as E_pred
    scalar: str | None = None  # the one that it is about; none for the flow
    adds: bool = False  # its errors come on top of the others
    carries: tuple[str, ...] = _CARRY_SCALARS  # the flow's measures that bear on a scalar

    @property
    def allowed_share(self) -> float:
        return SETTLED_SHARE if self.adds else TRUSTED_SHARE

    def about(self, quantity: str) -> Measures | None:
        """The errors that bear on one of QUANTITIES, or on a scalar; none if it says nothing."""
        if self.scalar is not None:
            return self.errors if quantity == self.scalar else None
        names = (quantity, "history") if quantity in QUANTITIES else self.carries
        return {name: self.errors[name] for name in names if name in self.errors}

    def holds(self, tolerance: float, quantities: Collection[str] = ()) -> bool:
        """For those quantities; by default for all but probes."""
        if not quantities:
            share = share_of_bounds(self.errors, tolerance)
            return not self.rules_out and share <= self.allowed_share
        return not any(
            finding.fails for name in quantities if (finding := _finding(self, name, tolerance))
        )

    def explain(self, tolerance: float) -> str:
        if not self.errors:
            return self.objection
        return self.objection.replace("{error}", describe_worst(self.errors, tolerance))


def ruled_out(objection: str, scalar: str | None = None) -> Evidence:
    return Evidence({}, objection, rules_out=True, scalar=scalar)


def direct_step_evidence(errors: Measures, step_error: float = 0.0) -> Evidence:
    """Of the direct step against the recording. All other errors are measured with that step."""
    objection = (
        "the direct step disagrees with pisoFoam's recording: {error}. Lower the case's time step, "
        "refine the mesh, or replace any scheme for which the build named a substitute; until "
        "then, judge by 'pydevprop validate'."
    )
    where = "at the recorded condition, against pisoFoam"
    return Evidence(errors, objection, where, step_error=step_error)


class QuantityVerdict(TypedDict):
    trusted: bool
    error: float | None  # relative; none if it is unknown, or the run has no such quantity
    where: str | None  # that was measured


class Verdict(TypedDict):
    trusted: bool
    verdict: dict[str, QuantityVerdict]
    errors: dict[str, float]  # the largest of each measure
    largest_error_estimate: float
    warning: str | None
    tolerance: float


class _Finding(NamedTuple):
    """What one piece of evidence says about one quantity."""

    evidence: Evidence
    share: float  # of the bound
    measure: str | None  # none if it has no error

    @property
    def fails(self) -> bool:
        return self.evidence.rules_out or self.share > self.evidence.allowed_share

    @property
    def error(self) -> float:
        return self.evidence.errors[self.measure] if self.measure else 0.0

    def explain(self) -> str:
        words = _describe(self.measure, self.error) if self.measure else ""
        return self.evidence.objection.replace("{error}", words)


def _finding(evidence: Evidence, quantity: str, tolerance: float) -> _Finding | None:
    if (errors := evidence.about(quantity)) is None:
        return None
    found = shares(errors, tolerance)
    measure = max(found, key=found.__getitem__, default=None)
    return _Finding(evidence, found[measure] if measure else 0.0, measure)


def _on_quantity(
    findings: Sequence[_Finding], is_scalar: bool
) -> tuple[QuantityVerdict, list[_Finding]]:
    """And the findings that speak against it."""
    failing = [each for each in findings if each.fails]
    measured = [each for each in findings if each.measure]
    groups = ([each for each in measured if each.evidence.adds == adds] for adds in (False, True))
    worst = [max(group, key=lambda each: each.share) for group in groups if group]
    if not failing and sum(each.share for each in worst) > 1:
        failing = worst[::-1]
    if not worst or any(each.evidence.rules_out for each in failing):
        return {"trusted": not failing, "error": None, "where": None}, failing
    largest = max(worst, key=lambda each: each.share)
    error = sum(each.error for each in worst if each.measure == largest.measure)
    where = largest.evidence.where
    if is_scalar and largest.evidence.scalar is None:
        where = f"in the flow that carries it, {where}"
    return {"trusted": not failing, "error": error, "where": where}, failing


def _reasons(failing: Sequence[_Finding]) -> str:
    """The first objection at its worst. An error of unknown size may be larger, so it is added.

    So is a drift, which has a cure of its own.
    """
    first = failing[0].evidence.objection
    worst = max((f for f in failing if f.evidence.objection == first), key=lambda f: f.share)
    others = [
        each
        for each in failing
        if (each.evidence.rules_out or each.evidence.adds) and each.evidence.objection != first
    ]
    if not others:
        return worst.explain()
    other = max(others, key=lambda each: (each.evidence.rules_out, each.share))
    return f"{worst.explain()} Besides, {other.explain()}"


def judge(
    evidence: Iterable[Evidence],
    tolerance: float,
    subject: str = "prediction",
    *,
    scalars: Collection[str] = (),
    absent: Collection[str] = ("probes",),
    needed: Collection[str] = (),
) -> Verdict:
    """A quantity is trusted if all its evidence holds. Give the most basic evidence first.

    Args:
        scalars: The names of those that the run carries.
        absent: The quantities that it does not have, or that are only rounding.
        needed: Those that "trusted" and the warning are about; by default all.
    """
    distinct = list(dict.fromkeys(evidence))
    errors: dict[str, float] = {}
    for each in distinct:
        if not each.adds:
            errors |= {n: max(error, errors.get(n, 0.0)) for n, error in each.errors.items()}
    if "probes" in absent:
        errors.pop("probes", None)

    verdict = {}
    failing = []
    doubted = []
    for name in (*QUANTITIES, *scalars):
        findings = [found for each in distinct if (found := _finding(each, name, tolerance))]
        never_there = name in absent and name in ("probes", "pressure_drop")
        verdict[name], against = _on_quantity(
            [] if never_there else findings, name in scalars and name != FIELDS
        )
        if name in absent and not against:
            verdict[name] = {"trusted": True, "error": None, "where": None}
        if against and (not needed or name in needed):
            failing += against
            doubted.append(name)

    warning = None
    if failing:
        failing.sort(key=lambda each: distinct.index(each.evidence))
        spared = any(each["trusted"] and each["error"] is not None for each in verdict.values())
        part = f" in {', '.join(doubted)}" if spared else ""
        warning = f"Do not trust this {subject}{part}: {_reasons(failing)}"
    return {
        "trusted": not failing,
        "verdict": verdict,
        "errors": errors,
        "largest_error_estimate": max((each.step_error for each in distinct), default=0.0),
        "warning": warning,
        "tolerance": tolerance,
    }
