"""The reduced model of the coarse cylinder, against the direct step and pisoFoam."""

import csv
import itertools
import json
import pickle
import re
import shutil
import tracemalloc

import numpy as np
import pytest
from support import PROBE, ROOT, call, configure, contents_of

from pydevprop import InputError, Reduced, Study, TrustWarning
from pydevprop.openfoam.start import read_velocity
from pydevprop.outputs.verdict import QUANTITIES

pytestmark = pytest.mark.filterwarnings("error::pydevprop.TrustWarning")
VARYING = {"speed": "1.05 + 0.1*sin(0.2*t)", "spin": "0.5*clip((t - 5)/4, 0, 1)"}
MANUAL = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reduced.md").read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def study(with_inputs):
    return with_inputs


@pytest.fixture(scope="module")
def model(study):
    return study.database.reduced


@pytest.fixture(scope="module")
def direct(study):
    boundary = {
        "inlet": {"velocity": (VARYING["speed"], 0, 0)},
        "cylinder": {"omega": VARYING["spin"]},
    }
    return study.database.predict(30.0, boundary, method="direct")


def at_steps(model):
    """The rows at the ends of the prediction steps."""
    return slice(round(1 / model.step), None, round(1 / model.step))


def relative(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def test_validation_against_pisofoam(study):
    outcome = study.validate(method="reduced")
    assert len(outcome["points"]) == 2 and outcome["missed"] == []
    for point in outcome["points"].values():
        errors = point["errors"]
        assert point["trusted"] and errors["rms_lift"] < 0.05
        assert errors["mean_force"] < 0.02 and errors["frequency"] < 0.02
    assert "Its errors against pisoFoam" in (study.path / "report/index.html").read_text()


def test_every_output_follows_the_direct_step(model, direct):
    run = model.predict(30.0, VARYING)
    steps = at_steps(model)
    assert run.times[steps] == pytest.approx(direct.times[1:])
    ours, theirs = run.loads["cylinder"], direct.loads["cylinder"]
    for name, bound in (("cd", 0.01), ("cl", 0.05), ("torque", 0.02)):
        assert relative(ours[name][steps], theirs[name][1:]) < bound, name
    for name, bound in (("pressure", 0.03), ("flow_rate", 1e-4)):
        assert (
            relative(run.patches["inlet"][name][steps], direct.patches["inlet"][name][1:]) < bound
        )
    assert relative(run.probes[steps], direct.probe([PROBE])[1:]) < 0.08
    assert relative(run.velocity_at(20.0), direct.velocity[20]) < 0.03
    assert relative(run.mean_velocity, direct.mean_velocity) < 0.02
    assert relative(run.pressure_at(20.0), direct.pressure[20]) < 0.06
    assert relative(run.velocity_at(0.0), direct.velocity[20]) > 0.1


def test_a_start_from_a_field_or_from_coefficients(study, model, direct):
    held = {"speed": 1.15, "spin": 0.5}  # the field had another inflow
    boundary = {"inlet": {"velocity": (1.15, 0, 0)}, "cylinder": {"omega": 0.5}}
    exact = study.database.predict(10.0, boundary, start=direct.velocity[24], method="direct")
    run = model.predict(10.0, held, start=direct.velocity[24])
    assert relative(run.forces["cylinder"][at_steps(model)], exact.forces["cylinder"][1:]) < 0.03
    half = len(run.times) // 2
    rest = model.predict(5.0, held, start=run.coefficients[half])
    assert rest.forces["cylinder"] == pytest.approx(run.forces["cylinder"][half:], abs=0.01)


def test_every_form_of_an_input_gives_the_same_run(model, tmp_path):
    (tmp_path / "ramp.csv").write_text("t;spin\n0;0\n10;0,5\n")
    forms = (
        "0.05*t",
        tmp_path / "ramp.csv",
        [0, 0.5],
        np.linspace(0, 0.5, 41),
        [(0, 0), (20, 1)],
        lambda t: 0.05 * t,
        lambda t, state: 0.05 * t + 0 * state.loads["cylinder"]["cl"],
    )
    first, *others = (model.predict(10.0, {"spin": form}) for form in forms)
    assert first.inputs["speed"] == pytest.approx(1.0) and first.inputs["spin"][-1] == 0.5
    for run in others:
        assert run.forces["cylinder"] == pytest.approx(first.forces["cylinder"], abs=1e-4)


def test_the_compiled_loop_and_the_plain_one_agree(study, model):
    fast, plain = (model.predict(20.0, VARYING, precise=flag) for flag in (False, True))
    assert fast.coefficients == pytest.approx(plain.coefficients, abs=1e-3)

    stored = contents_of(study.database).reduced
    times = np.arange(2 * len(fast.times) - 1) * model.step / 2
    scaled = np.column_stack([0.6 * np.sin(0.2 * times), 0.6 * np.clip((times - 5) / 4, 0, 1)])
    start = stored.beginning(scaled[0])
    fast = stored.dynamics.roll(start, scaled)
    plain = stored.dynamics.roll_precisely(start, scaled)
    assert fast.novelty == pytest.approx(plain.novelty, abs=1e-2)


def test_each_member_of_an_ensemble_is_its_own_run(model):
    inputs = [VARYING, {"speed": 0.95}, {"spin": "0.2*sin(0.1*t)"}, {}, {"spin": -0.3}]
    for given, run in zip(inputs, model.ensemble(30.0, inputs), strict=True):
        alone = model.predict(30.0, given)
        assert relative(run.forces["cylinder"], alone.forces["cylinder"]) < 1e-4
        assert run.summary["errors"] == pytest.approx(alone.summary["errors"], abs=1e-3)
    assert model.ensemble(30.0, []) == []
    with pytest.warns(TrustWarning, match="1 of 2 runs .* index 1"):
        model.ensemble(30.0, [{}, {"spin": "0.8*sin(20*t)"}])
    with pytest.raises(InputError, match="no function of the state"):
        model.ensemble(30.0, [{"spin": lambda t, state: 0.0}])


def test_a_stream_is_the_same_run_in_constant_memory(model):
    whole, pieces = model.predict(30.0, VARYING), list(model.stream(30.0, VARYING, piece=8.0))
    joined = np.concatenate([piece.forces["cylinder"][1:] for piece in pieces])
    assert np.array_equal(joined, whole.forces["cylinder"][1:]) and pieces[-1].times[-1] == 30
    tracemalloc.start()
    for piece in itertools.islice(model.stream(inputs={"spin": "0.8*sin(0.01*t)"}, piece=250), 100):
        assert np.abs(piece.forces["cylinder"]).max() < 4
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6  # the whole run has 30 MB


def test_the_gradient_and_the_jacobian_match_finite_differences(model):
    random, rows = np.random.default_rng(0), round(20 / model.step) + 1
    base = {"speed": np.linspace(1, 1.1, rows), "spin": np.linspace(0.4, -0.2, rows)}
    changes = {name: np.r_[0, random.normal(size=rows - 1)] for name in base}

    def run(size):
        return model.predict(20.0, {n: base[n] + size * changes[n] for n in base}, precise=True)

    lift = run(0).table["cylinder.cl"]
    for gradient, cost in (
        (run(0).gradient("cylinder.cd"), lambda table: table["cylinder.cd"][1:].mean()),
        (run(0).gradient("cylinder.cl", 2 * lift / rows), lambda t: (t["cylinder.cl"] ** 2).mean()),
    ):
        slope = (cost(run(1e-6).table) - cost(run(-1e-6).table)) / 2e-6
        assert sum(gradient[n] @ changes[n] for n in base) == pytest.approx(slope, rel=1e-5)

    state, direction = run(0).coefficients[40], random.normal(size=model.info()["modes"])
    by_state, by_inputs = model.jacobian(state, {"speed": 1.1, "spin": 0.2})
    ahead, behind = (
        model.predict(
            model.step, {"speed": 1.1 + e, "spin": 0.2}, start=state + e * direction, precise=True
        ).coefficients[1]
        for e in (1e-6, -1e-6)
    )
    assert by_state @ direction + by_inputs[:, 0] == pytest.approx(
        (ahead - behind) / 2e-6, abs=1e-5
    )


def test_what_it_was_not_trained_on_is_flagged(model, direct):
    noise = np.random.default_rng(0).choice([-0.8, 0.8], round(100 / model.step) + 1)
    for words, options in (
        ("too fast", {"inputs": {"spin": f"0.5*sin(2*pi*t/{model.step})"}}),  # zero at every sample
        ("far from", {"inputs": {"spin": noise}}),
        ("far from", {"start": 0 * direct.velocity[0] + (1, 0, 0)}),
        ("far from", {"start": np.full(model.info()["modes"], 30.0)}),
    ):
        with pytest.warns(TrustWarning, match=words):
            run = model.predict(100.0, **options)
        assert not run.summary["trusted"] and np.isfinite(run.forces["cylinder"]).all()
    assert model.predict(100.0, {"spin": "0.6*step(t - 20.1)"}).trusted.all()


def test_a_poor_part_of_the_range_is_named(study, tmp_path):
    strict = Study(shutil.copytree(study.path, tmp_path / "cyl"))
    configure(strict, predict={"tolerance": 0.006, "quantities": list(QUANTITIES)})
    checks = contents_of(strict.database).judged_by(0.006, QUANTITIES).reduced.checks
    point = strict.database.reduced.info()["points"][checks.poor[0]]["inputs"]
    summary = strict.predict(inputs=point, duration=5)
    assert not summary["trusted"] and f"speed = {point['speed']:.4g}" in summary["warning"]


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"speed": 1.3}, "'speed' is 1.3 at t = 0 s, outside its range of 0.88 to 1.2"),
        ({"spin": "0.1*t"}, r"'spin' is 0\.81\d* at t = 8\.1"),
        ({"spin": float("nan")}, "'spin' is nan"),
        ({"spin": lambda t, state: 2.0}, "'spin' is 2 at"),
        ({"spin": lambda t: None}, "must return a number"),
        ({"sped": 1}, "Did you mean 'speed'"),
        ({"spin": "y"}, "cannot depend on x, y or z"),
        ({"spin": [[1, 0], [0, 0]]}, "rising time"),
        ({"spin": None}, "give a number"),
        ([1.0, 0.0], "by name"),
    ],
)
def test_bad_inputs(model, inputs, words):
    with pytest.raises(InputError, match=words):
        model.predict(10.0, inputs)


