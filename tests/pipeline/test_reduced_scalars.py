"""Heat and a tracer in the reduced model of a duct, against the direct step and OpenFOAM."""

import json
import shutil
import warnings

import numpy as np
import pytest
from cosimulation import followed, largest_difference, outputs_in
from support import NO_KERNELS, box, call, configure, train_briefly

import pydevprop
from pydevprop import InputError, Reduced, Study, TrustWarning

SCALARS = {
    "T": {
        "diffusivity": 0.05,
        "start": 300,
        "boundary": {"left": {"value": 300}, "bottom": {"value": 320}},
    },
    "C": {"diffusivity": 0.02, "boundary": {"left": {"value": "step(y - 0.5)"}}},
    "pulse": {"diffusivity": 0.02, "boundary": {"left": {"value": "step(1 - t)"}}},
}
FAMILY = {
    "boundary": {"left": {"velocity": ["speed", 0, 0]}},
    "scalars": {"T": {"boundary": {"bottom": {"value": "hot"}}}},
}


@pytest.fixture(scope="module")
def heated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("heated")
    study = Study.init(folder / "study", case=box(folder / "case"), values=NO_KERNELS)
    inputs = {"speed": [0.7, 1.3], "hot": [310, 340]}
    configure(study, scalars=SCALARS, inputs=inputs, reduced=FAMILY, validate={"points": 1})
    with pytest.MonkeyPatch.context() as patch:
        train_briefly(patch, 4)
        study.build()
    return study


def on_mesh(study, duration, inputs):
    for [state] in study.database.ensemble([FAMILY | {"inputs": inputs}], method="direct"):
        yield state
        if state.time >= duration - 1e-9:
            return


@pytest.mark.parametrize("inputs", [{"speed": 0.77, "hot": 337}, {"speed": 1.24, "hot": 313}])
def test_flux_outlet_mean_and_mixing_follow_the_direct_step(heated, inputs):
    ours, exact = (heated.predict(inputs=inputs, method=m) for m in ("reduced", "direct"))
    assert ours["trusted"] and ours["verdict"]["T"]["trusted"] and ours["verdict"]["C"]["trusted"]
    heat, exact_heat = (each["scalars"]["T"] for each in (ours, exact))
    assert exact_heat["patches"]["bottom"]["mean"] == pytest.approx(inputs["hot"])
    assert heat["walls"]["bottom"] == pytest.approx(exact_heat["walls"]["bottom"], rel=0.01)
    rise, exact_rise = (each["patches"]["right"]["mean"] - 300 for each in (heat, exact_heat))
    assert rise == pytest.approx(exact_rise, rel=0.02)
    mixed, exact_mixed = (each["scalars"]["C"]["patches"]["right"] for each in (ours, exact))
    assert mixed == pytest.approx(exact_mixed, rel=0.01)


def test_a_boundary_value_that_varies(heated):
    """The direct step's scalar begins undeveloped, so the first seconds are left out."""
    inputs = {"speed": "1 + 0.2*sin(0.7*t)", "hot": "325 + 12*sin(1.1*t)"}
    states = [state for state in on_mesh(heated, 20.0, inputs) if state.time > 8]
    run = heated.database.reduced.predict(20.0, inputs)
    times = [state.time for state in states]
    for patch, key in (("bottom", "T.flux"), ("right", "T.mean")):
        exact = np.array([state.patches[patch][key] for state in states])
        miss = np.interp(times, run.times, run.patches[patch][key]) - exact
        assert np.abs(miss).max() < 0.1 * exact.std()


