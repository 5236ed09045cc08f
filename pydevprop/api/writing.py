"""A prediction on disk: an OpenFOAM case, with history.csv and summary.json."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..base.errors import DivergedError, InputError
from ..base.files import to_json
from ..base.outputs import replacing
from ..openfoam import fields, output
from ..openfoam.case import Case
from ..openfoam.times import time_folders, time_name
from ..predict.history import History, Summary, write_csv
from ..predict.state import State

SUMMARY = "summary.json"


def _files_of_version_1(folder: Path) -> Iterator[Path] | None:
    try:
        end = float(json.loads((folder / SUMMARY).read_text())["duration"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if not (folder / output.MARKER).exists():
        return None
    times = [time.name for time in time_folders(folder) if float(time.name) <= end * (1 + 1e-9)]
    names = [f"{time}/{field}" for time in times for field in ("U", "p", "UMean")]
    return (
        folder / name for name in (SUMMARY, "history.csv", "flow.png", *output.SKELETON, *names)
    )


def write_case(
    folder: Path,
    case: Case,
    history: History,
    states: Iterable[State],
    every: int,
    facts: dict[str, Any],
    picture: Path | None = None,
) -> Summary:
    """Write states as they come, and return the summary. The first and the last are always written.

    If the states stop with a DivergedError, those before it are written, and it is raised again.
    `facts` go into summary.json too.
    """
    if every < 1:
        raise InputError(f"--write-every must be 1 or more, not {every}.")
    failure = None
    with replacing(folder, _files_of_version_1) as new:

        def write(state: State) -> Path:
            if not (time := new / time_name(state.time)).exists():
                fields.write_state(
                    time, case.mesh, state.controls, state.solved_velocity, state.pressure
                )
                output.write_wall_shear(time, case, state.wall_shear)
            return time

        try:
            for index, state in enumerate(states):
                history.add(state)
                if index % every == 0:
                    write(state)
        except DivergedError as error:
            failure, history.diverged = error, True
        output.write_cell_field(write(state) / "UMean", case, history.mean_velocity)
        nu = case.mesh.viscosity(state.controls)
        output.write_skeleton(new, case, nu, state.time, history.frame.step)
        write_csv(new / "history.csv", history.columns())
        summary = history.summary()
        (new / SUMMARY).write_text(to_json({**summary, **facts}))
        if picture:
            (new / picture.name).write_bytes(picture.read_bytes())
    if failure:
        raise DivergedError(f"{failure} The steps before that are in {folder}.") from failure
    return summary
