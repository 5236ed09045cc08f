"""Folders that the user also writes to, damaged files, and jobs beyond the machine."""

import json
import logging
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import configure, replace_text, stored_arrays

from pydevprop import Error, InputError
from pydevprop.api import forecast
from pydevprop.base.files import checksums
from pydevprop.base.outputs import replacing
from pydevprop.openfoam import programs
from pydevprop.openfoam.times import time_folders
from pydevprop.study.history import History

DYE = {"dye": {"diffusivity": 0.01, "boundary": {"inlet": {"value": 1}}}}


def times(folder):
    return [path.name for path in time_folders(folder)]


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def midway(monkeypatch, action):
    """Do something once, in the second step of the next prediction."""
    add, waiting = History.add, [action]

    def adding(history, state):
        if len(history) == 2 and waiting:
            waiting.pop()()
        add(history, state)

    monkeypatch.setattr(History, "add", adding)


def test_a_second_writer_is_refused_and_the_first_loses_nothing(tiny, tmp_path, monkeypatch):
    def second():
        with pytest.raises(Error, match="Another pydevprop is writing"):
            tiny.predict(duration=1.0, out=tmp_path)

    midway(monkeypatch, second)
    tiny.predict(out=tmp_path)
    assert times(tmp_path) == ["0", "1", "2", "3"]
    assert tiny.predict(duration=1.0, out=tmp_path)["steps"] == 1


def test_a_file_that_is_edited_during_a_run_is_kept(tiny, tmp_path, monkeypatch):
    tiny.predict(out=tmp_path)
    midway(monkeypatch, lambda: (tmp_path / "history.csv").write_text("mine"))
    tiny.predict(out=tmp_path)
    assert (tmp_path / "history.csv.kept").read_text() == "mine"


@pytest.mark.parametrize("record", [None, ""])
def test_a_users_own_sweep_table_is_kept(copy, record):
    folder = copy.path / "results/sweep-nu"
    folder.mkdir(parents=True)
    for name in ("sweep.csv", ".partial-notes"):
        (folder / name).write_text("mine")
    if record is not None:
        (folder / ".pydevprop.json").write_text(record)
    copy.sweep("nu", [0.01], duration=1.0)
    assert (folder / "sweep.csv").read_text().startswith("nu,")
    for name in ("sweep.csv.kept", ".partial-notes"):
        assert (folder / name).read_text() == "mine"


@pytest.mark.parametrize("lose", [Path.unlink, truncate])
def test_a_result_without_its_record_loses_no_edit(tiny, tmp_path, lose):
    tiny.predict(out=tmp_path)
    lose(tmp_path / ".pydevprop.json")
    for name in ("system/fvSchemes", "3/U", "constant/notes"):
        (tmp_path / name).write_text("mine")
    tiny.predict(duration=1.0, out=tmp_path)
    assert times(tmp_path) == ["0", "1"]
    for name in ("system/fvSchemes.kept", "earlier.kept/3/U", "constant/notes"):
        assert (tmp_path / name).read_text() == "mine"
    assert not list(tmp_path.glob("constant/polyMesh/*.kept"))  # those are the same as before


def test_what_was_made_from_earlier_fields_is_moved_aside(tiny, tmp_path):
    tiny.predict(out=tmp_path)
    programs.run(tmp_path, "postProcess", "-funcs", "(vorticity fieldMinMax(p))")
    tiny.predict(duration=1.0, out=tmp_path)
    assert times(tmp_path) == ["0", "1"] and not (tmp_path / "postProcessing").exists()
    found = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("vorticity")}
    assert found == {f"earlier.kept/{time}/vorticity" for time in range(4)}
    assert (tmp_path / "earlier.kept/postProcessing").is_dir()


def test_nothing_is_written_or_deleted_through_a_link(tiny, tmp_path):
    out, mine = tmp_path / "out", tmp_path / "mine"
    tiny.predict(out=out)
    (out / "system").rename(mine)
    (out / "system").symlink_to(mine)
    before = checksums(mine)
    tiny.predict(duration=1.0, out=out)
    assert checksums(mine) == before and (out / "system.kept").is_symlink()


