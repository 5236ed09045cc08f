"""report/index.html and metrics.json."""

import itertools
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm

from ..base.errors import DivergedError
from ..base.files import to_json, write_text
from ..base.outputs import replacing
from ..openfoam.case import Case
from ..study.history import History
from ..study.methods import ON_MESH, Method
from ..study.predictor import Member, Predictor
from ..study.state import State
from ..validation.curves import curves
from ..validation.findings import Findings
from . import control_page, plots, reduced_page, scalar_page
from .page import Page, number, percent, png
from .pictures import Panel, View, animation, colours

VERSION = 1
FRAMES = 30
_ERRORS = {
    "single_step": "one step",
    "mean_velocity": "mean velocity",
    "mean_velocity_to_fluctuation": "the same, over the fluctuation",
    "mean_drag": "mean drag",
    "mean_lift": "mean lift",
    "rms_lift": "rms lift",
    "frequency": "frequency",
    "lift_history": "lift history",
    "peak_shear": "peak wall shear",
    "tawss": "time-averaged wall shear",
    "pressure_drop": "pressure drop",
}


@dataclass(frozen=True)
class Lead:
    """The prediction that the report opens with."""

    name: str
    member: Member
    method: Method
    steps: int
    summary: Mapping[str, Any]  # as `predict` gives it


def _database(page: Page, info: Mapping[str, Any]) -> None:
    page.heading("Database")
    kernels = "no kernels"
    if info["kernels"] != "none":
        kernels = f"{info['kernels']} kernels cut at {info['cutoff']:g}"
    page.text(
        f"{info['cells']:,} cells in {info['dimensions']}D, a prediction step of "
        f"{info['step']:.4g} s, {kernels}, {info['bytes'] / 1e6:.0f} MB."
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
                "steady" if r["steady"] else number(r["period"]),
                percent(r["mismatch"]),
                f"{r['pisofoam']['courant']:.2f}",
                r["segments"],
                f"{r['blocks_per_row']:.0f}" if r["blocks_per_row"] else "-",
                r["rank"] or "-",
                percent(r["kernel_error"]),
            ]
            for r in info["references"]
        ],
    )
    if direct := info["direct"]:
        errors = ", ".join(
            f"{percent(v)} in {k.replace('_', ' ')}" for k, v in list(direct["errors"].items())[:4]
        )
        schemes = "".join(f" It takes {substitute}." for substitute in direct["substitutes"])
        page.text(f"Against the recording, the direct step's errors are {errors}.{schemes}")


def _numbers(page: Page, summary: Mapping[str, Any], validated: Mapping[str, Any] | None) -> None:
    estimated = ", ".join(
        f"{percent(error)} in {name.replace('_', ' ')}" for name, error in summary["errors"].items()
    )
    if summary["trusted"]:
        page.approval(f"Trusted. The measured errors are {estimated}.")
    else:
        page.warning(summary["warning"])
    if validated:
        shown = [key for key in list(_ERRORS)[3:] if validated["errors"].get(key) is not None]
        errors = ", ".join(f"{percent(validated['errors'][k])} in {_ERRORS[k]}" for k in shown)
        page.text(f"Against pisoFoam, the errors are {errors or 'in the table below'}.")
    keys = ("mean_cd", "mean_cl", "rms_cl", "mean_cm", "frequency", "peak_shear", "tawss", "osi")
    floors = dict.fromkeys((*keys[1:4], "osi"), 1e-4)  # below that, a coefficient is rounding
    page.table(
        [
            *("wall", "mean Cd", "mean Cl", "rms Cl", "mean Cm", "frequency [Hz]"),
            *("peak shear [m²/s²]", "TAWSS [m²/s²]", "OSI"),
        ],
        [
            [
                name,
                *(
                    number(wall[key] and wall[key] * (abs(wall[key]) > floors.get(key, 0)))
                    for key in keys
                ),
            ]
            for name, wall in summary["walls"].items()
        ],
    )
    if summary["pressure_drop"] is not None:
        most = max(abs(patch["flow_rate"]) for patch in summary["patches"].values())
        page.table(
            ["patch", "mean pressure [m²/s²]", "flow rate out [m³/s]"],
            [
                [name, number(patch["pressure"]), number(patch["flow_rate"])]
                for name, patch in summary["patches"].items()
                if abs(patch["flow_rate"]) > 1e-4 * most
            ]
            + [["pressure drop", number(summary["pressure_drop"]), ""]],
        )
    page.text(
        f"Over t = {summary['statistics_from']:.4g} to {summary['duration']:.4g} s, from "
        f"{summary['kernel_steps']} kernel steps and {summary['direct_steps']} direct ones. "
        f"Coefficients use the case's own speed, {summary['reference_speed']:.4g} m/s, under any "
        "condition. Pressure and shear are per unit density."
    )


