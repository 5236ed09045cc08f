"""What is kept of every step of a prediction: a row of numbers, and the running mean."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from .coefficients import WallStatistics, leading_wall
from .signals import frequency, settled
from .state import Frame, Points, State
from .trust import Verdict, verdict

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


class Summary(Verdict):
    """summary.json; docs/reference.md explains each key."""

    format_version: int
    method: str
    linear: bool
    steps: int
    duration: float
    diverged: bool
    statistics_from: float
    reference_speed: float
    reference_length: float
    frequency: float | None
    strouhal: float | None
    leading_wall: str | None
    walls: dict[str, WallStatistics]


class History:
    def __init__(self, frame: Frame, method: str, probes: Points = ()) -> None:
        self.frame, self.diverged, self._method, mesh = frame, False, method, frame.mesh
        self._probes = frame.cells_at(probes) if len(probes) else np.zeros(0, dtype=int)
        self._rows: list[dict[str, Any]] = []
        self._sum = np.zeros((mesh.cells, mesh.dim))

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, state: State) -> None:
        mesh = self.frame.mesh
        velocity = state.solved_velocity
        if self._rows:
            self._sum += (self._last + velocity) / 2
        self._last: np.ndarray = velocity
        self._rows.append(
            {
                "time": state.time,
                "trust": state.trust,
                "loads": state.wall_loads,
                "probes": np.column_stack(
                    [mesh.expand(velocity[self._probes]), state.pressure[self._probes]]
                ),
                "witness": velocity[self.frame.witness],
            }
        )

    def _stack(self, key: str) -> np.ndarray:
        return np.array([row[key] for row in self._rows])

    @property
    def mean_velocity(self) -> np.ndarray:
        """(cells, 3) by the trapezoidal rule."""
        mean = self._sum / (len(self) - 1) if len(self) > 1 else self._last
        return self.frame.mesh.expand(mean)

    def columns(self) -> dict[str, np.ndarray]:
        table = {"time": self._stack("time")}
        for key in (
            "trusted",
            "error_estimate",
            "e_lin",
            "validity_ratio",
            "wall_ratio",
            "outside_basis",
        ):
            table[key] = np.array([getattr(row["trust"], key) for row in self._rows], dtype=float)
        for wall, quantities in self.frame.coefficients(self._stack("loads")).items():
            for name, values in quantities.items():
                parts = (
                    {"": values}
                    if values.ndim == 1
                    else dict(zip(("_x", "_y", "_z"), values.T, strict=True))
                )
                table |= {f"{wall}.{name}{axis}": column for axis, column in parts.items()}
        for index, values in enumerate(self._stack("probes").transpose(1, 2, 0)):
            table |= {
                f"probe{index}.{name}": v
                for name, v in zip(("U_x", "U_y", "U_z", "p"), values, strict=True)
            }
        return table

    def summary(self) -> Summary:
        step, scales = self.frame.step, self.frame.scales
        walls = self.frame.coefficients.statistics(settled(self._stack("loads")), step)
        wall = leading_wall(walls)
        rate = (
            walls[wall]["frequency"]
            if wall
            else frequency(settled(self._stack("witness")), step, 1e-4 * scales.speed)
        )
        judged = verdict([row["trust"] for row in self._rows], step)
        judged["trusted"] &= not self.diverged
        return {
            "format_version": VERSION,
            "method": self._method,
            "linear": self._method == "linear",
            "diverged": self.diverged,
            "steps": len(self) - 1,
            "duration": self._rows[-1]["time"],
            "statistics_from": settled(self._rows)[0]["time"],
            "reference_speed": scales.speed,
            "reference_length": scales.length,
            "frequency": rate,
            "strouhal": rate and rate * scales.length / scales.speed,
            "leading_wall": wall,
            "walls": walls,
            **judged,
        }
