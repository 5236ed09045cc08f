"""One segment on larger meshes, started from the study's flow: scale.py STUDY 2D|3D"""

import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from common import COMPACT, cost, estimate, inflow, seconds_each, show, support
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from pydevprop import Study
from pydevprop.kernels.building import COMPACT_CUTOFF, KernelOptions
from pydevprop.kernels.workspace import KernelWorkspace
from pydevprop.openfoam import states, templates
from pydevprop.openfoam.case_reading import prepare
from pydevprop.recording.recording import record_run
from pydevprop.study import budget
from pydevprop.study.flows import study_flows

source = Study(sys.argv[1])


def one_segment(name: str, write, step: float) -> tuple[Study, dict[str, float]]:
    folder = Path(f"{source.path}-{name}")
    if not (folder / "study").exists():
        write(folder / "case")
        case, start = prepare(folder / "case", folder), next(source.database.steps())
        small = source.database._contents.case.mesh
        near = KDTree(small.points[: small.cells]).query(case.mesh.position[: case.mesh.cells, :2])[
            1
        ]
        velocity = start.velocity[near][:, case.mesh.axes]
        states.write_state(
            folder / "case/0", case.problem, case.controls, velocity, start.pressure[near]
        )
        values = {"propagator.step": step, "reference.spin_up": step, "reference.duration": step}
        Study.init(folder / "study", case=folder / "case", values=values | COMPACT)
    study = Study(folder / "study")
    shutil.rmtree(study.path / "database", ignore_errors=True)
    flows = study_flows(study._settings)
    record_run(flows.piso, "base", flows.settled("base"), flows.waveform("base"), step, step)
    figures, info = cost(lambda: study.build(jobs=1)), study.database.info()
    need = estimate(study.database, jobs=1)
    figures |= {"MB": info["bytes"] / 1e6, "estimated GB": need.memory / 1e9}
    show(f"{info['cells']:,} cells", **figures)
    return study, figures


def step_time(study: Study, method: str) -> float:
    """One step from the segment's start, under a faster inflow."""
    contents = study.database._contents
    flows = contents.predictor.starts([contents.member(inflow(1.1, 0, 0))])
    workspace = KernelWorkspace(contents.predictor.tables, contents.predictor.context())
    step = workspace.step(half_steps=method == "split")
    return float(np.median([seconds_each(lambda: step(flows, [None]), 1) for _ in range(20)]))


def memory_for(cells: int, dim: int) -> float:
    """The estimate for ten compact segments on two cores. It reads only a mesh's size."""
    size: Any = SimpleNamespace(cells=cells, dim=dim)
    return budget.with_kernels(size, 10, 2, KernelOptions(False, COMPACT_CUTOFF, 1.0)).memory


threadpool_limits(1)
if sys.argv[2] == "2D":
    template = templates.find("cylinder")
    # The first build only warms up: Numba's compilation would flatter the growth.
    _, (small, few), (large, many) = (
        one_segment(
            f"x{factor}",
            lambda path, r=factor**0.5: template.write_case(path, {"resolution": r}),
            factor**-0.5,
        )
        for factor in (1, 1, 10)
    )
    show("growth", build=many["core s"] / few["core s"], size=many["MB"] / few["MB"])
    for method in ("linear", "split"):
        pairs = np.array([[step_time(study, method) for study in (small, large)] for _ in range(3)])
        show(
            f"{method} step",
            small_ms=1e3 * np.median(pairs[:, 0]),
            growth=np.median(pairs[:, 1] / pairs[:, 0]),
        )
    for dim in (2, 3):
        sizes = range(10_000, 2_000_000, 10_000)
        fits = max(n for n in sizes if memory_for(n, dim) < 16e9)
        show(f"estimated for 16 GB, {dim}D", cells=fits)
else:
    study, _figures = one_segment(
        "3d", lambda path: support.extruded_cylinder(path, 0.5, 14, 6), 1.0
    )
    for method in ("direct", "split"):
        wave = inflow("1 + 0.1*sin(pi*z/3)", 0, 0)
        ours, without = support.one_step_errors(study, wave, method=method)
        show(
            f"spanwise wave, {method}", error=ours, without_propagator=without, ratio=ours / without
        )
