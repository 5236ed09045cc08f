"""report/index.html and metrics.json."""

import itertools
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm

from ..base.errors import DivergedError
from ..base.files import to_json, write_text
from ..openfoam.case import Case
from ..predict.history import History
from ..predict.methods import DEFAULT
from ..predict.rollout import Member, Predictor
from ..predict.state import State
from . import plots
from .findings import Findings
from .page import Page, png
from .pictures import Panel, View, animation, colours

VERSION = 1
FRAMES = 30
_MODES = {"default": "the default step", "linear": "the paper's linear step"}
_ERRORS = {
    "single_step": "one step",
    "mean_velocity": "mean velocity",
    "mean_velocity_to_fluctuation": "the same, over the fluctuation",
    "mean_drag": "mean drag",
    "mean_lift": "mean lift",
    "rms_lift": "rms lift",
    "frequency": "frequency",
    "lift_history": "lift history",
}


def _percent(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{100 * value:{',.0f' if value >= 1 else '.3g'}} %"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def _database(page: Page, info: Mapping[str, Any]) -> None:
    page.heading("Database")
    page.text(
        f"{info['cells']:,} cells in {info['dimensions']}D, a prediction step of "
        f"{info['step']:.4g} s, "
        f"{info['settings']['propagator.kernel']} kernels cut at {info['cutoff']:g}, "
        f"{info['bytes'] / 1e6:.0f} MB."
    )
    page.table(
        [
            "reference",
            "period [s]",
            "repeats to",
            "Courant number",
            "segments",
            "blocks a row",
            "rank",
            "kernel error",
        ],
        [
            [
                r["name"],
                "steady" if r["steady"] else _number(r["period"]),
                _percent(r["mismatch"]),
                f"{r['pisofoam']['courant']:.2f}",
                r["segments"],
                f"{r['blocks_per_row']:.0f}",
                r["rank"] or "-",
                _percent(r["kernel_error"]),
            ]
            for r in info["references"]
        ],
    )


def _prediction(
    page: Page,
    folder: Path,
    view: View,
    predictor: Predictor,
    name: str,
    member: Member,
    steps: int,
) -> dict[str, Any]:
    page.heading(f"Prediction of {name}")
    history, last = History(predictor.frame, DEFAULT), deque[State](maxlen=FRAMES)
    stopped: dict[str, Any] = {}
    try:
        for state in itertools.islice(predictor.steps(member, DEFAULT), steps + 1):
            history.add(state)
            last.append(state)
    except DivergedError as error:
        stopped = {"diverged": True, "trusted": False, "warning": str(error)}
    summary: dict[str, Any] = {**history.summary(), **stopped}
    if summary["warning"]:
        page.warning(summary["warning"])

    mesh, operators = predictor.model.mesh, predictor.engine.geometry.operators
    a, b = (mesh.axes.index(axis) for axis in view.axes)
    on_nodes = [operators.fill(mesh.with_boundary(s.solved_velocity, s.controls)) for s in last]
    curls = [operators.gradient[a] @ u[:, b] - operators.gradient[b] @ u[:, a] for u in on_nodes]
    swirl = colours("RdBu_r", -3 / predictor.scales.time, 3 / predictor.scales.time)
    speed = np.linalg.norm(last[-1].velocity, axis=1)
    panels = [
        Panel(f"{name}: vorticity [1/s] at t = {s.time:.4g} s", curl, swirl)
        for s, curl in zip(last, curls, strict=True)
    ]
    panels += [
        Panel("Speed [m/s]", speed, colours("viridis", 0, speed.max())),
        Panel(
            "Pressure [m²/s²]",
            last[-1].pressure,
            colours("cividis", last[-1].pressure.min(), last[-1].pressure.max()),
        ),
        Panel(
            "Speed of the mean flow [m/s]",
            np.linalg.norm(history.mean_velocity, axis=1),
            colours("viridis", 0, speed.max()),
        ),
    ]
    pixels = view.paint(panels)
    (folder / "flow.png").write_bytes(png(view.figure(panels[-4:-3], pixels[-4:-3], 1)))
    page.image(animation(pixels[:-3]), f"Vorticity over the last {len(last)} steps.")
    page.image(view.figure(panels[-4:], pixels[-4:], 2), "The last step, and the time average.")
    page.table(
        ["wall", "mean Cd", "mean Cl", "rms Cl", "mean Cm", "frequency [Hz]"],
        [
            [
                wall,
                *(
                    _number(v[key])
                    for key in ("mean_cd", "mean_cl", "rms_cl", "mean_cm", "frequency")
                ),
            ]
            for wall, v in summary["walls"].items()
        ],
    )
    page.image(
        plots.history_figure(history.columns(), summary["leading_wall"]),
        "Forces and trust at every step.",
    )
    return summary


def _error_table(page: Page, conditions: Mapping[str, Any]) -> None:
    keys = [key for key in _ERRORS if any(key in found["errors"] for found in conditions.values())]
    rows = []
    for name, found in conditions.items():
        word = "diverged" if found["diverged"] else "trusted" if found["trusted"] else "not trusted"
        lines = [(f"{name} ({word})", found["errors"], found.get("cpu_seconds"))]
        lines.append(("\u2003no propagator", found["nearest_neighbour"], None))
        lines += [
            (
                f"\u2003pisoFoam at {run['time_step']:.3g} s"
                + ("" if run["errors"] else " (blew up)"),
                run["errors"] or {},
                run["cpu_seconds"],
            )
            for run in found["larger_steps"]
        ]
        for label, errors, seconds in lines:
            gain = f"{found['pisofoam_cpu_seconds'] / seconds:,.0f}" if seconds else "-"
            rows.append([label, *(_percent(errors.get(key)) for key in keys), gain])
    page.table(["relative error", *(_ERRORS[key] for key in keys), "speed-up"], rows)


def _validation(
    page: Page, view: View, findings: Findings, mode: str, conditions: Mapping[str, Any]
) -> None:
    page.heading(f"Validation of {_MODES[mode]}")
    for found in conditions.values():
        for line in found["missed"]:
            page.warning(f"Missed: {line}.")
    page.text(
        "Velocity errors are relative to the whole field, free stream included, so they "
        "flatter. Judge by the forces."
    )
    _error_table(page, conditions)
    page.image(
        plots.step_errors_figure(conditions),
        "Predictions from pisoFoam's own fields, taken half a step apart.",
    )
    whole = {name: found for name, found in conditions.items() if not found["diverged"]}
    if not whole:
        return
    panels: list[Panel] = []
    for name in whole:
        exact, ours = (findings.field(mode, name, key) for key in ("exact", "predicted"))
        speeds = [np.linalg.norm(field, axis=1) for field in (exact, ours, ours - exact)]
        shared = colours("viridis", 0, speeds[0].max())
        scales = (shared, shared, colours("magma", 0, speeds[2].max()))
        panels += map(
            Panel,
            (f"{name}: {part}" for part in ("pisoFoam", "predicted", "difference")),
            speeds,
            scales,
        )
    page.image(view.figure(panels, view.paint(panels), 3), "The time-averaged velocity [m/s].")
    page.image(
        plots.averages_figure(whole),
        "Lines are pisoFoam and dots the prediction. On the right is the paper's validity ratio.",
    )
    if all(found["wall"] for found in whole.values()):
        page.image(plots.forces_figure(whole), "Force coefficients, from the same start field.")
    if any(found["larger_steps"] for found in whole.values()):
        page.image(
            plots.cost_figure(whole),
            "Cost and error of the prediction (stars) and of pisoFoam at larger time steps "
            "(squares).",
        )


def _studies(page: Page, view: View, findings: Findings, studies: Mapping[str, Any]) -> None:
    page.heading("Parameter studies")
    if found := studies.get("kernel"):
        points, velocity = np.array(found["points"]), findings.field("study", "kernel", "speed")
        panels = [
            Panel(
                "Speed [m/s] and the receivers",
                velocity,
                colours("viridis", 0, velocity.max()),
                list(points),
            )
        ]
        for index, point in enumerate(points):
            norm = findings.field("study", "kernel", f"kernelNorm{index}")
            scale = ScalarMappable(LogNorm(norm.max() * 1e-4, norm.max()), "inferno")
            panels.append(
                Panel(
                    "Norm of the kernel [1/m³]", np.maximum(norm, norm.max() * 1e-4), scale, [point]
                )
            )
        figure = view.figure(panels, view.paint(panels), len(panels))
        figure.savefig(findings.report / "kernel.png")
        page.image(figure, "How much each cell's deviation adds to the receiver's, one step later.")
    if found := studies.get("cutoff"):
        figure = plots.convergence_figure(found["cutoff"], found["d1"], "$K_{min}$", "$D_1$")
        page.image(figure, "The strength that the cut-off loses, in the first segment.")
    if found := studies.get("solver-step"):
        figure = plots.convergence_figure(
            found["time_step"], found["d2"], "the solver's time step [s]", "$D_2$"
        )
        page.image(
            figure, "The distance to the kernel from half the time step, in the first segment."
        )
    if found := studies.get("prediction-cutoff"):
        page.image(
            plots.variants_figure(found),
            "The linear step's error with the cut-off raised at load time.",
        )
    if found := studies.get("double-step"):
        page.image(
            plots.variants_figure(found), "The linear step's error with a step twice as long."
        )
    if found := studies.get("timing"):
        page.image(plots.timing_figure(found), "Where the CPU time goes.")


def write_report(
    findings: Findings,
    case: Case,
    predictor: Predictor,
    info: dict[str, Any],
    name: str,
    member: Member,
    steps: int,
) -> Path:
    folder, view = findings.report, View(case)
    folder.mkdir(exist_ok=True)
    page = Page(f"pydevprop report: {folder.resolve().parent.name}")
    summary = _prediction(page, folder, view, predictor, name, member, steps)
    _database(page, info)
    validations, studies = {mode: findings.load(mode) for mode in _MODES}, findings.load("study")
    for mode, conditions in validations.items():
        if conditions:
            _validation(page, view, findings, mode, conditions)
    if not any(validations.values()):
        page.warning(
            "Nothing here has been compared with pisoFoam yet. 'pydevprop validate' does that."
        )
    if studies:
        _studies(page, view, findings, studies)
    metrics = {
        "format_version": VERSION,
        "database": info,
        "prediction": summary,
        "validation": validations,
        "studies": studies,
    }
    write_text(folder / "metrics.json", to_json(metrics))
    write_text(folder / "index.html", page.html())
    return folder / "index.html"
