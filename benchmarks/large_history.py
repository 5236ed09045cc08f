"""The direct step's errors on a 3D mesh: large_history.py FOLDER MESH SECONDS

The flow that large.py keeps in FOLDER gets a tenth more inflow and an angle. After a second of
that, pisoFoam and the direct step go on from the same field, for SECONDS.
"""

import sys
from pathlib import Path

import numpy as np
from common import show
from large import case_of, developed, laid_out_for

from pydevprop.mesh.loads import Readout
from pydevprop.openfoam.function_objects import traced_patches
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.physics.flow import Flow
from pydevprop.solver.direct_step import DirectStep

ABSORBING_STEPS = 5  # both solvers' first, in which they find a flux and a pressure


def main(folder: Path, name: str, seconds: float) -> None:
    case = case_of(folder, name)
    mesh = case.mesh
    [outlet] = mesh.with_role("open")
    inlet = next(patch for patch in mesh.with_role("fixed") if not patch.wall)
    controls = case.condition({"boundary": {inlet.name: {"velocity": [1.1, 0.05, 0]}}}).at(0.0)
    velocity = mesh.with_boundary(1.1 * developed(folder, name, case)[: mesh.cells], controls)
    laid_out = laid_out_for(case, velocity)
    time_step = laid_out.numerics.time_step
    if not (stored := folder / name / "faster.npz").exists():
        [flow] = DirectStep(laid_out, 1.0)([Flow(0.0, controls, {"U": velocity})], [None])
        np.savez(stored, U=flow.velocity, p=flow.fields["p"])
    with np.load(stored) as fields:
        velocity = fields["U"]
        start = Start(velocity[: mesh.cells].astype(float), fields["p"].astype(float))
    steps = round(seconds / time_step)

    piso = Piso(case, folder / name / "runs")
    run = piso.run("pisoFoam", start, controls, time_step, steps, steps, traced=True)
    assert run.trace is not None
    traced = [patch.name for patch in traced_patches(mesh)]
    exact_force = run.trace.loads[:, traced.index(mesh.walls[0].name), :2].sum(axis=1)
    ends = [traced.index(patch.name) for patch in (inlet, outlet)]
    exact_drop = run.trace.pressure[:, ends] @ [1, -1]

    flow = Flow(0.0, controls, {"U": velocity})
    step = DirectStep(laid_out, steps * time_step / 10)
    times = []
    rows = []
    for _ in range(10):
        begin = flow.time
        [flow] = step([flow], [None])
        assert flow.trace is not None
        times.append(np.linspace(begin, flow.time, len(flow.trace) + 1)[1:])
        rows.append(flow.trace)
    wanted = time_step * np.arange(1, steps + 1)
    readings = np.column_stack(
        [np.interp(wanted, np.concatenate(times), column) for column in np.concatenate(rows).T]
    )
    layout = Readout(mesh).layout
    force = layout.view(readings, "loads")[:, 0, :2].sum(axis=1)
    ends = [mesh.boundary.index(patch) for patch in (inlet, outlet)]
    drop = layout.view(readings, "pressure")[:, ends] @ [1, -1]

    force, exact_force, drop, exact_drop = (
        each[ABSORBING_STEPS:] for each in (force, exact_force, drop, exact_drop)
    )
    mean = exact_force.mean(axis=0)
    miss = np.linalg.norm(force - exact_force)
    show(
        name,
        cells=mesh.cells,
        cfd_steps=steps,
        substeps=sum(map(len, rows)),
        courant=run.facts["courant"],
    )
    show(
        "  errors",
        mean_force=float(np.linalg.norm(force.mean(axis=0) - mean) / np.linalg.norm(mean)),
        pressure_drop=float(abs(drop.mean() / exact_drop.mean() - 1)),
        history_over_force=float(miss / np.linalg.norm(exact_force)),
        history_over_fluctuation=float(miss / np.linalg.norm(exact_force - mean)),
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), sys.argv[2], float(sys.argv[3]))
