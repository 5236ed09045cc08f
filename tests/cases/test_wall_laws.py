"""A wall's eddy viscosity at another Reynolds number, against OpenFOAM's own wall functions."""

import numpy as np
import pytest
from support import box, replace_text, with_k_epsilon

from pydevprop import Study
from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.physics.wall_laws import WallLaws

HEIGHTS = " ".join(f"{height:.4g}" for height in np.geomspace(1e-3, 0.3, 12))
ROUGH_BY_U = "roughnessHeight 0.02; roughnessConstant 0.5; roughnessFactor 2; tolerance 1e-8;"
LAWS = [
    (
        f"nutkRoughWallFunction; Ks nonuniform List<scalar> 12({HEIGHTS}); Cs uniform 0.5;",
        f"nutURoughWallFunction; {ROUGH_BY_U}",
        "nutUSpaldingWallFunction; maxIter 50;",
        "nutUBlendedWallFunction; n 2;",
    ),
    (
        "nutkWallFunction; E 3; kappa 0.38;",
        "nutUWallFunction;",
        "nutkWallFunction; blending tanh;",
        "nutUWallFunction; blending binomial; n 3;",
    ),
    (
        "nutkWallFunction; blending binomial; n 2;",
        "nutkWallFunction; blending exponential;",
        "nutkWallFunction;",
        "nutLowReWallFunction;",
    ),
]


def with_wall_functions(case, **laws):
    entries = " ".join(f"{side} {{ type {law} value uniform 0; }}" for side, law in laws.items())
    replace_text(with_k_epsilon(case) / "0/nut", "wall {", f"{entries} wall {{")
    return case


@pytest.mark.parametrize("laws", LAWS)
def test_each_wall_function_follows_its_own_law(tmp_path, laws):
    """The steps are so short that U and k stay, and only the viscosity differs."""
    folder = box(tmp_path / "case", cells=(4, 3, 3), back="wall", front="wall")
    sides = dict(zip(("bottom", "top", "back", "front"), laws, strict=True))
    case = prepare(with_wall_functions(folder, **sides), tmp_path / "work")
    mesh = case.mesh
    start = Start(case.part["velocity"], case.part["pressure"])

    def over_nu(nu):
        controls = np.append(case.controls[:-1], nu)
        run = Piso(case, tmp_path / "work").run("test", start, controls, 1e-7, 20, 20)
        return run.eddy[-1, mesh.wall_nodes].astype(float) / nu

    slow = over_nu(2e-4)
    fast = over_nu(0.8e-4)
    wall_laws = WallLaws(case.problem.wall_laws)
    assert 1 + wall_laws.scaled(slow, 2.5) == pytest.approx(1 + fast, rel=0.004)
    assert 1 + wall_laws.scaled(fast, 0.4) == pytest.approx(1 + slow, rel=0.004)


def test_a_rough_duct_has_pisofoams_friction_at_twice_the_speed(tmp_path):
    rough = "nutkRoughWallFunction; Ks uniform 0.03; Cs uniform 0.5;"
    case = with_wall_functions(box(tmp_path / "case", nu=1e-5), bottom=rough, top=rough)
    values = {
        "reference.spin_up": 15,
        "reference.duration": 0.5,
        "conditions.fast.boundary.left.velocity": [2, 0, 0],
        "bodies.ends.patches": ["left", "right", "top"],
    }
    study = Study.init(tmp_path / "study", case=case, values=values)
    database = study.build(jobs=1)
    result = database.predict(10.0, {"left": {"velocity": (2, 0, 0)}})

    recorded = database._contents.case
    controls = recorded.condition(study._settings.condition("fast")).at(0.0)
    start = Start(recorded.part["velocity"], recorded.part["pressure"])
    run = Piso(recorded, tmp_path / "work").run("test", start, controls, 0.025, 400, 400)
    assert result.forces["top"][-1, 0] == pytest.approx(run.loads[-1, 1, :2, 0].sum(), rel=0.01)

    velocity = recorded.mesh.with_boundary(run.velocity[-1], controls)
    monitors = database._contents.predictor.monitors
    exact = monitors.legend.loads(
        monitors.readout(velocity, run.pressure[-1], controls, run.eddy[-1])
    )
    ours = result.loads["ends"]["viscous_force"][-1, 0]
    assert ours == pytest.approx(exact["ends"]["viscous_force"][0], rel=0.01)
