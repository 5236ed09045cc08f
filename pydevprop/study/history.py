"""What is kept of every step of a prediction: a row of numbers, and the running mean."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.tuning import SETTLED
from ..kernels.observer import Deviation
from ..outputs.averages import Running, ShearAverage
from ..outputs.drift import LOOKS, Drift, drift
from ..outputs.errors import Errors
from ..outputs.moments import Samples
from ..outputs.names import Statistics, absent_quantities, probe_statistics
from ..outputs.signals import settled
from ..outputs.states import beyond_drift, differences_at_end, two_states
from ..outputs.summary import VERSION, Summary
from ..outputs.verdict import SETTLED_SHARE, judge, ruled_out
from ..scalars.kinetics import ScalarStates
from ..scalars.tally import Tally
from ..solver.monitors import Monitors, Points
from ..solver.run_context import StepTrust
from .between_steps import finer, hides_swings
from .mean_velocity import MeanVelocity
from .methods import LINEAR, Method
from .state import State

DIVERGED = ruled_out("it diverged.")
MOST_SAMPLES = 32  # in a step, for the statistics of inputs that swing within one


class _Row(NamedTuple):
    time: float
    made_by: str | None
    trust: StepTrust
    trusted: bool
    error_estimate: float
    distance_to_recording: float | None
    readings: np.ndarray
    trace: np.ndarray | None
    peak_shear: np.ndarray  # (walls,)
    peak_within: np.ndarray  # (walls,) the same over the step, where its inputs changed quickly
    frequency_probe: float
    probes: np.ndarray  # (points, 4)
    scalars: dict[str, list[float]]  # the mean and the rms over the cells


class History:
    """With `probes`, even none, it also keeps what only history.csv and UMean need."""

    def __init__(
        self,
        monitors: Monitors,
        tolerance: float,
        method: Method,
        probes: Points | None = None,
        samples: int = 1,
        period: float | None = None,
        *,
        needed: Sequence[str] = (),
        brief: bool = False,
    ) -> None:
        """`period` is that of the boundary values [s], if they repeat.

        `needed` is predict.quantities. A `brief` one has probes, but serves only for a summary.
        """
        self.other_state: History | None = None
        self._needed = needed
        self._last_change = 0  # the step at which the controls last changed
        self._controls = np.zeros(0)
        self._scalar_states: ScalarStates = {}
        self._stand_ins = np.zeros(0)
        self._changes: list[float] = []  # of those, in each step
        self._drifts: dict[int, Drift] = {}  # by the number of rows; only the latest
        self._period = period
        self._shear = ShearAverage()
        self.tally = Tally(monitors)
        self._scalars = defaultdict[str, Running](Running)
        self.monitors = monitors
        self.diverged = False
        self._method = method
        self._samples = samples
        self._tolerance = tolerance
        self._detailed = probes is not None and not brief
        self._probes = probes if probes is not None and len(monitors.cells_at(probes)) else None
        self._rows: list[_Row] = []
        self._details: list[Deviation | None] = []
        self._is_turbulent = False
        self._velocity = MeanVelocity()
        self._resolution = 1  # the samples in a step that statistics need

    def __len__(self) -> int:
        return len(self._rows)

    def blank(self, method: Method) -> "History":
        """A brief one, for another run at the same condition."""
        return History(
            self.monitors, self._tolerance, method, self._probes, needed=self._needed, brief=True
        )

    def add(self, state: State) -> None:
        flow = state.flow
        monitors = self.monitors
        layout = monitors.readout.layout
        # The first step holds the jump at the start, and no statistic covers it.
        if flow.trace is not None and len(self) > 1 and hides_swings(flow.trace, layout):
            self._resolution = max(self._resolution, min(len(flow.trace), MOST_SAMPLES))
        trace = flow.trace if max(self._resolution, self._samples) > 1 else None
        shear = monitors.shear(flow.velocity, flow.controls, flow.eddy)
        peaks = monitors.peaks_of(shear)
        frequency_probe = flow.velocity[monitors.frequency_probe]
        self._shear.add(shear)
        self.tally.add(state.time, state.scalar_states)
        if not self._rows and flow.eddy is not None:
            self._is_turbulent = True
            self._velocity = MeanVelocity(with_stress=True)
        if self._detailed:
            for name, scalar_state in state.scalar_states.items():
                self._scalars[name].add(scalar_state.values)
            self._velocity.add(state.solved_velocity)
            self._details.append(state.deviation)
        if not np.array_equal(state.controls, self._controls):
            self._controls = state.controls
            self._last_change = len(self)
        self._scalar_states = state.scalar_states
        stand_ins = monitors.stand_ins(flow.velocity)
        if self._rows:
            self._changes.append(monitors.change(self._stand_ins, stand_ins))
        self._stand_ins = stand_ins
        self._rows.append(
            _Row(
                state.time,
                state.made_by,
                state.trust,
                state.trusted,
                state.error_estimate,
                state.distance_to_recording,
                state.readings,
                trace,
                peaks,
                peaks if flow.peak_shear is None else monitors.peaks_of(flow.peak_shear),
                frequency_probe,
                np.zeros((0, 4)) if self._probes is None else state.probe(self._probes),
                {
                    name: [float(each.values.mean()), float(each.values.std())]
                    for name, each in state.scalar_states.items()
                },
            )
        )

    def _stack(self, key: str) -> np.ndarray:
        return np.array([getattr(row, key) for row in self._rows])

    def _readings(self, samples: int, means: bool = False) -> np.ndarray:
        return finer(self._stack("readings"), [row.trace for row in self._rows], samples, means)

    def _samples_of(self, rows: slice = slice(None)) -> Samples:
        """Of some steps, with as many rows for each as the statistics need."""
        count = self._resolution
        readings = self._readings(count, means=True)
        others = (self._stack(key) for key in ("peak_shear", "frequency_probe", "probes"))
        columns = (readings, *(each.repeat(count, axis=0)[count - 1 :] for each in others))
        return Samples(*(column[rows] for column in columns))

    @property
    def settled_samples(self) -> Samples:
        """The rows that the statistics cover."""
        return Samples(*map(settled, self._samples_of()))

    def _statistics(self) -> Statistics:
        return self.monitors.legend.statistics(
            settled(self._readings(self._resolution, means=True)),
            settled(self._stack("peak_within")),
            settled(self._stack("frequency_probe")),
            self.monitors.step,
            self._resolution,
        )

    @property
    def _is_held(self) -> bool:
        """Whether the inputs repeat or are constant, so that the means read as settled values."""
        return bool(self._period) or self._last_change <= (1 - SETTLED) * (len(self) - 1)

    def _scalar_rows(self) -> dict[str, np.ndarray]:
        """Relative values in the cells and at the patches, if nothing that it is given varies."""
        found = {}
        for name, last in self._scalar_states.items():
            if not (last.scalar.varying or last.scalar.source_varies):
                rows = np.array([row.scalars[name] for row in self._rows])
                size = max(np.ptp(last.values), np.ptp(rows[:, 0]), 1e-4 * abs(rows[-1, 0]), 1e-30)
                rows = np.column_stack([rows / size, self.tally.accounts[name].at_patches(size)])
                found[name] = rows.repeat(self._resolution, axis=0)[self._resolution - 1 :]
        return found

    def _drift(self, statistics: Statistics | None = None) -> Drift:
        if len(self) not in self._drifts:
            rate = (statistics or self._statistics())["frequency"]
            period = self._cycle(rate, self.monitors.step / self._resolution)
            legend = self.monitors.legend
            samples = self._samples_of()
            scalars = self._scalar_rows()
            found = drift(legend, samples, period, self._resolution, scalars, self._changes)
            self._drifts = {len(self): found}
        return self._drifts[len(self)]

    @property
    def is_at_look(self) -> bool:
        return len(self) - 1 in LOOKS

    def is_complete(self, steps: int | None) -> bool:
        """After so many steps; or else once it has settled, or reached the limit. Ask at each."""
        taken = len(self) - 1
        if steps is not None:
            return taken >= steps
        self._velocity.mark()
        if not self.is_at_look:
            return False
        still_varies = self._last_change == taken and not self._period
        if taken == LOOKS[-1] or still_varies:
            return True
        return self._is_held and self._drift().has_stopped(self._tolerance)

    @property
    def has_settled(self) -> bool:
        """The flow, whatever its scalars do."""
        return self._drift().evidence()[0].holds(self._tolerance)

    @property
    def may_yet_depart(self) -> bool:
        """Whether it is near a steady flow that could still prove unstable, with steps to spare."""
        return len(self) <= LOOKS[-1] and self._drift().creeps

    def _differences(self, other: "History") -> Errors:
        pair = (each._samples_of(np.s_[:: each._resolution]) for each in (self, other))
        return differences_at_end(self.monitors.legend, *pair)

    def has_met(self, other: "History") -> bool:
        """Whether it has come to the settled flow of another run at its condition."""
        return self._differences(other).share_of(self._tolerance) <= SETTLED_SHARE

    def differences_from(self, other: "History") -> Errors | None:
        """From another run at its condition; none if that is the same flow, or its mirror image."""
        drifts = [self._drift(), other._drift()]
        return beyond_drift(self._differences(other), drifts, self._tolerance)

    @property
    def mean_velocity(self) -> np.ndarray:
        """(cells, 3)"""
        return self.monitors.mesh.expand(self._velocity.mean)

    @property
    def reynolds_stress(self) -> np.ndarray | None:
        """(cells, 6) the resolved part, of a turbulent flow."""
        return self._velocity.stress(self.monitors.mesh.axes) if self._is_turbulent else None

    def columns(self) -> dict[str, np.ndarray]:
        """Between the steps, only forces and patch values have a row."""
        monitors = self.monitors
        readings = self._readings(self._samples)
        table = {
            "time": self._rows[0].time + monitors.step / self._samples * np.arange(len(readings))
        }

        def at_steps(name: str, values: Any) -> None:
            table[name] = np.full(len(readings), np.nan)
            table[name][:: self._samples] = values

        at_steps("trusted", self._stack("trusted"))
        at_steps("error_estimate", self._stack("error_estimate"))
        for key in ("e_lin", "validity_ratio", "wall_ratio", "outside_basis"):
            at_steps(key, [getattr(deviation, key, np.nan) for deviation in self._details])
        table |= monitors.legend.load_columns(readings)
        for index, values in enumerate(self._stack("probes").transpose(1, 2, 0)):
            for name, column in zip(("U_x", "U_y", "U_z", "p"), values, strict=True):
                at_steps(f"probe{index}.{name}", column)
        at_steps("direct", [row.made_by == "direct" for row in self._rows])
        for wall, peaks in zip(monitors.body_faces, self._stack("peak_shear").T, strict=True):
            at_steps(f"{wall}.peak_shear", peaks)
        table |= monitors.legend.patch_columns(readings)
        for name, column in self.tally.columns().items():
            at_steps(name, column)
        return table

    def _cycle(self, frequency: float | None, unit: float = 1.0) -> float | None:
        period = self._period or (frequency and 1 / frequency)
        return period and period / unit

    def scalar_means(self, frequency: float | None) -> dict[str, np.ndarray]:
        cycle = self._cycle(frequency, self.monitors.step)
        return {name: running.settled(cycle) for name, running in self._scalars.items()}

    def shear_averages(self, frequency: float | None) -> dict[str, dict[str, np.ndarray]]:
        """The fields "TAWSS" and "OSI" on each wall, over whole periods."""
        found = self._shear.settled(self._cycle(frequency, self.monitors.step))
        return {
            name: {wall: values[faces] for wall, faces in self.monitors.wall_faces.items()}
            for name, values in zip(("TAWSS", "OSI"), found, strict=True)
        }

    def summary(self) -> Summary:
        monitors = self.monitors
        statistics = self._statistics()
        averages = self._shear.settled(self._cycle(statistics["frequency"], monitors.step))
        for name, wall in statistics["walls"].items():
            statistics["walls"][name] = {**wall, **monitors.shear_statistics(name, *averages)}
        drifting = self._drift(statistics).evidence()
        evidence = [each for row in self._rows for each in row.trust.evidence]
        if self.diverged:
            evidence.insert(0, DIVERGED)
        elif self._is_held:
            evidence += drifting
        if self.other_state and (differences := self.differences_from(self.other_state)):
            evidence.append(two_states(differences))
        evidence += self.tally.evidence()
        points = () if self._probes is None else self._probes
        absent = absent_quantities(statistics, len(points))
        scalars = list(self._scalar_states)
        judged = judge(
            evidence, self._tolerance, scalars=scalars, absent=absent, needed=self._needed
        )
        made_by = [row.made_by for row in self._rows]
        summary: Summary = {
            "format_version": VERSION,
            "method": self._method.name,
            "linear": self._method is LINEAR,
            "diverged": self.diverged,
            "steps": len(self) - 1,
            "kernel_steps": made_by.count("kernel"),
            "direct_steps": made_by.count("direct"),
            "duration": self._rows[-1].time,
            "statistics_from": settled(self._rows)[0].time,
            **statistics,
            "probes": probe_statistics(points, settled(self._stack("probes"))),
            "settled": all(each.holds(self._tolerance) for each in drifting),
            "other_state": self.other_state.summary() if self.other_state else None,
            "scalars": self.tally.summary(self._cycle(statistics["frequency"])),
            "trusted_share": float(self._stack("trusted").mean()),
            **judged,
        }
        distances = [row.distance_to_recording for row in self._rows]
        if known := [distance for distance in distances if distance is not None]:
            summary["strain"] = max(known)
        return summary
