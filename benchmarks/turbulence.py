"""Turbulent flows against pisoFoam with the same model: turbulence.py FOLDER NAME...

The names are square, sst, airfoil, channel and reduced. FOLDER keeps the studies, so a second run
needs no CFD. large.py has the speed in 3D.
"""

import itertools
import math
import sys
from pathlib import Path

import numpy as np
from common import inflow, show, support

# isort: split
import turbulence_cases as cases

from pydevprop import Study
from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.outputs.signals import uncertainty
from pydevprop.recording.direct_spinup import direct_start
from pydevprop.solver.settling import flows_after

CHANGED = ("shear30", "angle30", "bleed", "inlet135")  # conditions of turbulent-square
PLAIN = support.NO_KERNELS | {"inputs": {}}
CHANNEL_SECONDS = (100, 1000)  # s, as the flow develops and for its statistics


def study_at(path: Path, make_case=None, **options) -> Study:
    if path.exists():
        return Study(path)
    case = make_case and make_case(path.with_name(f"{path.name}-case"))
    return Study.init(path, case=case, **options)


def validated(study: Study, names) -> None:
    for name in names:
        found = study.validate([name], baselines=False, jobs=1)["conditions"][name]
        keys = ("mean_force", "mean_drag", "mean_lift", "frequency", "rms_lift")
        errors = {key: error for key in keys if (error := found["errors"].get(key))}
        doubts = {f"uncertainty_{key}": x for key, x in found["uncertainty"].items() if x}
        speed_up = found["pisofoam_cpu_seconds"] / found["cpu_seconds"]
        show(name, **errors, **doubts, trusted=found["trusted"], speed_up=speed_up)


def square(folder: Path) -> None:
    values = PLAIN | {"validate.steps": 100}
    validated(study_at(folder / "square", template="turbulent-square", values=values), CHANGED)


def sst(folder: Path) -> None:
    """Its wake never repeats."""
    template = study_at(folder / "square", template="turbulent-square", values=PLAIN)
    known = support.settings_of(template).conditions
    values = PLAIN | {"validate.steps": 300, "reference.spin_up": 60}
    values |= {f"conditions.{name}": known[name] for name in CHANGED}
    study = study_at(
        folder / "sst", lambda case: cases.square(case, "kOmegaSST", 0.8), values=values
    )
    validated(study, CHANGED)


def airfoil(folder: Path) -> None:
    """Recorded at 4 degrees."""
    angles = {f"at{degrees}": np.radians(degrees) for degrees in (2, 7)}
    values = {f"conditions.{n}": inflow(math.cos(a), math.sin(a), 0) for n, a in angles.items()}
    study = study_at(
        folder / "airfoil", cases.airfoil, values=PLAIN | values | {"validate.steps": 20}
    )
    for name, angle in angles.items():
        found = study.validate([name], baselines=False, jobs=1)["conditions"][name]
        summary = study.predict(name, jobs=1)  # from the recording, until it has settled
        ours, exact = summary["walls"]["wing"], found["pisofoam"]["wing"]
        ours, exact = (
            complex(*each["mean_force"][:2]) * np.exp(-1j * angle) for each in (ours, exact)
        )
        errors = {"drag": ours.real / exact.real - 1, "lift": ours.imag / exact.imag - 1}
        show(name, **errors, lift_over_drag=exact.imag / exact.real, trusted=summary["trusted"])


def channel(folder: Path, model: str = "WALE") -> None:
    """At a bulk Reynolds number of 5,600. Both sides go on from one developed flow."""
    path = folder / f"channel-{model}"
    if not path.exists():
        options = {
            "nu": 1 / 2800,
            "grading": 8,
            "time_step": 1 / 12,
            "walls": {"nut": "zeroGradient"},
        }
        cases.channel(path / "case", model, (24, 32, 24), (5, 2, 2.2), **options)
    case = prepare(path / "case", path / "work")
    mesh = case.mesh
    piso = Piso(case, path / "work")
    developing, steps = (round(seconds / case.time_step) for seconds in CHANNEL_SECONDS)
    start = Start(cases.eddies(mesh), case.part["pressure"])
    start = piso.run("start", start, case.controls, case.time_step, developing, developing).end
    run = piso.run("channel", start, case.controls, case.time_step, steps, 24)
    _, step, first = direct_start(piso, start, case.controls, run.facts["spacing"], case.time_step)
    flows = itertools.islice(flows_after(first, step, None), len(run.velocity))
    rows = np.unique(np.abs(mesh.points[: mesh.cells, 1] - 1).round(6), return_inverse=True)[1]
    readout = case.problem.readout()

    def statistics(samples):
        """The wall shear at each time; and for each layer the mean velocity, and the rms of all."""
        shears, sums = [], 0
        for velocity, eddy in samples:
            whole = mesh.with_boundary(velocity[: mesh.cells], case.controls)
            shears.append(
                -readout.wall_shear(whole, mesh.viscosity(case.controls), eddy)[:, 0].mean()
            )
            values = (whole[: mesh.cells, 0], (whole[: mesh.cells] ** 2).sum(axis=1))
            sums += np.array([np.bincount(rows, each) for each in values]) / np.bincount(rows)
        mean, square = sums / len(shears)
        return np.array(shears), mean, np.sqrt(square - mean**2)

    skipped = len(run.velocity) // 10
    exact = statistics(itertools.islice(zip(run.velocity, run.eddy, strict=True), skipped, None))
    ours = statistics((flow.velocity, flow.eddy) for flow in itertools.islice(flows, skipped, None))
    shear = exact[0].mean()
    show(
        model,
        friction_reynolds=shear**0.5 / mesh.viscosity(case.controls),
        courant=run.facts["courant"],
        wall_shear=ours[0].mean() / shear - 1,
        uncertainty=np.hypot(uncertainty(ours[0]), uncertainty(exact[0])) / shear,
        profile=np.abs(ours[1] / exact[1] - 1).max(),
        rms=np.abs(ours[2] / exact[2] - 1).max(),
    )


def reduced(folder: Path) -> None:
    values = support.NO_KERNELS | {"validate.points": 3}
    study = study_at(folder / "reduced", template="turbulent-square", values=values)
    for point, found in study.validate(method="reduced", jobs=1)["points"].items():
        keys = ("mean_force", "frequency", "rms_lift")
        show(f"{point} ", **{key: found["errors"][key] for key in keys}, trusted=found["trusted"])


if __name__ == "__main__":
    topics = (square, sst, airfoil, channel, reduced)
    for each in sys.argv[2:]:
        {topic.__name__: topic for topic in topics}[each](Path(sys.argv[1]).absolute())
