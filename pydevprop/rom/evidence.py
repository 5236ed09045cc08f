"""What a reduced model's checks say about one of its runs."""

import numpy as np

from ..base.tuning import TRUSTED_SHARE
from ..outputs.errors import Errors
from ..outputs.states import two_states
from ..outputs.verdict import (
    BOUNDS,
    Evidence,
    Measures,
    direct_step_evidence,
    ruled_out,
    share_of_bounds,
)
from ..values.ranges import Ranges
from .checks import Checks
from .peers import Disagreement

_CURE = "Use the method direct"


def far_from_training(time: float) -> Evidence:
    return ruled_out(
        f"at t = {time:.6g} s the flow is far from all that the reduced model was trained on. "
        f"{_CURE}, or gentler inputs."
    )


def peers_disagree(errors: Measures, when: str) -> Evidence:
    objection = (
        f"{when}, models that were trained on halves of the runs disagree with the reduced model: "
        f"{{error}}. {_CURE}."
    )
    return Evidence(errors, objection, "in this run, against two smaller models")


def _too_fast(time: float) -> Evidence:
    return ruled_out(
        f"at t = {time:.6g} s its inputs change too fast for the reduced model. {_CURE}."
    )


class ModelEvidence:
    """Made once for a model.

    Attributes:
        always: On the direct step, from which the model has learnt.
        at_points: On the model at each held-out point, with the direct step's errors added.
        varying: On its force history under varying inputs.
    """

    def __init__(self, checks: Checks, ranges: Ranges) -> None:
        self._checks = checks
        direct = direct_step_evidence(Errors(*checks.direct).measures)
        self.always = [direct, *map(ruled_out, checks.objections)]
        self.at_points = [
            Evidence(
                checks.at(index).measures,
                f"the reduced model is poor near {ranges.describe(np.array(point))}: {{error}}. "
                f"{_CURE}, or narrow the ranges.",
                f"at {ranges.describe(np.array(point))}, against the direct step",
                step_error=checks.velocity,
            )
            for index, point in enumerate(checks.points)
        ]
        self.varying = Evidence(
            {"history": checks.history},
            f"under varying inputs, the reduced model's force history is about "
            f"{checks.history:.0%} off. {_CURE}, or narrow the ranges.",
            "under other varying inputs, against the direct step",
        )
        self._two_states = {
            int(index): two_states(
                Errors(*errors), f"near {ranges.describe(np.array(checks.points[int(index)]))}"
            )
            for index, errors in checks.other_states.items()
        }
        self._shares = [share_of_bounds(e.errors, checks.tolerance) for e in self.at_points]
        self._holds_at = np.array([self.holds(each) for each in self.at_points])

    def holds(self, evidence: Evidence) -> bool:
        return evidence.holds(self._checks.tolerance, self._checks.quantities)

    def other_states(self, inputs: np.ndarray) -> list[Evidence]:
        """For a run that has settled at those scaled inputs."""
        if not self._two_states:
            return []
        [points] = self._checks.around(inputs[None]).tolist()
        return [self._two_states[point] for point in points if point in self._two_states]

    def near(self, points: np.ndarray, varies: bool) -> list[Evidence]:
        """For a run that came near those held-out points, the worst first."""
        visited = sorted(set(points.ravel().tolist()), key=self._shares.__getitem__, reverse=True)
        found = [self.at_points[point] for point in visited]
        return [*found, self.varying] if varies else found

    def of_peers(self, times: np.ndarray, found: Disagreement) -> tuple[list[Evidence], np.ndarray]:
        """For each measure at its worst; and for each row, whether all hold in its window."""
        evidence = []
        fails = np.zeros(len(found.looks), bool)
        for name, errors in found.errors.items():
            worst = int(errors.argmax())
            when = f"up to t = {times[found.looks[worst]]:.6g} s"
            evidence.append(peers_disagree({name: float(errors[worst])}, when))
            if not self.holds(evidence[-1]):
                bound = TRUSTED_SHARE * BOUNDS[name].factor * self._checks.tolerance
                fails |= ~(errors <= bound)
        return evidence, ~fails.repeat(np.diff(found.looks, prepend=-1))

    def of_run(
        self,
        times: np.ndarray,
        inputs: np.ndarray,
        novelty: np.ndarray,
        too_fast: np.ndarray,
        stride: int,
    ) -> tuple[list[Evidence], np.ndarray]:
        """All of it, and whether it holds at each row.

        `inputs` are scaled. Their place in the range is looked up at every `stride`-th row.
        """
        checks = self._checks
        varies = bool((inputs[1:] != inputs[:-1]).any())
        points = checks.around(inputs[::stride] if varies else inputs[:1])
        unknown = ~(novelty <= checks.novelty)
        evidence = list(self.always)
        if too_fast.any():
            evidence.append(_too_fast(times[too_fast.argmax()]))
        if unknown.any():
            evidence.append(far_from_training(times[unknown.argmax()]))
        holds = self._holds_at[points].all(axis=1).repeat(stride if varies else len(times))
        holds = holds[: len(times)] & ~(unknown | too_fast)
        throughout = [*self.always, self.varying] if varies else self.always
        if not all(map(self.holds, throughout)):
            holds[:] = False
        return evidence + self.near(points, varies), holds
