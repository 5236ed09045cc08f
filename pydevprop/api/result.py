"""A finished prediction, and its form on disk."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import DivergedError, InputError
from ..base.files import staged, to_json
from ..openfoam import fields, output
from ..openfoam.case import Case
from ..openfoam.times import time_folders, time_name
from ..predict.history import History, write_csv
from ..predict.rollout import Predictor, State
from ..predict.signals import time_average

SUMMARY = "summary.json"
_OURS = {SUMMARY, "history.csv", "flow.png", output.MARKER, "constant", "system"}


def check_target(folder: Path) -> None:
    """Only an earlier prediction is ever replaced, and only while it holds nothing else."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not (folder / SUMMARY).is_file() or not (folder / output.MARKER).exists():
        raise InputError(
            f"{folder} exists and is not an earlier prediction. Choose another folder."
        )
    times = time_folders(folder)
    added = [path for path in folder.iterdir() if path.name not in _OURS and path not in times]
    added += [
        path for time in times for path in time.iterdir() if path.name not in ("U", "p", "UMean")
    ]
    if added:
        raise InputError(
            f"{added[0]} is not from pydevprop and would be lost. Move it, or choose another "
            "folder."
        )


def write_case(
    folder: Path,
    case: Case,
    predictor: Predictor,
    states: Iterable[State],
    every: int,
    probes: Sequence[Sequence[float]],
    facts: dict[str, Any],
) -> dict[str, Any]:
    """Write states as they come, and return the summary. The first and the last are always written.

    If the states stop with a DivergedError, those before it are written, and it is raised again.
    """
    if every < 1:
        raise InputError(f"--write-every must be 1 or more, not {every}.")
    check_target(folder)
    history, failure = History(predictor, probes), None
    with staged(folder.resolve(), replace=True) as new:

        def write(state: State) -> Path:
            time = new / time_name(state.time)
            if not time.exists():
                fields.write_state(
                    time, case.mesh, state.controls, state.solved_velocity, state.pressure
                )
            return time

        try:
            for index, state in enumerate(states):
                history.add(state)
                if index % every == 0:
                    write(state)
        except DivergedError as error:
            failure = error
        output.write_cell_field(write(state) / "UMean", case, history.mean_velocity)
        output.write_skeleton(new, case, state.controls[-1], state.time, predictor.model.step)
        write_csv(new / "history.csv", history.columns())
        summary = history.summary() | facts | {"diverged": False}
        if failure or facts.get("diverged"):
            summary |= {"diverged": True, "trusted": False}
        (new / SUMMARY).write_text(to_json(summary))
    if failure:
        raise DivergedError(f"{failure} The steps before that are in {folder}.") from failure
    return summary


class Result:
    """Arrays have one row for the start and one for each step. Cells are in the case's order."""

    def __init__(
        self, case: Case, predictor: Predictor, states: list[State], facts: dict[str, Any]
    ) -> None:
        self._case, self._predictor, self._states, self._facts = case, predictor, states, facts

    @cached_property
    def times(self) -> np.ndarray:
        return np.array([state.time for state in self._states])

    @cached_property
    def velocity(self) -> np.ndarray:
        """(steps + 1, cells, 3) m/s"""
        return np.array([state.velocity for state in self._states])

    @cached_property
    def mean_velocity(self) -> np.ndarray:
        """(cells, 3), by the trapezoidal rule."""
        return time_average(self.velocity)

    @cached_property
    def pressure(self) -> np.ndarray:
        """(steps + 1, cells) m2/s2"""
        return np.array([state.pressure for state in self._states])

    @cached_property
    def loads(self) -> dict[str, dict[str, np.ndarray]]:
        """For each wall: force and torque, their pressure and viscous parts, cd, cl and cm."""
        return self._predictor.coefficients(np.array([state.wall_loads for state in self._states]))

    @property
    def forces(self) -> dict[str, np.ndarray]:
        """For each wall, the (steps + 1, 3) force per unit density."""
        return {name: wall["force"] for name, wall in self.loads.items()}

    @property
    def trusted(self) -> np.ndarray:
        return np.array([state.trusted for state in self._states])

    @property
    def error_estimate(self) -> np.ndarray:
        """The estimated relative error that each step adds to the velocity."""
        return np.array([state.error_estimate for state in self._states])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        history = History(self._predictor)
        for state in self._states:
            history.add(state)
        return history.summary() | {"diverged": False} | self._facts

    @property
    def frequency(self) -> float | None:
        """Hz; none if the flow is steady, or the run too short."""
        return self.summary["frequency"]

    def probe(self, points: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
        """(steps + 1, points, 4): velocity and pressure in the nearest cell."""
        cells = self._predictor.cells_at(points)
        return np.concatenate([self.velocity[:, cells], self.pressure[:, cells, None]], axis=2)

    def write(
        self, folder: str | os.PathLike[str], every: int = 1, probes: Sequence[Sequence[float]] = ()
    ) -> None:
        """An OpenFOAM case, with history.csv and summary.json."""
        write_case(
            Path(folder), self._case, self._predictor, self._states, every, probes, self._facts
        )

    def to_pyvista(self, index: int = -1) -> Any:
        """The mesh, with U and p of one step as cell data."""
        grid, state = output.read_grid(self._case), self._states[index]
        grid.cell_data["U"], grid.cell_data["p"] = state.velocity, state.pressure
        return grid