def test_a_run_beyond_the_memory_is_refused(model):
    with pytest.raises(InputError, match="stream"):
        model.predict(1e13)


def test_the_manuals_programs(study, model, monkeypatch):
    monkeypatch.chdir(study.path.parent)
    names = {}
    for program in MANUAL:
        exec(program, names)
    assert (study.path.parent / "cyl.npz").stat().st_size < 2e6
    run = model.predict(400 * model.step, {"speed": 1.1, "spin": 0.3})
    for name, value in names["outputs"].items():
        assert value == pytest.approx(run.table[name][-1], rel=1e-3, abs=1e-3), name


def test_the_file(model, tmp_path):
    path, expected = tmp_path / "model", model.predict(5.0, VARYING)
    model.save(path)
    assert pickle.loads(pickle.dumps(model)).predict(5.0, VARYING).summary == expected.summary
    assert expected.summary["verdict"].pop("fields")["trusted"]
    assert Reduced.load(path).predict(5.0, VARYING).summary == expected.summary
    with pytest.raises(InputError, match="fields=True"):
        Reduced.load(path).predict(5.0).velocity_at(1.0)
    model.save(path, fields=True)
    loaded = Reduced.load(path).predict(5.0, VARYING)
    assert np.array_equal(loaded.velocity_at(2.1), expected.velocity_at(2.1))

    arrays = dict(np.load(path))
    meta = json.loads(str(arrays["meta"]))
    for change, words in (
        ({"meta": json.dumps(meta | {"format_version": meta["format_version"] + 1})}, "Upgrade"),
        ({"terms": arrays["terms"] + 200}, "damaged"),
    ):
        np.savez(tmp_path / "changed.npz", **arrays | change)
        with pytest.raises(InputError, match=words):
            Reduced.load(tmp_path / "changed.npz")
    path.write_text("my notes")
    for action in (model.save, Reduced.load):
        with pytest.raises(InputError, match="no reduced model"):
            action(path)
    assert path.read_text() == "my notes"


