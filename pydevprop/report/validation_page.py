"""The report's part on a comparison with pisoFoam."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..study.methods import Method
from ..validation.findings import Findings
from . import plots
from .page import Page, percent
from .pictures import Panel, View, colours
from .scene import Scene

ERRORS = {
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


def _error_table(page: Page, conditions: Mapping[str, Any], internal: bool) -> None:
    keys = [key for key in ERRORS if any(key in found["errors"] for found in conditions.values())]
    if internal:
        keys.sort(key=lambda key: key != "pressure_drop")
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
    page.table(["relative error", *(ERRORS[key] for key in keys), "speed-up"], rows)


def add(
    page: Page,
    scene: Scene,
    view: View,
    findings: Findings,
    method: Method,
    conditions: Mapping[str, Any],
) -> None:
    page.heading(f"Validation of {method.title}")
    for found in conditions.values():
        for line in found["missed"]:
            page.warning(f"Missed: {line}.")
    page.text(
        "Velocity errors are relative to the whole field, free stream included, so they "
        "flatter. Judge by the forces and the pressure drop."
    )
    if any(found.get("own_start") for found in conditions.values()):
        page.text(
            "At a condition that is constant or repeats, forces, frequency, peak shear and "
            "pressure drop are those of the prediction, against pisoFoam from the case's own "
            "start. The other errors, the indented rows and the pictures have a common start."
        )
    _error_table(page, conditions, scene.internal)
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
            (f"{name}: {part} [m/s]" for part in ("pisoFoam", "predicted", "difference")),
            speeds,
            scales,
        )
    page.image(view.figure(panels, view.paint(panels), 3), "The time-averaged velocity.")
    page.image(
        plots.averages_figure(whole),
        "Lines are pisoFoam and dots the prediction.",
    )
    if scene.has_coefficients and all(found["wall"] for found in whole.values()):
        page.image(plots.forces_figure(whole), "Force coefficients, from the same start field.")
    if any(found["larger_steps"] for found in whole.values()):
        page.image(
            plots.cost_figure(whole),
            "Cost and error of the prediction (stars) and of pisoFoam at larger time steps "
            "(squares).",
        )
