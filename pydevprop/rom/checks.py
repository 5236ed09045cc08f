"""A reduced model's errors on held-out runs of the direct step."""

from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from ..base.tuning import FLUCTUATION_FACTOR, TRUSTED_SHARE
from ..outputs.errors import Errors
from ..outputs.verdict import within_bounds

LOST = 3  # times the bounds


class ScalarChecks(TypedDict):
    """Values are laid out as `scalar_layout`."""

    means: list[list[float]]  # at each point, by the direct step
    misses: list[list[float]]  # the model's absolute errors in those
    varying: dict[str, float]  # relative errors under varying inputs, by the names of BOUNDS


@dataclass(frozen=True, eq=False)
class Checks:
    points: list[list[float]]  # (points, inputs) scaled, and held steady
    errors: list[list[float]]  # at each of them, as `Errors`
    history: float  # the median `history_error` under varying inputs
    probes: float | None  # the same for the worst probe's velocity, over the case's speed
    velocity: float  # the largest of a field that is made from its own coefficients
    direct: list[float]  # the direct step's `Errors` against pisoFoam
    novelty: float  # the limit
    tolerance: float
    objections: list[str]  # to the direct step anywhere in the ranges, which no error measures
    # By the index of a point at which the case's own start leads to another flow: its `Errors`.
    other_states: dict[str, list[float]] = field(default_factory=dict)
    quantities: list[str] = field(default_factory=list)  # as predict.quantities
    fields: list[float] = field(default_factory=list)  # at each point: the worst of U and p
    # The same under varying inputs: its usual size, and that for each unit of their pace.
    varying_fields: list[float] = field(default_factory=list)
    scalars: dict[str, ScalarChecks] = field(default_factory=dict)

    def at(self, point: int) -> Errors:
        return Errors(*self.errors[point]).plus(Errors(*self.direct))

    @property
    def poor(self) -> list[int]:
        """The points at which it is not trusted, the worst first."""
        failing = (i for i in range(len(self.points)) if not self.at(i).within(self.tolerance))
        return sorted(failing, key=lambda i: -self.at(i).share_of(self.tolerance))

    @property
    def follows(self) -> bool:
        """Whether it is trusted under varying inputs."""
        return within_bounds({"history": self.history}, self.tolerance)

    @property
    def follows_well(self) -> bool:
        """With room to spare, since half of all runs are worse than the median."""
        return within_bounds({"history": self.history}, TRUSTED_SHARE * self.tolerance)

    @property
    def failures(self) -> int:
        return len(self.poor) + (not self.follows)

    @property
    def history_share(self) -> float:
        """How much of its bound the error under varying inputs takes."""
        return self.history / (FLUCTUATION_FACTOR * self.tolerance)

    @property
    def share(self) -> float:
        """How much of the bounds its own errors take, at a poor point or under varying inputs.

        The worst point is mostly chance, so twice the rms over all stands for it. One at which
        the model is lost counts no more than a very poor one.
        """
        shares = [Errors(*errors).share_of(self.tolerance) for errors in self.errors]
        steady = 2 * float(np.sqrt(np.mean(np.minimum(shares, LOST) ** 2)))
        return max(steady, self.history_share)

    def around(self, inputs: np.ndarray) -> np.ndarray:
        """For each of (rows, inputs), the nearest points: as many as would enclose it."""
        points = np.array(self.points)
        distances = (points**2).sum(axis=1) - 2 * inputs @ points.T
        return np.argpartition(distances, points.shape[1], axis=1)[:, : points.shape[1] + 1]
