"""The direct step against pisoFoam on 3D meshes: large.py FOLDER MESH... [--members N]

Both take the same flow at a Courant number of 0.7, in turns on one core, with the forces at every
step. The direct step then runs on all cores too. That is done three times, for the medians.
FOLDER keeps each mesh with its flow.
"""

import argparse
import os
import resource
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import show, support
from scipy.spatial import KDTree

# isort: split
from turbulence_cases import with_model

from pydevprop.base.machine import cores
from pydevprop.mesh.operators import Operators
from pydevprop.openfoam import programs
from pydevprop.openfoam.case import Case
from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.physics.flow import Flow
from pydevprop.recording.spinup import initial_state
from pydevprop.solver.direct_mesh import DirectMesh
from pydevprop.solver.direct_step import DirectStep
from pydevprop.solver.lanes import CARRIED
from pydevprop.solver.packed_mesh import PackedMesh, TypicalFlow

ROUNDS = 3
COURANT = 0.7
CFD_STEPS = 25  # in a prediction step: a tenth of a period, at that Courant number
ABSORBING_STEPS = 4  # pisoFoam's first, which are not timed
GROWING_STEPS = 10  # prediction steps in which a turbulence model's fields grow
SHEDDING = 60  # s until the smallest wake sheds
SPHERE = """castellatedMesh true; snap true; addLayers false; mergeTolerance 1e-6;
geometry {
    ball { type sphere; origin (3.02 3.01 2.98); radius 0.5; }
    wake { type box; min (2 2 2); max (8 4 4); } }
castellatedMeshControls { maxLocalCells 1000000; maxGlobalCells 1000000; minRefinementCells 0;
    nCellsBetweenLevels 3; features (); refinementSurfaces { ball { level (3 3); } }
    resolveFeatureAngle 30; refinementRegions { wake { mode inside; levels ((1 2)); } }
    locationInMesh (0.11 0.12 0.13); allowFreeStandingZoneFaces true; }
snapControls { nSmoothPatch 3; tolerance 2; nSolveIter 20; nRelaxIter 5; }
addLayersControls { layers {} }
meshQualityControls { #includeEtc "caseDicts/meshQualityDict"
    nSmoothScale 4; errorReduction 0.75; }"""


def wake(resolution: float, layers: int, folder: Path) -> None:
    """A cylinder at Re 300, over a periodic span of four diameters."""
    support.extruded_cylinder(folder, resolution, layers, 8)
    support.append_text(folder / "constant/transportProperties", "nu 0.00666667;")


def laminar(folder: Path) -> None:
    """The same at Re 150, where the wake repeats."""
    wake(0.65, 26, folder)
    support.append_text(folder / "constant/transportProperties", "nu 0.0133333;")


def turbulent(model: str, reynolds: float, folder: Path, **options) -> None:
    """The wake of 200,000 cells, with a turbulence model."""
    MESHES["wake200k"](folder)
    support.append_text(folder / "constant/transportProperties", f"nu {2 / reynolds};")
    with_model(folder, model, **options)
    solver = "solver smoothSolver; smoother symGaussSeidel; tolerance 1e-7; relTol 0;"
    support.append_text(folder / "system/fvSolution", f'solvers {{ "k|omega" {{ {solver} }} }}')


def sphere(folder: Path) -> None:
    """At Re 300, cut out by snappyHexMesh."""
    sides = dict.fromkeys(("bottom", "top", "back", "front"), "slip")
    support.box(folder, cells=(57, 31, 31), size=(11, 6, 6), nu=1 / 300, **sides)
    for name, entry in (("0/U", "noSlip"), ("0/p", "zeroGradient")):
        support.append_text(folder / name, f"boundaryField {{ ball {{ type {entry}; }} }}")
    support.foam_file(folder / "system/snappyHexMeshDict", SPHERE)
    programs.run(support.meshed(folder), "snappyHexMesh", "-overwrite")


MESHES: dict[str, Callable[[Path], None]] = {
    "wake60k": partial(wake, 0.55, 22),
    "wake100k": partial(wake, 0.65, 26),
    "wake200k": partial(wake, 0.82, 33),
    "wake1m": partial(wake, 1.38, 57),
    "wake200k-sst": partial(turbulent, "kOmegaSST", 1e5),
    "wake200k-wale": partial(turbulent, "WALE", 3900),
    "laminar100k": laminar,
    "snappy": sphere,
}


def case_of(folder: Path, name: str) -> Case:
    if not (folder / name / "case").exists():
        MESHES[name](folder / name / "case")
    return prepare(folder / name / "case", folder / name / "work")


def fitting_step(case: Case, velocity: np.ndarray) -> float:
    operators = Operators(case.mesh)
    return float(COURANT / operators.courant_rates(operators.flux(velocity)).max())


