"""Sets models of several sizes against held-out runs of the direct step, and chooses one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.tuning import HISTORY_CYCLES, LONG_RUN, QUIET, REDUCED_SIZES, TRAINING_RUNS
from ..outputs.coefficients import leading_index
from ..outputs.errors import FAR_OFF, Errors, errors_between
from ..outputs.moments import Moments, Yardsticks
from ..outputs.signals import settled, window
from ..rom.checks import Checks
from ..rom.dynamics import Dynamics, Path
from ..rom.model import Fields, Plan, ReducedModel
from ..rom.outputs import Outputs
from . import field_errors
from .basis import regressed
from .fitting import FOLDS, Regression, Size, all_but, mean_correction
from .forcing import forcings
from .held_out import HeldOut
from .lessons import Lessons, TrainingRun

PEER_MODES = 40  # at most; with fewer than the model, both share a bias and flag good runs
BRIEF_HOLD = (0.5, 2.0)  # cycles, of the inputs that show the usual novelty, so that all do vary
NOVELTY_MARGIN = 1.7  # times the held-out runs' leverage; beyond it, histories are often 10 % off
TAUGHT_ROOM = 2  # times that limit; a controller's run beyond it has gone astray in the model
GOOD_SHARE = 0.25  # of the bounds; no larger model is tried once one is within that
# Weights. A model with so many must have half the errors of a small one. With far fewer, most of a
# run's time goes to its outputs and its verdict anyway.
COSTLY = 70_000
BY_CHANCE = 1 / 16  # of the points: a model that fails at so many more may be as good as another
SMALL_BIAS = 0.1  # in mean force; the correction of the means would only spread a larger error


def _miss(found: np.ndarray, exact: np.ndarray, least: float = 0.0) -> float:
    """The worst component's, of a (times, components) vector, over that one's fluctuation."""
    size = max(np.sqrt((exact**2).mean(axis=0).sum()), least)
    misses = np.sqrt(((found - exact) ** 2).mean(axis=0))
    return float((misses / np.maximum(exact.std(axis=0), QUIET * size)).max())


def history_error(outputs: Outputs, ours: np.ndarray, theirs: np.ndarray) -> float:
    """Of the leading wall's drag or lift, or its torque where forces cancel; and of the terms."""
    legend = outputs.legend
    pair = [outputs.samples(whole) for whole in (ours, theirs)]
    found, exact = (Moments(legend, each, np.ones((1, len(theirs)))) for each in pair)
    sizes = Yardsticks(exact)
    if sizes.has_force:
        lead = leading_index(exact.loads.mean[0, :, 0], exact.loads.rms[0, :, :2])
        misses = [_miss(found.history[:, lead, :2], exact.history[:, lead, :2])]
    else:
        torques = (each.history[:, sizes.lead, sizes.part] for each in (found, exact))
        misses = [_miss(next(torques), next(torques), sizes.loads[sizes.lead])]
    terms = [legend.layout.view(each.readings, "terms") for each in pair]
    for group in legend.term_groups:
        misses.append(_miss(terms[0][:, group], terms[1][:, group], legend.terms[group[0]][1]))
    return max(misses)


def liveliest_rows(run: TrainingRun, cycle: int) -> slice:
    """The substeps of the HISTORY_CYCLES in which its inputs vary most."""
    length = min(HISTORY_CYCLES * cycle, len(run.outputs) - 1)
    travelled = np.cumsum(np.abs(np.diff(run.inputs[::2], axis=0)).sum(axis=1))
    first = 1 + int((travelled[length:] - travelled[:-length]).argmax())
    return slice(first, first + length)


def _without_drop(errors: Sequence[float]) -> Errors:
    return Errors(*errors)._replace(pressure_drop=0.0)


def attainable(candidates: Sequence[Checks]) -> list[Checks]:
    """Without the pressure drop, if every one is poor in that.

    The faint drop of an open stream hangs on the far wake, which no size holds. Its error is then
    mostly chance. So it has no part in the choice of a size, and calls for no more training.
    """

    def holds_drop(checks: Checks) -> bool:
        worst = max(checks.at(point).pressure_drop for point in range(len(checks.points)))
        return Errors(pressure_drop=worst).within(checks.tolerance)

    if any(map(holds_drop, candidates)):
        return list(candidates)
    return [
        replace(checks, errors=[list(_without_drop(errors)) for errors in checks.errors])
        for checks in candidates
    ]


class Calibrated(NamedTuple):
    dynamics: Dynamics  # with its means corrected
    errors: list[Errors]  # at each point, if that had no part in the correction
    raw: list[Errors]  # without the correction
    novelty: list[float]  # the largest on the way to each point


