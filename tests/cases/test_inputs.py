"""Declaring inputs, and training on them, on a channel whose flow is known."""

import shutil

import numpy as np
import pytest
from support import NO_KERNELS, box, configure, stored_arrays, train_briefly

from pydevprop import Database, InputError, Study, TrustWarning
from pydevprop.study import training

CONDITION = {"boundary": {"left": {"velocity": ["6*speed*y*(1 - y)", 0, 0]}}, "nu": "nu"}
INPUTS = {"speed": [0.5, 1.5], "nu": [0.05, 0.2]}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    case = box(folder / "case", cells=(8, 16, 1), size=(3, 1, 1), nu=0.1)
    study = Study.init(folder / "study", case=case, values=NO_KERNELS)
    study.build()
    return study


@pytest.fixture
def study(plain, tmp_path):
    made = Study(shutil.copytree(plain.path, tmp_path / "study"))
    configure(made, inputs=INPUTS, reduced=CONDITION)
    return made


@pytest.fixture
def briefly(monkeypatch):
    train_briefly(monkeypatch, 2)


def test_poiseuilles_pressure_drop_over_speed_and_viscosity(study):
    with pytest.raises(InputError, match="has no reduced model"):
        _ = study.database.reduced
    model = study.build().reduced
    table = study.sweep(["speed", "nu"], [[0.5, 0.8, 1.5], [0.05, 0.13, 0.2]])
    exact = 12 * table["nu"] * table["speed"] * 3
    assert table["pressure_drop"] == pytest.approx(exact, rel=0.025)  # the mesh's own error is 2 %
    assert table["trusted"].all() and np.isnan(table["frequency"]).all()
    for edge in (0.5, 0.54, 0.6):  # the impulses of a square wave cancel, wherever its jumps fall
        square = f"1 + 0.1*step(t%4 - {edge})*step({edge} + 2 - t%4)"
        drop = model.predict(200.0, {"speed": square}).summary["pressure_drop"]
        assert drop == pytest.approx(12 * 0.1 * 1.05 * 3, rel=0.025)
    assert model.predict(1.0, {"speed": lambda t, state: 1.4}).inputs["speed"] == pytest.approx(1.4)
    assert model.info()["defaults"] == {"nu": 0.1}  # the case's own inlet is flat
    with pytest.raises(InputError, match="no value for the input 'speed'"):
        model.predict(1.0)

    configure(study, inputs={"speed": [0.5, 2.0]})
    with pytest.raises(InputError, match="of other inputs"):
        study.predict(inputs={"speed": 1.0})
    with pytest.warns(TrustWarning, match="stale"):
        Database.open(study.path / "database")


@pytest.mark.long
def test_training_resumes_and_runs_on_dask(study, briefly, monkeypatch, tmp_path):
    from distributed import LocalCluster

    other = Study(shutil.copytree(study.path, tmp_path / "other"))
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster:
        other.build(scheduler=cluster.scheduler_address)

    done, task, before = [], training._task, stored_arrays(study)

    def dying(path, *rest):
        if len(done) == 1:
            raise KeyboardInterrupt
        done.append(task(path, *rest) or path.name)

    monkeypatch.setattr(training, "_task", dying)
    with pytest.raises(KeyboardInterrupt):
        study.build(jobs=1)
    assert stored_arrays(study) == before
    monkeypatch.setattr(
        training, "_task", lambda path, *r: done.append(task(path, *r) or path.name)
    )
    study.build()
    assert len(done) == len(set(done)) > 1
    ours, theirs = (s.database.reduced.predict(9.0, {"speed": 1.2}).table for s in (study, other))
    assert ours["left.pressure"] == pytest.approx(theirs["left.pressure"], rel=1e-3)


def test_a_range_that_diverges_costs_the_reduced_model_alone(study, briefly, caplog):
    configure(study, inputs={"nu": [0.1, 1e6]})
    assert study.build().info()["reduced"] is None
    assert "There is no reduced model: the direct step diverged at" in caplog.text


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"inputs": {"speed": [1.5, 0.5]}}, r"inputs\.speed cannot be .* \[lowest, highest\]"),
        ({"inputs": {"speed": [0, 5, 1, 5]}}, "decimal points"),
        ({"inputs": {"speed": 1.0}}, "two numbers"),
        ({"inputs": {"t": [0, 1]}}, "Rename"),
        ({"inputs": {"lambda": [0, 1]}}, "Rename"),
        ({"inputs": {"my speed": [0, 1]}}, "Begin its name with a letter"),
        ({"inputs": {name: [0, 1] for name in "abcd"}}, "the limit is 5"),
        ({"inputs": {"spin": [0, 1]}}, "no expression uses the input 'spin'"),
        ({"inputs": {"nu": [-0.1, 0.3]}}, "nu = -0.1, nu must be positive"),
        ({"reduced": {"nu": "nu*(2 + sin(t))"}}, "not on t"),
        ({"reduced": {"nu": "mu"}}, "Did you mean 'nu'"),
    ],
)
def test_a_bad_declaration_is_refused_before_any_work(study, sections, words):
    configure(study, **sections)
    with pytest.raises(InputError, match=words):
        study.build()
    assert not list(study.path.glob("work/reduced-*"))
