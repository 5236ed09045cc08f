"""A reduced model's prediction."""

import warnings
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from ..base.arguments import Numbers, checked
from ..base.errors import InputError, TrustWarning, require_known
from ..base.tuning import STEPS_PER_PERIOD
from ..outputs.drift import Drift, drift
from ..outputs.errors import Errors, errors_between
from ..outputs.moments import Samples
from ..outputs.names import Statistics, absent_quantities, probe_statistics
from ..outputs.signals import settled, time_average
from ..outputs.summary import VERSION, Summary
from ..outputs.verdict import FIELDS, Evidence, Verdict, judge
from .dynamics import Path
from .evidence import OfRun
from .model import Fields, ReducedModel
from .peers import WINDOW_CYCLES, Disagreement
from .scalars import means_of

LONG_ROWS = 2000  # from so many on, judging the drift from all would take longer than the run
METHOD = "reduced"


def fields_of(model: ReducedModel) -> Fields:
    if model.fields is None:
        raise InputError("This model was saved without its fields. Save it with fields=True.")
    return model.fields


class Readings:
    """The outputs at one time, or at many: those then have the time as their first axis."""

    def __init__(self, model: ReducedModel, outputs: np.ndarray) -> None:
        self._outputs = model.outputs
        self._columns = outputs

    @cached_property
    def _whole(self) -> np.ndarray:
        return self._outputs.whole(self._columns)

    def _view(self, name: str) -> np.ndarray:
        return self._outputs.layout.view(self._whole, name)

    @cached_property
    def loads(self) -> dict[str, dict[str, np.ndarray]]:
        """For each wall: force and torque, their pressure and viscous parts, cd, cl and cm."""
        return self._outputs.legend.loads(self._view("readings"))

    @property
    def forces(self) -> dict[str, np.ndarray]:
        """For each wall, the (3,) force per unit density."""
        return {name: wall["force"] for name, wall in self.loads.items()}

    @property
    def patches(self) -> dict[str, dict[str, np.ndarray]]:
        """For each patch, its mean "pressure" [m2/s2] and its outward "flow_rate" [m3/s].

        A scalar T adds "T.flux", "T.mean" and "T.std".
        """
        found = self._outputs.legend.patches(self._view("readings"))
        for reader, values in self._outputs.by_scalar(self._whole):
            for patch, columns in reader.on_patches(values).items():
                found[patch] |= columns
        return found

    @property
    def probes(self) -> np.ndarray:
        """(points, 4): U_x, U_y, U_z and p at the points of predict.probes."""
        return self._view("probes")


