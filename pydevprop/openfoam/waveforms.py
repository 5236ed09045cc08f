"""A case's own boundary values against time. OpenFOAM evaluates them, so any function serves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.files import scratch
from ..base.parsing import load_array
from ..mesh.mesh import Mesh, Patch
from ..mesh.waveform import Waveform
from ..values.period import find_period
from . import programs
from .installation import SOLVER

MOST_ROWS = 4000  # of a waveform that does not repeat, up to the case's endTime
MOST_VALUES = 20_000_000


@dataclass(frozen=True)
class Probe:
    """Asks for one field's values on some patches. Its times count from the start's."""

    case: Path
    time: str  # the start's folder
    mesh: Mesh
    targets: Sequence[tuple[str, Patch]]  # each is a field's name and a patch

    def _ask(self, field: str, patch: Patch, times: np.ndarray, most: int | None) -> np.ndarray:
        faces = np.array(patch.faces or range(patch.size), np.int32)
        faces = faces[:: -(-len(faces) // (most or len(faces)))]
        with scratch(self.case) as folder:
            np.save(folder / "times.npy", float(self.time) + times)
            np.save(folder / "faces.npy", faces)
            options = ("-field", field, "-patch", patch.far_field or patch.name, "-time", self.time)
            try:
                programs.run(self.case, SOLVER, "-sample", folder.name, *options)
            except FoamError as error:
                raise InputError(f"{self.time}/{field}, {patch.name}: {error}") from error
            values = load_array(folder / "values.npy").reshape(len(times), len(faces), -1)
        return (values[..., self.mesh.axes] if field == "U" else values).reshape(len(times), -1)

    def __call__(self, times: np.ndarray, most: int | None = None) -> np.ndarray:
        """(times, values), on at `most` so many faces of each patch."""
        return np.hstack([self._ask(*target, times, most) for target in self.targets])

    def _passing(self, turns: np.ndarray, end: float) -> Waveform:
        """Beyond the case's end, it goes on for as long as the turns alone describe it."""
        size = sum(patch.size for _, patch in self.targets) * self.mesh.dim
        even = np.linspace(0, end, np.clip(MOST_VALUES // size, 256, MOST_ROWS))
        times = np.union1d(even, turns[turns > 0])
        ends = self(times, 8)
        middles = self((times[1:] + times[:-1]) / 2, 8)
        missed = np.abs(middles - (ends[1:] + ends[:-1]) / 2).max(axis=1) > 0.01 * np.ptp(ends)
        lost = np.flatnonzero(missed & (times[:-1] >= end) & (np.diff(times) > 2 * even[1]))
        times = times[: lost[0] + 1] if len(lost) else times
        rows = self(times)
        last = np.flatnonzero((rows != rows[-1]).any(axis=1)).max(initial=0) + 2
        return Waveform.through(times[:last], rows[:last], None)

    def waveform(self, turns: np.ndarray, end: float, time_step: float) -> Waveform:
        """`turns` are the times at which the values may change course, and `end` the case's."""
        turns = turns - float(self.time)
        end = max(end - float(self.time), time_step)
        late = float(turns.max())
        period = find_period(lambda times: self(times, 4), 1e3 * time_step, late)
        if not period:
            return self._passing(turns, end)
        start = period * (math.ceil(late / period) + 1e-7)
        return Waveform.repeating(lambda times: self(start + times), period)


def of_controls(found: Waveform, probe: Probe, controls: np.ndarray) -> Waveform:
    """The waveform of a probe's values, among the controls that stay."""
    places = np.r_[tuple(probe.mesh.controls_of(patch) for _, patch in probe.targets)]
    first = controls.copy()
    shapes = np.zeros((len(found.shapes), len(controls)))
    first[places] = found.first
    shapes[:, places] = found.shapes
    return Waveform(found.times, found.amounts, shapes, first, found.period)


def standing_for(waveform: Waveform, mesh: Mesh) -> np.ndarray:
    """The constant controls that set a case's scales, and its base if they do not repeat.

    Of a ramp that is its start, unless that hardly drives a flow; then its end, or else its peak.
    """
    if waveform.period:
        return waveform.typical(mesh.patch_controls)
    rows = np.atleast_2d(waveform(waveform.times))
    speeds = np.abs(rows[:, mesh.controls["velocity"]]).max(axis=1, initial=0)
    if not mesh.closed:
        speeds += np.sqrt(2 * np.ptp(rows[:, mesh.controls["pressure"]], axis=1))
    return rows[next(i for i in (0, -1, speeds.argmax()) if speeds[i] >= speeds.max() / 2)]
