"""What a reduced model's checks say about one of its runs."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..outputs.errors import Errors
from ..outputs.states import two_states
from ..outputs.verdict import (
    BOUNDS,
    FIELDS,
    QUANTITIES,
    Evidence,
    Measures,
    direct_step_evidence,
    ruled_out,
    share_of_bounds,
    trusted_error,
)
from ..values.ranges import Ranges
from .checks import Checks
from .peers import Disagreement
from .scalars import MEASURES, ScalarReader

SEEN_TIMES = 1.5  # the peers' difference: near resonance, all three models err to the same side
_CURE = "Use the method direct"
_VARYING = "under other varying inputs, against the direct step"
# The faint pressure drop of an open stream says nothing of what the flow carries.
_OF_FORCES = ("mean_force", "amplitude", "history")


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
    where = "in this run, against its two peers"
    return Evidence(errors, objection, where, carries=_OF_FORCES)


def _too_fast(time: float) -> Evidence:
    return ruled_out(
        f"at t = {time:.6g} s its inputs change too fast for the reduced model. {_CURE}."
    )


class OfRun(NamedTuple):
    evidence: list[Evidence]
    holds: np.ndarray  # (rows,)
    points: list[int]  # the held-out ones that it came near


class ModelEvidence:
    """Made once for a model.

    Attributes:
        always: On the direct step, from which the model has learnt.
        at_points: On the model at each held-out point, with the direct step's errors added.
        holds_at: (points,) whether all evidence at each holds.
        varying: On its histories under varying inputs.
        scalars: The names of those that it carries, and of any other that the user needs.
    """

    def __init__(self, checks: Checks, ranges: Ranges, readers: Sequence[ScalarReader]) -> None:
        self._checks = checks
        self._readers = readers
        self._places = [ranges.describe(np.array(point)) for point in checks.points]
        lacking = [n for n in checks.quantities if n not in (*QUANTITIES, *checks.scalars)]
        self.scalars = [*checks.scalars, *lacking]
        self.always = [
            direct_step_evidence(Errors(*checks.direct).measures),
            *map(ruled_out, checks.objections),
            *(ruled_out(f"the reduced model does not carry '{n}'. {_CURE}.", n) for n in lacking),
        ]
        self.at_points = [
            self._at(index, checks.at(index).measures) for index in range(len(checks.points))
        ]
        self._scalars_at = [self.on_scalars([index]) for index in range(len(checks.points))]
        self._fields_at = [
            self._at(index, {"fields": error}, FIELDS) for index, error in enumerate(checks.fields)
        ]
        self.varying = [
            Evidence(
                {"history": checks.history},
                f"under varying inputs, the reduced model's force history is about "
                f"{checks.history:.0%} off. {_CURE}, or narrow the ranges.",
                _VARYING,
            )
        ]
        for name, found in checks.scalars.items():
            objection = (
                f"under varying inputs, the reduced model is poor in '{name}': {{error}}. {_CURE}, "
                "or narrow the ranges."
            )
            self.varying.append(Evidence(found["varying"], objection, _VARYING, scalar=name))
        self._two_states = {
            int(index): two_states(Errors(*errors), f"near {self._places[int(index)]}")
            for index, errors in checks.other_states.items()
        }
        self._shares = [share_of_bounds(e.errors, checks.tolerance) for e in self.at_points]
        self.holds_at = np.array(
            [all(map(self.holds, self.near([index], False))) for index in range(len(self._shares))]
        )

    def _at(self, point: int, errors: Measures, scalar: str | None = None) -> Evidence:
        """A scalar's errors are measured there too, so those of the flow do not bear on it."""
        place = self._places[point]
        subject = "" if scalar in (None, FIELDS) else f" in '{scalar}'"
        return Evidence(
            errors,
            f"the reduced model is poor{subject} near {place}: {{error}}. {_CURE}, or narrow the "
            "ranges.",
            f"at {place}, against the direct step",
            step_error=self._checks.velocity,
            scalar=scalar,
            carries=(),
        )

    def on_scalars(
        self, points: Iterable[int], means: Mapping[str, np.ndarray] | None = None
    ) -> list[Evidence]:
        """The errors at those points, as shares of a run's `means`; by default of their own."""
        found = []
        for point, reader in itertools.product(points, self._readers):
            checked = self._checks.scalars[reader.name]
            sizes = means[reader.name] if means else np.array(checked["means"][point])
            errors = reader.errors(np.array(checked["misses"][point]), sizes)
            found.append(self._at(point, errors, reader.name))
        return found

    def on_fields(self, points: Iterable[int], pace: float) -> list[Evidence]:
        """`pace` is the largest change of the scaled inputs in a substep."""
        found = [self._fields_at[point] for point in points if self._fields_at]
        if pace and self._checks.varying_fields:
            usual, per_pace = self._checks.varying_fields
            objection = f"under inputs that vary so fast, {{error}}. {_CURE}."
            errors = {"fields": max(usual, per_pace * pace)}
            found.append(Evidence(errors, objection, _VARYING, scalar=FIELDS))
        return found

    def largest_of_scalars(self) -> dict[str, dict[str, float]]:
        """Each one's largest errors at the points."""
        return {
            name: {key: max(at[index].errors[key] for at in self._scalars_at) for key in MEASURES}
            for index, name in enumerate(self._checks.scalars)
        }

    def doubts_on_scalars(self) -> list[str]:
        tolerance = self._checks.tolerance
        found = []
        for index, name in enumerate(self._checks.scalars):
            if poor := [at[index] for at in self._scalars_at if not at[index].holds(tolerance)]:
                worst = max(poor, key=lambda each: share_of_bounds(each.errors, tolerance))
                found.append(
                    f"'{name}' is not trusted near {len(poor)} of {len(self._places)} held-out "
                    f"points. At worst, {worst.explain(tolerance)}"
                )
        poor = [each for each in self.varying if each.scalar and not each.holds(tolerance)]
        return found + [f"U{each.explain(tolerance)[1:]}" for each in poor]

    def holds(self, evidence: Evidence) -> bool:
        return evidence.holds(self._checks.tolerance, self._checks.quantities)

    def other_states(self, inputs: np.ndarray) -> list[Evidence]:
        """For a run that has settled at those scaled inputs."""
        if not self._two_states:
            return []
        [points] = self._checks.around(inputs[None]).tolist()
        return [self._two_states[point] for point in points if point in self._two_states]

    def near(self, points: Iterable[int], varies: bool) -> list[Evidence]:
        """For a run that came near those held-out points, the worst first."""
        visited = sorted(points, key=self._shares.__getitem__, reverse=True)
        found = [self.at_points[point] for point in visited]
        found += [each for point in visited for each in self._scalars_at[point]]
        return found + self.varying if varies else found

    def of_peers(self, times: np.ndarray, found: Disagreement) -> tuple[list[Evidence], np.ndarray]:
        """For each measure at its worst; and for each row, whether all hold in its window."""
        evidence = []
        fails = np.zeros(len(found.looks), bool)
        for name, errors in found.errors.items():
            worst = int(errors.argmax())
            when = f"up to t = {times[found.looks[worst]]:.6g} s"
            evidence.append(peers_disagree({name: float(errors[worst])}, when))
            if not self.holds(evidence[-1]):
                fails |= ~(errors <= trusted_error(BOUNDS[name], self._checks.tolerance))
        return evidence, ~fails.repeat(np.diff(found.looks, prepend=-1))

    def of_peers_statistics(self, differences: Errors, points: Iterable[int]) -> list[Evidence]:
        """For a long run that came near those held-out points.

        The peers have the model's modes, and so share its errors at the points; those are added.
        Once they disagree in a force, they may be in another flow. That they agree in some other
        quantity is then chance.
        """
        tolerance = self._checks.tolerance
        shared = Errors.largest([self._checks.errors[point] for point in points])
        errors = Errors(*(SEEN_TIMES * each for each in differences)).plus(shared).measures
        found = [peers_disagree(errors, "in its statistics")]
        forces = {name: errors[name] for name in ("mean_force", "amplitude")}
        if not (on_forces := peers_disagree(forces, "in its statistics")).holds(tolerance):
            found.append(ruled_out(on_forces.explain(tolerance)))
        return found

    def of_run(
        self,
        times: np.ndarray,
        inputs: np.ndarray,
        novelty: np.ndarray,
        too_fast: np.ndarray,
        stride: int,
    ) -> OfRun:
        """That from the checks.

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
        holds = self.holds_at[points].all(axis=1).repeat(stride if varies else len(times))
        holds = holds[: len(times)] & ~(unknown | too_fast)
        throughout = self.always + self.varying if varies else self.always
        if not all(map(self.holds, throughout)):
            holds[:] = False
        visited = np.unique(points).tolist()
        return OfRun(evidence + self.near(visited, varies), holds, visited)
