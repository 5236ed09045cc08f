"""The report's part on the paper's parameter studies."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm

from ..validation.findings import Findings
from . import plots
from .page import Page
from .pictures import Panel, View, colours


def add(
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
        figure = plots.convergence_figure(
            found["cutoff"], found["d1"], "$K_{min}$ [-]", "$D_1$ [-]"
        )
        page.image(figure, "The strength that the cut-off loses, in the first segment.")
    if found := studies.get("solver-step"):
        figure = plots.convergence_figure(
            found["time_step"], found["d2"], "the solver's time step [s]", "$D_2$ [-]"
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
