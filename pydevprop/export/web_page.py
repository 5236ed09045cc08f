"""Writes a reduced model as one HTML file, which runs it in the browser."""

import base64
import html
import json
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from ..outputs.coefficients import leading_index
from ..outputs.verdict import Evidence
from ..rom.model import ReducedModel
from . import units
from .tables import Tables, tables_of

if TYPE_CHECKING:
    from .moving_picture import MovingPicture

PARTS = Path(__file__).parent / "page"
SCRIPTS = ("model.js", "verdict.js", "picture.js", "plot.js", "page.js")
MARK = b'<meta name="generator" content="pydevprop">'
PLOTS = 3


def _encoded(arrays: dict[str, np.ndarray]) -> dict[str, list[str]]:
    return {
        name: [values.dtype.name, base64.b64encode(values.tobytes()).decode()]
        for name, values in arrays.items()
    }


def _objection(model: ReducedModel, evidence: list[Evidence]) -> str:
    failing = (each for each in evidence if not model.evidence.holds(each))
    return next((each.explain(model.checks.tolerance) for each in failing), "")


def _first_plotted(model: ReducedModel, shown: list[str]) -> list[str]:
    """The largest flux of each scalar, the sources, and the leading wall's drag and lift."""
    outputs = model.outputs
    typical = outputs.table(outputs.whole(model.beginning(model.plan.resting).outputs))
    wanted = [
        max((n for n in reader.places if n.endswith(".flux")), key=lambda n: abs(typical[n][0]))
        for reader in outputs.readers
    ]
    wanted += [name for name in shown if name.startswith(("sources.", "zones."))][:1]
    if walls := outputs.legend.coefficients.names:
        drags = np.array([typical[f"{wall}.cd"][0] for wall in walls])
        wall = walls[leading_index(drags, np.zeros((len(walls), 2)))]
        wanted += [f"{wall}.{name}" for name in ("cd", "cl", "peak_shear")]
    return [name for name in dict.fromkeys([*wanted, *shown]) if name in shown][:PLOTS]


def _content(model: ReducedModel, tables: Tables) -> dict[str, Any]:
    evidence = model.evidence
    points = range(len(model.checks.points))
    rows = tables.arrays["output_matrix"].reshape(len(tables.outputs), -1)
    shown = [name for name, row in zip(tables.outputs, rows, strict=True) if row.any()]
    of_outputs = units.of_outputs(model, tables.outputs)
    tolerance = model.checks.tolerance
    return {
        "numbers": tables.numbers,
        "arrays": _encoded(tables.arrays),
        "inputs": [
            {"name": name, "unit": units.name_of(powers) if powers else ""}
            for name, powers in units.of_inputs(model).items()
        ],
        "outputs": [
            {"name": name, "unit": units.name_of(powers) if powers else "", "row": row}
            for row, (name, powers) in enumerate(of_outputs.items())
            if name in shown
        ],
        "plotted": _first_plotted(model, shown),
        "tolerance": tolerance,
        "objections": {
            "always": _objection(model, evidence.always),
            "varying": _objection(model, evidence.varying),
            "points": [_objection(model, evidence.near([point], False)) for point in points],
        },
        "sharp_at": [all(e.holds(tolerance) for e in evidence.on_fields([p], 0)) for p in points],
    }


def is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return MARK in file.read(1000)
    except OSError:
        return False


def write(model: ReducedModel, path: Path, picture: "MovingPicture | None" = None) -> None:
    """The path's stem is the page's title."""
    content = _content(model, tables_of(model))
    if picture:
        mask = base64.b64encode(picture.mask).decode()
        content["picture"] = picture.facts | {"arrays": _encoded(picture.arrays), "mask": mask}

    def text(name: str) -> str:
        return (PARTS / name).read_text(encoding="utf-8")

    page = Template(text("page.html")).substitute(
        title=html.escape(path.stem),
        style=text("page.css"),
        content=json.dumps(content).replace("<", "\\u003c"),  # so no name can end its element
        script="\n".join(map(text, SCRIPTS)),
    )
    path.write_text(page, encoding="utf-8")
