"""How far a reduced model's velocity and pressure fields are from those of the direct step."""

from collections.abc import Sequence

import numpy as np

from ..base.tuning import HISTORY_CYCLES, SUDDEN
from ..rom.dynamics import Dynamics, Path
from ..rom.encoder import Encoder
from ..rom.model import Fields, ReducedModel
from ..rom.run import fields_of
from ..rom.scalars import means_of
from .fitting import FOLDS
from .held_out import LOOK_CYCLES, HeldOut
from .lessons import Lessons

COMPARED_ROWS = 12  # of each training run
COVERED = 0.8  # of those, which are within the errors that are reported


def _errors(fields: Fields, variables: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """(2,) the rms errors of the velocity and the pressure that [1, c, dc, a] stand for.

    They are shares of the flow's rms speed, and of its square.
    """
    velocity, pressure = np.split(exact, [len(exact) - len(fields.volume)])
    share = fields.volume / fields.volume.sum()
    weight = share.repeat(len(fields.axes))
    speed_squared = velocity**2 @ weight + 1e-30
    variables = variables.astype(np.float32)
    of_velocity = (variables @ fields.velocity - velocity) ** 2 @ weight / speed_squared
    of_pressure = (variables @ fields.pressure - pressure) ** 2 @ share / speed_squared**2
    return np.sqrt([of_velocity, of_pressure])


def lost_by_modes(fields: Fields, run: HeldOut) -> np.ndarray:
    """Those errors in the run's last state, made from its own coefficients."""
    encoder = Encoder(fields.encoder, fields.encoder_offset)
    modes = encoder(run.last[: -len(fields.volume)], run.point)
    return _errors(fields, np.r_[1, run.point, 0 * run.point, modes], run.last)


def at_point(model: ReducedModel, run: HeldOut) -> float:
    """What the modes leave out, together with the error of the mean field."""
    fields = fields_of(model)
    held = np.tile(run.point, (2 * run.substeps + 1, 1))
    path = model.dynamics.roll(model.beginning(run.point), held)
    modes = means_of(path.modes[-LOOK_CYCLES * model.plan.cycle :])
    of_mean = _errors(fields, np.r_[1, run.point, 0 * run.point, modes], run.mean)
    return float(np.hypot(lost_by_modes(fields, run), of_mean).max())


def under_varying_inputs(
    model: ReducedModel, without_fold: Sequence[Dynamics], lessons: Lessons
) -> list[float]:
    """As `Checks.varying_fields`, from the first cycles of the last ensemble of training runs."""
    fields = fields_of(model)
    snapshots = lessons.ensembles[-1]
    runs = lessons.runs[-len(snapshots.inputs) :]
    last = min(HISTORY_CYCLES * model.plan.cycle, len(snapshots.rows) - 1)
    paths = []
    for member, run in enumerate(runs):
        state = run.coefficients[:1, : len(fields.encoder)]
        start = Path(state, np.zeros((1, len(model.outputs.columns))), np.zeros(1))
        paths.append(without_fold[member % FOLDS].roll(start, run.inputs[: 2 * last + 1]))
    found = []
    for row in np.linspace(3, last, COMPARED_ROWS).astype(int):
        exact = np.hstack([snapshots.velocity(row[None]), snapshots.pressure(row[None])])
        for run, path, state in zip(runs, paths, exact, strict=True):
            recent = run.inputs[2 * row - 4 : 2 * row + 1 : 2]
            changes = np.diff(recent, axis=0)
            variables = np.r_[1, recent[-1], changes[-1], path.modes[row]]
            pace = np.linalg.norm(changes, axis=1).max()
            found.append((_errors(fields, variables, state).max(), pace))
    errors, paces = np.array(found).T
    usual = np.quantile(errors[paces <= np.median(paces)], COVERED)
    is_quick = paces >= min(SUDDEN / 2, np.quantile(paces, COVERED))
    per_pace = np.median(errors[is_quick] / (paces[is_quick] + 1e-30))
    return [float(usual), float(per_pace)]
