"""What `predict` and `sweep` do with a reduced model that has no study."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.files import to_json
from ..base.outputs import is_ours, replacing
from ..base.progress import bar, log
from ..base.tuning import LONG_RUN, MOST_STEPS, STEPS, STEPS_PER_PERIOD
from ..outputs.summary import write_csv
from ..rom import running
from ..rom.model import ReducedModel
from ..rom.run import Run
from ..rom.schedule import completed
from ..values.ranges import refuse_output_names
from .sweep_table import points_of, sweep_table

SUMMARY = "summary.json"
Axes = Mapping[str, Sequence[float]]


def sampled_rows(duration: float, substep: float, sample: float | None) -> slice:
    """Those of a reduced run that go into history.csv."""
    spacing = substep if sample is None else sample
    least = substep * math.ceil(duration / MOST_STEPS / substep - 1e-6)
    if not (0 < spacing < math.inf and max(spacing, substep) >= least * (1 - 1e-6)):
        raise InputError(
            f"history.csv may have {MOST_STEPS:,} rows. Give --sample {least:.7g} or more."
        )
    return slice(None, None, max(1, int(spacing / substep + 1e-6)))


def _runs(
    model: ReducedModel, givens: Sequence[Mapping[str, Any]], duration: float | None, steps: int
) -> Iterator[Run]:
    """For a duration; or else for so many tenths of a cycle at least, until each has settled."""
    if duration is not None:
        return running.ensemble(model, givens, duration)
    step = model.plan.cycle * model.plan.substep / STEPS_PER_PERIOD
    return running.settled_runs(model, givens, step, steps)


def sweep(
    model: ReducedModel, swept: Axes, inputs: Mapping[str, Any], duration: float | None
) -> tuple[dict[str, np.ndarray], str | None]:
    """The table, and why some points are not trusted."""
    refuse_output_names(swept)
    for end in (min, max):  # what is wrong there is refused before the runs
        corner = {key: end(values) for key, values in swept.items()}
        running.run(model, {**inputs, **corner}, model.plan.substep)
    points = points_of(swept)
    summaries = []
    with bar("Sweep", len(points)) as progress:
        for run in _runs(model, [{**inputs, **p} for p in points], duration, LONG_RUN * STEPS):
            summaries.append(run.summary)
            progress.update()
    legend = model.outputs.legend
    openings = [name for name in legend.patch_names if name not in legend.coefficients.walls]
    table = {key: np.array([point[key] for point in points]) for key in swept}
    table |= sweep_table(summaries, legend.coefficients.names, openings)
    if doubted := [each["warning"] for each in summaries if not each["trusted"]]:
        return table, f"{len(doubted)} of {len(points)} values: {doubted[0]}"
    return table, None


def require_no_case(folder: Path) -> Path:
    """For results without fields, which must replace neither a prediction nor a user's folder."""
    if not is_ours(folder) or (folder / "system").exists():
        raise InputError(f"{folder} exists, and holds other files. Choose another folder.")
    return folder


def write_prediction(
    folder: Path,
    model: ReducedModel,
    inputs: Mapping[str, Any],
    duration: float | None,
    sample: float | None,
) -> dict[str, Any]:
    """history.csv and summary.json. Returns the summary, with its "folder"."""
    values = completed(model.plan.ranges, model.plan.defaults, inputs)
    if duration is not None:
        running.substeps(model, duration)
        sampled_rows(duration, model.plan.substep, sample)
    with replacing(require_no_case(folder)) as new:
        [run] = _runs(model, [values], duration, STEPS)
        rows = sampled_rows(float(run.times[-1]), model.plan.substep, sample)
        summary = {**run.summary, "condition": "inputs", "inputs": values}
        write_csv(new / "history.csv", {name: each[rows] for name, each in run.table.items()})
        (new / SUMMARY).write_text(to_json(summary))
    if summary["warning"]:
        log.warning("%s", summary["warning"])
    return summary | {"folder": str(folder)}


def write_sweep(
    folder: Path,
    model: ReducedModel,
    swept: Axes,
    inputs: Mapping[str, Any],
    duration: float | None,
) -> dict[str, np.ndarray]:
    """sweep.csv and its picture. Returns the table."""
    from ..report.sweeps import Subject, sweep_figure

    legend = model.outputs.legend
    with replacing(require_no_case(folder)) as new:
        table, warning = sweep(model, swept, inputs, duration)
        write_csv(new / "sweep.csv", table)
        outlets = [n for n in legend.patch_names if table.get(f"{n}.flow_rate", [0])[0] > 0]
        subject = Subject(legend.coefficients.speed, outlets)
        sweep_figure(table, swept, subject, model.plan.condition).savefig(new / "sweep.png")
    if warning:
        log.warning("%s", warning)
    return table