def test_a_report_waits_for_another_writer_and_keeps_a_users_page(copy, no_pictures):
    folder = copy.path / "report"
    with ThreadPoolExecutor(1) as pool:
        with replacing(folder):
            report = pool.submit(copy.report)
            (folder / "index.html").write_text("mine")
        assert "pydevprop report" in report.result().read_text()
    assert (folder / "index.html.kept").read_text() == "mine"


def test_damaged_findings_are_named_and_left_out(copy, caplog, no_pictures):
    configure(copy, scalars=DYE)
    copy.transport(duration=2.0)
    [first] = (copy.path / "report/data").iterdir()
    second = shutil.copytree(first, first.with_name(f"transport-{'0' * 16}"))
    damaged = [first / "numbers.json", second / "dye.npy"]
    for path in damaged:
        truncate(path)
    metrics = json.loads(copy.report().with_name("metrics.json").read_text())
    assert metrics["transport"] == {}
    assert all(f"{path} is damaged" in caplog.text for path in damaged)


def test_a_damaged_cache_is_made_again(tiny, copy):
    shutil.rmtree(copy.path / "database")
    for pattern in ("case-*/velocity.npy", "runs/run-*/end_velocity.npy"):
        truncate(min((copy.path / "work").glob(pattern)))
    copy.build()
    assert stored_arrays(copy) == stored_arrays(tiny)


def test_a_read_only_study_gives_results_elsewhere(copy, tmp_path):
    configure(copy, scalars=DYE)
    replace_text(copy.path / "case/system/parameters", "reynolds 200.0;", "reynolds 200.0; // so")
    before = checksums(copy.path)
    program = """
import sys
from pydevprop.cli.main import main
study, out = sys.argv[1:]
statuses = [main([name, study, "--out", f"{out}/{name}"]) for name in ("predict", "transport")]
print(*statuses, main(["predict", study]))
"""
    # Root heeds permissions only without this capability.
    ordinary = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    words = [*ordinary, sys.executable, "-c", program, copy.path, tmp_path]
    subprocess.run(["chmod", "-R", "a-w", copy.path], check=True)
    done = subprocess.run(words, capture_output=True, text=True)
    subprocess.run(["chmod", "-R", "u+w", copy.path], check=True)
    assert done.stdout.endswith("0 0 2\n"), done.stderr
    assert "Cannot write into" in done.stderr
    assert (tmp_path / "transport/0/dye").exists() and checksums(copy.path) == before


@pytest.mark.parametrize("how", ["predict", "transport"])
def test_a_run_beyond_the_disk_is_refused_with_its_size(copy, tmp_path, monkeypatch, how):
    configure(copy, scalars=DYE)
    run = getattr(copy, how)
    small = Path(run(duration=2.0, write_every=1)["folder"])
    folder = time_folders(small)[1]
    each = sum(512 * path.stat().st_blocks for path in (folder, *folder.iterdir()))
    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match=r"room for 1\.0 GB. Give --write-every") as caught:
        run(duration=900_000, out=tmp_path / "out", write_every=1)
    count, size = re.search(r"([\d,]+) time folders, about (\S+) GB", str(caught.value)).groups()
    assert 1e9 * float(size) == pytest.approx(int(count.replace(",", "")) * each, rel=0.35)
    assert not (tmp_path / "out").exists()


def test_a_huge_sweep_gives_its_time_before_it_starts(copy, caplog, monkeypatch):
    announce = forecast.announce

    def interrupted(*arguments):
        announce(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(forecast, "announce", interrupted)
    values = [0.01 + 1e-8 * i for i in range(100_000)]
    with caplog.at_level(logging.INFO, "pydevprop"), pytest.raises(KeyboardInterrupt):
        copy.sweep("nu", values, duration=1000.0, jobs=1)
    assert re.search(r"100,000 points: about [\d,]+ (hours|minutes)", caplog.text)
    monkeypatch.setattr(forecast, "memory_limit", lambda: 8e9)
    with pytest.raises(InputError, match="GB of memory"):
        copy.sweep("nu", values[:64], duration=1e6)
