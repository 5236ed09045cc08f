"""A prediction on disk: an OpenFOAM case, with history.csv and summary.json."""

import json
import math
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import DivergedError, InputError, TrustWarning
from ..base.files import to_json
from ..base.outputs import is_ours, replacing
from ..base.progress import log
from ..base.tuning import STEPS, STEPS_PER_PERIOD
from ..openfoam import output, scalars
from ..openfoam.case import Case
from ..openfoam.states import TEMPERATURE_FIELDS, write_state
from ..openfoam.times import time_name
from ..openfoam.turbulence import write_eddy
from ..outputs.summary import Summary, write_csv
from ..physics.flow import Flow
from ..physics.turbulence.model import SPEED_POWERS
from ..rom.run import Run
from ..scalars.kinetics import ScalarStates
from ..scalars.transport import Transport
from ..store.series import at_sample
from ..study.history import History
from ..study.state import State
from ..validation.curves import curves
from .contents import Contents
from .model_runs import SUMMARY, sampled_rows
from .room import require_room, usual_spacing


def _has_summary(folder: Path) -> bool:
    """By that one knows a prediction that has no record of its files."""
    try:
        summary = json.loads((folder / SUMMARY).read_text())
        return "duration" in summary and (folder / output.MARKER).exists()
    except (OSError, ValueError, TypeError):
        return False


def _outdated(folder: Path) -> list[Path]:
    return [*output.with_fields(folder), *folder.glob("flow.png"), *folder.glob("scalars.png")]


@contextmanager
def result_folder(folder: Path) -> Iterator[Path]:
    """Claims it, and yields an empty folder whose files will replace an earlier prediction's."""
    if not (is_ours(folder) or _has_summary(folder)):
        raise InputError(
            f"{folder} exists and is not an earlier prediction. Choose another folder."
        )
    with replacing(folder, _outdated) as new:
        yield new


def _write_turbulence(folder: Path, case: Case, flow: Flow) -> None:
    """For viewing. `_finish` gives the last folder the model's own boundary conditions."""
    if flow.eddy is not None:
        write_eddy(folder, case.mesh, flow.eddy)
    for name in case.problem.turbulence.recorded if case.problem.turbulence else ():
        output.write_cell_field(folder / name, case, flow.fields[name])


def _finish(
    folder: Path,
    case: Case,
    last: tuple[float, np.ndarray, float],
    mean_velocity: np.ndarray,
    columns: dict[str, np.ndarray],
    summary: dict[str, Any],
) -> None:
    """All but the time folders. `last` has the last one's time, controls and step."""
    time, controls, step = last
    output.write_cell_field(folder / time_name(time) / "UMean", case, mean_velocity)
    output.write_skeleton(folder, case, controls, time, step)
    if case.turbulence:  # so that pisoFoam can go on, with its wall functions
        place = folder / time_name(time)
        names = (name for name in SPEED_POWERS if (place / name).exists())
        values = {name: case.turbulence.read(place, name) for name in names}
        case.turbulence.write(place, values, controls[None], step)
    write_csv(folder / "history.csv", columns)
    (folder / SUMMARY).write_text(to_json(summary))


def write_case(
    folder: Path,
    case: Case,
    history: History,
    states: Iterable[State],
    steps: int | None,
    every: int | None,
    facts: dict[str, Any],
    picture: Path | None = None,
) -> Summary:
    """Write states as they enter the history, and return the summary.

    The first and the last are always written. By default all are; but of a run without a given
    number of `steps`, only those of the usual length and of the last period. A large mesh gets few.

    If the states stop with a DivergedError, those before it are written, and it is raised again.
    `facts` go into summary.json too.
    """
    failure = None
    with result_folder(folder) as new:

        def write(state: State) -> None:
            if not (time := new / time_name(state.time)).exists():
                flow = (state.controls, state.solved_velocity, state.pressure)
                write_state(time, case.problem, *flow, state.term_states)
                output.write_wall_field(time / "wallShearStress", case, state.wall_shear)
                _write_turbulence(time, case, state.flow)
                for scalar_state in state.scalar_states.values():
                    scalars.write_scalar(
                        time, scalar_state.scalar, scalar_state.values, state.time, state.flow.eddy
                    )

        spacing = usual_spacing(case, steps or STEPS) if every is None else every
        latest = deque[State](maxlen=STEPS_PER_PERIOD + 1 if spacing == 1 else 0)
        try:
            for index, state in enumerate(states):
                if index == 0:
                    require_room(new, case, len(state.scalar_states), steps or STEPS, spacing)
                if steps is None and every is None and index > STEPS:
                    latest.append(state)
                elif index % spacing == 0:
                    write(state)
        except DivergedError as error:
            failure = error
            history.diverged = True
        for each in (*latest, state):
            write(each)
        last = (state.time, state.controls, history.monitors.step)
        summary = history.summary()
        for name, walls in history.shear_averages(summary["frequency"]).items():
            output.write_wall_field(new / time_name(state.time) / name, case, walls)
        for name, mean in history.scalar_means(summary["frequency"]).items():
            scalars.write_mean(new / time_name(state.time), state.scalar_states[name].scalar, mean)
        if (stress := history.reynolds_stress) is not None:
            output.write_cell_field(new / time_name(state.time) / "UPrime2Mean", case, stress)
        _finish(new, case, last, history.mean_velocity, history.columns(), {**summary, **facts})
        if picture:
            (new / picture.name).write_bytes(picture.read_bytes())
    if failure:
        raise DivergedError(f"{failure} The steps before that are in {folder}.") from failure
    return summary


