"""A prediction's verdict and numbers, as the report opens with them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..outputs.names import term_means, term_unit
from . import verdict_page
from .page import Page, number, percent
from .scene import Scene
from .units import raised
from .validation_page import ERRORS

Numbers = Mapping[str, Any]
_ROUNDING = 1e-4  # a smaller coefficient, or share of the largest of its kind, is shown as zero


def _unless_rounding(value: float | None, scale: float = 1.0) -> str:
    return number(0.0 if value is not None and abs(value) <= _ROUNDING * scale else value)


def _patches(page: Page, summary: Numbers) -> None:
    if summary["pressure_drop"] is None:
        return
    most = max(abs(patch["flow_rate"]) for patch in summary["patches"].values())
    page.table(
        ["patch", "mean pressure [m²/s²]", "flow rate out [m³/s]"],
        [["pressure drop", number(summary["pressure_drop"]), ""]]
        + [
            [name, number(patch["pressure"]), number(patch["flow_rate"])]
            for name, patch in summary["patches"].items()
            if abs(patch["flow_rate"]) > _ROUNDING * most
        ],
    )


def _has_coefficients(scene: Scene, summary: Numbers) -> bool:
    """Whoever declares a body wants them, wherever it is."""
    return scene.has_coefficients or any("patches" in wall for wall in summary["walls"].values())


def _coefficients(wall: Numbers) -> dict[str, str]:
    return {
        "mean Cd": number(wall["mean_cd"]),
        "mean Cl": _unless_rounding(wall["mean_cl"]),
        "rms Cl": _unless_rounding(wall["rms_cl"]),
        "mean Cm": _unless_rounding(wall["mean_cm"]),
    }


def _forces(wall: Numbers) -> dict[str, str]:
    size = float(np.linalg.norm(wall["mean_force"]))
    parts = zip("xyz", wall["mean_force"], strict=True)
    return {f"mean force {axis} [m⁴/s²]": _unless_rounding(part, size) for axis, part in parts}


def _walls(page: Page, scene: Scene, summary: Numbers) -> None:
    first = scene.most_loaded_wall(summary)
    if first is None:
        return
    loads = _coefficients if _has_coefficients(scene, summary) else _forces
    rows = [
        {
            "wall": name,
            **loads(wall),
            "frequency [Hz]": number(wall["frequency"]),
            "peak shear [m²/s²]": number(wall.get("peak_shear")),
            "TAWSS [m²/s²]": number(wall.get("tawss")),
            "OSI": _unless_rounding(wall.get("osi")),
        }
        for name, wall in summary["walls"].items()
    ]
    rows.sort(key=lambda row: (row["wall"] != first, row["wall"] in scene.duct_walls))
    page.table(list(rows[0]), [list(row.values()) for row in rows])


def _terms(page: Page, summary: Numbers) -> None:
    means = term_means(summary).items()
    rows = [[name, number(mean), raised(term_unit(name))] for name, mean in means if mean]
    if rows:
        page.table(["source or zone", "mean", "unit"], rows)


def _probes(page: Page, summary: Numbers) -> None:
    speed = summary["reference_speed"]
    scales = (speed, speed, speed, speed**2)
    rows = [
        [
            f"probe{index} at ({', '.join(map(number, probe['point']))}) m",
            *(
                f"{_unless_rounding(mean, scale)} ± {_unless_rounding(rms, scale)}"
                for mean, rms, scale in zip(probe["mean"], probe["rms"], scales, strict=True)
            ),
        ]
        for index, probe in enumerate(summary["probes"])
    ]
    if rows:
        page.table(["mean ± rms", *(f"U{axis} [m/s]" for axis in "xyz"), "p [m²/s²]"], rows)


def _numbers(page: Page, scene: Scene, summary: Numbers) -> None:
    _terms(page, summary)
    if scene.internal:
        _patches(page, summary)
    _walls(page, scene, summary)
    if not scene.internal:
        _patches(page, summary)
    _probes(page, summary)
    state = "have settled" if summary["settled"] else "STILL DRIFT"
    page.text(
        f"The means are of t = {summary['statistics_from']:.4g} to {summary['duration']:.4g} s, "
        f"and {state}. The run took {summary['kernel_steps']} kernel steps and "
        f"{summary['direct_steps']} direct ones."
    )


def add(page: Page, scene: Scene, summary: Numbers, validated: Numbers | None) -> None:
    verdict_page.add(page, summary, "pressure_drop" if scene.internal else None)
    if validated:
        shown = [key for key in list(ERRORS)[3:] if validated["errors"].get(key) is not None]
        errors = ", ".join(f"{percent(validated['errors'][k])} in {ERRORS[k]}" for k in shown)
        page.text(f"Against pisoFoam, the errors are {errors or 'in the table below'}.")
    _numbers(page, scene, summary)
    note = "Pressure, force and shear are per unit density."
    if _has_coefficients(scene, summary):
        speed = summary["reference_speed"]
        note += f" Coefficients use the case's own speed, {speed:.4g} m/s, under any condition."
        for name, wall in summary["walls"].items():
            if wall.get("reference_speed", speed) != speed:
                note += f" Those of {name} use {wall['reference_speed']:.4g} m/s."
    page.text(note)
    if other := summary["other_state"]:
        page.subheading("A second state")
        page.text("From the case's own start, the same condition settles to another flow:")
        _numbers(page, scene, other)
        page.subheading("The first state in pictures")
