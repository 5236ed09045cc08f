"""What is kept of every step of a prediction: a row of numbers, and the running mean."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import InputError
from ..base.tuning import MOST_STEPS
from ..kernels.observer import Deviation
from ..outputs.averages import Running, ShearAverage
from ..outputs.signals import settled
from ..outputs.summary import VERSION, Summary
from ..scalars.tally import Tally
from ..solver.monitors import Monitors, Points
from ..solver.run_context import StepTrust
from .methods import LINEAR, Method
from .state import State, verdict_on

MOST_SAMPLES = 32  # in a step, for the statistics of inputs that swing within one


def samples_per_step(sample: float | None, step: float, steps: int) -> int:
    """A spacing is rounded down, so that it divides the step."""
    if sample is None:
        return 1
    if not step * steps / MOST_STEPS <= sample < math.inf:
        raise InputError(
            f"sample must be at least {step * steps / MOST_STEPS:.3g} s, not {sample}: the limit "
            f"is {MOST_STEPS:,} samples."
        )
    return max(1, math.ceil(step / sample - 1e-6))


def _stretches(
    readings: np.ndarray, traces: Sequence[np.ndarray | None]
) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
    """For each stretch of steps that all have a trace or all have none: places, rows, and which.

    A jump in the inputs makes a spike, and no spline may run from that into a long interval.
    """
    for traced, group in itertools.groupby(
        range(1, len(readings)), lambda i: traces[i] is not None
    ):
        steps = list(group)
        parts = [readings[i : i + 1] if (trace := traces[i]) is None else trace for i in steps]
        places = [
            i - 1 + np.arange(1, len(p) + 1) / len(p) for i, p in zip(steps, parts, strict=True)
        ]
        first = steps[0] - 1
        yield np.concatenate([[first], *places]), np.vstack([readings[first], *parts]), traced


def finer(
    readings: np.ndarray, traces: Sequence[np.ndarray | None], samples: int, means: bool = False
) -> np.ndarray:
    """(steps * samples + 1, readings) from those of each step, and the substeps of direct ones.

    With `means`, a row within a direct step is the mean since the last row, so it misses no spike.
    """
    if samples == 1:
        return readings
    found = [readings[:1]]
    for places, rows, traced in _stretches(readings, traces):
        wanted = np.linspace(places[0], places[-1], round(places[-1] - places[0]) * samples + 1)
        if means and traced:
            integral = np.cumsum(rows * np.diff(places, prepend=places[0])[:, None], axis=0)
            at_rows = scipy.interpolate.make_interp_spline(places, integral, k=1)(wanted)
            found.append(np.diff(at_rows, axis=0) * samples)
        else:
            found.append(scipy.interpolate.CubicSpline(places, rows)(wanted[1:]))
    return np.concatenate(found)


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
    frequency_probe: float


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
    ) -> None:
        """`period` is that of the boundary values [s], if they repeat."""
        self._period = period
        self._shear = ShearAverage()
        self.tally = Tally(monitors)
        self._scalars = defaultdict[str, Running](Running)
        self.monitors = monitors
        self.diverged = False
        self._method = method
        self._samples = samples
        self._tolerance = tolerance
        self._detailed = probes is not None
        self._probes = probes if probes is not None and len(monitors.cells_at(probes)) else None
        self._rows: list[_Row] = []
        self._details: list[tuple[Deviation | None, np.ndarray]] = []
        self._sum = np.zeros((monitors.mesh.cells, monitors.mesh.dim))
        self._resolution = 1  # the samples in a step that statistics need

    def __len__(self) -> int:
        return len(self._rows)

    def _hides_swings(self, trace: np.ndarray) -> bool:
        """Whether forces or pressures do far more within a direct step than its two ends show."""
        layout = self.monitors.readout.layout
        places = np.linspace(-1, 1, len(trace))
        curve = np.polynomial.polynomial.polyvander(places, min(3, len(trace) - 2))
        rest = trace - curve @ np.linalg.lstsq(curve, trace)[0]
        return any(
            (layout.view(rest, name)[part] ** 2).sum()
            > 1e-4 * (layout.view(trace, name)[part] ** 2).sum()
            for name, part in (("loads", np.s_[:, :, :2]), ("pressure", np.s_[:]))
        )

    def add(self, state: State) -> None:
        flow = state.flow
        monitors = self.monitors
        # The first step holds the jump at the start, and no statistic covers it.
        if flow.trace is not None and len(self) > 1 and self._hides_swings(flow.trace):
            self._resolution = max(self._resolution, min(len(flow.trace), MOST_SAMPLES))
        trace = flow.trace if max(self._resolution, self._samples) > 1 else None
        shear = monitors.shear(flow.velocity, flow.controls, flow.eddy)
        peaks = monitors.peaks_of(shear)
        frequency_probe = flow.velocity[monitors.frequency_probe]
        self._shear.add(shear)
        self.tally.add(state.time, state.scalar_states)
        if self._detailed:
            for name, scalar_state in state.scalar_states.items():
                self._scalars[name].add(scalar_state.values)
            if self._rows:
                self._sum += (self._last + state.solved_velocity) / 2
            self._last: np.ndarray = state.solved_velocity
            probed = np.zeros((0, 4)) if self._probes is None else state.probe(self._probes)
            self._details.append((state.deviation, probed))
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
                frequency_probe,
            )
        )

    def _stack(self, key: str) -> np.ndarray:
        return np.array([getattr(row, key) for row in self._rows])

    def _readings(self, samples: int, means: bool = False) -> np.ndarray:
        return finer(self._stack("readings"), [row.trace for row in self._rows], samples, means)

    @property
    def mean_velocity(self) -> np.ndarray:
        """(cells, 3) by the trapezoidal rule."""
        return self.monitors.mesh.expand(
            self._sum / (len(self) - 1) if len(self) > 1 else self._last
        )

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
            at_steps(key, [getattr(deviation, key, np.nan) for deviation, _ in self._details])
        table |= monitors.legend.load_columns(readings)
        for index, values in enumerate(np.array([p for _, p in self._details]).transpose(1, 2, 0)):
            for name, column in zip(("U_x", "U_y", "U_z", "p"), values, strict=True):
                at_steps(f"probe{index}.{name}", column)
        at_steps("direct", [row.made_by == "direct" for row in self._rows])
        for wall, peaks in zip(monitors.wall_faces, self._stack("peak_shear").T, strict=True):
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
        samples = self._resolution
        statistics = monitors.legend.statistics(
            settled(self._readings(samples, means=True)),
            settled(self._stack("peak_shear")),
            settled(self._stack("frequency_probe")),
            monitors.step,
            samples,
        )
        averages = self.shear_averages(statistics["frequency"])
        for name, wall in statistics["walls"].items():
            areas = monitors.wall_areas[monitors.wall_faces[name]]
            tawss = averages["TAWSS"][name]
            osi = averages["OSI"][name]
            wall["tawss"], wall["osi"] = (float(v @ areas / areas.sum()) for v in (tawss, osi))
            wall["peak_tawss"] = float(tawss.max())
            wall["peak_osi"] = float(osi.max())
        judged = verdict_on((row.trust for row in self._rows), self._tolerance)
        judged["trusted"] &= not self.diverged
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
            "scalars": self.tally.summary(self._cycle(statistics["frequency"])),
            "trusted_share": float(self._stack("trusted").mean()),
            **judged,
        }
        distances = [row.distance_to_recording for row in self._rows]
        if known := [distance for distance in distances if distance is not None]:
            summary["strain"] = max(known)
        return summary
