"""A build's stages: what works without kernels, how they are added, and when auto wants them."""

import json
import shutil

import numpy as np
import pytest
from support import DUCT, box, call, configure, contents_of, parts, train_briefly

from pydevprop import Database, InputError, Study
from pydevprop.base.tuning import STEPS_PER_PERIOD
from pydevprop.study import budget

FASTER = {"left": {"velocity": (1.1, 0, 0)}}
KERNEL_PARTS = ("near", "tail", "drive", "audit")


def has_kernels(study):
    found = [bool(parts(study, kind)) for kind in KERNEL_PARTS]
    assert found == [study.database.info()["kernels"] == "compact"] * len(found)
    return all(found)


def test_prediction_and_sweeps_need_no_kernels(own):
    assert not has_kernels(own)
    configure(own, conditions={"faster": {"boundary": FASTER}})
    summary = own.predict("faster", 10.0)
    assert summary["trusted"] and summary["direct_steps"] == summary["steps"]
    table = own.sweep("boundary.left.velocity", [0.9, 1.1], duration=10.0)
    assert table["trusted"].all() and table["right.flow_rate"] == pytest.approx([0.9, 1.1])
    assert table["pressure_drop"][1] == pytest.approx(summary["pressure_drop"], rel=1e-3)


def test_transport_needs_no_kernels(own):
    configure(own, scalars={"dye": {"diffusivity": 1e-3, "boundary": {"left": {"value": 1}}}})
    summary = own.transport(duration=40.0)
    assert summary["trusted"]
    assert summary["scalars"]["dye"]["residence_time"]["mean"] == pytest.approx(2, rel=0.01)


def test_validation_control_and_the_report_need_no_kernels(own, no_pictures):
    configure(own, conditions={"faster": {"boundary": FASTER}}, validate={"steps": 10, "points": 2})
    outcome = own.validate(baselines=False)
    faster = outcome["conditions"]["faster"]
    assert faster["trusted"] and faster["errors"]["mean_force"] < 0.005
    assert len(outcome["points"]) == 2 and outcome["missed"] == []

    runs = own.confirm(lambda observation: [0.3], 3.0, method="direct")
    assert runs["predicted"]["mean_cd"] == pytest.approx(runs["pisofoam"]["mean_cd"], rel=0.01)
    page = (own.path / "report/index.html").read_text()
    for heading in ("Against pisoFoam", "Its errors against pisoFoam", "A controller"):
        assert heading in page
    assert not has_kernels(own)


def test_run_and_info_need_no_kernels(own):
    configure(own, predict={"duration": 3})
    done = call("run", own.path)
    assert done.returncode == 0 and "than pisoFoam" in done.stdout
    assert call("info", own.path).returncode == 0
    assert json.loads(call("info", own.path, "--json").stdout)["kernels"] == "none"


@pytest.mark.parametrize(
    "attempt",
    [
        lambda study: study.database.predict(1.0, method="split"),
        lambda study: study.database.steps(linear=True),
        lambda study: study.database.ensemble([{}], method="linear"),
        lambda study: study.predict(method="split"),
        lambda study: study.sweep("nu", [0.05], method="linear"),
        lambda study: study.validate(method="split"),
        lambda study: study.analyse(),
        lambda study: study.database.kernel(0),
        lambda study: Database.open(study.path / "database", cutoff=0.1),
    ],
)
def test_what_needs_kernels_says_how_to_get_them(own, attempt):
    with pytest.raises(InputError, match=r'needs kernels.*kernel = "compact".*pydevprop build'):
        attempt(own)
    assert not (own.path / "results").exists()


def test_without_kernels_auto_is_the_direct_step(tiny, copy):
    configure(copy, propagator={"kernel": "none"})
    bare = copy.build()
    assert not has_kernels(copy) and parts(copy, "series") == parts(tiny, "series")
    assert has_kernels(tiny)
    for boundary in ({}, {"cylinder": {"omega": "0.3*sin(t)"}}):
        ours = bare.predict(3.0, boundary)
        direct = tiny.database.predict(3.0, boundary, method="direct")
        assert ours.summary["direct_steps"] == 3
        assert np.array_equal(ours.velocity, direct.velocity)
        assert np.array_equal(ours.forces["cylinder"], direct.forces["cylinder"])
        assert ours.summary["errors"] == direct.summary["errors"]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """With the default kernel, and a step so long that the kernel's would be the quicker."""
    folder = tmp_path_factory.mktemp("recorded")
    values = {"propagator.step": 3.0, "propagator.accuracy": 0.25, "predict.duration": 30}
    study = Study.init(folder / "study", case=box(folder / "case"), values=values)
    study.build()
    shutil.rmtree(study.path / "work")
    return study


@pytest.fixture
def study(recorded, tmp_path):
    return Study(shutil.copytree(recorded.path, tmp_path / "study"))


def choice_of(study):
    """What a build says about kernels, which must be what the database says too."""
    done = call("build", study.path)
    assert done.returncode == 0, done.stderr
    reason = study.database.info()["kernel_choice"]
    assert f"{'Compact' if has_kernels(study) else 'No'} kernels: {reason}." in done.stderr
    return reason


def test_stages_are_added_without_recording_again(recorded, study, monkeypatch):
    train_briefly(monkeypatch, 2)
    configure(study, propagator={"kernel": "compact"})
    database = study.build()
    assert has_kernels(study) and database.info()["reduced"] is None
    direct = database.predict(30.0, FASTER, method="direct").summary["pressure_drop"]
    with_kernels = parts(study)

    condition = {"boundary": {"left": {"velocity": ["speed", 0, 0]}}}
    configure(study, inputs=DUCT["inputs"], reduced=condition)
    run = study.build().reduced.predict(30.0, {"speed": 1.1})
    assert run.summary["pressure_drop"] == pytest.approx(direct, rel=0.01)
    assert parts(recorded) < with_kernels < parts(study)
    assert not (study.path / "work/runs").exists()


def test_auto_builds_kernels_once_they_pay_and_then_keeps_them(study):
    assert "suggest 100" in choice_of(study) and not has_kernels(study)
    configure(study, predict={"duration": 30_000})
    assert "suggest 100,000" in choice_of(study) and has_kernels(study)
    before = parts(study)
    configure(study, predict={"duration": 30})
    assert "has them already" in choice_of(study) and parts(study) == before


def test_auto_builds_no_kernels_that_are_slower_than_the_direct_step(own):
    configure(own, propagator={"kernel": "auto"}, predict={"duration": 30_000})
    assert "the direct step is as quick" in choice_of(own) and not has_kernels(own)


def test_auto_declines_kernels_beyond_the_memory(study, monkeypatch):
    mesh = contents_of(study.database).case.mesh
    enough_to_record = budget.for_recording(mesh, STEPS_PER_PERIOD).memory
    monkeypatch.setattr(budget, "memory_limit", lambda: enough_to_record)
    configure(study, predict={"duration": 30_000})
    assert "GB of memory" in choice_of(study) and not has_kernels(study)
    configure(study, propagator={"kernel": "compact"})
    with pytest.raises(InputError, match=r'GB of memory.*kernel = "none"'):
        study.build()
