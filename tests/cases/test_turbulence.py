"""Eddy-viscosity models, against pisoFoam with the real model."""

import re
import warnings

import numpy as np
import pytest
from support import (
    KERNELS,
    NO_KERNELS,
    bring,
    example,
    foam_file,
    meshed,
    refusal,
    replace_text,
    settings_of,
    study_flows,
    tutorial,
)
from turbulence_cases import noisy_inlet

from pydevprop import Study, TrustWarning
from pydevprop.openfoam import fields, programs, templates, times
from pydevprop.openfoam.piso import Start

SMALL = {"resolution": 0.3}
HEATED = KERNELS | {"validate.steps": 40, "propagator.accuracy": 0.25}
HEATED |= {"scalars.T.diffusivity": 1e-4, "scalars.T.boundary.square.value": 1}
HEATED |= {"scalars.T.boundary.inlet.value": 0}


@pytest.fixture
def square(tmp_path):
    templates.find("turbulent-square").write_case(tmp_path / "case", SMALL)
    return tmp_path / "case"


def replayed(case):
    """The same flow, with a condition for k that the direct step does not solve."""
    as_before = "type mixed; refValue uniform 0; refGradient uniform 0; valueFraction uniform 0;"
    replace_text(case / "0/k", "outlet { type zeroGradient;", f"outlet {{ {as_before}")
    return case


def follows_by_similarity(database, exact):
    """At a fifth more inflow the kernel takes every step, and does not drift in a long run."""
    with pytest.warns(TrustWarning, match="direct step"):  # which alone could vouch for it
        summary = database.predict(80.0, {"inlet": {"velocity": (1.2, 0, 0)}}).summary
    assert summary["direct_steps"] == 0 and summary.get("strain", 0) < 0.03
    # At the same Courant number the frequency grows exactly with the speed. pisoFoam keeps its
    # time step, and the larger error of its Euler scheme then takes 1 % off.
    period = database.info()["references"][0]["period"]
    assert summary["frequency"] == pytest.approx(1.2 / period, rel=0.003)
    for key, bound in (("mean_cd", 0.01), ("frequency", 0.03), ("rms_cl", 0.04)):
        assert summary["walls"]["square"][key] == pytest.approx(exact[key], rel=bound)


def validated(study, name, method="direct"):
    return study.validate([name], method=method, baselines=False)["conditions"][name]


@pytest.mark.long
def test_the_square_follows_pisofoam_when_its_flow_changes_shape(tmp_path, no_report):
    values = SMALL | HEATED | {"inputs": {}, "validate.steps": 80}  # five periods
    study = Study.init(tmp_path / "study", "turbulent-square", values=values)
    errors = validated(study, "shear30", "auto")["errors"]
    assert max(errors["mean_force"], errors["frequency"]) < 0.02 and errors["rms_lift"] < 0.08
    assert max(errors[key] for key in ("tawss", "scalar_flux", "scalar_field")) < 0.05
    found = validated(study, "inlet120")  # on so coarse a mesh the wake barely sheds
    assert max(found["errors"][key] for key in ("mean_force", "frequency")) < 0.02
    assert not found["trusted"]
    follows_by_similarity(study.database, found["pisofoam"]["square"])
    assert np.ptp(list(example("turbulent.py", study.path)["drags"].values())) < 0.03

    result = study.database.predict(5.0, {"square": {"velocity": (0, 0.5, 0)}}, method="direct")
    result.write(tmp_path / "out", every=100)
    last = times.time_folders(tmp_path / "out")[-1]
    cells = len(result.mean_velocity)
    k, epsilon, nut = (fields.read_cells(last / name, (cells,)) for name in ("k", "epsilon", "nut"))
    c_mu = nut * epsilon / k**2  # of realizableKE: 1 / A0 without strain, and less with it
    assert 0 < c_mu.min() < 0.09 and 0.24 < c_mu.max() <= 0.25
    programs.run(tmp_path / "out", "pisoFoam")