class Run(Readings):
    """Arrays have one row for the start and one for each of the model's steps.

    Attributes:
        times: s
        coefficients: (rows, modes) the state.
    """

    def __init__(
        self,
        model: ReducedModel,
        first: int,
        inputs: np.ndarray,
        path: Path,
        too_fast: np.ndarray,
        disagreement: Disagreement | None,
    ) -> None:
        """`first` is the number of substeps before it. `inputs` are as `Dynamics` takes them."""
        super().__init__(model, path.outputs)
        self.times = model.plan.substep * (first + np.arange(len(path.modes)))
        self.coefficients = path.modes
        self._model = model
        self._inputs = inputs
        self._path = path
        self._too_fast = too_fast
        self._disagreement = disagreement

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        ranges = self._model.plan.ranges
        return dict(zip(ranges.names, ranges.values(self._inputs[::2]).T, strict=True))

    @cached_property
    def _from_checks(self) -> OfRun:
        model = self._model
        stride = max(1, model.plan.cycle // 4)
        return model.evidence.of_run(
            self.times, self._inputs[::2], self._path.novelty, self._too_fast, stride
        )

    @cached_property
    def _evidence(self) -> tuple[list[Evidence], np.ndarray]:
        """On the rows, and whether it holds at each."""
        evidence, holds, _ = self._from_checks
        if self._disagreement is None:
            return evidence, holds
        of_peers, agree = self._model.evidence.of_peers(self.times, self._disagreement)
        return evidence + of_peers, holds & agree

    def _on_statistics(self) -> list[Evidence]:
        """Those of a long run may be right although its rows drift out of phase with the flow."""
        cycle = self._model.plan.cycle
        if self._disagreement is None or len(settled(self.times)) < WINDOW_CYCLES * cycle:
            return self._evidence[0]
        stride = max(1, cycle // STEPS_PER_PERIOD) if len(self.times) > LONG_ROWS else 1
        outputs = self._outputs.of_flow
        ours, *theirs = (
            outputs.samples(outputs.whole(settled(columns)[::stride, : len(outputs.columns)]))
            for columns in (self._columns, *self._disagreement.outputs)
        )
        worst = Errors.largest(
            [errors_between(self._outputs.legend, each, ours) for each in theirs]
        )
        evidence, _, points = self._from_checks
        return evidence + self._model.evidence.of_peers_statistics(worst, points)

    @property
    def trusted(self) -> np.ndarray:
        """(rows,) whether each follows the flow. `summary` says whether its means have settled."""
        return self._evidence[1]

    @cached_property
    def warning(self) -> str | None:
        """Why some rows are not trusted."""
        if self.trusted.all():
            return None
        return self._judged(self._evidence[0])["warning"]

    def _judged(self, evidence: list[Evidence], absent: Collection[str] = ("probes",)) -> Verdict:
        checks = self._model.checks
        scalars = self._model.evidence.scalars
        return judge(
            evidence, checks.tolerance, scalars=scalars, absent=absent, needed=checks.quantities
        )

    @cached_property
    def _on_fields(self) -> Verdict:
        """It is apart from the others, so that forces stay trusted where a far wake is blurred."""
        pace = float(np.linalg.norm(np.diff(self._inputs[::2], axis=0), axis=1).max())
        evidence = self._evidence[0] + self._model.evidence.on_fields(
            self._from_checks.points, pace
        )
        return judge(evidence, self._model.checks.tolerance, scalars=[FIELDS], needed=[FIELDS])

    @property
    def warning_on_fields(self) -> str | None:
        """Why its velocity and pressure fields are not trusted."""
        return self._on_fields["warning"]

    def _fields(self) -> Fields:
        """For the user's call, which is warned if they are not trusted."""
        fields = fields_of(self._model)
        if self.warning_on_fields:
            warnings.warn(self.warning_on_fields, TrustWarning, stacklevel=4)
        return fields

    @property
    def samples(self) -> Samples:
        """The outputs as flat arrays, laid out as the other methods' readings."""
        return self._outputs.samples(self._whole)

    @cached_property
    def _statistics(self) -> Statistics:
        readings, peak_shear, frequency_probe, _ = self._outputs.samples(settled(self._whole))
        substep = self._model.plan.substep
        return self._outputs.legend.statistics(readings, peak_shear, frequency_probe, substep)

    @cached_property
    def _is_held(self) -> bool:
        """Whether the inputs are constant over the statistics, which are then settled values."""
        return bool((settled(self._inputs) == self._inputs[-1]).all())

    @cached_property
    def _drift(self) -> Drift:
        plan = self._model.plan
        rate = self._statistics["frequency"]
        rows_in_step = plan.cycle / STEPS_PER_PERIOD
        # A long run takes a row for each prediction step, as one on the mesh does.
        stride = max(1, int(rows_in_step)) if len(self.times) > LONG_ROWS else 1
        samples = self._outputs.samples(self._whole[::stride])
        period = rate and 1 / (rate * plan.substep * stride)
        scalars = {
            reader.name: reader.relative(values)
            for reader, values in self._outputs.by_scalar(self._whole[::stride])
        }
        return drift(self._outputs.legend, samples, period, rows_in_step / stride, scalars)

    @property
    def is_complete(self) -> bool:
        """Whether its means have stopped moving, or have no settled values since inputs vary."""
        if (self._inputs[-1] != self._inputs[-2]).any():
            return True
        return self._is_held and self._drift.has_stopped(self._model.checks.tolerance)

    @cached_property
    def summary(self) -> Summary:
        """What summary.json holds."""
        model = self._model
        checks = model.checks
        drifting = self._drift.evidence()
        evidence = self._on_statistics()
        if self._is_held:
            evidence = [*evidence, *drifting, *model.evidence.other_states(self._inputs[-1])]
        scalars = self._outputs.by_scalar(settled(self._whole))
        means = {reader.name: means_of(values) for reader, values in scalars}
        evidence = evidence + model.evidence.on_scalars(self._from_checks.points, means)
        points = self._outputs.probes
        judged = self._judged(evidence, absent_quantities(self._statistics, len(points)))
        if model.fields and checks.fields:
            judged["verdict"][FIELDS] = self._on_fields["verdict"][FIELDS]
        readings = settled(self._view("readings"))
        return {
            "format_version": VERSION,
            "method": METHOD,
            "linear": False,
            "diverged": False,
            "steps": len(self.times) - 1,
            "kernel_steps": 0,
            "direct_steps": 0,
            "duration": float(self.times[-1]),
            "statistics_from": float(settled(self.times)[0]),
            **self._statistics,
            "probes": probe_statistics(points, settled(self.probes)),
            "settled": all(each.holds(checks.tolerance) for each in drifting),
            "other_state": None,
            "scalars": {reader.name: reader.statistics(rows, readings) for reader, rows in scalars},
            "trusted_share": float(self.trusted.mean()),
            **judged,
        }

    @property
    def frequency(self) -> float | None:
        """Hz; none if the flow is steady, or the run too short."""
        return self._statistics["frequency"]

    @property
    def table(self) -> dict[str, np.ndarray]:
        """The columns of history.csv."""
        inputs = {f"input.{name}": values for name, values in self.inputs.items()}
        head = {"time": self.times, "trusted": self.trusted}
        return head | inputs | self._outputs.table(self._whole)

    def _variables(self, rows: np.ndarray) -> np.ndarray:
        """(rows, 1 + 2 * inputs + modes): [1, c, dc, a], from which the fields follow."""
        now = self._inputs[2 * rows]
        before = self._inputs[2 * np.maximum(rows - 1, 0)]
        modes = self.coefficients[rows, : len(fields_of(self._model).encoder)]
        return np.column_stack([np.ones(len(rows)), now, now - before, modes])

    def _at(self, time: float) -> np.ndarray:
        """Those variables, by a cubic through the nearest rows."""
        place = (time - self.times[0]) / self._model.plan.substep
        last = len(self.times) - 1
        if not -1e-6 <= place <= last + 1e-6:
            raise InputError(
                f"t = {time:g} s is not in this run. Give a time from {self.times[0]:g} to "
                f"{self.times[-1]:g} s."
            )
        rows = np.arange(min(4, last + 1)) + max(0, min(int(place) - 1, last - 3))
        return np.polyfit(rows - place, self._variables(rows), len(rows) - 1)[-1].astype(np.float32)

    @checked
    def velocity_at(self, time: float) -> np.ndarray:
        """(cells, 3) m/s. It is best near the bodies, and smoothed far from them."""
        fields = self._fields()
        return fields.expanded(self._at(time) @ fields.velocity)

    @checked
    def pressure_at(self, time: float) -> np.ndarray:
        """(cells,) m2/s2"""
        return self._at(time) @ self._fields().pressure

    @property
    def mean_velocity(self) -> np.ndarray:
        """(cells, 3), by the trapezoidal rule."""
        fields = self._fields()
        mean = time_average(self._variables(np.arange(len(self.times))))
        return fields.expanded(mean @ fields.velocity)

    @checked
    def gradient(
        self, output: str | Mapping[str, float | Numbers], weights: Numbers | None = None
    ) -> dict[str, np.ndarray]:
        """For each input, (rows,): the derivative of an output's time average by each row's value.

        The start stays as it is, and a feedback function counts as the history that it gave.

        Args:
            output: A column of `table`, such as "body.cd"; or several, each with its factor.
            weights: (rows,) each row's share in the average; by default the mean after the start.
                Twice an output's own values over their number give the derivative of its mean
                square.
        """
        model = self._model
        rows = len(self.times)
        shares = np.full(rows, 1 / (rows - 1)) if weights is None else np.asarray(weights, float)
        if shares.shape != (rows,):
            raise InputError(f"weights must have the shape {(rows,)} of times, not {shares.shape}.")
        by_column = self._outputs.table(self._outputs.whole(np.eye(len(self._outputs.columns))))
        seeds = np.zeros(self._columns.shape)
        for name, factor in ({output: 1.0} if isinstance(output, str) else output).items():
            require_known("output", name, by_column)
            if np.shape(factor) not in ((), (1,), (rows,)):
                raise InputError(f"The factor of '{name}' must be a number, or one for each row.")
            seeds += np.outer(shares * np.asarray(factor), by_column[name])
        found = model.dynamics.adjoint(self._path, self._inputs, seeds)
        return dict(
            zip(model.plan.ranges.names, (found / model.plan.ranges.half_width).T, strict=True)
        )
