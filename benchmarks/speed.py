"""pisoFoam and each method, in turns on one core: speed.py STUDY CONDITION...

Every step's forces and verdict are read, and a run's start and its audits count.
"""

import itertools
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import seconds_each, show
from threadpoolctl import threadpool_limits

from pydevprop import Study
from pydevprop.openfoam import programs
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.study.flows import study_flows

ROUNDS, STEPS, MEMBERS = 3, 100, 16

study = Study(sys.argv[1])
database, case = study.database, study.database._contents.case
series = database._contents.predictor.simulator.first
time_step = study_flows(study._settings).settled("base").time_step


def pisofoam(steps: int = 200) -> float:
    """CPU seconds per simulated second, without start-up, the first steps or output."""
    start = Start(series.velocity[0, : case.mesh.cells], series.pressure[0])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "case"
        Piso(case, folder).set_up(folder, start, series.controls, time_step, steps + 20, 10**6)
        lines = programs.run(folder, "pisoFoam").splitlines()
    clock = [float(line.split()[2]) for line in lines if line.startswith("ExecutionTime")]
    return (clock[-1] - clock[19]) / (steps * time_step)


def ours(spec: dict, method: str, members: int, steps: int) -> float:
    """Seconds per simulated second, for each member."""

    def run() -> list:
        rolled = itertools.islice(database.ensemble([spec] * members, method=method), steps + 1)
        return [(state.forces, state.trusted) for states in rolled for state in states]

    return seconds_each(run, 1) / (members * steps * database.step)


def reduced(inputs: dict, steps: int) -> float:
    """With the forces at every step, the verdict, and the summary's statistics."""

    def run() -> tuple:
        found = model.predict(steps * database.step, inputs)
        return found.forces, found.trusted, found.summary

    return seconds_each(run, 10) / (steps * database.step)


def batch(inputs: dict, steps: int) -> float:
    """For each member, with the forces at every step and the verdict."""

    def run() -> list:
        runs = model.ensemble(steps * database.step, [inputs] * MEMBERS)
        return [(found.forces, found.trusted) for found in runs]

    return seconds_each(run, 2) / (MEMBERS * steps * database.step)


os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
threadpool_limits(1)
has_kernels = database.info()["kernels"] != "none"
methods = ("auto", "direct") if has_kernels else ("direct",)
runs: dict = {}
for name in sys.argv[2:]:
    spec = study._settings.conditions[name]
    runs |= {f"{name} {m}": partial(ours, spec, m, 1, STEPS) for m in methods}
    if name == sys.argv[2]:
        runs[f"{name} direct, ensemble"] = partial(ours, spec, "direct", MEMBERS, STEPS // 5)
    if name == sys.argv[2] and has_kernels:
        runs[f"{name} auto, ensemble"] = partial(ours, spec, "auto", MEMBERS, STEPS // 5)
        runs[f"{name} linear"] = partial(ours, spec, "linear", 1, 10 * STEPS)
if database.info()["reduced"]:
    model = database.reduced
    waves = {
        name: f"{(low + high) / 2} + {(high - low) / 3}*sin(t*{(0.1 + i / 7) / database.step})"
        for i, (name, (low, high)) in enumerate(model.inputs.items())
    }
    runs["reduced, steady inputs"] = partial(reduced, {}, 36 * STEPS)
    runs["reduced, varying inputs"] = partial(reduced, waves, 36 * STEPS)
    runs["reduced, steady, ensemble"] = partial(batch, {}, 36 * STEPS)
    runs["reduced, varying, ensemble"] = partial(batch, waves, 36 * STEPS)
for run in runs.values():
    run.func(*run.args[:-1], 2)  # loads the compiled code
runs = {"pisoFoam": pisofoam} | runs
rounds = np.array([[run() for run in runs.values()] for _ in range(ROUNDS)])
for name, seconds, gain in zip(runs, rounds.T, (rounds[:, :1] / rounds).T, strict=True):
    figures = {"speed_up": np.median(gain), "lowest": gain.min(), "highest": gain.max()}
    show(name, ms_per_s=1e3 * np.median(seconds), **figures)
