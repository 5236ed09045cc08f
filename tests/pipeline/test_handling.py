"""Results and studies, handled as people handle them."""

import copy as copying
import json
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import NO_KERNELS, box, call, configure, replace_text

from pydevprop import Database, InputError, Study, TrustWarning
from pydevprop.base.executor import executor
from pydevprop.base.parts import Part
from pydevprop.openfoam import installation, programs
from pydevprop.solver.recurrence import find_recurrence

FASTER = {"inlet": {"velocity": (1.05, 0, 0)}}


def forces(database, boundary=FASTER):
    return database.predict(3.0, boundary).forces["cylinder"]


def predicted_in(path):
    return Database.open(path).predict(3.0, FASTER)


def round_trip(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("duplicate", [round_trip, copying.deepcopy, copying.copy])
def test_copies_give_the_same_numbers(tiny, duplicate, tmp_path):
    database = tiny.database
    expected, unread = database.predict(3.0, FASTER), database.predict(3.0, FASTER)
    for result in (duplicate(unread), duplicate(database).predict(3.0, FASTER)):
        assert np.array_equal(result.forces["cylinder"], expected.forces["cylinder"])
        assert np.array_equal(result.pressure, expected.pressure)
        assert result.summary == expected.summary
        result.write(tmp_path / "out")


def test_a_result_comes_back_from_another_process(tiny):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        result = pool.apply(predicted_in, [tiny.path / "database"])
    assert result.forces["cylinder"] == pytest.approx(forces(tiny.database), abs=1e-5)


def test_threads_share_a_database_and_a_result(tiny):
    boundaries = [{"inlet": {"velocity": (1 + 0.01 * i, 0, 0)}} for i in range(8)]
    expected, database = [forces(tiny.database, b) for b in boundaries], tiny.database
    with ThreadPoolExecutor(8) as pool:
        assert np.array_equal(list(pool.map(partial(forces, database), boundaries)), expected)
        steps = database.steps(boundaries[5])
        states = [next(steps) for _ in range(4)]
        found = list(pool.map(lambda state: state.forces["cylinder"], states))
    assert np.array_equal(found, expected[5])


def test_a_users_files_in_a_result_are_kept(copy):
    folder = Path(copy.predict()["folder"])
    (folder / "system/sampleDict").write_text("mine")
    replace_text(folder / "system/controlDict", "pisoFoam;", "pisoFoam; // my edit")
    copy.predict(duration=1.0)
    assert (folder / "system/sampleDict").read_text() == "mine"
    assert "my edit" in (folder / "system/controlDict.kept").read_text()
    assert not (folder / "3").exists()
    assert json.loads((folder / "summary.json").read_text())["steps"] == 1


def test_the_current_folder_is_filled_in_place(tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = tmp_path.stat().st_ino
    for _ in range(2):
        assert call("predict", tiny.path, "--out", ".").returncode == 0
    assert tmp_path.stat().st_ino == before and (tmp_path / "3/U").exists()


def test_refined_references_outlive_a_lost_manifest(copy):
    copy.predict("spin90", 20.0, method="split", refine=True, budget=1)
    assert len(copy.database.info()["references"]) == 2
    (copy.path / "database/manifest.json").write_text("")
    assert len(copy.build().info()["references"]) == 2


def test_a_changed_case_makes_the_database_stale(copy):
    replace_text(copy.path / "case/system/parameters", "reynolds 200.0;", "reynolds 200.0; // so")
    assert copy.predict()["steps"] == 3  # a comment changes nothing
    replace_text(copy.path / "case/system/parameters", "reynolds 200.0", "reynolds 100.0")
    for attempt in (copy.predict, copy.report, partial(copy.sweep, "nu", [0.01])):
        with pytest.raises(InputError, match=r"stale: the flow in case/.*pydevprop build"):
            attempt()
    with pytest.warns(TrustWarning, match="stale"):
        Database.open(copy.path / "database")


def test_a_changed_step_makes_the_database_stale(copy, caplog):
    configure(copy, propagator={"step": 0.5})
    with pytest.raises(InputError, match=r"stale: propagator\.step"):
        copy.predict("spin90", 30.0, refine=True)
    assert copy.predict()["steps"] == 3 and "stale" in caplog.text


def test_the_report_drops_the_errors_of_an_edited_condition(copy, no_pictures):
    def validated():
        metrics = json.loads(copy.report().with_name("metrics.json").read_text())
        return set(metrics["validation"]["default"])

    configure(copy, conditions={"turn": {"boundary": {"cylinder": {"omega": "0.01*t"}}}})
    copy.validate(["base", "turn"], baselines=False)
    assert validated() == {"base", "turn"}
    replace_text(copy.path / "study.toml", "0.01*t", "0.02*t")
    assert validated() == {"base"}


@pytest.mark.parametrize("upgraded", ["kernel algorithm", "OpenFOAM"])
def test_an_upgrade_rebuilds(copy, monkeypatch, upgraded):
    def kinds():
        return {path.name for path in (copy.path / "database").glob("*-*")}

    before = kinds()
    if upgraded == "OpenFOAM":
        monkeypatch.setitem(vars(installation.installation()), "version", ["2506"])
    else:
        monkeypatch.setitem(installation.ALGORITHMS, "kernel", 99)
    copy.build()
    kept = {name.split("-")[0] for name in kinds() & before}
    assert kept == (set() if upgraded == "OpenFOAM" else {"case", "series", "check"})


def test_an_open_database_outlives_its_folder(tiny, copy, monkeypatch, tmp_path):
    monkeypatch.chdir(copy.path)
    database = Database.open("database")
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(copy.path)
    assert np.array_equal(forces(database), forces(tiny.database))
    database.predict(1.0).write("out")
    assert database.info()["bytes"] > 0 and (tmp_path / "out/constant/polyMesh/points").exists()


def test_a_sweep_keeps_the_variation_in_time(copy, monkeypatch, tmp_path):
    (copy.path / "ramp.csv").write_text("0,1,0,0\n2,1.1,0,0\n")
    configure(copy, conditions={"ramp": {"boundary": {"inlet": {"velocity": "ramp.csv"}}}})
    monkeypatch.chdir(tmp_path)
    drag = copy.predict("ramp", 6.0, method="split")["walls"]["cylinder"]["mean_cd"]
    for key, value in (("velocity", 1), ("velocity.y", 0)):
        table = copy.sweep(f"boundary.inlet.{key}", [value], "ramp", 6.0, method="split")
        assert table["cylinder.mean_cd"] == pytest.approx([drag], rel=1e-4)


def test_a_start_is_from_the_reference_with_the_nearest_pressure(tmp_path):
    case = box(tmp_path / "case", left="out", start="(0.1 0 0)", nu=0.2)
    replace_text(
        case / "0/p",
        "left { type fixedValue; value uniform 0",
        "left { type fixedValue; value uniform 1",
    )
    values = {"reference.conditions": ["base", "two"], "conditions.two.boundary.left.pressure": 2}
    database = Study.init(tmp_path / "study", case=case, values=values | NO_KERNELS).build()
    one, two = (next(database.steps({"left": {"pressure": p}})).velocity.max() for p in (1, 2))
    assert two == pytest.approx(2 * one, rel=0.02)


def test_a_short_step_still_records_a_whole_period():
    from pydevprop.recording.recording import _span
    from pydevprop.recording.spinup import Settled
    from pydevprop.solver.recurrence import Recurrence

    settled = Settled(None, Recurrence(False, 10.0, 0.01), 0.0, 0.01)
    assert _span(settled, 0.1, None) == 10
    with pytest.raises(InputError, match="the limit is 1,000"):
        _span(settled, 0.001, None)


def test_finding_a_period_takes_memory_in_proportion():
    wave = np.sin(np.arange(1500)[:, None, None] * 0.1 + np.arange(40)[:, None]).astype(np.float32)
    tracemalloc.start()
    found = find_recurrence(wave, np.ones(40), 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.period == pytest.approx(20 * np.pi, rel=1e-3) and peak < 1e8


@pytest.mark.parametrize(
    "section",
    [
        {"reference": {"duration": 1e9}},
        {"reference": {"spin_up": 1e9}},
        {"propagator": {"step": 1e6}},
    ],
)
def test_a_build_beyond_a_limit_is_refused(copy, section):
    configure(copy, **section)
    with pytest.raises(InputError, match="the limit is"):
        copy.build()


def test_other_requests_beyond_a_limit(tiny, tmp_path):
    with pytest.raises(InputError, match="memory holds no more than"):
        Study.init(tmp_path / "fine", "cylinder", values={"resolution": 1000})
    for attempt in (partial(tiny.predict, duration=1e12), partial(tiny.database.predict, 1e30)):
        with pytest.raises(InputError, match="limit is"):
            attempt()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nu": "0.01*(1+x)"}, "cannot depend on x"),
        ({"boundary": {"cylinder": {"omega": 1, "origin": [np.nan, 0, 0]}}}, "origin must be"),
        ({"boundary": {"inlet": {"velocity": [1e20, 0, 0]}}}, "beyond the limit"),
        ({"method": "spilt"}, "Did you mean 'split'"),
        ({"method": "split", "linear": True}, "Keep one"),
    ],
)
def test_clear_messages(tiny, options, message):
    with pytest.raises(InputError, match=message):
        tiny.database.predict(1.0, **options)


def test_a_cutoff_that_is_no_number(tiny):
    with pytest.raises(InputError, match="give a cutoff from"):
        Database.open(tiny.path / "database", cutoff=float("nan"))


def test_odd_names_of_patches(tmp_path):
    case = box(tmp_path / "case")
    for name in ("0/U", "0/p", "system/blockMeshDict"):
        replace_text(case / name, "left {", "in.1 {")
        replace_text(case / name, "top {", "@x {")
    study = Study.init(tmp_path / "study", case=case, values=NO_KERNELS)
    study.build()
    table = study.sweep("boundary.in.1.velocity", [0.9, 1.1], duration=3)
    assert table["@x.mean_cd"][1] > table["@x.mean_cd"][0] > 0
    programs.run(Path(study.predict(duration=1)["folder"]), "pisoFoam")


def test_a_closed_pipe_is_no_error(tiny):
    reading, writing = os.pipe()
    os.close(reading)
    words = [sys.executable, "-m", "pydevprop", "info", tiny.path]
    done = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_tasks_on_a_cluster_end_before_a_failure_is_raised(tmp_path):
    from distributed import LocalCluster

    def late(name):
        time.sleep(1)
        (tmp_path / name).touch()

    tasks = [partial(late, "running"), partial(int, "x"), partial(late, "queued")]
    options = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=True, **options) as cluster:
        with pytest.raises(ValueError), executor(None, cluster.scheduler_address) as pool:
            pool.map("test", tasks)
        assert (tmp_path / "running").exists()
        time.sleep(1.5)
        assert not (tmp_path / "queued").exists()


def test_a_part_that_shows_up_late_is_no_damage(tmp_path):
    made = Part.write(tmp_path / "made", {"a": np.ones(2)}, {"fact": 1})
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: (time.sleep(0.3), made.path.rename(tmp_path / "late")))
        assert Part(tmp_path / "late").meta == {"fact": 1}
