"""A reduced model's errors on held-out runs of the direct step, and the verdict from those."""

from dataclasses import dataclass

import numpy as np

from ..base.tuning import FLUCTUATION_FACTOR, QUIET
from ..conditions.ranges import Ranges
from ..predict.trust import Errors, Verdict, direct_warning
from .outputs import Outputs


def history_error(outputs: Outputs, ours: np.ndarray, theirs: np.ndarray) -> float:
    """Of the leading wall's drag or lift, whichever is worse, over that one's fluctuation."""
    found, exact = (outputs.samples(whole).signals(outputs.legend) for whole in (ours, theirs))
    sizes = np.sqrt((exact**2).mean(axis=0).sum(axis=1))
    lead = sizes.argmax()
    misses = np.sqrt(((found - exact)[:, lead] ** 2).mean(axis=0))
    return float((misses / np.maximum(exact[:, lead].std(axis=0), QUIET * sizes[lead])).max())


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
        return self.history <= FLUCTUATION_FACTOR * self.tolerance

    @property
    def failures(self) -> int:
        return len(self.poor) + (not self.follows)

    @property
    def share(self) -> float:
        """How much of its bound the worst of the model's own errors takes."""
        steady = max(Errors(*errors).share_of(self.tolerance) for errors in self.errors)
        return max(steady, self.history / (FLUCTUATION_FACTOR * self.tolerance))

    def around(self, inputs: np.ndarray) -> np.ndarray:
        """For each of (rows, inputs), the nearest points: as many as would enclose it."""
        points = np.array(self.points)
        distances = (points**2).sum(axis=1) - 2 * inputs @ points.T
        return np.argpartition(distances, points.shape[1], axis=1)[:, : points.shape[1] + 1]

    def judge(
        self,
        ranges: Ranges,
        times: np.ndarray,
        inputs: np.ndarray,
        novelty: np.ndarray,
        too_fast: np.ndarray,
        stride: int,
    ) -> tuple[np.ndarray, Verdict]:
        """Whether each row of a run is trusted, and the run's verdict.

        `inputs` are scaled. Their place in the range is looked up at every `stride`-th row.
        """
        varies = bool((inputs[1:] != inputs[:-1]).any())
        near, poor = self.around(inputs[::stride] if varies else inputs[:1]), self.poor
        in_poor = np.isin(near, poor).any(axis=1).repeat(stride if varies else len(times))
        visited = np.flatnonzero(np.bincount(near.ravel())).tolist()
        unknown, direct = ~(novelty <= self.novelty), Errors(*self.direct)
        trusted = ~(in_poor[: len(times)] | unknown | too_fast) & (self.follows or not varies)

        cure = "Use the method direct"
        if trusted.all():
            reason = None
        elif not direct.within(self.tolerance):
            reason = direct_warning(direct, self.tolerance)
        elif too_fast.any():
            reason = (
                f"at t = {times[too_fast.argmax()]:.6g} s its inputs change too fast for the "
                f"reduced model. {cure}."
            )
        elif unknown.any():
            reason = (
                f"at t = {times[unknown.argmax()]:.6g} s the flow is far from all that the reduced "
                f"model was trained on. {cure}, or gentler inputs."
            )
        elif worst := [point for point in poor if point in visited]:
            reason = (
                f"the reduced model is poor near {ranges.describe(np.array(self.points[worst[0]]))}"
                f": {self.at(worst[0]).describe(self.tolerance)}. {cure}, or narrow the ranges."
            )
        else:
            reason = (
                f"under varying inputs, the reduced model's force history is about "
                f"{self.history:.0%} off. {cure}, or narrow the ranges."
            )
        largest = Errors(*np.max([self.at(point) for point in visited], axis=0).tolist())
        return trusted, {
            "trusted": reason is None,
            "trusted_share": float(trusted.mean()),
            "largest_error_estimate": self.velocity,
            "errors": largest.measures | ({"history": self.history} if varies else {}),
            "warning": reason and f"Do not trust this prediction: {reason}",
        }
