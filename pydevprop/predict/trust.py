"""Errors that were measured, and the verdict that follows from them. See docs/accuracy.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from ..base.tuning import FLUCTUATION_FACTOR, STRAIN_LIMIT, TRUSTED_SHARE


class Errors(NamedTuple):
    """Relative."""

    mean_force: float = 0.0  # or the pressure drop's, if that is larger
    frequency: float = 0.0
    amplitude: float = 0.0
    peak_shear: float = 0.0
    step: float = 0.0  # of the velocity in one step, as E_pred

    def plus(self, other: "Errors") -> "Errors":
        return Errors(*(a + b for a, b in zip(self, other, strict=True)))

    def at_least(self, other: "Errors") -> "Errors":
        return Errors(*map(max, self, other))

    @property
    def measures(self) -> dict[str, float]:
        """By name, those that the verdict covers."""
        return dict(zip(("mean_force", "frequency", "amplitude", "peak_shear"), self, strict=False))

    def _shares(self, tolerance: float) -> dict[str, tuple[float, float]]:
        wider = FLUCTUATION_FACTOR * tolerance
        return {
            "mean force": (self.mean_force / tolerance, self.mean_force),
            "frequency": (self.frequency / tolerance, self.frequency),
            "rms lift or drag": (self.amplitude / wider, self.amplitude),
            "peak wall shear": (self.peak_shear / wider, self.peak_shear),
        }

    def share_of(self, tolerance: float) -> float:
        """How much of its bound the worst measure takes."""
        return max(share for share, _ in self._shares(tolerance).values())

    def within(self, tolerance: float) -> bool:
        return self.share_of(tolerance) <= TRUSTED_SHARE

    def describe(self, tolerance: float) -> str:
        name, (_, error) = max(self._shares(tolerance).items(), key=lambda item: item[1])
        return f"its {name} is about {error:.0%} off" if error < 1 else "it is far off"


FAR_OFF = Errors(1.0, 1.0, 1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Trust:
    errors: Errors
    trusted: bool
    # Who is at fault if it is not: the "kernel", "fast" inputs, the "direct" step itself, the
    # recorded "eddy" viscosity, or a larger "courant" number than the recording's.
    cause: str = "kernel"
    # The controls at which a new reference would help the kernel; none if it needs no help.
    wanted: np.ndarray | None = None
    strain: float | None = None  # of a turbulent flow, averaged over the last steps


def with_strain(judge: Callable[[], Trust], strain: float, controls: np.ndarray) -> Trust:
    """The direct step shares the recorded eddy viscosity, so no audit sees that error.

    And it is so near to the kernel in speed, that only this error is worth a new reference.
    """
    trust = replace(judge(), strain=float(strain), wanted=None)
    if strain > STRAIN_LIMIT:
        return replace(trust, trusted=False, cause="eddy", wanted=controls)
    return trust


def with_courant(
    judge: Callable[[], Trust], effect: Errors, tolerance: float, controls: np.ndarray
) -> Trust:
    """`effect` is what the case's fixed time step does to this flow, beyond the recorded one."""
    trust = judge()
    trust = replace(trust, errors=trust.errors.at_least(effect))
    if trust.trusted and not effect.within(tolerance):
        return replace(trust, trusted=False, cause="courant", wanted=controls)
    return trust


class Verdict(TypedDict):
    trusted: bool
    trusted_share: float
    largest_error_estimate: float
    errors: dict[str, float]  # the largest of each measure
    warning: str | None
    strain: NotRequired[float]  # the largest, of a turbulent flow


EDDY_WARNING = (
    "the flow is too far from the recorded states for their eddy viscosity to hold. Ramp a sudden "
    "change, or record the condition: by --refine, which serves the next run too, or in "
    "reference.conditions."
)
COURANT_WARNING = (
    "the flow depends on the case's time step, and is so much faster than the recording that this "
    "matters. Lower deltaT, or record the condition: by --refine, or in reference.conditions."
)


def direct_warning(errors: Errors, tolerance: float) -> str:
    return (
        f"the direct step disagrees with pisoFoam's recording: {errors.describe(tolerance)}. So no "
        "error can be measured on this flow. Refine the mesh, lower the case's time step, or use "
        "one of the schemes in docs/method.md; until then, judge by 'pydevprop validate'."
    )


def verdict(steps: Sequence[Trust], tolerance: float) -> Verdict:
    """A run is trusted if every one of its steps is."""
    passed = [trust.trusted for trust in steps]
    largest = Errors(*np.max([trust.errors for trust in steps], axis=0).tolist())
    warning = None
    if not all(passed):
        doubted = (trust for trust in steps if not trust.trusted)
        worst = max(doubted, key=lambda trust: trust.errors.share_of(tolerance))
        reasons = {
            "direct": direct_warning(worst.errors, tolerance),
            "eddy": EDDY_WARNING,
            "courant": COURANT_WARNING,
            "fast": "its inputs change too fast for the kernel. Use the method auto or direct.",
            "kernel": f"against the direct step, {worst.errors.describe(tolerance)}. Use the "
            "method auto or direct, or add a nearer condition to reference.conditions and build.",
        }
        warning = f"Do not trust this prediction: {reasons[worst.cause]}"
        # The eddy viscosity's error has no measured size, so it may be the larger one.
        if worst.cause != "eddy" and any(trust.cause == "eddy" for trust in steps):
            warning += f" Besides, {EDDY_WARNING}"
    found: Verdict = {
        "trusted": all(passed),
        "trusted_share": float(np.mean(passed)),
        "largest_error_estimate": largest.step,
        "errors": largest.measures,
        "warning": warning,
    }
    if strains := [trust.strain for trust in steps if trust.strain is not None]:
        found["strain"] = max(strains)
    return found
