"""Builds: what is redone, what survives an interruption, and where they can run."""

import json
import os
import random
import resource
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from scipy import sparse
from support import (
    INFLOW,
    TINY,
    call,
    command,
    configure,
    contents_of,
    parts,
    replace_text,
    settings_of,
    stored_arrays,
)
from threadpoolctl import threadpool_limits

from pydevprop import Database, InputError, Study
from pydevprop.kernels.search import SHORTLIST
from pydevprop.study import budget
from pydevprop.study.lock import locked


def emptied(study):
    for name in ("database", "work"):
        shutil.rmtree(study.path / name)
    return study


def prediction(study):
    return study.database.predict(
        2.0, {"inlet": {"velocity": (1.05, 0, 0)}}, method="split"
    ).velocity


def test_a_changed_setting_redoes_only_what_depends_on_it(copy):
    before = {kind: parts(copy, kind) for kind in ("series", "drive", "near", "tail")}
    shutil.rmtree(copy.path / "work")
    configure(copy, conditions={"new": {"nu": 0.011}})
    copy.build()
    assert [parts(copy, kind) == names for kind, names in before.items()] == [
        True,
        True,
        True,
        False,
    ]
    configure(copy, propagator={"cutoff": 0.03})
    copy.build()
    assert [parts(copy, kind) == names for kind, names in before.items()] == [
        True,
        True,
        False,
        False,
    ]
    assert not (copy.path / "work/runs").exists()


def test_adding_references_keeps_the_old_segments_and_the_search_finds_them(copy):
    before = parts(copy) - parts(copy, "audit") - parts(copy, "check")  # those are of all
    names = ["base", "spin45", "spin90", "inlet120", "shear04"]
    configure(copy, reference={"conditions": names})
    database = copy.build()
    assert before < parts(copy)
    assert len(contents_of(database).predictor.propagators.segments) > SHORTLIST  # so it is a tree
    for name, reference in zip(
        names, contents_of(database).predictor.propagators.references, strict=True
    ):
        spec = settings_of(copy).condition(name)
        result = database.predict(1.0, **spec, start=reference.series.stride, method="split")
        assert next(database.steps(**spec)).deviation.reference == name
        assert (
            np.abs(
                result.velocity[1, :, :2]
                - reference.series.velocity[2 * reference.series.stride, : result.velocity.shape[1]]
            ).max()
            < 1e-4
        )


def test_full_kernels_load_as_csr_and_agree_with_compact_ones(copy):
    compact = prediction(copy)
    configure(copy, propagator={"kernel": "full"})
    database, mesh = copy.build(), contents_of(copy.database).case.mesh
    assert isinstance(database.kernel(0), sparse.csr_array)
    assert database.kernel(0).shape == (2 * mesh.cells, 2 * mesh.velocity_nodes)
    assert 0 < mesh.relative_error(prediction(copy)[-1], compact[-1]) < 0.003


def test_the_threads_that_blas_is_given_change_no_bit(tiny, copy):
    """Dask, for one, sets their number for every process that starts after its own."""
    for threads in (1, 2):
        for name in parts(copy, "tail") | parts(copy, "audit"):
            shutil.rmtree(copy.path / "database" / name)
        with threadpool_limits(threads):
            copy.build()
            predicted = prediction(copy)
        assert stored_arrays(copy) == stored_arrays(tiny)
        assert np.array_equal(predicted, prediction(tiny))


