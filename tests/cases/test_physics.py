"""Each piece of physics against OpenFOAM, as the user's files have it and under a new condition."""

import shutil

import numpy as np
import pytest
from physics_cases import CASES
from support import NO_KERNELS, bring

from pydevprop import Study
from pydevprop.openfoam import fields, programs, times
from pydevprop.openfoam.piso import Start

SHEDDING = ("freestreamVelocity", "freestream", "thinning wake", "porous wake")
# Each shares its term with another case, so these may wait for the long tests.
VARIANTS = (
    *SHEDDING[1:],
    *("Darcy", "stiff block", "variableScaling", "CrossPowerLaw", "Casson", "HerschelBulkley"),
)
BRIEF = {"reference.spin_up": 4, "reference.duration": 0.5, "validate.steps": 50}
STEPS = 20


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in VARIANTS)) for name in CASES]
)
def test_an_unsteady_flow_at_a_new_condition(tmp_path, name, no_report):
    case, changes = CASES[name](tmp_path / "case")
    values = NO_KERNELS | ({"validate.steps": 60} if name in SHEDDING else BRIEF)
    values |= {f"conditions.new.{key}": value for key, value in changes.items()}
    study = Study.init(tmp_path / "study", case=case, values=values)
    errors = study.validate(["new"], baselines=False)["conditions"]["new"]["errors"]

    means = [errors.get(key) for key in ("mean_force", "pressure_drop", "scalar_flux")]
    assert max(error for error in means if error is not None) < 0.01
    assert errors["mean_velocity"] < 0.01
    if name in SHEDDING or errors["frequency"] is not None:
        assert errors["frequency"] < 0.02


# The inflow of the one that is left out varies in time, which makes it a condition.
@pytest.mark.parametrize("name", [name for name in CASES if name != "timeVaryingMapped"])
def test_we_run_what_the_users_files_say(tmp_path, name):
    case, _ = CASES[name](tmp_path / "case")
    piso = bring(case, tmp_path)
    ours = piso.case
    start = Start(ours.part["velocity"], ours.part["pressure"])
    run = piso.run("test", start, ours.controls, ours.time_step, STEPS, STEPS)

    own = shutil.copytree(case, tmp_path / "own")
    if not (own / "constant/polyMesh").exists():
        programs.run(own, "blockMesh")
    entries = fields.control_entries(ours.time_step, STEPS * ours.time_step, STEPS)
    fields.write_dictionary(own / "system/controlDict", entries)
    programs.run(own, ours.solver)
    theirs = fields.read_cells(times.time_folders(own)[-1] / "U", (ours.mesh.cells, 3))
    assert np.abs(ours.mesh.expand(run.end.velocity) - theirs).max() < 2e-3 * np.abs(theirs).max()