def laid_out_for(case: Case, velocity: np.ndarray) -> DirectMesh:
    """As a build lays it out, with the time step at which that flow has the Courant number."""
    time_step = fitting_step(case, velocity)
    typical = TypicalFlow(velocity, case.mesh.viscosity(case.controls), time_step)
    packed_mesh = PackedMesh(case.mesh, typical=typical, hierarchy=case.problem.hierarchy)
    return DirectMesh(packed_mesh, case.problem.numerics(time_step), terms=case.problem.terms)


def developed(folder: Path, name: str, case: Case) -> np.ndarray:
    """(velocity nodes, 3). The larger wakes take the smallest one's flow, and smooth it."""
    if (stored := folder / name / "flow.npy").exists():
        return np.load(stored)
    mesh = case.mesh
    points = mesh.points[: mesh.cells]
    if name.startswith("wake") and name != "wake60k":
        small = case_of(folder, "wake60k")
        known = developed(folder, "wake60k", small)
        distances, near = KDTree(small.mesh.points[: small.mesh.cells]).query(points, 4)
        weights = 1 / (distances + 1e-9)
        velocity = np.einsum("ck,cki->ci", weights / weights.sum(axis=1)[:, None], known[near])
        seconds = 1.0
    else:
        velocity = initial_state(case).velocity
        velocity[:, 2] += 0.2 * np.sin(np.pi / 4 * points[:, 2]) * velocity[:, 1]
        seconds = SHEDDING if name == "wake60k" else 3.0
    flow = Flow(0.0, case.controls, {"U": mesh.with_boundary(velocity, case.controls)})
    step = DirectStep(laid_out_for(case, flow.velocity), 1.0, threads=cores())
    while flow.time < seconds:
        [flow] = step([flow], [None])
    np.save(stored, flow.velocity)
    return flow.velocity


def pisofoam(case: Case, flow: Flow, time_step: float, steps: int) -> tuple[float, float]:
    """CPU seconds for a step, without start-up or output; and the largest Courant number."""
    fields = (flow.velocity[: case.mesh.cells].astype(float), flow.fields["p"].astype(float))
    start = Start(*fields, states=case.problem.states_of(flow.fields))
    count = ABSORBING_STEPS + steps + 1
    with tempfile.TemporaryDirectory() as name:
        piso = Piso(case, Path(name))
        run = piso.run("pisoFoam", start, case.controls, time_step, count, count, traced=True)
        seconds = run.step_seconds[ABSORBING_STEPS - 1 : -1].mean()
        return float(seconds), run.facts["courant"]


def ours(step: DirectStep, flow: Flow, members: int) -> float:
    """Seconds on the clock for a CFD step of each member, in the second of two prediction steps."""
    flows = step([flow] * members, [None] * members)
    begin = time.perf_counter()
    step(flows, [None] * members)
    return (time.perf_counter() - begin) / members / CFD_STEPS


def measure(folder: Path, name: str, members: int) -> None:
    case = case_of(folder, name)
    cells = case.mesh.cells
    velocity = developed(folder, name, case)
    flow = Flow(0.0, case.controls, {"U": velocity})
    for steps in (GROWING_STEPS, 1) if case.turbulence else (1,):
        laid_out = laid_out_for(case, flow.velocity)
        time_step = laid_out.numerics.time_step
        alone = DirectStep(laid_out, CFD_STEPS * time_step)
        lasting = {name: each for name, each in flow.fields.items() if name not in CARRIED}
        flow = Flow(0.0, case.controls, lasting)
        for _ in range(steps):
            [flow] = alone([flow], [None])
    assert flow.trace is not None
    all_cores = os.sched_getaffinity(0)

    shared = DirectStep(laid_out, CFD_STEPS * time_step, threads=cores())
    ways = {"one core": (alone, 1), f"{cores()} cores": (shared, 1)}
    if members > 1:
        ways[f"each of {members}"] = (alone, members)
    rounds = []
    for _ in range(ROUNDS):
        os.sched_setaffinity(0, [min(all_cores)])
        baseline, courant = pisofoam(case, flow, time_step, max(3, round(1e6 / cells)))
        rounds.append([baseline])
        for step, count in ways.values():
            os.sched_setaffinity(0, all_cores if step is shared else [min(all_cores)])
            rounds[-1].append(ours(step, flow, count))
    os.sched_setaffinity(0, all_cores)

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    show(name, cells=cells, courant=courant, substeps=len(flow.trace), peak_gb_so_far=peak)
    times = np.transpose(rounds)
    for label, seconds in zip(["pisoFoam", *ways], times, strict=True):
        gain = times[0] / seconds
        figures = {"speed_up": np.median(gain), "lowest": gain.min(), "highest": gain.max()}
        show(f"  {label}", ns_for_a_cell_and_step=1e9 * np.median(seconds) / cells, **figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("meshes", nargs="+", choices=MESHES)
    parser.add_argument("--members", type=int, default=1, help="also time an ensemble")
    arguments = parser.parse_args()
    for name in arguments.meshes:
        measure(arguments.folder.absolute(), name, arguments.members)


if __name__ == "__main__":
    main()