def test_the_commands(study, direct):
    words = [word for name, value in VARYING.items() for word in ("--input", f"{name}={value}")]
    folder = study.path / "results/inputs"
    for method, bound in (("direct", 1e-4), ("reduced", 0.03)):
        chosen = ["--method", method] * (method == "direct")
        done = call("predict", study.path, *words, "--duration", 30, *chosen)
        assert done.returncode == 0 and "Verdict" in done.stdout, done.stderr
        summary = json.loads((folder / "summary.json").read_text())
        assert summary["method"] == method and summary["trusted_share"] == 1
        last = read_velocity(folder / "30", direct.velocity.shape[1])
        assert relative(last, direct.velocity[-1]) < bound
    assert len(list(folder.glob("*/wallShearStress"))) == 11
    with (folder / "history.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (
        len(rows) == round(30 / study.database.reduced.step) + 1
        and float(rows[-1]["input.spin"]) == 0.5
    )
    done = call("predict", study.path, "--input", "speed=1", "--condition", "spin45")
    assert done.returncode == 2 and "Leave out --condition" in done.stderr


def test_a_curve_and_a_map(study):
    curve = study.sweep("speed", np.linspace(0.9, 1.2, 31), inputs={"spin": 0.2})
    assert curve["trusted"].all() and np.abs(np.diff(curve["frequency"], 2)).max() < 2e-5
    on_mesh = study.sweep("speed", [0.9, 1.2], inputs={"spin": 0.2}, method="direct")
    for name in ("frequency", "cylinder.mean_cd"):
        assert curve[name][[0, -1]] == pytest.approx(on_mesh[name], rel=0.015)
    done = call("sweep", study.path, "--vary", "speed=0.9:1.2:4", "--vary", "spin=-0.2:0.2:3")
    assert "12 of 12 points are trusted" in done.stdout
    table = np.genfromtxt(study.path / "results/sweep-speed-spin/sweep.csv", delimiter=",")[1:]
    assert table[-1, [0, 1, 4]] == pytest.approx([1.2, 0.2, curve["frequency"][-1]])
    with pytest.raises(InputError, match="outside its range"):
        study.sweep("speed", [1.0, 2.0])
