"""What is kept of every step of a prediction: a row of numbers, and the running mean."""

import csv
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NotRequired

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import InputError
from ..base.tuning import MOST_SAMPLES, MOST_STEPS
from .averages import Running, ShearAverage
from .frame import Frame, Points
from .legend import Statistics
from .observer import Deviation
from .signals import settled
from .state import State
from .tally import Tally
from .trust import Trust, Verdict, verdict

VERSION = 1


def text_cell(text: str) -> str:
    """A spreadsheet must not take a user's name for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write_csv(path: Path, columns: dict[str, Any]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(text_cell, columns))
        for row in zip(*columns.values(), strict=True):
            writer.writerow(
                "" if value is None or np.isnan(value) else f"{value:.8g}" for value in row
            )


class Summary(Verdict, Statistics):
    """summary.json; docs/reference.md explains each key."""

    format_version: int
    method: str
    linear: bool
    steps: int
    duration: float
    diverged: bool
    statistics_from: float
    kernel_steps: int
    direct_steps: int
    tolerance: float
    scalars: NotRequired[Mapping[str, Any]]  # the reduced model carries none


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
    trust: Trust
    readings: np.ndarray
    trace: np.ndarray | None
    peak_shear: np.ndarray  # (walls,)
    witness: float


class History:
    """With `probes`, even none, it also keeps what only history.csv and UMean need."""

    def __init__(
        self,
        frame: Frame,
        method: str,
        probes: Points | None = None,
        samples: int = 1,
        period: float | None = None,
    ) -> None:
        """`period` is that of the boundary values [s], if they repeat."""
        self._period, self._shear, self.tally = period, ShearAverage(), Tally(frame)
        self._scalars = defaultdict[str, Running](Running)
        self.frame, self.diverged, self._method, self._samples = frame, False, method, samples
        self._detailed = probes is not None
        self._probes = probes if probes is not None and len(frame.cells_at(probes)) else None
        self._rows: list[_Row] = []
        self._details: list[tuple[Deviation, np.ndarray]] = []
        self._sum = np.zeros((frame.mesh.cells, frame.mesh.dim))
        self._resolution = 1  # the samples in a step that statistics need

    def __len__(self) -> int:
        return len(self._rows)

    def _hides_swings(self, trace: np.ndarray) -> bool:
        """Whether forces or pressures do far more within a direct step than its two ends show."""
        layout, places = self.frame.readout.layout, np.linspace(-1, 1, len(trace))
        curve = np.polynomial.polynomial.polyvander(places, min(3, len(trace) - 2))
        rest = trace - curve @ np.linalg.lstsq(curve, trace)[0]
        return any(
            (layout.view(rest, name)[part] ** 2).sum()
            > 1e-4 * (layout.view(trace, name)[part] ** 2).sum()
            for name, part in (("loads", np.s_[:, :, :2]), ("pressure", np.s_[:]))
        )

    def add(self, state: State) -> None:
        flow, frame = state.flow, self.frame
        # The first step holds the jump at the start, and no statistic covers it.
        if flow.trace is not None and len(self) > 1 and self._hides_swings(flow.trace):
            self._resolution = max(self._resolution, min(len(flow.trace), MOST_SAMPLES))
        trace = flow.trace if max(self._resolution, self._samples) > 1 else None
        shear = frame.shear(flow.velocity, flow.controls, flow.eddy)
        peaks, witness = frame.peaks_of(shear), flow.velocity[frame.witness]
        self._shear.add(shear)
        self.tally.add(state.time, state.amounts)
        if self._detailed:
            for name, amount in state.amounts.items():
                self._scalars[name].add(amount.values)
            if self._rows:
                self._sum += (self._last + state.solved_velocity) / 2
            self._last: np.ndarray = state.solved_velocity
            probed = np.zeros((0, 4)) if self._probes is None else state.probe(self._probes)
            self._details.append((state.deviation, probed))
        self._rows.append(
            _Row(state.time, state.made_by, state.trust, state.readings, trace, peaks, witness)
        )

    def _stack(self, key: str) -> np.ndarray:
        return np.array([getattr(row, key) for row in self._rows])

    def _readings(self, samples: int, means: bool = False) -> np.ndarray:
        return finer(self._stack("readings"), [row.trace for row in self._rows], samples, means)

    @property
    def mean_velocity(self) -> np.ndarray:
        """(cells, 3) by the trapezoidal rule."""
        return self.frame.mesh.expand(self._sum / (len(self) - 1) if len(self) > 1 else self._last)

    def columns(self) -> dict[str, np.ndarray]:
        """Between the steps, only forces and patch values have a row."""
        frame, readings = self.frame, self._readings(self._samples)
        table = {"time": self._rows[0].time + frame.step / self._samples * np.arange(len(readings))}

        def at_steps(name: str, values: Any) -> None:
            table[name] = np.full(len(readings), np.nan)
            table[name][:: self._samples] = values

        at_steps("trusted", [row.trust.trusted for row in self._rows])
        at_steps("error_estimate", [row.trust.errors.step for row in self._rows])
        for key in ("e_lin", "validity_ratio", "wall_ratio", "outside_basis"):
            at_steps(key, [getattr(deviation, key) for deviation, _ in self._details])
        table |= frame.legend.load_columns(readings)
        for index, values in enumerate(np.array([p for _, p in self._details]).transpose(1, 2, 0)):
            for name, column in zip(("U_x", "U_y", "U_z", "p"), values, strict=True):
                at_steps(f"probe{index}.{name}", column)
        at_steps("direct", [row.made_by == "direct" for row in self._rows])
        for wall, peaks in zip(frame.wall_faces, self._stack("peak_shear").T, strict=True):
            at_steps(f"{wall}.peak_shear", peaks)
        table |= frame.legend.patch_columns(readings)
        for name, column in self.tally.columns().items():
            at_steps(name, column)
        return table

    def _cycle(self, frequency: float | None, unit: float = 1.0) -> float | None:
        period = self._period or (frequency and 1 / frequency)
        return period and period / unit

    def scalar_means(self, frequency: float | None) -> dict[str, np.ndarray]:
        cycle = self._cycle(frequency, self.frame.step)
        return {name: running.settled(cycle) for name, running in self._scalars.items()}

    def shear_averages(self, frequency: float | None) -> dict[str, dict[str, np.ndarray]]:
        """The fields "TAWSS" and "OSI" on each wall, over whole periods."""
        found = self._shear.settled(self._cycle(frequency, self.frame.step))
        return {
            name: {wall: values[faces] for wall, faces in self.frame.wall_faces.items()}
            for name, values in zip(("TAWSS", "OSI"), found, strict=True)
        }

    def summary(self) -> Summary:
        frame, samples = self.frame, self._resolution
        statistics = frame.legend.statistics(
            settled(self._readings(samples, means=True)),
            settled(self._stack("peak_shear")),
            settled(self._stack("witness")),
            frame.step,
            samples,
        )
        averages = self.shear_averages(statistics["frequency"])
        for name, wall in statistics["walls"].items():
            areas = frame.wall_areas[frame.wall_faces[name]]
            tawss, osi = averages["TAWSS"][name], averages["OSI"][name]
            wall["tawss"], wall["osi"] = (float(v @ areas / areas.sum()) for v in (tawss, osi))
            wall["peak_tawss"], wall["peak_osi"] = float(tawss.max()), float(osi.max())
        judged = verdict([row.trust for row in self._rows], frame.tolerance)
        judged["trusted"] &= not self.diverged
        made_by = [row.made_by for row in self._rows]
        return {
            "format_version": VERSION,
            "method": self._method,
            "linear": self._method == "linear",
            "diverged": self.diverged,
            "steps": len(self) - 1,
            "kernel_steps": made_by.count("kernel"),
            "direct_steps": made_by.count("direct"),
            "duration": self._rows[-1].time,
            "statistics_from": settled(self._rows)[0].time,
            **statistics,
            "scalars": self.tally.summary(self._cycle(statistics["frequency"])),
            "tolerance": frame.tolerance,
            **judged,
        }
