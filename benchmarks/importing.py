"""What `init` costs on a meshed 3D duct with ASCII results, as the cells grow tenfold.

The laminar case is for pisoFoam, and the RANS case for pimpleFoam with an adjustable step.

python benchmarks/importing.py FOLDER [CELLS]
"""

import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import cost, show, support

from pydevprop.openfoam.installation import installation


def fill(path: Path, old: str, values: np.ndarray) -> None:
    """Put a list in the place of a uniform internal field, as a solver writes it."""
    kind, row = ("scalar", "%.6g") if values.ndim == 1 else ("vector", "(%.6g %.6g %.6g)")
    rows = "\n".join(row % tuple(np.atleast_1d(value)) for value in values)
    listed = f"nonuniform List<{kind}>\n{len(values)}\n(\n{rows}\n)\n"
    text = path.read_text().replace("$internalField", f"uniform {old}")
    path.write_text(text.replace(f"internalField uniform {old}", f"internalField {listed}"))


def duct(folder: Path, cells: int, turbulent: bool) -> int:
    """Returns its number of cells."""
    across = round((cells / 3) ** (1 / 3))
    counts = (cells // across**2, across, across)
    cells = int(np.prod(counts))
    support.box(folder, counts, size=(3, 1, 1), time_step=0.005, back="wall", front="wall")
    support.replace_text(folder / "system/controlDict", "binary", "ascii")
    if turbulent:
        support.with_k_epsilon(folder)
        adjusted = "application pimpleFoam; adjustTimeStep yes; maxCo 0.9;"
        support.append_text(folder / "system/controlDict", adjusted)
        support.replace_text(folder / "system/fvSolution", "PISO", "PIMPLE")
    support.meshed(folder)
    results = Path(shutil.copytree(folder / "0", folder / "1"))
    (results / "uniform").mkdir()
    random = np.random.default_rng(0)
    fill(results / "U", "(1 0 0)", random.normal((1, 0, 0), 0.01, (cells, 3)))
    fill(results / "p", "0", random.normal(0, 0.01, cells))
    for name, old in (("k", "0.004"), ("epsilon", "0.0004"), ("nut", "0")) if turbulent else ():
        fill(results / name, old, random.uniform(0.001, 0.002, cells))
    return cells


def main() -> None:
    folder = Path(sys.argv[1])
    largest = int(sys.argv[2]) if sys.argv[2:] else 300_000
    installation()
    for flow in ("laminar", "RANS"):
        costs = []
        for size in (largest // 10, largest):
            place = folder / f"{flow}-{size}"
            cells = duct(place / "case", size, flow == "RANS")
            words = ("init", place / "study", "--case", place / "case")
            costs.append(cost(partial(support.command, *words, check=True)))
            show(flow, cells=cells, **costs[-1])
        small, large = costs
        show(f"{flow}, large over small", **{key: large[key] / small[key] for key in small})


if __name__ == "__main__":
    main()
