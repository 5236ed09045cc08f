"""The method auto, the measured verdict, and what engineers read off a run."""

import csv
import itertools
import json
import shutil
import warnings

import numpy as np
import pytest
from foamlib import FoamFieldFile
from support import (
    KERNELS,
    NO_KERNELS,
    box,
    call,
    configure,
    contents_of,
    example,
    replace_text,
    settings_of,
)

from pydevprop import InputError, Study, TrustWarning
from pydevprop.openfoam import programs
from pydevprop.openfoam.piso import Piso, Start

FAST_SPIN = {"cylinder": {"omega": 1.5}}
FLUTTER = {"cylinder": {"omega": "2*sin(4*pi*t)"}}


def taken_by(database, count, boundary, **options):
    """The first letter of what takes each step."""
    states = itertools.islice(database.steps(boundary, **options), 1, count + 1)
    return "".join(state.made_by[0] for state in states)


def test_auto_takes_the_kernel_near_the_recording_and_the_direct_step_far_from_it(database):
    assert database.predict(50.0).summary["kernel_steps"] == 50
    change = {"boundary": {"inlet": {"velocity": (1.03, 0, 0)}}, "nu": 0.0101}
    assert taken_by(database, 50, **change) == 40 * "d" + 10 * "k"
    near = database.predict(50.0, **change)
    assert near.summary["kernel_steps"] == 10 and near.trusted.all()
    far = database.predict(60.0, FAST_SPIN)
    assert far.summary["direct_steps"] == 60 and far.trusted.all()
    assert np.array_equal(far.velocity, database.predict(60.0, FAST_SPIN, method="direct").velocity)


def test_auto_goes_back_to_the_kernel(database):
    letters = taken_by(database, 200, {"cylinder": {"omega": "1.5*step(30 - t)"}})
    assert letters.startswith(30 * "d") and letters.endswith(20 * "k")


def test_the_tolerance_steers_auto(coarse, tmp_path):
    study = Study(
        shutil.copytree(coarse.path, tmp_path / "s", ignore=shutil.ignore_patterns("work"))
    )
    counts = []
    for tolerance in (0.01, 0.3):
        configure(study, predict={"tolerance": tolerance})
        counts.append(study.predict("inlet120", 20.0, write_every=20)["kernel_steps"])
    assert counts == [0, 20]


@pytest.mark.parametrize("method", ["split", "linear"])
@pytest.mark.parametrize("change", [{"boundary": FAST_SPIN}, {"nu": 0.02}, {"boundary": FLUTTER}])
def test_a_kernel_that_is_off_is_flagged(database, method, change):
    with pytest.warns(TrustWarning, match="Use the method auto") as caught:
        result = database.predict(40.0, **change, method=method)
    assert not result.summary["trusted"] and not result.trusted.all()
    assert "t = " not in str(caught[0].message) and "--refine" not in str(caught[0].message)


def test_feedback_is_judged_by_its_own_inputs(database):
    def law(gain):
        return {"cylinder": {"omega": lambda t, state: gain * state.loads["cylinder"]["cl"]}}

    assert database.predict(40.0, law(-0.02), method="split").trusted.all()
    with pytest.warns(TrustWarning):
        database.predict(40.0, law(1.5), method="split")


@pytest.mark.parametrize(("name", "method"), [("base", "split"), ("spin45", "linear")])
def test_the_command_and_the_api_agree(coarse, tmp_path, name, method):
    words = ("--condition", name, "--method", method, "--duration", 100, "--out", tmp_path / "out")
    assert call("predict", coarse.path, *words).returncode == 0
    written = json.loads((tmp_path / "out/summary.json").read_text())
    with warnings.catch_warnings(action="ignore"):
        result = coarse.database.predict(
            100.0, **settings_of(coarse).condition(name), method=method
        )
    assert written["trusted"] == result.summary["trusted"] == result.trusted.all()
    assert written["trusted"] == (name == "base")
    assert written["errors"] == pytest.approx(result.summary["errors"])


def test_fast_inputs_go_to_the_direct_step_and_show_in_finer_forces(coarse, database, tmp_path):
    result = database.predict(2.0, FLUTTER, sample=0.1)
    assert result.summary["direct_steps"] == 2
    assert result.force_times == pytest.approx(np.arange(21) / 10)
    case, series = contents_of(database).case, contents_of(database).predictor.simulator.first
    controls = np.array([case.condition({"boundary": FLUTTER}).at(t) for t in np.arange(101) / 50])
    start = Start(series.velocity[0, : case.mesh.cells], series.pressure[0])
    exact = Piso(case, coarse.path / "work/runs").run("test", start, controls, 0.02, 100, 5).loads
    torque = exact[:, 0, 2:, 2].sum(axis=1)
    assert result.loads["cylinder"]["torque"][1:, 2] == pytest.approx(
        torque, abs=0.05 * torque.max()
    )
    assert database.predict(20.0, FLUTTER).summary["walls"]["cylinder"]["rms_cm"] > 0.1

    result.write(tmp_path / "out")
    rows = list(csv.DictReader((tmp_path / "out/history.csv").open()))
    assert [float(row["cylinder.force_y"]) for row in rows] == pytest.approx(
        result.forces["cylinder"][:, 1]
    )
    with pytest.raises(InputError, match="sample must be at least"):
        database.predict(2.0, sample=0)


