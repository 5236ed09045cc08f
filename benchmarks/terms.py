"""The direct step's speed-up with each piece of physics: terms.py FOLDER [NAME]...

Each case has about 9,000 cells and a Courant number of 0.5, and is set against a plain channel.
"""

import itertools
import shutil
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import show, support  # noqa: F401  (it puts the tests' cases on the path)

# isort: split
import physics_cases

from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.recording.direct_spinup import courant_rate, direct_start
from pydevprop.solver.settling import flows_after

COURANT, CFD_STEPS, STEPS = 0.5, 50, 10  # so many CFD steps in each of the direct step's
THINNER = 25  # than the tests' viscosity, so that the finer mesh has their cell Reynolds number

physics_cases.CHANNEL |= {"cells": (136, 68, 1)}
physics_cases.WAKE["resolution"] = 1.0
CASES = {"plain": lambda folder: (physics_cases.channel(folder), {})} | physics_cases.CASES
CASES |= {
    "MRF": partial(physics_cases.template, "stirred-tank", {"resolution": 2, "reynolds": 2500}, {}),
    "buoyancy": partial(physics_cases.template, "heated-cavity", {"resolution": 0.76}, {}),
    "rotational": partial(physics_cases.sector, cells=(68, 136, 1)),
}
LEFT_OUT = ("plain", "ventilated", "thinning wake", "porous wake")  # others have their terms
OWN_VISCOSITY = ("MRF", "buoyancy", "freestream", "freestreamVelocity")


def speed_up(name: str, folder: Path) -> dict[str, float]:
    shutil.rmtree(folder, ignore_errors=True)
    case = prepare(CASES[name](folder / "case")[0], folder / "work")
    piso = Piso(case, folder / "work")
    controls = case.controls.copy()
    if name not in OWN_VISCOSITY:
        controls[case.mesh.controls["nu"]] /= THINNER
    start = Start(case.part["velocity"], case.part["pressure"])
    packed_mesh, step, flow = direct_start(piso, start, controls, case.scales.time / 4, 0.003)
    *_, flow = itertools.islice(flows_after(flow, step, None), 16)

    time_step = COURANT / courant_rate(piso, packed_mesh, flow)
    fields = (flow.velocity[: case.mesh.cells].astype(float), flow.fields["p"].astype(float))
    start = Start(*fields, states=case.problem.states_of(flow.fields))
    run = piso.run(name, start, controls, time_step, 2 * CFD_STEPS, 2 * CFD_STEPS)
    _, step, flow = direct_start(piso, start, controls, CFD_STEPS * time_step, time_step)
    flows = flows_after(flow, step, None)
    times = []
    for _ in range(STEPS):
        began = time.process_time()
        flow = next(flows)
        times.append(time.process_time() - began)
    ours = min(times)
    theirs = float(run.step_seconds[CFD_STEPS - 2 : -1].sum())
    return {"speed-up": theirs / ours, "ms": 1e3 * ours, "substeps": len(flow.trace)}


folder, *names = sys.argv[1:]
plain = speed_up("plain", Path(folder) / "plain")
show("plain", **plain)
for name in names or [name for name in CASES if name not in LEFT_OUT]:
    found = speed_up(name, Path(folder) / name.replace(" ", "-"))
    show(name, **found, kept=found["speed-up"] / plain["speed-up"])
    if name in physics_cases.LAWS:  # thick fluids need more substeps, with or without a law
        thickest = prepare(Path(folder) / name / "case", Path(folder) / name / "work").problem
        nu = float(thickest.rheology.viscosity(np.zeros(1), thickest.rheology.own_nu)[0])
        CASES["thick"] = lambda case, nu=nu: (physics_cases.channel(case, nu=nu), {})
        thick = speed_up("thick", Path(folder) / "thick")
        show("  Newtonian, as thick", **thick, kept=found["speed-up"] / thick["speed-up"])