@pytest.mark.long
def test_ten_kills_at_random_moments(tiny, copy):
    moments, words = (
        random.Random(3),
        [sys.executable, "-m", "pydevprop", "build", emptied(copy).path],
    )
    for _ in range(10):
        with subprocess.Popen(
            words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            lock = copy.path / ".lock"
            lock.unlink(missing_ok=True)
            while process.poll() is None and not lock.exists():  # Python is still starting
                time.sleep(0.01)
            time.sleep(moments.uniform(0, 2.5))
            process.kill()
        if (copy.path / "database/manifest.json").exists():
            assert stored_arrays(copy) == stored_arrays(tiny)
            emptied(copy)
        with pytest.raises(InputError, match="pydevprop build"):
            Database.open(copy.path / "database")
    copy.build()
    assert stored_arrays(copy) == stored_arrays(tiny)
    assert np.array_equal(prediction(copy), prediction(tiny))
    assert not list(copy.path.rglob(".partial-*"))


def test_a_failed_write_leaves_the_old_database_and_resumes(tiny, copy):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    configure(copy, propagator={"kernel": "full"})
    done = command("build", copy.path, preexec_fn=no_room)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert np.array_equal(prediction(copy), prediction(tiny))
    assert copy.build().info()["cutoff"] == 1e-4


def test_a_second_build_is_told_to_wait(copy):
    with locked(copy.path):
        done = command("build", copy.path)
    assert done.returncode == 1 and "Wait for it" in done.stderr


@pytest.mark.parametrize(
    "pattern",
    [
        "near-*/blocks.npy",
        "series-*/part.json",
        "case-*/case/constant/polyMesh/points",
        "manifest.json",
    ],
)
def test_damage_is_named_and_a_build_mends_it(tiny, copy, pattern):
    path = next((copy.path / "database").glob(pattern))
    data = bytearray(path.read_bytes())
    data[len(data) // 8] ^= 1
    path.unlink()
    path.write_bytes(data)
    with pytest.raises(InputError, match="is damaged"):
        Database.open(copy.path / "database")
    copy.build()
    assert stored_arrays(copy) == stored_arrays(tiny)


def test_newer_formats_are_named_and_left_alone(copy):
    path = copy.path / "database/manifest.json"
    path.write_text(text := json.dumps({"format_version": 99}))
    for attempt in (lambda: copy.database, copy.build):
        with pytest.raises(InputError, match="newer pydevprop"):
            attempt()
    assert path.read_text() == text
    replace_text(copy.path / "study.toml", "format_version = 1", "format_version = 2")
    with pytest.raises(InputError, match="newer pydevprop"):
        Study(copy.path)


def test_a_build_beyond_the_memory_is_refused_before_it_starts(copy, monkeypatch):
    monkeypatch.setattr(budget, "memory_limit", lambda: 1e8)
    emptied(copy)
    with pytest.raises(InputError, match=r"needs about [\d.]+ GB of memory"):
        copy.build()
    assert not (copy.path / "work/runs").exists()


def test_a_failing_run_stops_with_openfoams_own_words(copy):
    replace_text(copy.path / "case/system/fvSchemes", "linearUpwindV limited", "upwards")
    done = call("build", copy.path)
    assert done.returncode == 1 and "Unknown discretisation type upwards" in done.stderr


def test_dask_gives_the_same_database_though_a_worker_dies(tiny, copy):
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        workers, killed = [psutil.Process(pid) for pid in client.run(os.getpid).values()], []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 120
            while not killed and time.monotonic() < deadline:
                for worker in workers:
                    if not killed and (copy.path / "work/segments").exists() and worker.children():
                        worker.kill()
                        killed.append(worker)
                time.sleep(0.01)

        emptied(copy)
        killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        copy.build(scheduler=cluster.scheduler_address)
        assert killed and stored_arrays(copy) == stored_arrays(tiny)
        tables = [
            copy.sweep("nu", [0.009, 0.011], scheduler=at)
            for at in (cluster.scheduler_address, None)
        ]
        assert tables[0]["cylinder.mean_cd"] == pytest.approx(tables[1]["cylinder.mean_cd"])


def test_two_mpi_ranks_give_the_same_predictions(tiny, copy, tmp_path):
    """With full kernels: two truncated bases differ by their own error, whatever the ranks."""
    values = TINY | {"reference.ranks": 2, "propagator.kernel": "full"}
    study = Study.init(tmp_path / "parallel", "cylinder", values=values)
    configure(copy, propagator={"kernel": "full"})
    ours, serial = (each.build().predict(2.0, INFLOW) for each in (study, copy))
    assert (
        0
        < contents_of(tiny.database).case.mesh.relative_error(
            ours.velocity[-1], serial.velocity[-1]
        )
        < 5e-4
    )
    assert ours.forces["cylinder"] == pytest.approx(serial.forces["cylinder"], abs=0.01)