def _prediction(
    page: Page,
    folder: Path,
    view: View,
    predictor: Predictor,
    lead: Lead,
    validated: Mapping[str, Any] | None,
) -> dict[str, Any]:
    name = lead.name
    page.heading(f"Prediction of {name}")
    history = History(
        predictor.monitors,
        predictor.tolerance,
        lead.method,
        (),
        period=lead.member.condition.period,
    )
    last = deque[State](maxlen=FRAMES)
    stopped: dict[str, Any] = {}
    run = predictor.steps(lead.member, lead.method, lead.steps * predictor.step)
    try:
        for state in itertools.islice(run, lead.steps + 1):
            history.add(state)
            last.append(state)
    except DivergedError as error:
        stopped = {"diverged": True, "trusted": False, "warning": str(error)}
    summary: dict[str, Any] = {**lead.summary, **stopped}
    _numbers(page, summary, validated)
    page.image(
        plots.history_figure(history.columns(), summary["leading_wall"]), "The run, step by step."
    )

    mesh = predictor.mesh
    operators = predictor.simulator.packed_mesh.operators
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
    if summary["scalars"]:
        means = history.scalar_means(summary["frequency"])
        scalar_page.add_run(page, view, summary["scalars"], curves(history.tally), means)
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
            doubts = found.get("uncertainty", {}) if errors is found["errors"] else {}
            cells = (
                percent(errors.get(key))
                + (
                    f" ± {percent(doubts[key])}"
                    if key in errors and (doubts.get(key) or 0) > 1e-3
                    else ""
                )
                for key in keys
            )
            rows.append([label, *cells, gain])
    page.table(["relative error", *(_ERRORS[key] for key in keys), "speed-up"], rows)


def _validation(
    page: Page, view: View, findings: Findings, method: Method, conditions: Mapping[str, Any]
) -> None:
    page.heading(f"Validation of {method.title}")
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
        exact, ours = (
            findings.field(method.stored_as, name, key) for key in ("exact", "predicted")
        )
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


def _studies(
    page: Page, folder: Path, view: View, findings: Findings, studies: Mapping[str, Any]
) -> None:
    page.heading("Parameter studies")
    if found := studies.get("kernel"):
        points = np.array(found["points"])
        velocity = findings.field("study", "kernel", "speed")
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
        figure.savefig(folder / "kernel.png")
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
    lead: Lead,
) -> Path:
    # A long validation ends here, and must not fail because another report is being drawn.
    with replacing(findings.report, wait=True) as folder:
        _write_files(folder, findings, View(case), predictor, info, lead)
    return findings.report / "index.html"


def _write_files(
    folder: Path,
    findings: Findings,
    view: View,
    predictor: Predictor,
    info: dict[str, Any],
    lead: Lead,
) -> None:
    page = Page(f"pydevprop report: {findings.report.resolve().parent.name}")
    validations = {m.stored_as: findings.load(m.stored_as) for m in ON_MESH}
    studies = findings.load("study")
    validated = validations[lead.method.stored_as].get(lead.name)
    summary = _prediction(page, folder, view, predictor, lead, validated)
    scalar_page.add_transports(page, view, findings, transports := findings.load("transport"))
    for method in ON_MESH:
        if conditions := validations[method.stored_as]:
            _validation(page, view, findings, method, conditions)
            scalar_page.add_validation(page, view, findings, method.stored_as, conditions)
    points = findings.load("reduced").get(str(findings.manifest.reduced), {})
    if info["reduced"]:
        reduced_page.add(page, info["reduced"], points)
    for found in (controlled := findings.load("control")).values():
        control_page.add(page, found)
    if not (points or controlled or any(validations.values())):
        page.warning(
            "Nothing here has been compared with pisoFoam yet. 'pydevprop validate' does that."
        )
    _database(page, info)
    if studies:
        _studies(page, folder, view, findings, studies)
    metrics = {
        "format_version": VERSION,
        "database": info,
        "prediction": summary,
        "validation": validations,
        "reduced_validation": points,
        "transport": {name: found["summary"] for name, found in transports.items()},
        "control": controlled,
        "studies": studies,
    }
    write_text(folder / "metrics.json", to_json(metrics))
    write_text(folder / "index.html", page.html())
