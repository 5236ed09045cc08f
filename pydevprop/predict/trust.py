"""How far a step can be trusted. docs/accuracy.md says how the constants were set and checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np

from ..database.model import Model
from .signals import settled


@dataclass(frozen=True)
class _Limits:
    ratio: float  # of the neglected term to the kept ones
    per_e_lin: float  # the error of a step, over the change that the neglected term would make


_DEFAULT, _LINEAR = _Limits(0.65, 0.25), _Limits(0.4, 0.6)
PER_OUTSIDE = 0.03  # the error of a step, over the size of the deviation outside the basis
LARGEST_ERROR = 0.01
TRUSTED_SHARE = 0.8  # of a run's settled steps


@dataclass(frozen=True)
class Trust:
    error_estimate: float  # of the next step, on the scale of the paper's E_pred
    e_lin: float  # m4/s2
    validity_ratio: float  # neglected over kept terms, in the whole volume
    wall_ratio: float  # the same, in the cells along the walls
    outside_basis: float  # the share of the deviation that the kernel's basis does not hold
    doubt: float  # 1 at the limit of trust
    cause: str  # of most of the doubt
    reference: str

    @property
    def trusted(self) -> bool:
        return self.doubt <= 1


class Judge:
    def __init__(self, model: Model, method: str) -> None:
        self._model, self._limits = model, _LINEAR if method == "linear" else _DEFAULT

    @cached_property
    def _speeds(self) -> list[float]:
        """The integral of the speed at each segment's start."""
        mesh = self._model.mesh
        starts = (s.series.velocity[s.first, : mesh.cells] for s in self._model.segments)
        return [float(mesh.volume @ np.linalg.norm(start, axis=1)) for start in starts]

    def __call__(self, sizes: np.ndarray, outside: float, segment: int) -> Trust:
        """`sizes` is (neglected, kept, deviation, velocity) by (volume, wall area)."""
        limits = self._limits
        neglected, kept, deviation, velocity = sizes.astype(float)
        ratio, at_walls = neglected / np.maximum(kept, 1e-300)
        unseen = PER_OUTSIDE * outside * deviation[0] / max(velocity[0], 1e-300)
        nonlinear = limits.per_e_lin * self._model.step * neglected[0] / max(velocity[0], 1e-300)
        # Errors have the reference's size, and a slower flow's forces are smaller.
        limit = limits.ratio * min(1, max(velocity[0] / (self._speeds[segment] or 1), 1e-3)) ** 2
        doubts = {
            "the flow along the walls is too far from the reference": at_walls / limit,
            "the flow is too far from the reference": max(ratio / limit, nonlinear / LARGEST_ERROR),
            "much of the deviation is outside the basis of the reference": 2
            * unseen
            / LARGEST_ERROR,
        }
        cause = max(doubts, key=doubts.__getitem__)
        name = self._model.segments[segment].reference
        return Trust(
            nonlinear + unseen,
            neglected[0],
            ratio,
            at_walls,
            outside,
            float(doubts[cause]),
            cause,
            name,
        )


class Verdict(TypedDict):
    trusted: bool
    trusted_share: float
    largest_error_estimate: float
    warning: str | None


def verdict(steps: Sequence[Trust], step: float) -> Verdict:
    """A run is trusted if most of its settled steps are. A passing transient is no fault."""
    passed = np.array([trust.trusted for trust in steps])
    trusted, warning = bool(settled(passed).mean() >= TRUSTED_SHARE), None
    if not trusted:
        skipped = len(steps) - len(settled(steps))
        worst = skipped + int(np.argmax([trust.doubt for trust in settled(steps)]))
        warning = (
            f"Do not trust this prediction: in {1 - passed.mean():.0%} of its steps "
            f"{steps[worst].cause} '{steps[worst].reference}', so forces may be off by 10 % or "
            "more. "
            f"Add a reference with the boundary values and viscosity of t = {worst * step:.4g} s "
            "to reference.conditions and build, or predict with --refine."
        )
    return {
        "trusted": trusted,
        "trusted_share": float(passed.mean()),
        "largest_error_estimate": max(trust.error_estimate for trust in steps),
        "warning": warning,
    }
