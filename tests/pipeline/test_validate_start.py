"""`validate` against pisoFoam as its user would run it, and the means of both sides."""

import re
import shutil

import numpy as np
import pytest
from support import NO_KERNELS, ROOT, box, configure, contents_of, replace_text

from pydevprop import Study
from pydevprop.openfoam.piso import Piso, Start


def inflow(speed):
    return {"boundary": {"left": {"velocity": [speed, 0, 0]}}}


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("channel")
    values = NO_KERNELS | {
        "propagator.step": 0.25,
        "conditions.faster": inflow(1.4),
        "conditions.jump": inflow("1 + step(t - 18)"),
        "conditions.pulsing": inflow("1 + 0.5*sin(pi*t/2)"),
        "bodies.both.patches": ["top", "bottom"],
        "predict.probes": [[1.1, 0.3, 0.5]],
    }
    study = Study.init(folder / "study", case=box(folder / "case"), values=values)
    study.build(jobs=1)
    return study


def validated(study, name):
    return study.validate([name], baselines=False, jobs=1)["conditions"][name]


@pytest.mark.parametrize("name", ["faster", "pulsing"])
def test_both_sides_settle_and_the_verdict_is_that_of_predict(channel, name, no_report):
    found = validated(channel, name)
    summary = channel.predict(name, write_every=100)
    assert found["own_start"]["settled"] and found["settled"] and found["missed"] == []
    assert found["verdict"] == summary["verdict"] and found["trusted"]
    assert found["values"]["pressure_drop"][0] == summary["pressure_drop"]
    for quantity in ("mean_force", "pressure_drop", "amplitude", "peak_shear", "probes"):
        assert found["errors"][quantity] < 0.02
    assert found["errors"]["single_step"] < 0.01


def test_the_means_of_both_sides_hold_the_impulse_of_a_jump(channel, tmp_path, no_report):
    channel = Study(shutil.copytree(channel.path, tmp_path / "study"))
    configure(channel, predict={"duration": 25})  # or else the run would leave the jump behind
    found = validated(channel, "jump")
    assert found["errors"]["pressure_drop"] < 0.02 and found["errors"]["mean_force"] < 0.02
    # Without the impulse, the mean would be that of the steady flows before and after.
    impulse = 2.0  # m2/s: the channel's length times the jump in speed
    weights = np.hanning(63)[1:-1]  # over the last 61 of 101 rows
    rows = channel.database.predict(25.0, inflow("1 + step(t - 18)")["boundary"]).patches
    drops = (rows["left"]["pressure"] - rows["right"]["pressure"])[40:]
    drops[32] = drops[31:34:2].mean()
    share = weights[32] / weights.sum() / 0.25
    expected = np.average(drops, weights=weights) + impulse * share
    assert found["values"]["pressure_drop"][1] == pytest.approx(expected, rel=0.03)


def test_a_drifting_flow_is_compared_over_the_same_time_and_flagged(copy, no_report):
    configure(copy, conditions={"back": {"boundary": {"inlet": {"velocity": [-1, 0, 0]}}}})
    found = validated(copy, "back")
    assert found["errors"]["mean_force"] < 0.03
    assert not found["settled"] and not found["trusted"]


@pytest.mark.long
def test_a_prediction_in_another_state_than_pisofoam_reaches_fails(tmp_path, no_report):
    case = shutil.copytree(ROOT / "tests/flows/tandem", tmp_path / "case")
    mesh = case / "system/blockMeshDict"

    def halved(counts):
        return f"({(int(counts[1]) + 1) // 2} {(int(counts[2]) + 1) // 2} 1) simple"

    mesh.write_text(re.sub(r"\((\d+) (\d+) 1\) simple", halved, mesh.read_text()))
    replace_text(case / "system/controlDict", "deltaT 0.001", "deltaT 0.003")
    values = NO_KERNELS | {"conditions.bleeding.boundary.bleed.velocity": [0.022, 0, 0]}
    values["predict.tolerance"] = 0.1  # the two states are far apart, and both sides settle sooner
    study = Study.init(tmp_path / "study", case=case, values=values)
    outcome = study.validate(["bleeding"], baselines=False, jobs=1)
    found = outcome["conditions"]["bleeding"]
    drag = found["pisofoam"]["rear"]["mean_cd"]
    assert found["walls"]["rear"]["mean_cd"] > 2 * drag
    assert found["other_state"]["walls"]["rear"]["mean_cd"] == pytest.approx(drag, rel=0.15)
    assert not found["trusted"]
    assert any("mean_force" in line and "two states" in line for line in outcome["missed"])


@pytest.mark.filterwarnings("ignore::pydevprop.TrustWarning")
def test_the_peak_shear_of_a_pulse_between_two_steps_is_that_of_pisofoam(channel):
    pulse = inflow("1 + exp(-((t - 0.625)/0.05)**2)")
    contents = contents_of(channel.database)
    series = contents.predictor.simulator.first
    mesh = contents.case.mesh
    controls = np.array(list(map(contents.case.condition(pulse).at, np.linspace(0, 1, 201))))
    start = Start(series.velocity[0, : mesh.cells], series.pressure[0])
    run = Piso(contents.case, channel.path / "work/runs").run(
        "test", start, controls, 0.005, 200, 5
    )
    states = map(mesh.with_boundary, run.velocity, controls[::5])
    peaks = [contents.predictor.monitors.peak_shear(state, controls[0])[0] for state in states]
    assert max(peaks) > 1.5 * max(peaks[::10])
    summary = channel.database.predict(1.0, pulse["boundary"]).summary
    assert summary["walls"][mesh.walls[0].name]["peak_shear"] == pytest.approx(max(peaks), rel=0.1)
