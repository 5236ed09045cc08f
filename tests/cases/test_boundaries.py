"""Inlets and outlets: our runs must be the user's own, and predictions must follow them."""

import shutil

import numpy as np
import pytest
from support import KERNELS, NO_KERNELS, box, bring, flow, meshed, replace_text, set_patch, tutorial

from pydevprop import InputError, Study
from pydevprop.openfoam import fields, programs

FREE_U = "freestreamValue uniform (1 0.1 0); value uniform (1 0.1 0);"
FREE_P = "type freestreamPressure; freestreamValue uniform 0; value uniform 0;"
BACKFLOW = "type pressureInletOutletVelocity; value uniform (0 0 0);"
FASTER = {"left": {"velocity": [1.1, 0, 0]}}


def total_pressure(folder):
    case = box(folder, start="(0.5 0 0)", left="out")
    set_patch(case, "left", BACKFLOW, "type totalPressure; p0 uniform 1.5; value uniform 1.5;")
    set_patch(case, "right", BACKFLOW, "type totalPressure; p0 uniform 0; value uniform 0;")
    return case, {"left": {"pressure": 1.65}}


def open_side(folder):
    """The flow enters through the top, where its velocity is made normal."""
    case = box(folder, top="out")
    set_patch(case, "top", BACKFLOW, "type fixedValue; value uniform 0.1;")
    return case, FASTER


def floating(folder):
    case = box(folder)
    outflow = "type inletOutlet; inletValue uniform (0 0 0); value uniform (1 0 0);"
    set_patch(case, "right", outflow, "type zeroGradient;")
    return case, FASTER


def far_field(folder, kind="freestreamVelocity"):
    """One patch for the inflow, the top and the outflow."""
    case = box(folder, cells=(16, 12, 1), size=(2, 2, 1), top="out")
    blocks = case / "system/blockMeshDict"
    replace_text(blocks, "((0 4 7 3))", "((0 4 7 3) (1 2 6 5) (3 7 6 2))")
    blocks.write_text(
        "\n".join(x for x in blocks.read_text().splitlines() if not x.startswith(("right", "top")))
    )
    for name in "Up":
        lines = (case / "0" / name).read_text().splitlines()
        kept = [line for line in lines if " right {" not in line and " top {" not in line]
        (case / "0" / name).write_text("\n".join(kept))
    set_patch(case, "left", f"type {kind}; {FREE_U}", FREE_P)
    return case, {"left": {"velocity": [1.1, 0.11, 0]}}


def old_far_field(folder):
    return far_field(folder, "freestream")


def flow_rate(folder):
    case = box(folder)
    inlet = "type flowRateInletVelocity; volumetricFlowRate 1; value uniform (0 0 0);"
    set_patch(case, "left", inlet, "type zeroGradient;")
    return case, {"left": {"flow_rate": 1.1}}


@pytest.mark.parametrize(
    "make", [total_pressure, open_side, floating, far_field, old_far_field, flow_rate]
)
def test_we_run_the_users_conditions_and_predict_a_change(make, tmp_path, no_report):
    case, change = make(tmp_path / "case")
    replace_text(case / "system/controlDict", "endTime 0.5", "endTime 2")
    own = meshed(shutil.copytree(case, tmp_path / "own"))
    programs.run(own, "pisoFoam")
    ours = flow(bring(case, tmp_path / "short"))
    assert np.abs(ours - fields.read_cells(own / "2/U", (len(ours), 3))[:, :2]).max() < 2e-3

    values = KERNELS | {"conditions.more.boundary": change, "validate.steps": 20}
    study = Study.init(tmp_path / "study", case=case, values=values)
    found = study.validate(["more"], baselines=False)["conditions"]["more"]
    assert found["errors"]["mean_velocity"] < found["nearest_neighbour"]["mean_velocity"] / 5
    assert found["errors"]["mean_drag"] < 0.015


def test_a_flow_rate_scales_the_profile_and_can_be_swept(tmp_path):
    study = Study.init(tmp_path / "study", case=box(tmp_path / "case"), values=NO_KERNELS)
    database = study.build()
    shaped = {"left": {"velocity": ["y", 0, 0], "flow_rate": "1 + 0*t"}}
    same = {"left": {"velocity": ["2*y", 0, 0]}}
    assert database.predict(1.0, shaped).velocity == pytest.approx(
        database.predict(1.0, same).velocity, abs=1e-4
    )
    rates, speeds = (
        study.sweep(f"boundary.left.{key}", [0.9, 1.1], duration=5)["top.mean_cd"]
        for key in ("flow_rate", "velocity")
    )
    assert rates == pytest.approx(speeds) and rates[1] > 1.15 * rates[0]
    with pytest.raises(InputError, match="cannot depend on x, y or z"):
        database.predict(1.0, {"left": {"flow_rate": "1 + y"}})


@pytest.mark.parametrize("limit", [0.3, 0.9])
def test_the_recording_keeps_the_courant_number(cylinder, tmp_path, limit):
    replace_text(
        cylinder / "system/controlDict",
        "pisoFoam;",
        f"pimpleFoam; adjustTimeStep yes; maxCo {limit}; maxDeltaT 1;",
    )
    values = {
        "reference.conditions": ["base", "fast"],
        "conditions.fast.boundary.inlet.velocity": [1.5, 0, 0],
        "reference.spin_up": 10,
        "reference.duration": 1,
        "propagator.step": 1.0,
        "propagator.kernel": "none",
    }
    database = Study.init(tmp_path / "study", case=cylinder, values=values).build()
    for reference in database.info()["references"]:
        assert 0.5 * limit < reference["pisofoam"]["courant"] <= limit


@pytest.mark.parametrize(
    ("name", "patch", "velocity"),
    [("elbow", "velocity-inlet-5", [1.1, 0, 0]), ("cavity/cavity", "movingWall", [1.1, 0, 0])],
)
@pytest.mark.long
def test_tutorials_as_they_ship(tmp_path, caplog, name, patch, velocity, no_report):
    values = NO_KERNELS | {
        "conditions.more.boundary": {patch: {"velocity": velocity}},
        "validate.steps": 20,
    }
    study = Study.init(
        tmp_path / "s", case=tutorial(f"incompressible/icoFoam/{name}"), values=values
    )
    with caplog.at_level("INFO", "pydevprop"):
        found = study.validate(["more"], baselines=False)["conditions"]["more"]
    assert "The build should take" in caplog.text
    assert study.database.info()["references"][0]["steady"]
    assert study.database.info()["direct"]["trusted"]
    assert found["errors"]["mean_velocity"] < 0.01 and found["errors"]["mean_force"] < 0.03
