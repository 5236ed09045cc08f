"""Adds the scalars to a reduced model of the flow: fits several sizes, checks them, keeps one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.tuning import LONG_RUN
from ..outputs.signals import settled
from ..outputs.verdict import share_of_bounds
from ..rom.checks import ScalarChecks
from ..rom.dynamics import Dynamics, Path
from ..rom.model import ReducedModel
from ..rom.outputs import Outputs
from ..rom.scalars import CarriedScalar, ScalarReader, means_of
from .choosing import GOOD_SHARE, SMALL_BIAS, liveliest_rows
from .fitting import FOLDS, all_but, mean_correction
from .held_out import HeldOut, drift_of
from .lessons import Lessons, TrainingRun
from .scalar_basis import MOST_MODES, damped
from .scalar_fitting import ScalarRegression

SIZES = (6, 12, MOST_MODES)
# Of the training runs, which are within the error that is reported for varying inputs. It is more
# than the flow's median, since no peers follow a scalar.
COVERED = 0.8
SIMILAR_SHARE = 1.3  # a smaller size is chosen if its errors are at most so many times the best
# A smaller fluctuation counts as that large: of a wall's flux, and of the range for a mean.
FLUX_SWING = 0.2
MEAN_SWING = 0.05


def _errors_of_history(reader: ScalarReader, ours: np.ndarray, exact: np.ndarray) -> dict:
    means = exact.mean(axis=0)
    sizes = reader.sizes(means)
    least = np.minimum(FLUX_SWING * sizes["scalar_flux"], MEAN_SWING * sizes["scalar_mean"])
    misses = np.sqrt(((ours - exact) ** 2).mean(axis=0))
    history = float((misses / np.maximum(exact.std(axis=0), least)).max())
    return reader.errors(ours.mean(axis=0) - means, means) | {"scalar_history": min(1.0, history)}


@dataclass(frozen=True, eq=False)
class ScalarChooser:
    flow: ReducedModel
    without_fold: Sequence[Dynamics]  # the flow's
    lessons: Lessons
    scalars: list[CarriedScalar]
    basis: Mapping[str, np.ndarray]  # from `scalar_basis_of`
    start: np.ndarray  # (scalars * cells,) at the first recorded state
    steady: Sequence[HeldOut]

    @cached_property
    def _exact(self) -> np.ndarray:
        """(substeps of all runs, scalars * values)"""
        return np.concatenate([run.scalars for run in self.lessons.runs])

    @cached_property
    def _columns(self) -> np.ndarray:
        """Those of the values that are read, and are not always zero."""
        varies = self._exact.any(axis=0).reshape(len(self.scalars), -1)
        reader = ScalarReader(self.scalars[0], self.flow.outputs.legend)
        return np.flatnonzero(varies & np.isin(range(varies.shape[1]), [*reader.places.values()]))

    @cached_property
    def _outputs(self) -> Outputs:
        outputs = self.flow.outputs
        columns = outputs.columns + (outputs.layout.size + self._columns).tolist()
        return replace(outputs, columns=columns, scalars=self.scalars)

    @cached_property
    def _coefficients(self) -> list[np.ndarray]:
        """For each training run, (substeps + 1, modes)."""
        ensembles = sum(name.startswith("coefficients.") for name in self.basis)
        stored = (self.basis[f"coefficients.{index}"] for index in range(ensembles))
        return [run for runs in stored for run in runs.swapaxes(0, 1)]

    def _regression(self, modes: int) -> ScalarRegression:
        count = len(self.flow.plan.ranges)
        samples = self.lessons.substeps
        own = [run[:, :modes] for run in self._coefficients]
        of_flow = samples.z[:, : 1 + 3 * count + len(self.flow.dynamics.limits)]
        samples = samples._replace(
            z=np.hstack([of_flow, np.concatenate([run[:-1] for run in own])]),
            change=np.concatenate([np.diff(run, axis=0) for run in own]),
            outputs=self._exact[:, self._columns],
        )
        response = damped(self.basis["response"], modes)
        return ScalarRegression(samples, response, count)

    def _values(self, path: Path) -> np.ndarray:
        """(substeps, scalars, values)"""
        return self._outputs.layout.view(self._outputs.whole(path.outputs[1:]), "scalars")

    def _replayed(
        self, dynamics: Dynamics, run: TrainingRun, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = liveliest_rows(run, self.flow.plan.cycle)
        of_flow = run.coefficients[rows.start, : len(self.flow.dynamics.limits)]
        state = np.concatenate([of_flow, own[rows.start]])[None, : len(dynamics.limits)]
        start = Path(state, np.zeros((1, len(self._outputs.columns))), np.zeros(1))
        ours = self._values(dynamics.roll(start, run.inputs[2 * rows.start : 2 * rows.stop + 1]))
        return ours, run.scalars[rows].reshape(ours.shape)

    def _under_varying_inputs(self, regression: ScalarRegression) -> list[dict[str, float]]:
        """For each scalar, the errors of models that have not seen the run."""
        without = [
            self.without_fold[fold].joined(regression.dynamics(all_but(fold)))
            for fold in range(FOLDS)
        ]
        runs = zip(self.lessons.runs, self._coefficients, strict=True)
        pairs = [self._replayed(without[r.fold], r, own) for r, own in runs if not r.is_taught]
        found = []
        for index, reader in enumerate(self._outputs.readers):
            errors = [_errors_of_history(reader, a[:, index], b[:, index]) for a, b in pairs]
            found.append(
                {key: float(np.quantile([e[key] for e in errors], COVERED)) for key in errors[0]}
            )
        return found

    @cached_property
    def _means(self) -> np.ndarray:
        """(points, scalars, values) by the direct step."""
        return np.array([means_of(settled(run.scalars)) for run in self.steady])

    @cached_property
    def _unsettled(self) -> np.ndarray:
        """By how much those may still move. A model can agree with a run that has not settled."""
        outputs = self._outputs
        found = np.zeros_like(self._means)
        for point, run in enumerate(self.steady):
            samples = self.flow.outputs.samples(run.outputs)
            drift = drift_of(outputs, samples, self.flow.plan.cycle, scalars=run.scalars)
            for index, reader in enumerate(outputs.readers):
                size = np.min(list(reader.sizes(self._means[point, index]).values()), axis=0)
                trend, _ = drift.scalars[reader.name]
                found[point, index] = trend * np.where(size < np.inf, size, 0)
        return found

    def _ends(self, model: ReducedModel, run: HeldOut) -> np.ndarray:
        """(2, scalars, values) its means where the direct step's run ends, and far later."""
        held = np.tile(run.point, (2 * LONG_RUN * run.substeps + 1, 1))
        ours = self._values(model.dynamics.roll(model.beginning(run.point), held))
        count = len(settled(run.scalars))
        return np.array([means_of(part[-count:]) for part in (ours[: run.substeps], ours)])

    def _checked(self, modes: int) -> ReducedModel:
        flow = self.flow
        regression = self._regression(modes)
        own = regression.dynamics()
        start = -self.basis["offset"][:modes].T
        start[0] += self.basis["matrix"][:modes] @ self.start.astype(float)
        model = replace(
            flow,
            outputs=self._outputs,
            dynamics=flow.dynamics.joined(own),
            start=np.hstack([flow.start, start]),
        )
        biases = self._means[:, None] - [self._ends(model, run) for run in self.steady]
        points = np.array(flow.checks.points)
        used = np.array(flow.checks.errors)[:, 0] < SMALL_BIAS
        flat = biases[:, 0].reshape(len(points), -1)
        correction, shifts = mean_correction(own.terms, points, flat, used)
        own = replace(own, readout=own.readout + correction[:, self._columns])
        misses = np.abs(biases - shifts.reshape(biases[:, :1].shape)).max(axis=1) + self._unsettled
        misses = np.maximum(misses, np.median(misses, axis=0))  # a small one is mostly luck
        varying = self._under_varying_inputs(regression)
        checks = {
            scalar.name: ScalarChecks(
                means=self._means[:, index].tolist(),
                misses=misses[:, index].tolist(),
                varying=varying[index],
            )
            for index, scalar in enumerate(self.scalars)
        }
        return replace(
            model, dynamics=flow.dynamics.joined(own), checks=replace(flow.checks, scalars=checks)
        )

    def _share(self, model: ReducedModel) -> float:
        """Of the bounds: at a usual point, at the worst one, and under varying inputs."""
        tolerance = model.checks.tolerance
        evidence = model.evidence.on_scalars(range(len(self.steady)))
        steady = [share_of_bounds(each.errors, tolerance) for each in evidence]
        varying = (share_of_bounds(c["varying"], tolerance) for c in model.checks.scalars.values())
        return float(np.mean([np.median(steady), max(steady), max(varying)]))

    def best(self) -> ReducedModel:
        """The smallest that is good, or about as good as any."""
        available = len(self.basis["matrix"])
        candidates = []
        shares = []
        for modes in sorted({min(size, available) for size in SIZES}):
            candidates.append(self._checked(modes))
            shares.append(self._share(candidates[-1]))
            if shares[-1] <= GOOD_SHARE:
                break
        return candidates[int(np.argmax(np.less_equal(shares, SIMILAR_SHARE * min(shares))))]