class Choice(NamedTuple):
    model: ReducedModel
    size: Size
    strays: list[int]  # the points at which it may have found another state than the direct step
    poor: list[int]  # those at which more training may help

    @property
    def is_good(self) -> bool:
        return self.model.checks.follows_well and not self.poor


@dataclass(frozen=True, eq=False)
class Chooser:
    plan: Plan
    lessons: Lessons
    start_velocity: np.ndarray  # see Fields
    volume: np.ndarray
    axes: np.ndarray
    direct: Errors
    tolerance: float
    _fitted: dict[Size, Regression] = field(default_factory=dict)

    @property
    def _outputs(self) -> Outputs:
        return self.lessons.outputs

    @cached_property
    def _sizes(self) -> list[Size]:
        available = len(self.lessons.basis["matrix"])
        sizes = (Size(*(min(n, available) for n in size)) for size in REDUCED_SIZES)
        return list(dict.fromkeys(sizes))

    def _regression(self, size: Size) -> Regression:
        if size not in self._fitted:
            lessons = self.lessons
            count = len(self.plan.ranges)
            self._fitted[size] = Regression(lessons.substeps, lessons.prior, count, size)
        return self._fitted[size]

    def _fields(self, modes: int) -> Fields:
        basis = self.lessons.basis
        return Fields(
            regressed(basis, "velocity", modes),
            regressed(basis, "pressure", modes),
            self.start_velocity.astype(np.float32),
            basis["matrix"][:modes],
            basis["offset"][:modes],
            basis["weight"],
            self.volume,
            self.axes,
            basis["distance"][modes - 1 : modes],
        )

    def _errors(self, ours: np.ndarray, run: HeldOut) -> Errors:
        """Where the direct step's run ends, and at the end of our far longer one."""
        outputs = self._outputs
        exact = outputs.samples(settled(run.outputs))
        count = len(exact.readings)
        found = [
            errors_between(outputs.legend, outputs.samples(outputs.whole(part[-count:])), exact)
            for part in (ours[: run.substeps], ours)
        ]
        return Errors(*np.minimum(np.max(found, axis=0), FAR_OFF).tolist())

    def _calibrated(self, model: ReducedModel, steady: Sequence[HeldOut]) -> Calibrated:
        dynamics = model.dynamics
        bias = []
        histories = []
        novelty = []
        for run in steady:
            held = np.tile(run.point, (2 * LONG_RUN * run.substeps + 1, 1))
            path = dynamics.roll(model.beginning(run.point), held)
            exact = settled(run.outputs)[:, self._outputs.columns]
            ours = path.outputs[: run.substeps + 1][-len(exact) :]
            bias.append(np.average(exact - ours, axis=0, weights=window(len(exact))))
            histories.append(path.outputs[1:])
            novelty.append(float(path.novelty.max()))
        raw = list(map(self._errors, histories, steady))
        points = np.array([run.point for run in steady])
        used = np.array([each.mean_force < SMALL_BIAS for each in raw])
        correction, shifts = mean_correction(dynamics.terms, points, np.array(bias), used)
        errors = list(map(self._errors, map(np.add, histories, shifts), steady))
        readout = (dynamics.readout + correction).astype(np.float32)
        return Calibrated(replace(dynamics, readout=readout), errors, raw, novelty)

    def _probe_error(self, pairs: list[tuple[np.ndarray, np.ndarray]]) -> float | None:
        outputs = self._outputs
        if not outputs.probes:
            return None
        misses = (outputs.layout.view(ours - theirs, "probes")[..., :3] for ours, theirs in pairs)
        worst = [np.sqrt((each**2).sum(axis=2).mean(axis=0)).max() for each in misses]
        return float(np.median(worst) / outputs.legend.coefficients.speed)

    def _replayed(self, dynamics: Dynamics, run: TrainingRun) -> tuple[np.ndarray, np.ndarray]:
        """A model's outputs and a run's own."""
        rows = liveliest_rows(run, self.plan.cycle)
        state = run.coefficients[rows.start, None, : len(dynamics.limits)]
        start = Path(state, np.zeros((1, len(self._outputs.columns))), np.zeros(1))
        path = dynamics.roll(start, run.inputs[2 * rows.start : 2 * rows.stop + 1])
        return self._outputs.whole(path.outputs[1:]), run.outputs[rows]

    def without_each_fold(self, size: Size) -> list[Dynamics]:
        return [self._regression(size).dynamics(all_but(fold)) for fold in range(FOLDS)]

    def _cross_validated(self, size: Size, checks: Checks) -> Checks:
        """With the errors in each training run of a model that has not seen it."""
        without = self.without_each_fold(size)
        runs = (run for run in self.lessons.runs if not run.is_taught)
        pairs = [self._replayed(without[run.fold], run) for run in runs]
        history = float(np.median([history_error(self._outputs, *pair) for pair in pairs]))
        return replace(checks, history=history, probes=self._probe_error(pairs))

    def _novelty_limit(self, model: ReducedModel, calibrated: Calibrated) -> float:
        def reached(inputs: np.ndarray) -> float:
            return float(model.dynamics.roll(model.beginning(inputs[0]), inputs).novelty.max())

        plan = self.plan
        fresh = forcings(
            200, TRAINING_RUNS, len(plan.ranges), HISTORY_CYCLES, plan.cycle, BRIEF_HOLD
        )
        shares = [_without_drop(each).share_of(self.tolerance) for each in calibrated.errors]
        good = np.compress(np.less_equal(shares, max(1, min(shares))), calibrated.novelty)
        limit = max(np.median(list(map(reached, fresh))), *good) + np.log(NOVELTY_MARGIN)
        # A controller's runs are part of the training, so their own states count as known.
        learnt = (reached(run.inputs) for run in self.lessons.runs if run.is_taught)
        return float(max([limit, *(each for each in learnt if each < limit + np.log(TAUGHT_ROOM))]))

    def _checked(self, size: Size, steady: Sequence[HeldOut]) -> tuple[ReducedModel, list[Errors]]:
        """And its errors before the correction of its means."""
        regression = self._regression(size)
        fields = self._fields(size.modes)
        start = self.start_velocity @ fields.encoder.T - fields.encoder_offset.T
        unchecked = Checks(
            points=[run.point.tolist() for run in steady],
            errors=[],
            history=0.0,
            probes=None,
            velocity=float(max(field_errors.lost_by_modes(fields, run)[0] for run in steady)),
            direct=list(self.direct),
            novelty=0.0,
            tolerance=self.tolerance,
            objections=[],
        )
        model = ReducedModel(
            self.plan, self._outputs, regression.dynamics(), start, unchecked, fields
        )
        calibrated = self._calibrated(model, steady)
        checks = replace(
            self._cross_validated(size, unchecked),
            errors=[list(each) for each in calibrated.errors],
            novelty=self._novelty_limit(model, calibrated),
        )
        return replace(model, dynamics=calibrated.dynamics, checks=checks), calibrated.raw

    def best(self, steady: Sequence[HeldOut]) -> Choice:
        """The smallest that is good; or else the best for its cost."""
        candidates = []
        for size in self._sizes:
            candidates.append(self._checked(size, steady))
            if candidates[-1][0].checks.share <= GOOD_SHARE:
                break
        judged = attainable([model.checks for model, _ in candidates])
        failures = np.array([checks.failures for checks in judged])
        is_eligible = failures <= failures.min() + BY_CHANCE * len(steady)
        # Two sizes often tie in their steady errors, which are partly chance. Their histories tell.
        prices = [
            (checks.share + checks.history_share)
            * (1 + (model.dynamics.weights.size / COSTLY) ** 4)
            for checks, (model, _) in zip(judged, candidates, strict=True)
        ]
        index = int(np.argmin(np.where(is_eligible, prices, np.inf)))
        model, raw = candidates[index]
        strays = [i for i, each in enumerate(raw) if not _without_drop(each).within(self.tolerance)]
        return Choice(
            model, self._sizes[index], sorted({*strays, *judged[index].poor}), judged[index].poor
        )

    def completed(self, choice: Choice, steady: Sequence[HeldOut]) -> ReducedModel:
        """With its peers, and the errors of its fields."""
        model = choice.model
        size = min(choice.size, max(each for each in self._sizes if each.modes <= PEER_MODES))
        start = model.start[:, : size.modes]
        halves = (self._regression(size).dynamics(range(first, FOLDS, 2)) for first in (0, 1))
        peers = (replace(model, dynamics=half, start=start) for half in halves)
        corrected = tuple(self._calibrated(peer, steady).dynamics for peer in peers)
        without = self.without_each_fold(choice.size)
        checks = replace(
            model.checks,
            fields=[field_errors.at_point(model, run) for run in steady],
            varying_fields=field_errors.under_varying_inputs(model, without, self.lessons),
        )
        return replace(model, peer_dynamics=corrected, checks=checks)