def test_finer_forces_of_the_kernel_follow_the_recording(database):
    monitors, series = (
        contents_of(database).predictor.monitors,
        contents_of(database).predictor.simulator.first,
    )
    pairs = zip(series.velocity[:81], series.pressure, strict=False)
    loads = monitors.readout.layout.view(
        np.array([monitors.readout(*pair, series.controls) for pair in pairs]), "loads"
    )
    lift = database.predict(8.0, sample=0.1).forces["cylinder"][:, 1]
    assert lift == pytest.approx(loads[:, 0, :2, 1].sum(axis=1), abs=0.005)


@pytest.mark.parametrize("method", ["linear", "split"])
def test_cheap_forces_are_those_of_the_pressure_field(database, method):
    boundary = {"inlet": {"velocity": ("1 + 0.02*t", 0, 0)}, "outlet": {"pressure": "1 + 0.01*y"}}
    steps = database.steps(boundary, nu=0.011, method=method)
    for state in (next(steps) for _ in range(3)):
        expected = contents_of(database).predictor.monitors.readout(
            state.flow.velocity, state.pressure, state.controls
        )
        assert state.readings == pytest.approx(expected, abs=2e-4)


def test_wall_shear_is_openfoams(database, tmp_path):
    result = database.predict(2.0, {"cylinder": {"omega": 0.3}})
    result.write(tmp_path / "out")
    path = tmp_path / "out/2/wallShearStress"
    written = FoamFieldFile(path).boundary_field["cylinder"].value
    path.unlink()
    programs.run(
        tmp_path / "out", "pisoFoam", "-postProcess", "-func", "wallShearStress", "-time", "2"
    )
    exact = FoamFieldFile(path).boundary_field["cylinder"].value
    assert result.wall_shear["cylinder"].shape == (3, 40, 3)
    for ours in (written, result.wall_shear["cylinder"][2]):
        assert ours == pytest.approx(exact, abs=1e-4 * np.abs(exact).max())


@pytest.mark.parametrize("method", ["split", "direct"])
def test_poiseuilles_shear_flow_rate_and_pressure_drop(tmp_path, method):
    case = box(tmp_path / "case", cells=(12, 24, 1), size=(3, 1, 1), nu=0.1)
    parabola = 'type exprFixedValue; valueExpr "vector(6*pos().y()*(1 - pos().y()), 0, 0)";'
    replace_text(case / "0/U", "type fixedValue;", parabola)
    values = KERNELS if method == "split" else NO_KERNELS
    database = Study.init(tmp_path / "study", case=case, values=values).build()
    result = database.predict(10.0, {"left": {"flow_rate": 1.05}}, method=method)
    assert result.wall_shear["top"][-1, 3:-1, 0] == pytest.approx(-6 * 0.1 * 1.05, rel=0.01)
    rates = [result.patches[name]["flow_rate"][-1] for name in ("left", "right")]
    assert rates == pytest.approx([-1.05, 1.05], rel=1e-5)
    assert result.summary["pressure_drop"] == pytest.approx(12 * 0.1 * 1.05 * 3, rel=0.015)


def test_a_pulse_through_a_stenosis(tmp_path):
    """pimpleFoam's largest wall shear stress in the third cycle is 3.16 Pa."""
    study = Study.init(tmp_path / "study", "stenosis", values=KERNELS | {"amplitude": 0})
    database, pulse = study.build(), {"inlet": {"velocity": ("0.06 + 0.024*sin(2*pi*t)", 0, 0)}}
    found = example("pulse.py", study.path)
    assert found["peak"] == pytest.approx(3.16, rel=0.02) and found["result"].trusted.all()
    with pytest.warns(TrustWarning):
        assert database.predict(3.0, pulse, method="split").summary["errors"]["peak_shear"] > 0.1


