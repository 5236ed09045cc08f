"""Momentum sources, from a case's fvOptions to the direct step."""

import numpy as np
import pytest
from support import box, foam_file

from pydevprop import InputError, Study

FORCE = """type vectorSemiImplicitSource; selectionMode all; volumeMode specific;
sources { U ((0.6 0 0) 0); }"""
# The same force in a box of 2 m3, as each version may spell it.
SPELLINGS = {
    "v2412": ("constant/fvOptions", FORCE),
    "older": (
        "system/fvOptions",
        """type vectorSemiImplicitSource; vectorSemiImplicitSourceCoeffs { selectionMode all;
        volumeMode absolute; injectionRateSuSp { U ((1.2 0 0) 0); } }""",
    ),
    "Foundation": (
        "constant/fvModels",
        """type semiImplicitSource; select all; volumeMode specific;
        sources { U { explicit constant (0.6 0 0); implicit 0; } }""",
    ),
}


def periodic_channel(folder, source, file="constant/fvOptions"):
    case = box(folder, cells=(4, 24, 1), nu=0.1, start="(0 0 0)", left="cyclic", right="cyclic")
    foam_file(case / file, f"push {{ {source} }}")
    return case


def heights():
    return np.repeat((np.arange(24) + 0.5) / 24, 4)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_body_force_alone_drives_poiseuille_flow(tmp_path, spelling):
    file, source = SPELLINGS[spelling]
    case = periodic_channel(tmp_path / "case", source, file)
    result = Study.init(tmp_path / "study", case=case).build().predict(20.0, nu=0.08)
    y = heights()
    assert result.velocity[-1, :, 0] == pytest.approx(0.6 / 0.16 * y * (1 - y), abs=0.003)
    assert result.trusted.all()


def test_a_linear_drag_gives_the_hartmann_profile(tmp_path):
    case = periodic_channel(tmp_path / "case", FORCE.replace("0) 0)", "0) -2.5)"))
    result = Study.init(tmp_path / "study", case=case).build().predict(10.0)
    exact = 0.6 / 2.5 * (1 - np.cosh(5 * (heights() - 0.5)) / np.cosh(2.5))
    assert result.velocity[-1, :, 0] == pytest.approx(exact, abs=0.002)


def test_a_body_force_on_a_developing_flow_matches_pisofoam(tmp_path):
    case = box(tmp_path / "case", cells=(24, 12, 1), time_step=0.02)
    source = FORCE.replace("(0.6 0 0) 0", "(0.6 0.3 0) -0.5")
    foam_file(case / "system/fvOptions", f"push {{ {source} }}")
    values = {"conditions.faster.boundary.left.velocity": [1.3, 0, 0], "validate.steps": 100}
    study = Study.init(tmp_path / "study", case=case, values=values)
    errors = study.validate(["faster"], baselines=False)["conditions"]["faster"]["errors"]
    assert errors["mean_velocity"] < 0.002
    assert errors["pressure_drop"] < 0.002


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("selectionMode all", "selectionMode cellZone; cellZone fan", "fan|no cell"),
        ("volumeMode specific", "volumeMode specific; timeStart 1; duration 2", "all times"),
        ("volumeMode specific", "", "volumeMode"),
        ("U ((0.6 0 0) 0);", "U { explicit table ((0 (0 0 0)) (1 (1 0 0))); }", "constant"),
        ("U (", "V (", "only a source of U"),
    ],
)
def test_a_force_that_we_cannot_follow_is_refused(tmp_path, old, new, cause):
    source = FORCE.replace(old, new).replace("; ;", ";")
    with pytest.raises(InputError, match=cause):
        Study.init(tmp_path / "study", case=periodic_channel(tmp_path / "case", source))