def test_the_fields_verdict_knows_the_pace_of_the_inputs(heated):
    """The pressure that accelerates the fluid comes half a step late."""
    model = heated.database.reduced
    calm = model.predict(5.0, {"speed": "1 + 0.05*sin(0.3*t)"})
    assert calm.summary["verdict"]["fields"]["trusted"] and calm.warning_on_fields is None
    quick = model.predict(5.0, {"speed": f"1 + 0.05*sin({0.5 / model.step}*t)"})
    errors = [run.summary["verdict"]["fields"]["error"] for run in (calm, quick)]
    assert errors[1] > errors[0]
    with warnings.catch_warnings(action="ignore"):
        wild = model.predict(5.0, {"speed": f"1 + 0.3*sin({1 / model.step}*t)"})
    with pytest.warns(TrustWarning, match="Do not trust"):
        wild.pressure_at(2.0)


def test_validation_against_scalar_transport(heated):
    outcome = heated.validate(method="reduced")
    [point] = outcome["points"].values()
    assert outcome["missed"] == []
    assert 0 < point["errors"]["scalar_flux"] < 0.01 and point["errors"]["scalar_mean"] < 0.01
    assert "It carries T" in (heated.path / "report/index.html").read_text()


def test_the_file_the_commands_and_the_environment(heated, tmp_path, caplog):
    model = heated.database.reduced
    assert model.info()["defaults"] == {"speed": 1, "hot": 320}
    assert list(model.info()["scalars"]) == ["T", "C"]
    model.save(tmp_path / "model.npz")
    run = Reduced.load(tmp_path / "model.npz").predict(30.0, {"hot": 330})
    assert run.summary["scalars"] == model.predict(30.0, {"hot": 330}).summary["scalars"]

    call("predict", heated.path, "--input", "hot=330")
    assert "leaves out pulse" in caplog.text
    summary = json.loads((heated.path / "results/inputs/summary.json").read_text())
    assert summary["scalars"]["T"]["patches"]["bottom"]["mean"] == pytest.approx(330)
    flux = heated.sweep("hot", [310, 325, 340])["bottom.T.flux"]
    assert flux / flux[0] == pytest.approx([1, 2.5, 4], rel=0.01)

    env = pydevprop.gym.FlowEnv(heated.path)
    env.reset(seed=0)
    assert env.step([0.0, 0.0])[-1]["hot"] == 325


def test_a_changed_scalar_is_not_taken_from_the_old_model(heated, tmp_path, caplog):
    study = Study(shutil.copytree(heated.path, tmp_path / "study"))
    configure(study, scalars={"C": SCALARS["C"] | {"diffusivity": 0.2}})
    configure(study, predict={"quantities": ["C"]})
    summary = study.predict(inputs={"speed": 1.1})
    assert summary["scalars"] == {} and not summary["trusted"]
    assert "Build again" in caplog.text and "does not carry 'C'" in summary["warning"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"T": {"boundary": {"bottom": {"value": "hot + t"}}}}, "depends on t"),
        ({"S": {"boundary": {"bottom": {"value": "hot"}}}}, "scalar in a condition 'S'"),
        ({"T": {"boundary": {"floor": {"value": "hot"}}}}, "'floor'"),
        ({"T": {"diffusivity": "hot"}}, "'diffusivity'"),
    ],
)
def test_bad_changes_of_a_scalar(heated, tmp_path, changes, words):
    study = Study(shutil.copytree(heated.path, tmp_path / "study"))
    configure(study, reduced={"scalars": changes})
    with pytest.raises(InputError, match=words):
        study.build()


@pytest.mark.filterwarnings("ignore::pydevprop.TrustWarning")
def test_its_fmu_gives_the_heat_flux(heated, tmp_path):
    model = heated.database.reduced
    heated.export(tmp_path / "duct.fmu")
    inputs = {"speed": lambda t: 1 + 0.2 * np.sin(t), "hot": lambda t: 325 + 10 * np.cos(0.7 * t)}
    table = model.predict(200 * model.step, inputs).table
    found = followed(tmp_path / "duct.fmu", 200, inputs, model.step, outputs_in(table))
    assert np.ptp(found["bottom.T.flux"]) > 0.3 * np.abs(found["bottom.T.flux"]).max()
    assert largest_difference(found, table) < 1e-3