def write_reduced(
    folder: Path,
    contents: Contents,
    spec: Mapping[str, Any],
    steps: int,
    substep: float,
    predict: Callable[[], Run],
    every: int | None,
    sample: float | None,
    facts: dict[str, Any],
) -> Summary:
    """`steps` and `every` are in prediction steps, `substep` and `sample` in seconds.

    `spec` is the run's condition. `predict` is called once nothing else can be refused.
    """
    case = contents.case
    monitors = contents.predictor.monitors
    condition = contents.case.condition(spec)
    every = math.ceil(steps / 10) if every is None else every
    rows = sampled_rows(steps * monitors.step, substep, sample)
    with (
        result_folder(folder) as new,
        warnings.catch_warnings(action="ignore", category=TrustWarning),
    ):
        require_room(new, case, 0, steps, every)
        run = predict()
        recorded = at_sample(contents.predictor.simulator.first.states, 0)
        for time in (monitors.step * step for step in (*range(0, steps, every), steps)):
            controls = condition.at(time)
            velocity = run.velocity_at(time)[:, case.mesh.axes]
            place = new / time_name(time)
            write_state(place, case.problem, controls, velocity, run.pressure_at(time), recorded)
            for name in TEMPERATURE_FIELDS:  # the model has no field of the temperature
                (place / name).unlink(missing_ok=True)
            flow = Flow(time, controls, {"U": case.mesh.with_boundary(velocity, controls)})
            flow = contents.predictor.simulator.viscosity.with_nut(flow)
            shear = monitors.wall_shear(flow.velocity, controls, flow.eddy)
            output.write_wall_field(place / "wallShearStress", case, shear)
        _write_turbulence(place, case, flow)  # the nearest recorded, for pisoFoam to start from
        columns = {name: values[rows] for name, values in run.table.items()}
        last = (time, controls, monitors.step)
        _finish(new, case, last, run.mean_velocity, columns, {**run.summary, **facts})
    if run.summary["trusted"] and run.warning_on_fields:
        log.warning("%s", run.warning_on_fields)
    return run.summary


def write_transport(
    folder: Path,
    contents: Contents,
    transport: Transport,
    duration: float,
    every: int | None,
    facts: dict[str, Any],
) -> dict[str, Any]:
    """Run it, and write its steps into an empty folder as they come. Returns the summary."""
    from ..report.scalar_page import scalars_figure

    case = contents.case
    cycle = transport.cycle
    count = transport.count(duration)
    every = math.ceil(count / 4) if every is None else every
    require_room(folder, case, len(contents.scalars), count, every)

    def write(index: int, scalar_states: ScalarStates) -> None:
        if index % every and index < count:
            return
        place = folder / time_name(index * cycle.step)
        controls, velocity, pressure = cycle.state(index)
        write_state(place, case.problem, controls, velocity, pressure)
        eddy = cycle.flux_history(index).eddy_at(0)
        for scalar_state in scalar_states.values():
            scalars.write_scalar(
                place, scalar_state.scalar, scalar_state.values, index * cycle.step, eddy
            )

    summary = transport.run(count, write)
    end = summary["duration"]
    means = transport.means()
    for scalar in transport.scalars:
        scalars.write_mean(folder / time_name(end), scalar, means[scalar.name])
    output.write_skeleton(folder, case, cycle.state(0)[0], end, cycle.step)
    write_csv(folder / "history.csv", transport.tally.columns(means=True))
    (folder / SUMMARY).write_text(to_json(summary | facts))
    scalars_figure(
        curves(transport.tally, means=True), summary["scalars"], contents.manifest.scalars
    ).savefig(folder / "scalars.png")
    return summary
