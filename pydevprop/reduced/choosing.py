"""Sets models of several sizes against held-out runs of the direct step, and chooses one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.tuning import LONG_RUN, QUIET, REDUCED_SIZES
from ..outputs.coefficients import leading_index
from ..outputs.errors import FAR_OFF, Errors, errors_between
from ..outputs.signals import window
from ..rom.checks import Checks
from ..rom.dynamics import Dynamics, Path
from ..rom.encoder import Encoder
from ..rom.model import Fields, Plan, ReducedModel
from ..rom.outputs import Outputs
from .basis import regressed
from .fitting import Size, fit, mean_correction

NOVELTY_MARGIN = 1.7  # times the held-out runs' leverage; beyond it, histories are often 10 % off
TAUGHT_ROOM = 2  # times that limit; a controller's run beyond it has gone astray in the model
GOOD_SHARE = 0.25  # of the bounds; no larger model is tried once one is within that
SIMILAR_SHARE = 1.3  # a smaller model is chosen if its errors are at most so many times the best
SMALL_BIAS = 0.1  # in mean force; the correction of the means would only spread a larger error

Arrays = Mapping[str, np.ndarray]


def history_error(outputs: Outputs, ours: np.ndarray, theirs: np.ndarray) -> float:
    """Of the leading wall's drag or lift, whichever is worse, over that one's fluctuation."""
    found, exact = (outputs.samples(whole).signals(outputs.legend) for whole in (ours, theirs))
    sizes = np.sqrt((exact**2).mean(axis=0).sum(axis=1))
    lead = leading_index(exact[:, :, 0].mean(axis=0), exact.std(axis=0))
    misses = np.sqrt(((found - exact)[:, lead] ** 2).mean(axis=0))
    return float((misses / np.maximum(exact[:, lead].std(axis=0), QUIET * sizes[lead])).max())


def _without_drop(errors: Sequence[float]) -> Errors:
    return Errors(*errors)._replace(pressure_drop=0.0)


def _attainable(candidates: list[Checks]) -> list[Checks]:
    """Without the pressure drop, if every size is poor in that.

    The faint drop of an open stream hangs on the far wake, which no size holds. Its error is then
    mostly chance, and would pick a size that is worse in all else.
    """

    def holds_drop(checks: Checks) -> bool:
        worst = max(checks.at(point).pressure_drop for point in range(len(checks.points)))
        return Errors(pressure_drop=worst).within(checks.tolerance)

    if any(map(holds_drop, candidates)):
        return candidates
    return [
        replace(checks, errors=[list(_without_drop(errors)) for errors in checks.errors])
        for checks in candidates
    ]


@dataclass(frozen=True, eq=False)
class Chooser:
    plan: Plan
    outputs: Outputs
    basis: Arrays
    steady: Arrays  # held-out runs, as `Sampler.held_out` gives them
    forced: Arrays
    start_velocity: np.ndarray  # see Fields
    volume: np.ndarray
    axes: np.ndarray
    direct: Errors
    tolerance: float
    objections: list[str]  # see Checks
    taught: Sequence[np.ndarray] = ()  # the inputs of each run that a controller has added

    def _fields(self, modes: int) -> Fields:
        basis = self.basis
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

    def _errors(self, ours: np.ndarray, theirs: np.ndarray) -> Errors:
        """Over the last half of the direct step's run, and over the end of our far longer one."""
        outputs = self.outputs
        count = len(theirs)
        exact = outputs.samples(theirs[count // 2 :])
        half = count - count // 2
        found = [
            errors_between(outputs.legend, outputs.samples(outputs.whole(part[-half:])), exact)
            for part in (ours[:count], ours)
        ]
        return Errors(*np.minimum(np.max(found, axis=0), FAR_OFF).tolist())

    def _calibrated(self, dynamics: Dynamics, paths: list[Path]) -> tuple[Dynamics, list[Errors]]:
        """With its means corrected, and the errors at each point if that had no part in it."""
        exact = self.steady["outputs"]
        points = self.steady["inputs"][:, 0]
        count = exact.shape[1]
        runs = [path.outputs[1:] for path in paths]
        weights = window(count - count // 2) / window(count - count // 2).sum()
        theirs = weights @ exact[:, count // 2 :, self.outputs.columns]
        bias = theirs - np.array([weights @ run[count // 2 : count] for run in runs])
        raw = np.array([self._errors(*pair).mean_force for pair in zip(runs, exact, strict=True)])
        correction, held_out = mean_correction(dynamics.terms, points, bias, raw < SMALL_BIAS)
        rows = zip(runs, held_out, exact, strict=True)
        errors = [self._errors(run + shift, each) for run, shift, each in rows]
        return replace(dynamics, readout=(dynamics.readout + correction).astype(np.float32)), errors

    def _velocity_error(self, fields: Fields) -> float:
        exact = self.steady["last"]
        points = self.steady["inputs"][:, -1]
        modes = Encoder(fields.encoder, fields.encoder_offset)(exact, points)
        changes = np.zeros_like(points)
        made = np.column_stack([np.ones(len(points)), points, changes, modes]) @ fields.velocity
        weight = self.volume.repeat(len(self.axes))
        return float(np.sqrt(((made - exact) ** 2 @ weight) / (exact**2 @ weight)).max())

    def _probe_error(self, pairs: list[tuple[np.ndarray, np.ndarray]]) -> float | None:
        if not self.outputs.probes:
            return None
        misses = self.outputs.layout.view(
            np.array([ours - theirs for ours, theirs in pairs]), "probes"
        )
        worst = np.sqrt((misses[..., :3] ** 2).sum(axis=3).mean(axis=1)).max(axis=1)
        return float(np.median(worst) / self.outputs.legend.coefficients.speed)

    def model(self, samples: Arrays, size: Size) -> ReducedModel:
        count = len(self.plan.ranges)
        modes = size.modes
        outputs = self.outputs
        dynamics = fit(samples, count, size)
        fields = self._fields(modes)
        start = self.start_velocity @ fields.encoder.T - fields.encoder_offset.T
        unchecked = Checks(
            points=[],
            errors=[],
            history=0.0,
            probes=None,
            velocity=0.0,
            direct=list(self.direct),
            novelty=0.0,
            tolerance=self.tolerance,
            objections=self.objections,
        )
        model = ReducedModel(self.plan, outputs, dynamics, start, unchecked, fields)

        points = self.steady["inputs"][:, 0]
        rows = LONG_RUN * (self.steady["inputs"].shape[1] - 1)
        held = [dynamics.roll(model.beginning(c), np.tile(c, (rows + 1, 1))) for c in points]
        dynamics, errors = self._calibrated(dynamics, held)
        varied = [dynamics.roll(model.beginning(c[0]), c) for c in self.forced["inputs"]]
        # The direct step's first pressure still holds the jump at the start.
        pairs = [
            (outputs.whole(path.outputs[2:]), exact[1:])
            for path, exact in zip(varied, self.forced["outputs"], strict=True)
        ]
        histories = [history_error(outputs, *pair) for pair in pairs]
        shares = [_without_drop(each).share_of(self.tolerance) for each in errors]
        good = [p for p, share in zip(held, shares, strict=True) if share <= max(1, min(shares))]
        usual = np.median([path.novelty.max() for path in varied])
        novelty = max(usual, *(path.novelty.max() for path in good)) + np.log(NOVELTY_MARGIN)
        # A controller's runs are part of the training, so their own states count as known.
        learnt = (dynamics.roll(model.beginning(c[0]), c).novelty.max() for c in self.taught)
        novelty = max([novelty, *(each for each in learnt if each < novelty + np.log(TAUGHT_ROOM))])
        checks = replace(
            unchecked,
            points=points.tolist(),
            errors=[list(each) for each in errors],
            history=float(np.median(histories)),
            probes=self._probe_error(pairs),
            velocity=self._velocity_error(fields),
            novelty=float(novelty),
        )
        return replace(model, dynamics=dynamics, checks=checks)

    def best(self, samples: Arrays) -> ReducedModel:
        """The smallest that is good, or about as good as any."""
        available = len(self.basis["matrix"])
        models = []
        samples = {**samples, "outputs": samples["outputs"][:, self.outputs.columns]}
        sizes = [Size(*(min(n, available) for n in size)) for size in REDUCED_SIZES]
        for size in dict.fromkeys(sizes):
            models.append(self.model(samples, size))
            if models[-1].checks.share <= GOOD_SHARE:
                return models[-1]
        judged = list(zip(_attainable([model.checks for model in models]), models, strict=True))
        fewest = min(checks.failures for checks, _ in judged)
        judged = [(checks, model) for checks, model in judged if checks.failures == fewest]
        least = min(checks.share for checks, _ in judged)
        return next(model for checks, model in judged if checks.share <= SIMILAR_SHARE * least)
