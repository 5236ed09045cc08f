"""Further physics against published values and OpenFOAM: physics.py FOLDER (cavity|nozzle|reduced)

Studies in FOLDER are kept, so a second run takes only the predictions.
"""

import sys
from pathlib import Path

import numpy as np
from common import show, support

from pydevprop import Study

CAVITY = {"nusselt": 4.5795, "period": 3.4115}  # Christon, Gresho and Sutton (2002)
# The FDA's nozzle with a sudden expansion, at a Reynolds number of 500 in its throat: the
# centreline speed in m/s, by the distance behind the expansion in m (Hariharan et al. 2011).
MEASURED = {0.0: 0.728, 0.032: 0.638, 0.060: 0.537}
NU = 0.0035 / 1056
STATIONS = (-90, -62.685, -40, 0, 160)  # mm: inlet, cone, throat, expansion, outlet
SLOPE = np.tan(np.radians(1))  # of each side of the wedge
# For each template, the values with which its reduced model is checked.
REDUCED = {
    "tube-bank": {},
    "stirred-tank": {},
    "heated-cavity": {"resolution": 0.8, "time_step": 0.04, "inputs.difference": [1, 1.25]},
}


def study_at(path: Path, **options) -> Study:
    return Study(path) if path.exists() else Study.init(path, **options)


def cavity(folder: Path) -> None:
    study = study_at(folder / "cavity", template="heated-cavity")
    study.build()
    summary = study.predict(duration=150)
    found = {"nusselt": summary["scalars"]["T"]["walls"]["hot"]["nusselt"]}
    found["period"] = 1 / summary["frequency"]
    for name, value in found.items():
        show(name, ours=value, published=CAVITY[name], error=value / CAVITY[name] - 1)
    show("verdict", trusted=summary["trusted"])


def nozzle_case(case: Path, fineness: float) -> Path:
    support.box(case, nu=NU, time_step=2.5e-4 / fineness, start="(0 0 0)")
    rim = [*zip(STATIONS, (6, 6, 2, 2, 2), strict=True), (0, 6), (STATIONS[-1], 6)]
    corners = [(x, 0) for x in STATIONS] + rim
    count = len(corners)
    points = [f"({x} {r} {side * SLOPE * r})" for side in (-1, 1) for x, r in corners]
    quads = [(i, i + 1, i + 6, i + 5) for i in range(4)] + [(8, 9, 11, 10)]
    counts = ((20, 16), (40, 16), (60, 16), (120, 16), (120, 20))
    cells = [f"{fineness * along:.0f} {fineness * across:.0f}" for along, across in counts]
    grading = ("1 0.5", "0.5 0.5", "1 0.5", "4 0.5", "4 4")

    def numbers(*corner_numbers: int) -> str:
        return f"({' '.join(map(str, corner_numbers))})"

    def patch(name: str, kind: str, *edges: tuple[int, int]) -> str:
        faces = " ".join(numbers(a, b, b + count, a + count) for a, b in edges)
        return f"{name} {{ type {kind}; faces ({faces}); }}"

    behind = [[corner + count for corner in quad] for quad in quads]
    blocks = [
        f"hex {numbers(*quad, *other)} ({size} 1) simpleGrading ({ratios} 1)"
        for quad, other, size, ratios in zip(quads, behind, cells, grading, strict=True)
    ]
    patches = [
        patch("left", "patch", (0, 5)),
        patch("right", "patch", (4, 9), (9, 11)),
        patch("top", "wall", (5, 6), (6, 7), (7, 8), (8, 10), (10, 11)),
        *(
            f"{name} {{ type wedge; faces ({' '.join(numbers(*quad) for quad in side)}); }}"
            for name, side in (("back", quads), ("front", behind))
        ),
    ]
    lists = {"vertices": points, "blocks": blocks, "boundary": patches}
    body = "\n".join(f"{name} ({' '.join(items)});" for name, items in lists.items())
    ending = "defaultPatch { name bottom; type empty; } mergeType points; scale 0.001;"
    support.foam_file(case / "system/blockMeshDict", f"{body}\n{ending}")
    for name, kind in (("bottom", "empty"), ("back", "wedge"), ("front", "wedge")):
        support.set_patch(case, name, f"type {kind};", f"type {kind};")
    peak = 2 * 400 * NU / 0.004 / 9  # the recording is at a Reynolds number of 400
    profile = f'valueExpr "vector({peak}*(1 - sqr(pos().y()/0.006)), 0, 0)";'
    inlet = f"type exprFixedValue; {profile} value uniform (0 0 0);"
    support.set_patch(case, "left", inlet, "type zeroGradient;")
    return case


def nozzle(folder: Path, fineness: str = "1") -> None:
    """`fineness` multiplies the cells along each edge."""
    values = support.NO_KERNELS | {"predict.probes": [[x, 0.00008, 0] for x in MEASURED]}
    values["conditions.re500.boundary.left.flow_rate"] = float(500 * NU * 0.004 * SLOPE / 4)
    values["predict.second_state"] = False
    path = folder / f"nozzle-{fineness}"
    case = (
        None if path.exists() else nozzle_case(folder / f"nozzle-case-{fineness}", float(fineness))
    )
    study = study_at(path, case=case, values=values)
    study.build()
    summary = study.predict("re500", duration=8)
    for (x, measured), probe in zip(MEASURED.items(), summary["probes"], strict=True):
        speed = probe["mean"][0]
        show(f"{x * 1e3:.0f} mm", ours=speed, measured=measured, error=speed / measured - 1)
    show("verdict", trusted=summary["trusted"])


def reduced(folder: Path, *names: str) -> None:
    for name in names or REDUCED:
        values = REDUCED[name] | {"validate.points": 3}
        study = study_at(folder / name, template=name, values=values)
        for point, found in study.validate(method="reduced")["points"].items():
            keys = ("mean_force", "frequency", "scalar_flux")
            errors = {key: error for key in keys if (error := found["errors"].get(key))}
            show(f"{name}, {point} ", **errors, trusted=found["trusted"])


folder, topic, *rest = sys.argv[1:]
{"cavity": cavity, "nozzle": nozzle, "reduced": reduced}[topic](Path(folder), *rest)
