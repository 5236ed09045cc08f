"""Flows other than the plain cylinder."""

import numpy as np
import pytest
from support import (
    KERNELS,
    NO_KERNELS,
    box,
    contents_of,
    extruded_cylinder,
    one_step_errors,
    prism_cylinder,
    transformed_cylinder,
)

from pydevprop import InputError, Study
from pydevprop.openfoam import templates


def test_a_steady_channel_gets_one_state_and_follows_poiseuille(tmp_path):
    case = box(tmp_path / "case", cells=(24, 16, 1), size=(4, 1, 1), nu=0.1)
    database = Study.init(tmp_path / "study", case=case, values=NO_KERNELS).build()
    [reference] = database.info()["references"]
    assert reference["steady"] and reference["states"] == 1
    result = database.predict(20.0, {"left": {"velocity": (1.1, 0, 0)}})
    x, y = contents_of(database).case.mesh.points[: 24 * 16].T
    late = x > 3
    assert result.velocity[-1, late, 0] == pytest.approx(6.6 * (y * (1 - y))[late], abs=0.015)
    assert np.polyfit(x[late], result.pressure[-1, late], 1)[0] == pytest.approx(
        -12 * 0.1 * 1.1, rel=0.02
    )
    assert result.frequency is None and result.trusted.all()


def test_a_closed_cavity_with_no_fixed_pressure(tmp_path, no_report):
    case = box(
        tmp_path / "case",
        cells=(16, 16, 1),
        size=(1, 1, 1),
        nu=0.02,
        time_step=0.025,
        start="(0 0 0)",
        left="wall",
        right="wall",
        top="lid",
    )
    values = KERNELS | {
        "conditions.faster.boundary.top.velocity": [1.1, 0, 0],
        "validate.steps": 20,
    }
    study = Study.init(tmp_path / "study", case=case, values=values)
    found = study.validate(["faster"], baselines=False)["conditions"]["faster"]
    assert found["errors"]["mean_velocity"] < found["nearest_neighbour"]["mean_velocity"] / 5
    with pytest.raises(InputError, match="must balance"):
        study.database.predict(1.0, {"left": {"velocity": (1, 0, 0)}})


def test_a_flow_that_does_not_repeat_gets_a_warning(tmp_path, caplog):
    case = box(tmp_path / "case", nu=0.002)
    Study.init(
        tmp_path / "study",
        case=case,
        values={"reference.spin_up": 0, "reference.duration": 1.0} | NO_KERNELS,
    ).build()
    assert "does not repeat exactly" in caplog.text


def test_scale_plane_numbering_and_names_do_not_matter(tmp_path):
    templates.find("cylinder").write_case(tmp_path / "plain", {"resolution": 0.25})
    transformed_cylinder(tmp_path / "other", 0.25)
    loads = []
    for name, unit, inlet, wall in (
        ("plain", 1, "inlet", "cylinder"),
        ("other", 0.01, "upstream", "rod"),
    ):
        values = {
            "reference.spin_up": 8 * unit,
            "reference.duration": 3 * unit,
            "propagator.step": unit,
            "propagator.kernel": "none",
        }
        database = Study.init(
            tmp_path / f"{name}-study", case=tmp_path / name, values=values
        ).build()
        loads.append(database.predict(2 * unit, {inlet: {"velocity": (1.05, 0, 0)}}).loads[wall])
    for key in ("cd", "cl"):
        assert loads[1][key] == pytest.approx(loads[0][key], abs=0.005)


@pytest.mark.parametrize("shape", ["prisms", "3D"])
def test_one_step_on_other_meshes(tmp_path, shape):
    if shape == "prisms":
        case, velocity = prism_cylinder(tmp_path / "case", 0.25), [1.1, 0, 0]
    else:
        case, velocity = (
            extruded_cylinder(tmp_path / "case", 0.2, 6, 6),
            ["1 + 0.1*sin(pi*z/3)", 0, 0],
        )
    values = {
        "reference.spin_up": 10,
        "reference.duration": 1,
        "propagator.step": 1.0,
        "propagator.kernel": "compact",
        "propagator.accuracy": 0.5,
    }
    study = Study.init(tmp_path / "study", case=case, values=values)
    ours, without = one_step_errors(study, {"boundary": {"inlet": {"velocity": velocity}}})
    assert ours < 0.01 and ours < without / 4