@pytest.mark.long
def test_a_replayed_model_holds_at_another_speed_and_flags_another_shape(
    square, tmp_path, no_report
):
    inflows = {"inlet080": 0.8, "inlet120": 1.2, "shear15": "1 + 0.15*clip(y, -1, 1)"}
    declared = {f"conditions.{n}.boundary.inlet.velocity": [u, 0, 0] for n, u in inflows.items()}
    study = Study.init(tmp_path / "study", case=replayed(square), values=HEATED | declared)
    found = validated(study, "inlet120")
    errors = found["errors"]
    assert max(errors["mean_drag"], errors["frequency"]) < 0.01
    assert max(errors[key] for key in ("tawss", "scalar_flux", "scalar_field")) < 0.05
    assert not found["trusted"]
    assert found["estimated_errors"]["amplitude"] == pytest.approx(errors["rms_lift"], rel=0.3)
    assert study.database.predict(20.0).trusted.all()
    follows_by_similarity(study.database, found["pisofoam"]["square"])
    with pytest.warns(TrustWarning, match="eddy viscosity"):
        result = study.database.predict(20.0, {"square": {"velocity": (0, 0.5, 0)}})
    result.write(tmp_path / "out", every=100)
    programs.run(tmp_path / "out", "pisoFoam")


def test_the_recording_is_of_pisofoams_own_cycle_where_the_direct_step_has_another(
    square, tmp_path
):
    """After the hand-over, pisoFoam's amplitude grows for ten periods, by under 3 % in each."""
    info = Study.init(tmp_path / "study", case=square, values=NO_KERNELS).build().info()
    assert info["references"][0]["period"] == pytest.approx(7.85, rel=0.007)  # by pisoFoam alone
    assert info["direct"]["errors"]["amplitude"] > 0.12 and not info["direct"]["trusted"]


@pytest.mark.long
def test_a_faster_flow_that_hangs_on_the_time_step_is_not_trusted(tmp_path):
    """At 35 % more inflow, pisoFoam's rms lift is 18 % below the direct step's on this mesh."""
    templates.find("turbulent-square").write_case(tmp_path / "case", {"resolution": 0.4})
    replace_text(tmp_path / "case/system/controlDict", "0.016/", "0.012/")
    database = Study.init(tmp_path / "study", case=tmp_path / "case", values=NO_KERNELS).build()
    assert database.predict(20.0, {"inlet": {"velocity": (1.05, 0, 0)}}).trusted.all()
    with pytest.warns(TrustWarning, match="Lower deltaT"):
        summary = database.predict(20.0, {"inlet": {"velocity": (1.35, 0, 0)}}).summary
    assert not summary["trusted"] and summary["errors"]["amplitude"] > 0.1


def test_an_les_gives_the_statistics_of_pisofoam_behind_a_noisy_inlet(tmp_path, no_report):
    """The two draw other numbers, so only the noise's size and what it does can agree."""
    values = NO_KERNELS | {"reference.spin_up": 4, "reference.duration": 4}
    study = Study.init(tmp_path / "study", case=noisy_inlet(tmp_path / "case"), values=values)
    with warnings.catch_warnings(action="ignore", category=TrustWarning):
        result = study.build().predict(30.0)
    piso = study_flows(settings_of(study)).piso
    case = piso.case
    cells = case.mesh.cells
    start = Start(result.velocity[-1, :, :2], result.pressure[-1])
    exact = piso.run("test", start, case.controls, case.time_step, 1500, 5).velocity[:, :cells]
    first = case.mesh.points[:cells, 0] < 0.3
    noise = result.reynolds_stress[first][:, [0, 3]].mean(axis=0) ** 0.5
    assert noise == pytest.approx(exact[:, first].var(axis=0).mean(axis=0) ** 0.5, rel=0.15)
    assert np.std(result.mean_velocity[:, :2] - exact.mean(axis=0)) < 0.01  # a tenth of the noise
    result.write(tmp_path / "out", every=1000)
    written = fields.read_cells(
        times.time_folders(tmp_path / "out")[-1] / "UPrime2Mean", (cells, 6)
    )
    assert written == pytest.approx(result.reynolds_stress, abs=1e-6)


