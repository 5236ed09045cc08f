"""A case's own probes, forces, forceCoeffs and surfaceFieldValue come along."""

import logging
import tomllib

import pytest
from support import ROOT, append_text, box

from pydevprop import Study

FUNCTIONS = """

functions
{
    walls { type forces; patches (wall); rho rhoInf; rhoInf 1000; CofR (1 0 0); pRef 1e5; }
    top
    {
        type forceCoeffs; patches 2("to.*" left); CofR (0 1 0.5);
        Aref 2; lRef 0.5; magUInf 3; dragDir (1 1 0); liftDir (0 1 0);
    }
    off { $walls; enabled no; }
    lost { type forces; patches (hull); CofR (0 0 0); }
    near { type probes; fields (p k); probeLocations ((0.5 0.5 0.5) (9 0 0) (1.5 0.25 0.5)); }
    #includeFunc probes(probeLocations=((1 0.75 0.5)))
    #includeFunc flowRatePatch(name=right)
    #includeFunc patchAverage(patch=left, fields=(p U))
    #includeFunc Q
    peak { type surfaceFieldValue; regionType patch; name left; operation max; fields (p); }
    cut { type surfaceFieldValue; regionType faceZone; name middle; operation sum; fields (phi); }
    wallShear { type wallShearStress; }
}
"""


def imported(case, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "pydevprop"):
        study = Study.init(tmp_path / "study", case=case)
    return tomllib.loads((study.path / "study.toml").read_text())


def test_each_function_object_is_followed_or_named(tmp_path, caplog):
    case = box(tmp_path / "case")
    append_text(case / "system/controlDict", FUNCTIONS)
    settings = imported(case, tmp_path, caplog)
    assert settings["bodies"] == {
        "walls": {"patches": ["bottom", "top"], "centre": [1, 0, 0]},
        "top_body": {
            "patches": ["left", "top"],
            "centre": [0, 1, 0.5],
            "area": 2,
            "length": 0.5,
            "speed": 3,
            "drag_direction": [1, 0, 0],
            "lift_direction": [0, 1, 0],
        },
    }
    assert settings["predict"]["probes"] == [[0.5, 0.5, 0.5], [1.5, 0.25, 0.5], [1, 0.75, 0.5]]
    for said in (
        "walls became [bodies.walls], per unit density, without its pRef",
        "top became [bodies.top_body]",
        "lost was left out: no patch matches (hull)",
        "near became probe0 to probe1 of predict.probes",
        "without k; outside the mesh, and left out: [9.0, 0.0, 0.0]",
        "became probe2 of",
        "is right.flow_rate in history.csv",
        "is left.pressure in history.csv; no output is the areaAverage of U",
        "peak was left out: no output is the max of p",
        "cut was left out: its surface is no patch",
        "these function objects were left out: Q, wallShear\n",
    ):
        assert said in caplog.text


def test_functions_that_do_not_resolve_are_named(tmp_path, caplog):
    case = box(tmp_path / "case")
    functions = 'functions { drag { type forces; #includeEtc "caseDicts/absent.cfg"\n } }'
    append_text(case / "system/controlDict", functions)
    assert "bodies" not in imported(case, tmp_path, caplog)
    assert "these function objects were left out: drag" in caplog.text


@pytest.mark.parametrize(
    ("flow", "said"),
    [
        ("mixer", ["pA is inletA.pressure", "mix is scalars.C.patches.outlet.cov"]),
        ("tandem", ["f_bleed became [bodies.f_bleed]", "probes became probe0 to probe1"]),
    ],
)
def test_nothing_of_a_users_flow_is_left_out(tmp_path, caplog, flow, said):
    imported(ROOT / "tests/flows" / flow, tmp_path, caplog)
    assert all(text in caplog.text for text in said)
    assert "function objects were left out" not in caplog.text
    assert "was left out:" not in caplog.text
