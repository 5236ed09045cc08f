"""What is kept of every step of a prediction: a row of numbers, and the running mean."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import InputError
from ..base.tuning import MOST_STEPS, STATES_PER_STEP
from .frame import Frame, Points
from .legend import Statistics
from .observer import Deviation
from .signals import settled
from .state import State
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


def finer(readings: np.ndarray, traces: Sequence[np.ndarray | None], samples: int) -> np.ndarray:
    """(steps * samples + 1, readings) from those of each step, and the substeps of direct ones."""
    if samples == 1 or len(readings) == 1:
        return readings
    rows = [readings[i : i + 1] if trace is None else trace for i, trace in enumerate(traces)]
    places = [i - 1 + np.arange(1, len(part) + 1) / len(part) for i, part in enumerate(rows)]
    spline = scipy.interpolate.CubicSpline(np.concatenate(places), np.concatenate(rows))
    return spline(np.arange((len(readings) - 1) * samples + 1) / samples)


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
        self, frame: Frame, method: str, probes: Points | None = None, samples: int = 1
    ) -> None:
        self.frame, self.diverged, self._method, self._samples = frame, False, method, samples
        self._detailed = probes is not None
        self._probes = probes if probes is not None and len(frame.cells_at(probes)) else None
        self._rows: list[_Row] = []
        self._details: list[tuple[Deviation, np.ndarray]] = []
        self._sum = np.zeros((frame.mesh.cells, frame.mesh.dim))
        self._aliased = False

    def __len__(self) -> int:
        return len(self._rows)

    def _hides_swings(self, state: State) -> bool:
        """Whether the forces within a direct step do far more than its two ends show."""
        if state.flow.trace is None or not self._rows or not self.frame.mesh.walls:
            return False
        loads = self.frame.readout.layout.view(state.flow.trace, "loads")
        forces = (loads[:, :, 0] + loads[:, :, 1]).reshape(len(loads), -1)
        places = np.linspace(-1, 1, len(forces))
        beyond_cubic = np.polynomial.polynomial.polyfit(
            places, forces, min(3, len(forces) - 1), full=True
        )[1][0]
        return bool(np.sum(beyond_cubic) > 1e-4 * (forces**2).sum())

    def add(self, state: State) -> None:
        flow, frame = state.flow, self.frame
        swings = len(self) > 1 and self._hides_swings(state)  # the first step holds the jump
        self._aliased |= swings
        trace = flow.trace if swings or self._samples > 1 else None
        peaks, witness = (
            frame.peak_shear(flow.velocity, flow.controls),
            flow.velocity[frame.witness],
        )
        if self._detailed:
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

    def _readings(self, samples: int) -> np.ndarray:
        return finer(self._stack("readings"), [row.trace for row in self._rows], samples)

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
        return table | frame.legend.patch_columns(readings)

    def summary(self) -> Summary:
        frame = self.frame
        samples = max(self._samples, STATES_PER_STEP) if self._aliased else 1
        statistics = frame.legend.statistics(
            settled(self._readings(samples)),
            settled(self._stack("peak_shear")),
            settled(self._stack("witness")),
            frame.step / samples,
        )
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
            "tolerance": frame.tolerance,
            **judged,
        }