def test_a_flow_that_the_direct_step_cannot_follow_is_untrustworthy(tmp_path, caplog):
    """Its scheme is nearly upwind, and the direct step's nearest one is not."""
    case = box(
        tmp_path / "case",
        cells=(16, 16, 1),
        size=(1, 1, 1),
        nu=0.002,
        time_step=0.04,
        start="(0 0 0)",
        left="wall",
        right="wall",
        top="lid",
    )
    replace_text(case / "system/fvSchemes", "linearUpwindV limited", "blended 0.05")
    with caplog.at_level("INFO", "pydevprop"):
        database = Study.init(tmp_path / "study", case=case, values=KERNELS).build()
    assert "nearest scheme: vanLeerV for blended" in caplog.text
    assert "untrustworthy: the direct step disagrees" in caplog.text
    assert not database.info()["direct"]["trusted"]
    for method in ("auto", "direct", "split"):
        with pytest.warns(TrustWarning, match="disagrees with pisoFoam's recording"):
            database.predict(5.0, {"top": {"velocity": (1.05, 0, 0)}}, method=method)


def test_a_sweep_is_smooth(coarse):
    table = coarse.sweep("boundary.inlet.velocity", np.linspace(0.7, 1.3, 13), duration=100)
    speed = table["boundary.inlet.velocity"]
    for key in ("frequency", "cylinder.mean_cd", "pressure_drop"):
        curve = np.polyval(np.polyfit(speed, table[key], 3), speed)
        assert table[key] == pytest.approx(curve, rel=0.01)
    assert table["trusted"].all() and table["outlet.flow_rate"] == pytest.approx(40 * speed)


def test_the_report_opens_with_the_verdict_on_what_was_validated(copy, no_pictures):
    configure(copy, predict={"condition": "base"})
    found = copy.validate(["inlet110"], baselines=False)
    page = (copy.path / "report/index.html").read_text()
    opening = page[: page.index("<img")]
    assert "Prediction of inlet110" in opening and "Against pisoFoam" in opening
    # Three steps follow the flow, but are too few for settled means.
    assert found["conditions"]["inlet110"]["trusted_share"] == 1
    assert "has not settled" in opening and '<p class="approval">' not in opening
    assert "pressure drop" in opening and "own speed" in opening


def test_a_symmetric_flow_has_no_error_in_lift(tmp_path, no_report):
    case = box(tmp_path / "case")
    for name, entry in (("0/U", "noSlip"), ("0/p", "zeroGradient")):
        replace_text(case / name, f"    top {{ type {entry}; }}\n", "")
    replace_text(case / "system/blockMeshDict", "top { type wall; faces ((3 7 6 2)); }", "")
    replace_text(case / "system/blockMeshDict", "((0 1 5 4))", "((0 1 5 4) (3 7 6 2))")
    values = NO_KERNELS | {
        "conditions.waves.boundary.left.velocity": ["1 + 0.1*sin(2*t)", 0, 0],
        "validate.steps": 20,
    }
    study = Study.init(tmp_path / "study", case=case, values=values)
    errors = study.validate(["waves"], baselines=False)["conditions"]["waves"]["errors"]
    assert errors["mean_drag"] < 0.01 and not {"rms_lift", "lift_history"} & set(errors)


def test_the_impulses_of_a_square_wave_cancel_in_the_mean(tmp_path):
    case = box(tmp_path / "case", cells=(8, 8, 1), size=(3, 1, 1), nu=0.02)
    values = NO_KERNELS | {"propagator.step": 0.5}
    database = Study.init(tmp_path / "study", case=case, values=values).build()
    squares = [f"1 + 0.1*step(t%2 - {edge})*step({edge} + 1 - t%2)" for edge in (0.45, 0.54, 0.98)]
    steady, *drops = (
        database.predict(60.0, {"left": {"flow_rate": rate}}).summary["pressure_drop"]
        for rate in (1.05, *squares)
    )
    assert drops == pytest.approx([steady] * 3, rel=0.01)


def test_the_frequency_without_a_wall_under_inputs_that_swing_within_a_step(tmp_path):
    case = box(tmp_path / "case", cells=(8, 4, 1), top="slip", bottom="slip")
    values = NO_KERNELS | {"propagator.step": 0.5}
    database = Study.init(tmp_path / "study", case=case, values=values).build()
    rate = "1 + 0.1*sin(pi*t/2) + 0.01*step(t%1 - 0.2)"
    result = database.predict(40.0, {"left": {"flow_rate": rate}}, method="direct")
    assert result.frequency == pytest.approx(0.25, rel=1e-3)


def test_large_gaps_on_a_coarse_mesh_do_not_flip_with_each_substep(tiny):
    drag = tiny.database.predict(10.0, method="direct").loads["cylinder"]["cd"]
    assert np.abs(np.diff(drag[2:], 4)).max() < 0.02  # an alternation of 1 % would give 0.2
    assert tiny.database.info()["direct"]["errors"]["amplitude"] < 0.05
