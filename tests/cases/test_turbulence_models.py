"""Each model that the direct step solves, against OpenFOAM's fields after a short run."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from turbulence_cases import RESOLVED, ZERO, channel, eddies, square

from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.recording.direct_spinup import direct_start
from pydevprop.recording.spinup import initial_state
from pydevprop.solver.direct_step import FEWEST

BEFORE, STEPS = 100, 42  # CFD steps in which the flow develops, and over which we follow it
BY_INTENSITY = {
    "k": "turbulentIntensityKineticEnergyInlet; intensity 0.05",
    "epsilon": "turbulentMixingLengthDissipationRateInlet; mixingLength 0.3",
    "omega": "turbulentMixingLengthFrequencyInlet; mixingLength 0.3",
}
ROUGH = "nutkRoughWallFunction; Ks uniform 0.01; Cs uniform 0.5"
ROUGH_BY_U = "nutURoughWallFunction; roughnessHeight 0.01; roughnessConstant 0.5; roughnessFactor 1"
VAN_DRIEST = "delta vanDriest; vanDriestCoeffs { delta cubeRootVol; }"
PLAIN = {"nut": "zeroGradient", "k": ZERO}
# These models follow the smallest eddies, which two time schemes move alike only at a short step.
FINE = {"walls": PLAIN, "time_step": 0.01}
CASES = {
    "kEpsilon": partial(square, model="kEpsilon", inlet=BY_INTENSITY, scheme="upwind"),
    "rough": partial(square, model="kEpsilon", entries="C2 1.7;", walls={"nut": ROUGH}),
    "RNGkEpsilon": partial(square, model="RNGkEpsilon", walls={"nut": "nutUWallFunction"}),
    "realizableKE": partial(square, model="realizableKE"),
    "kOmega": partial(square, model="kOmega", inlet=BY_INTENSITY, walls={"nut": ROUGH_BY_U}),
    "kOmegaSST": partial(square, model="kOmegaSST"),
    "coefficients": partial(
        square,
        model="kOmegaSST",
        entries="kOmegaSSTCoeffs { a1 0.4; F3 yes; decayControl yes; kInf 6e-4; omegaInf 1.3; }",
        walls={"nut": "nutUBlendedWallFunction", "omega": "omegaWallFunction; blending tanh"},
        scheme="linearUpwind limited",
    ),
    "thin cells": partial(
        channel, model="kOmegaSST", grading=200, walls=RESOLVED, k=0.005, omega=1
    ),
    "SpalartAllmaras": partial(square, model="SpalartAllmaras"),
    "Smagorinsky": partial(channel, model="Smagorinsky", entries=VAN_DRIEST, walls=PLAIN),
    "WALE": partial(channel, model="WALE", **FINE),
    "kEqn": partial(channel, model="kEqn", entries="delta maxDeltaxyz;", walls=PLAIN),
    "dynamicKEqn": partial(channel, model="dynamicKEqn", entries="filter simple;", **FINE),
    "SpalartAllmarasDDES": partial(channel, model="SpalartAllmarasDDES", nu=1e-4, nuTilda=2e-3),
    "SpalartAllmarasIDDES": partial(
        channel, model="SpalartAllmarasIDDES", entries="delta IDDESDelta;", nu=1e-4, nuTilda=2e-3
    ),
}


def followed(folder, name, span=STEPS):
    """The problem, pisoFoam's run, a direct step over `span` of its steps, and the first flow."""
    case = prepare(CASES[name](folder / "case"), folder / "work")
    piso = Piso(case, folder / "work")
    start = initial_state(case)
    if case.mesh.dim == 3:
        start = Start(eddies(case.mesh), start.pressure)
    start = piso.run(name, start, case.controls, case.time_step, BEFORE, BEFORE).end
    run = piso.run(name, start, case.controls, case.time_step, STEPS, STEPS)
    _, step, flow = direct_start(piso, start, case.controls, span * case.time_step, case.time_step)
    return case.problem, run, step, flow


def errors_after(problem, run, flow):
    """For each field: the mean error over the cells, over OpenFOAM's mean; and over its change."""
    cells = problem.mesh.cells
    exact = {"U": run.velocity, "nut": run.eddy}
    exact |= {name: run.states[name] for name in problem.turbulence.recorded}
    found = {}
    for name, (first, last) in exact.items():
        error = np.abs(flow.fields[name][:cells] - last[:cells]).sum()
        found[name] = error / np.abs(last[:cells]).sum(), error / np.abs(last - first)[:cells].sum()
    walls = problem.mesh.wall_nodes
    on_walls = np.abs(flow.eddy - run.eddy[-1])[walls].sum()
    found["walls"] = (
        on_walls / (run.eddy[-1] + problem.mesh.viscosity(flow.controls))[walls].sum(),
        0,
    )
    return found


@pytest.mark.parametrize("name", CASES)
def test_a_models_fields_follow_openfoam(tmp_path, name):
    """In a chaotic channel, the substeps are as short as pisoFoam's steps, to show the model."""
    span = FEWEST if CASES[name].func is channel else STEPS
    problem, run, step, later = followed(tmp_path, name, span)
    for _ in range(STEPS // span):
        [later] = step([later], [None])
    for field, (of_size, of_change) in errors_after(problem, run, later).items():
        assert of_size < 0.03 and of_change < 0.1, field
    assert min(later.fields[field].min() for field in (*problem.turbulence.recorded, "nut")) >= 0


def test_a_member_of_an_ensemble_is_as_it_is_alone(tmp_path):
    problem, _, step, flow = followed(tmp_path, "kOmegaSST")
    flows = []
    for factor in (1, 0.5, 4, 40, 300):  # the last ones need more substeps
        controls = flow.controls.copy()
        controls[problem.mesh.controls["nu"]] *= factor
        flows.append(replace(flow, controls=controls))
    together = step(flows, [None] * len(flows))
    assert len({len(each.trace) for each in together}) > 1
    for first, among_others in zip(flows, together, strict=True):
        [alone] = step([first], [None])
        for field in ("U", "k", "omega", "nut"):
            error = np.abs(alone.fields[field] - among_others.fields[field]).mean()
            assert error < 1e-3 * np.abs(alone.fields[field]).mean()
