"""Sets models of several sizes against held-out runs of the direct step, and chooses one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..base.tuning import (
    GOOD_SHARE,
    LONG_RUN,
    NOVELTY_MARGIN,
    REDUCED_SIZES,
    SIMILAR_SHARE,
    SMALL_BIAS,
)
from ..predict.discrepancy import errors_between
from ..predict.signals import window
from ..predict.trust import FAR_OFF, Errors
from .basis import Encoder, regressed
from .checks import Checks, history_error
from .dynamics import Dynamics, Path
from .fitting import fit, mean_correction
from .model import Fields, Plan, ReducedModel
from .outputs import Outputs

Arrays = Mapping[str, np.ndarray]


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
        outputs, count = self.outputs, len(theirs)
        exact, half = outputs.samples(theirs[count // 2 :]), count - count // 2
        found = [
            errors_between(outputs.legend, outputs.samples(outputs.whole(part[-half:])), exact)
            for part in (ours[:count], ours)
        ]
        return Errors(*np.minimum(np.max(found, axis=0), FAR_OFF).tolist())

    def _calibrated(self, dynamics: Dynamics, paths: list[Path]) -> tuple[Dynamics, list[Errors]]:
        """With its means corrected, and the errors at each point if that had no part in it."""
        exact, points = self.steady["outputs"], self.steady["inputs"][:, 0]
        count, runs = exact.shape[1], [path.outputs[1:] for path in paths]
        weights = window(count - count // 2) / window(count - count // 2).sum()
        theirs = weights @ exact[:, count // 2 :, self.outputs.columns]
        bias = theirs - np.array([weights @ run[count // 2 : count] for run in runs])
        raw = np.array([self._errors(*pair).mean_force for pair in zip(runs, exact, strict=True)])
        correction, held_out = mean_correction(dynamics.terms, points, bias, raw < SMALL_BIAS)
        rows = zip(runs, held_out, exact, strict=True)
        errors = [self._errors(run + shift, each) for run, shift, each in rows]
        return replace(dynamics, readout=(dynamics.readout + correction).astype(np.float32)), errors

    def _velocity_error(self, fields: Fields) -> float:
        exact, points = self.steady["last"], self.steady["inputs"][:, -1]
        modes = Encoder(fields.encoder, fields.encoder_offset)(exact, points)
        made = np.column_stack([np.ones(len(points)), points, 0 * points, modes]) @ fields.velocity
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

    def model(self, samples: Arrays, size: tuple[int, int, int]) -> ReducedModel:
        count, modes, outputs = len(self.plan.ranges), size[0], self.outputs
        dynamics, fields = fit(samples, count, size), self._fields(modes)
        start = self.start_velocity @ fields.encoder.T - fields.encoder_offset.T
        unchecked = Checks([], [], 0.0, None, 0.0, list(self.direct), 0.0, self.tolerance)
        model = ReducedModel(self.plan, outputs, dynamics, start, unchecked, fields)

        points, rows = self.steady["inputs"][:, 0], LONG_RUN * (self.steady["inputs"].shape[1] - 1)
        held = [dynamics.roll(model.beginning(c), np.tile(c, (rows + 1, 1))) for c in points]
        dynamics, errors = self._calibrated(dynamics, held)
        varied = [dynamics.roll(model.beginning(c[0]), c) for c in self.forced["inputs"]]
        # The direct step's first pressure still holds the jump at the start.
        pairs = [
            (outputs.whole(path.outputs[2:]), exact[1:])
            for path, exact in zip(varied, self.forced["outputs"], strict=True)
        ]
        histories = [history_error(outputs, *pair) for pair in pairs]
        shares = [each.share_of(self.tolerance) for each in errors]
        good = [p for p, share in zip(held, shares, strict=True) if share <= max(1, min(shares))]
        usual = np.median([path.novelty.max() for path in varied])
        novelty = max(usual, *(path.novelty.max() for path in good)) + np.log(NOVELTY_MARGIN)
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
        available, models = len(self.basis["matrix"]), []
        samples = {**samples, "outputs": samples["outputs"][:, self.outputs.columns]}
        for size in dict.fromkeys(tuple(min(n, available) for n in size) for size in REDUCED_SIZES):
            models.append(self.model(samples, (size[0], size[1], size[2])))
            if models[-1].checks.share <= GOOD_SHARE:
                return models[-1]
        fewest = min(model.checks.failures for model in models)
        models = [model for model in models if model.checks.failures == fewest]
        least = min(model.checks.share for model in models)
        return next(model for model in models if model.checks.share <= SIMILAR_SHARE * least)
