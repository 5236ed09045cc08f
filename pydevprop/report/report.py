"""report/index.html and metrics.json."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..base.files import to_json, write_text
from ..base.outputs import replacing
from ..openfoam.case import Case
from ..outputs.verdict import QUANTITIES
from ..study.methods import ON_MESH
from ..study.predictor import Predictor
from ..validation.findings import Findings
from . import (
    control_page,
    prediction_page,
    reduced_page,
    scalar_page,
    studies_page,
    validation_page,
)
from .page import Page, number, percent
from .pictures import View
from .prediction_page import Lead
from .scene import Scene

VERSION = 1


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
            f"{percent(error)} in {name.replace('_', ' ')}"
            for name, error in direct["errors"].items()
            if name in QUANTITIES
        )
        schemes = "".join(f" It takes {substitute}." for substitute in direct["substitutes"])
        page.text(f"Against the recording, the direct step's errors are {errors}.{schemes}")


def write_report(
    findings: Findings,
    case: Case,
    predictor: Predictor,
    info: dict[str, Any],
    lead: Lead,
) -> Path:
    # A long validation ends here, and must not fail because another report is being drawn.
    with replacing(findings.report, wait=True) as folder:
        _write_files(folder, findings, Scene(case), predictor, info, lead)
    return findings.report / "index.html"


def _write_files(
    folder: Path,
    findings: Findings,
    scene: Scene,
    predictor: Predictor,
    info: dict[str, Any],
    lead: Lead,
) -> None:
    page = Page(f"pydevprop report: {findings.report.resolve().parent.name}")
    view = View(scene.case, scene.planes[0])
    tables = lead.scalar_tables
    validations = {m.stored_as: findings.load(m.stored_as) for m in ON_MESH}
    studies = findings.load("study")
    validated = validations[lead.method.stored_as].get(lead.name)
    prediction_page.add(page, folder, scene, predictor, lead, validated)
    transports = findings.load("transport")
    scalar_page.add_transports(page, view, findings, transports, tables)
    for method in ON_MESH:
        if conditions := validations[method.stored_as]:
            validation_page.add(page, scene, view, findings, method, conditions)
            scalar_page.add_validation(page, view, findings, method.stored_as, conditions, tables)
    points = findings.load("reduced").get(str(findings.manifest.reduced), {})
    if info["reduced"]:
        reduced_page.add(page, info["reduced"], points, lead.family)
    for found in (controlled := findings.load("control")).values():
        control_page.add(page, found, lead.family)
    if not (points or controlled or any(validations.values())):
        page.warning(
            "Nothing here has been compared with pisoFoam yet. 'pydevprop validate' does that."
        )
    _database(page, info)
    if studies:
        studies_page.add(page, folder, view, findings, studies)
    metrics = {
        "format_version": VERSION,
        "database": info,
        "prediction": lead.summary,
        "validation": validations,
        "reduced_validation": points,
        "transport": {name: found["summary"] for name, found in transports.items()},
        "control": controlled,
        "studies": studies,
    }
    write_text(folder / "metrics.json", to_json(metrics))
    write_text(folder / "index.html", page.html())
