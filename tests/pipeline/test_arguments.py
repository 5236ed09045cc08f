"""The public calls with arguments of other types, and a small study with inputs."""

import inspect
import pickle
import shutil
from copy import deepcopy

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import DUCT, replace_text, settings_of

from pydevprop import InputError, Reduced, Study, TrustWarning
from pydevprop.gym import FlowEnv
from pydevprop.rom import running
from pydevprop.study import reduced_stage


def test_every_public_parameter_refuses_a_foreign_object(duct, tmp_path):
    database = duct.database
    model = database.reduced
    run = model.predict(1.0)
    fitting = {
        "path": tmp_path / "new",
        "study": duct.path,
        "folder": tmp_path / "new",
        "duration": 1.0,
        "key": "speed",
        "values": [1.0],
        "policy": lambda _: [0.0],
        "conditions": [{}],
        "inputs": [{}],
        "coefficients": run.coefficients[0],
        "output": "top.cd",
    }
    calls = [Study, FlowEnv, FlowEnv(duct.path).reset, next(database.steps()).probe]
    calls += [run.velocity_at, run.pressure_at, run.gradient]
    for thing in (duct, database, model, database.predict(1.0)):
        members = inspect.getmembers(type(thing), callable)
        calls += [getattr(thing, name) for name, _ in members if not name.startswith("_")]
    for call in calls:
        parameters = inspect.signature(call).parameters
        needed = {name: fitting.get(name) for name, p in parameters.items() if p.default is p.empty}
        for name in parameters:
            with pytest.raises(InputError, match=name):
                call(**needed | {name: object()})


def test_arguments_that_can_mean_only_one_thing_work(tiny):
    database = tiny.database
    field = database.predict(1.0).velocity[1]
    expected = database.predict(2.0, start=field).velocity
    for duration, start in (("2", field.tolist()), (np.float32(2), field)):
        assert np.allclose(database.predict(duration, start=start).velocity, expected, atol=1e-6)
    by_index = [database.predict(1, start=index).velocity for index in (2, np.int64(2))]
    assert np.array_equal(*by_index)


def test_a_boundary_function_need_not_take_the_state(tiny):
    def forces(omega):
        return tiny.database.predict(2.0, {"cylinder": {"omega": omega}}).forces["cylinder"]

    expected, times = forces(lambda t, state: np.sin(t)), np.linspace(0, 3, 200)
    spline = CubicSpline(times, np.sin(times))
    for omega in (lambda t: np.sin(t), lambda t, gain=1: gain * np.sin(t), np.sin, spline):
        assert forces(omega) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda s: s.database.predict("ten"), "duration cannot be 'ten'. Give a number"),
        (lambda s: s.database.predict(1, start=[1, 0, 0]), r"shape \(72, 3\)"),
        (lambda s: s.database.predict(1, nu=lambda: 1), r"\(t\) or \(t, state\)"),
        (lambda s: s.database.reduced.predict(1, {"speed": lambda: 1}), r"\(t\) or \(t, state\)"),
        (lambda s: s.database.predict(1).to_pyvista(99), "no step 99"),
        (lambda s: s.database.predict(1).probe([[1, 0], [1]]), "array of numbers"),
        (lambda s: s.validate("base"), "a list in which each is a string"),
        (lambda s: s.sweep("speed", 1.0), "list of numbers"),
        (lambda s: s.init(s.path / "new", "meter", values={"conditions.a.nu": None}), "nu = None"),
        (lambda s: s.retrain(lambda: 0), "A policy is a function"),
    ],
)
def test_wrong_arguments_are_named(duct, attempt, words):
    with pytest.raises(InputError, match=words):
        attempt(duct)


def test_a_warning_points_at_the_callers_line(tiny):
    with pytest.warns(TrustWarning) as caught:
        tiny.database.predict(3.0, {"cylinder": {"omega": 1.5}}, linear=True)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("method", ["reduced", "direct", "pisofoam"])
def test_a_pickled_environment_goes_on_with_its_episode(duct, method):
    env = pickle.loads(pickle.dumps(FlowEnv(duct.path, method)))
    env.reset(seed=1)
    env.step([0.5])
    copies = [pickle.loads(pickle.dumps(env)), deepcopy(env)]
    observation, *rest = env.step([-0.5])
    for each in copies:
        copied, *others = each.step([-0.5])
        assert np.array_equal(copied, observation) and others == rest
        assert each.np_random.random() == deepcopy(env.np_random).random()


def test_an_input_named_like_an_output_is_refused(own):
    replace_text(own.path / "study.toml", "speed", "pressure_drop")
    for attempt in (
        own.build,
        lambda: own.sweep("pressure_drop", [1.0], method="direct"),
        lambda: FlowEnv(own.path, "direct"),
    ):
        with pytest.raises(InputError, match="'pressure_drop' has the name of an output"):
            attempt()


def test_too_many_rows_are_refused_before_the_run(own, monkeypatch):
    monkeypatch.delattr(running, "pieces")
    with pytest.raises(InputError, match="Give --sample"):
        own.predict(duration=900_000 * own.database.step, inputs={"speed": 1.1})


def test_the_cure_for_a_truncated_model_works(duct, tmp_path):
    model, path = duct.database.reduced, tmp_path / "model.npz"
    model.save(path)
    path.write_bytes(path.read_bytes()[:-200])
    for action in (Reduced.load, model.save):
        with pytest.raises(InputError, match=r"model\.npz.* damaged.*[Dd]elete it"):
            action(path)
    path.unlink()
    model.save(path)
    assert Reduced.load(path).inputs == model.inputs


def test_the_cure_for_a_truncated_policy_works(own):
    series = next((own.path / "database").glob("series-*")).name
    reduced_stage.teach(settings_of(own), series, np.zeros((16, 3, 1)))
    [folder] = (own.path / "policies").iterdir()
    (folder / "inputs.npy").write_bytes(b"")
    with pytest.raises(InputError, match=rf"{folder.name} is damaged: inputs\.npy.*delete it"):
        own.build()
    shutil.rmtree(folder)
    assert own.build().reduced.inputs == DUCT["inputs"]
