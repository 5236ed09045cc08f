"""A reduced model's public face, and its file."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arguments import Location, Numbers, checked
from ..base.errors import InputError, TrustWarning
from ..openfoam.start import read_velocity
from ..rom import running
from ..rom.model import ReducedModel
from ..rom.run import Run, fields_of
from ..rom.schedule import Schedule
from . import exporting, model_runs
from .sweep_table import axes

Start = Location | Numbers | None
PIECE = 10_000  # steps, by default


def _warned(run: Run, stacklevel: int) -> Run:
    if run.warning:
        warnings.warn(run.warning, TrustWarning, stacklevel=stacklevel)
    return run


class Reduced:
    """Get one from `Database.reduced` or `Reduced.load`. It never changes.

    It may be used from several threads, copied and pickled. docs/reduced.md explains it.
    """

    def __init__(self, model: ReducedModel) -> None:
        self._model = model

    @property
    def inputs(self) -> dict[str, list[float]]:
        """The lowest and the highest value of each."""
        return self._model.plan.ranges.table

    @property
    def step(self) -> float:
        """Seconds between the rows of a run."""
        return self._model.plan.substep

    def info(self) -> dict[str, Any]:
        """Its size, and its errors against held-out runs of the direct step."""
        return self._model.info()

    def _start(self, start: Start) -> running.Start:
        if isinstance(start, str | os.PathLike):
            return read_velocity(Path(start), len(fields_of(self._model).volume))
        return None if start is None else np.asarray(start, dtype=float)

    @checked
    def predict(
        self,
        duration: float,
        inputs: Mapping[str, Any] | None = None,
        *,
        start: Start = None,
        precise: bool = False,
    ) -> Run:
        """The outputs at every step. Issues a TrustWarning if the run is not trusted.

        Args:
            duration: Seconds, rounded up to whole steps.
            inputs: By name. A value is a number, an expression in t, a CSV file, (rows, 2) times
                and values, an array that is evenly spaced over the run, or a function of t or of
                (t, state). An input that is left out has the case's own value.
            start: A time folder, a (cells, 3) velocity, or a row of a run's `coefficients`. By
                default it is the first recorded state.
            precise: Step in double precision, as finite differences need. That is far slower.

        Example:
            >>> run = model.predict(3600.0, {"speed": 1.1, "spin": "0.3*sin(0.1*t)"})
            >>> run.forces["body"].shape
            (14401, 3)
        """
        run = running.run(self._model, inputs, duration, self._start(start), precise)
        return _warned(run, stacklevel=4)

    @checked
    def ensemble(
        self, duration: float, inputs: Sequence[Mapping[str, Any]], *, start: Start = None
    ) -> list[Run]:
        """A run for each set of inputs, and faster than one by one. One warning covers them all.

        The arguments are as for `predict`, but no input may be a function of the state.
        """
        running.substeps(self._model, duration, members=len(inputs))
        runs = list(running.ensemble(self._model, inputs, duration, self._start(start)))
        if doubted := [index for index, run in enumerate(runs) if not run.trusted.all()]:
            first = f"The first has the index {doubted[0]}. {runs[doubted[0]].warning}"
            message = f"{len(doubted)} of {len(runs)} runs are not trusted. {first}"
            warnings.warn(message, TrustWarning, stacklevel=3)
        return runs

    @checked
    def sweep(
        self,
        key: str | Sequence[str],
        values: Any,
        duration: float | None = None,
        *,
        inputs: Mapping[str, Any] | None = None,
    ) -> dict[str, np.ndarray]:
        """The columns of sweep.csv, over one input or two. One warning covers all points.

        Args:
            key: An input, or two for a map.
            values: One for each row of the table; with two inputs, a sequence for each.
            duration: Seconds; by default until each flow has settled.
            inputs: The values of those that do not vary.
        """
        table, warning = model_runs.sweep(self._model, axes(key, values), inputs or {}, duration)
        if warning:
            warnings.warn(warning, TrustWarning, stacklevel=3)
        return table

    @checked
    def stream(
        self,
        duration: float = math.inf,
        inputs: Mapping[str, Any] | None = None,
        *,
        start: Start = None,
        piece: float | None = None,
    ) -> Iterator[Run]:
        """A run in pieces, in constant memory. Each begins with the last row of the one before.

        Args:
            piece: Seconds in each; by default 10,000 steps. The others are as for `predict`.
        """
        if not duration > 0:
            raise InputError(f"The duration must be a positive number of seconds, not {duration}.")
        count = PIECE if piece is None else running.substeps(self._model, piece, "piece")
        total = max(1, np.ceil(duration / self.step - 1e-6))
        runs = running.pieces(self._model, inputs, total, count, self._start(start))
        return map(partial(_warned, stacklevel=2), runs)

    @checked
    def jacobian(
        self, coefficients: Numbers, inputs: Mapping[str, float] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of a step: (modes, modes) by the state, and (modes, inputs) by those.

        Args:
            coefficients: (modes,) the state, such as a row of a run's.
            inputs: Their values, which are held through the step.
        """
        model = self._model
        state = np.asarray(coefficients, dtype=float)
        if state.shape != model.dynamics.limits.shape:
            raise InputError(
                f"Give the {len(model.dynamics.limits)} coefficients of one row of a run, not an "
                f"array of shape {state.shape}."
            )
        scaled = Schedule(model, inputs, self.step).sample(0, 0)[0][0]
        by_state, by_inputs = model.dynamics.jacobian(state, scaled)
        return by_state, by_inputs / model.plan.ranges.half_width

    @checked
    def save(self, path: Location, fields: bool = False) -> None:
        """Write one .npz file. It replaces an earlier model, and no other file.

        Args:
            fields: Include the modes' fields, which `velocity_at` and a start from a field need.
        """
        exporting.save(self._model, Path(path), fields)

    @checked
    def export(self, path: Location) -> None:
        """Write a .npz, .fmu or .html file, by the path's ending.

        Only `Study.export` has the mesh, and so gives the page a picture of the flow.
        """
        exporting.export(self._model, Path(path))

    @classmethod
    @checked
    def load(cls, path: Location) -> "Reduced":
        """Read what `save` wrote. It needs no study, no database and no OpenFOAM."""
        return cls(exporting.load(Path(path)))