def test_renaming_the_axes_changes_nothing(square, tmp_path):
    """Through the model's own run, the recording and the direct step."""
    replace_text(square / "0/U", "internalField uniform (1 0 0)", "internalField uniform (1 0.3 0)")
    values = {"reference.spin_up": 4, "reference.duration": 1} | NO_KERNELS
    forces = []
    for name in ("xy", "xz"):
        study = Study.init(tmp_path / name, case=square, values=values)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("pydevprop.recording.covering.LONG_RECORD", 12)
            database = study.build()
        states = database.steps({"inlet": {"velocity": (1.1, 0, 0)}}, method="direct")
        forces.append([next(states).forces["square"] for _ in range(6)][1:])
        programs.run(meshed(square), "transformPoints", "-rotate-x", "90")
        (square / "0/U").write_text((square / "0/U").read_text().replace("0.3 0)", "0 0.3)"))
    plain, turned = np.array(forces)
    assert turned[:, [0, 2]] == pytest.approx(plain[:, :2], abs=5e-3)
    assert np.abs(plain[:, 1]).max() > 0.05


def test_the_inlets_turbulence_follows_its_speed(square, tmp_path):
    """Without molecular viscosity, twice the speed gives the same flow in half the time."""
    (square / "constant/turbulenceProperties").unlink()
    foam_file(square / "constant/momentumTransport", "simulationType RAS; RAS { model kEpsilon; }")
    programs.run(meshed(square), "foamFormatConvert")  # to binary
    piso = bring(square, tmp_path)
    case = piso.case
    start = Start(case.part["velocity"], case.part["pressure"])
    faster = case.condition({"boundary": {"inlet": {"velocity": (2, 0, 0)}}}).at(0.0)
    ends = [
        piso.run("test", start, controls, step, 100, 100).end.turbulence
        for controls, step in ((case.controls, 0.04), (faster, 0.02))
    ]
    first = case.mesh.points[: case.mesh.cells, 0] < -6
    for name, factor in (("k", 4), ("epsilon", 8)):
        assert ends[1][name][first] == pytest.approx(factor * ends[0][name][first], rel=0.05)


@pytest.mark.parametrize(
    ("entries", "named"),
    [
        (
            "LES; LES { LESModel DeardorffDiffStress; }",
            "the turbulence model LES DeardorffDiffStress",
        ),
        ("RAS; RAS { RASModel SSG; }", "the turbulence model RAS SSG"),
        (
            "LES; LES { LESModel dynamicKEqn; filter laplace; widthCoeff 2; delta cubeRootVol; }",
            "dynamicKEqn with filter laplace",
        ),
    ],
)
def test_other_models_are_refused(square, tmp_path, entries, named):
    foam_file(square / "constant/turbulenceProperties", f"simulationType {entries}")
    refusal(square, tmp_path, re.escape(f"{named} is not supported"))


@pytest.mark.long
def test_a_flow_that_settles_gets_one_state(tmp_path, no_report):
    values = {"conditions.faster.boundary.movingWall.velocity": [1.1, 0, 0], "validate.steps": 20}
    case = tutorial("incompressible/pisoFoam/RAS/cavity")  # it also shows off limitFields
    study = Study.init(tmp_path / "study", case=case, values=values | NO_KERNELS, as_is=True)
    found = study.validate(["faster"], baselines=False)["conditions"]["faster"]
    assert study.database.info()["references"][0]["states"] == 1
    assert found["trusted"] and max(found["errors"][key] for key in ("mean_force", "tawss")) < 0.03
