"""Multigrid against the factor on every template, and on thin wall cells: pressure_solvers.py

Each flow develops for some flow times. Its inflow then jumps by 30 %, and both solvers follow it.
The figure is their largest difference in force at any substep after the step with the jump, over
the largest force. A turbulent template runs without its eddy viscosity.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import show, support

from pydevprop import Study
from pydevprop.mesh import pressure
from pydevprop.mesh.loads import Readout
from pydevprop.openfoam import templates
from pydevprop.openfoam.case import Case
from pydevprop.openfoam.case_reading import prepare
from pydevprop.physics.flow import Flow
from pydevprop.recording.spinup import initial_state
from pydevprop.solver.direct_mesh import DirectMesh
from pydevprop.solver.direct_step import DirectStep
from pydevprop.solver.packed_mesh import PackedMesh, TypicalFlow

STEPS = 10  # of half a flow time, before the jump and after it


def step_with(case: Case, velocity: np.ndarray, most_factored: int) -> DirectStep:
    pressure.MOST_FACTORED = dict.fromkeys((2, 3), most_factored)
    typical = TypicalFlow(velocity, case.mesh.viscosity(case.controls), case.time_step)
    packed_mesh = PackedMesh(case.mesh, typical=typical)
    laid_out = DirectMesh(packed_mesh, case.problem.numerics(case.time_step))
    return DirectStep(laid_out, case.scales.time / 2)


def compare(name: str, case: Case) -> None:
    mesh = case.mesh
    velocity = mesh.with_boundary(np.float32(initial_state(case).velocity), case.controls)
    steps = [step_with(case, velocity, most) for most in (mesh.cells, 0)]
    flow = Flow(0.0, case.controls, {"U": velocity})
    for _ in range(STEPS):
        [flow] = steps[1]([flow], [None])
    faster = case.controls.copy()
    faster[mesh.controls["velocity"]] *= 1.3
    layout = Readout(mesh).layout
    histories = []
    for step in steps:
        later = Flow(0.0, case.controls, {"U": flow.velocity})
        forces = []
        for index in range(1 + STEPS):
            [later] = step([later], [(lambda _: faster) if index else None])
            assert later.trace is not None
            forces.append(layout.view(later.trace, "loads")[:, :, :2].sum(axis=2))
        histories.append(forces[2:])
    exact, found = map(np.concatenate, histories)
    error = np.abs(found - exact).max() / np.abs(exact).max()
    show(name, cells=mesh.cells, per_cent=100 * float(error))


def main() -> None:
    sys.path.append(str(support.ROOT / "tests/solver"))
    from boxes import thin_box

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compare("thin cells", prepare(support.meshed(thin_box(folder / "thin")), folder / "work"))
        for template in templates.built_in():
            study = Study.init(folder / template, template)
            compare(template, prepare(study.path / "case", study.path / "work"))


if __name__ == "__main__":
    main()
