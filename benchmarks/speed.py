"""pisoFoam and the prediction step, in turns on one core: speed.py STUDY [CORE_SECONDS]"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import inflow, seconds_each, show, support
from threadpoolctl import threadpool_limits

from pydevprop import Study
from pydevprop.base.errors import FoamError
from pydevprop.base.parts import Part
from pydevprop.openfoam import logs, programs
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.predict.field import Geometry

ROUNDS = 5

study = Study(sys.argv[1])
database = study.database
predictor, case = database._contents.predictor, database._contents.case
series = predictor.model.references[0].series


def pisofoam(time_step: float, steps: int, pcg: bool = False) -> float:
    """CPU seconds per simulated second, without start-up, the first steps or output."""
    start = Start(series.velocity[0, : case.mesh.cells], series.pressure[0])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "case"
        Piso(case, folder).set_up(folder, start, series.controls, time_step, steps + 20, 10**6)
        if pcg:
            path = folder / "system/fvSolution"
            text = path.read_text().replace("GAMG;", "PCG; preconditioner DIC;")
            path.unlink()
            path.write_text(text)
        log = programs.run(folder, "pisoFoam")
    if logs.analyse(log)["courant"] > 100:
        raise FoamError("blew up")
    clock = [
        float(line.split()[2]) for line in log.splitlines() if line.startswith("ExecutionTime")
    ]
    return (clock[-1] - clock[19]) / (steps * time_step)


def stepping(specs: list[dict], linear: bool, count: int):
    stepper = predictor.begin([database._contents.member(spec) for spec in specs], linear)
    seconds_each(stepper.advance, 60)
    return lambda: seconds_each(stepper.advance, count) / len(specs) / database.step


def machine() -> tuple[float, float]:
    matrix, vector = np.ones((1500, 1500), np.float32), np.ones(10**8, np.float32)
    flops = max(2 * 1500**3 / seconds_each(lambda: matrix @ matrix, 3) for _ in range(3))
    return flops, max(vector.nbytes / seconds_each(lambda: vector @ vector, 3) for _ in range(3))


def bytes_per_step(geometry: Geometry) -> int:
    kernel, library = predictor.model.segments[0].kernel, predictor.engine.library
    arrays = [
        kernel.near.blocks,
        kernel.near.column,
        kernel.tail.tiles,
        kernel.basis.analysis.tiles,
    ]
    arrays += [*geometry.factor, *geometry.stencil, *library.starts_by_cell]
    return sum(array.nbytes for array in arrays)


words = ("predict", study.path, "--condition", "inlet120", "--write-every", 100)
whole = [seconds_each(lambda: support.command(*words, check=True), 1) for _ in range(4)]
show("predict, whole process", seconds=np.median(whole[1:]))

os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
threadpool_limits(1)
conditions = study._settings.conditions
runs = {
    "pisoFoam, GAMG": lambda: pisofoam(case.time_step, 200),
    "linear step": stepping([conditions["inlet120"]], True, 500),
    "linear, ensemble of 64": stepping(
        [inflow(u, 0, 0) for u in np.linspace(0.8, 1.2, 64)], True, 20
    ),
    **{f"default step, {name}": stepping([spec], False, 50) for name, spec in conditions.items()},
}
rounds = np.array([[run() for run in runs.values()] for _ in range(ROUNDS)])
costs, gains = dict(zip(runs, np.median(rounds, axis=0), strict=True)), rounds[:, :1] / rounds
for (name, seconds), gain in zip(costs.items(), gains.T, strict=True):
    show(
        name,
        ms_per_s=1e3 * seconds,
        speed_up=np.median(gain),
        lowest=gain.min(),
        highest=gain.max(),
    )
baseline = costs["pisoFoam, GAMG"]
pcg = pisofoam(case.time_step, 100, pcg=True)
show("pisoFoam, PCG", ms_per_s=1e3 * pcg, speed_up=baseline / pcg)
for factor in (40, 30, 20, 15, 10, 5):
    try:
        seconds = pisofoam(factor * case.time_step, round(40 / (factor * case.time_step)))
    except FoamError:
        continue
    show(
        "pisoFoam, largest stable",
        step=factor * case.time_step,
        ms_per_s=1e3 * seconds,
        speed_up=baseline / seconds,
    )
    break

flops, bandwidth = machine()
show("one core", GFLOPS=flops / 1e9, GB_per_s=bandwidth / 1e9)
moved = bytes_per_step(predictor.engine.geometry) / (costs["linear step"] * database.step)
show("linear step", GB_per_s=moved / 1e9, of_bandwidth=moved / bandwidth)
kernel = predictor.model.segments[0].kernel
work = (
    2
    * (kernel.near.blocks.size + 2 * kernel.tail.tiles.size)
    / (costs["linear, ensemble of 64"] * database.step)
)
show("ensemble, kernel flops alone", GFLOPS=work / 1e9, of_peak=work / flops)
facts = Part(database.path / database._manifest["references"][0]["near"][0]).meta
show(
    "solver",
    GFLOPS=facts["flops"] / facts["seconds"] / 1e9,
    of_peak=facts["flops"] / facts["seconds"] / flops,
)
recording = series.part.meta["spin_up_cpu_seconds"] + series.part.meta["pisofoam"]["cpu_seconds"]
if len(sys.argv) > 2:  # the core seconds that kernels.py printed
    saved = baseline - costs["default step, inlet120"]
    show("the build has paid after", simulated_s=(recording + float(sys.argv[2])) / saved)
