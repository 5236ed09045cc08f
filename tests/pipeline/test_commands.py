"""The commands, and what they leave on disk."""

import csv
import gzip
import json
import os
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import pyvista
from support import INFLOW, ROOT, TINY, call, command, configure, contents_of, example

from pydevprop import InputError
from pydevprop.openfoam import fields, programs
from pydevprop.openfoam.times import time_folders
from pydevprop.report import pictures


def test_run_ends_with_a_picture_a_report_and_the_speed(coarse):
    done = call("run", coarse.path)
    assert done.returncode == 0 and "times faster than pisoFoam" in done.stdout
    result = coarse.path / "results/inlet120"
    assert (result / "flow.png").stat().st_size > 10_000
    summary = json.loads((result / "summary.json").read_text())
    written = [int(folder.name) for folder in time_folders(result)]
    assert written == sorted({*range(101), *range(summary["steps"] - 10, summary["steps"] + 1)})
    assert summary["trusted"] and 0.2 < summary["strouhal"] < 0.25


def test_pisofoam_restarts_from_a_prediction_and_pyvista_reads_it(coarse, database, tmp_path):
    result, out = database.predict(5.0, INFLOW), tmp_path / "out"
    result.write(out, every=2, probes=[(4, 0, 0)])
    assert [path.name for path in time_folders(out)] == ["0", "2", "4", "5"]
    reader = pyvista.OpenFOAMReader(str(out / "case.foam"))
    reader.set_active_time_value(5.0)
    cells = reader.read()["internalMesh"].cell_data
    assert np.allclose(cells["U"], result.velocity[5]) and np.allclose(
        cells["p"], result.pressure[5]
    )
    assert np.allclose(cells["UMean"], result.mean_velocity, atol=1e-6)
    grid = result.to_pyvista(-1)
    assert np.allclose(
        grid.cell_centers().points,
        contents_of(database).case.mesh.position[: grid.n_cells],
        atol=0.1,
    )

    rows = list(csv.DictReader((out / "history.csv").open()))
    assert [float(row["cylinder.force_y"]) for row in rows] == pytest.approx(
        result.forces["cylinder"][:, 1]
    )
    assert float(rows[3]["probe0.p"]) == pytest.approx(result.probe([(4, 0, 0)])[3, 0, 3])

    programs.run(out, "pisoFoam")
    followed = fields.read_cells(out / "6/U", result.velocity[0].shape)
    ours = database.predict(1.0, INFLOW, start=out / "5").velocity[1]
    assert contents_of(database).case.mesh.relative_error(ours, followed) < 0.003
    result.write(out)
    assert np.array_equal(fields.read_cells(out / "earlier.kept/6/U", followed.shape), followed)


def test_start_folders_in_every_form(database, tmp_path):
    result = database.predict(1.0, INFLOW)
    result.write(tmp_path / "out")
    path, expected = tmp_path / "out/1/U", result.velocity[1, :, :2]
    binary = path.read_bytes()
    rows = [f"({x:.9g} {y:.9g} 0)" for x, y in expected]

    def text(rows, count=None):
        lines = ["internalField nonuniform List<vector>", str(count or len(expected)), "("]
        return "\r\n".join([*lines, "// rows", *rows, ")", ";"]).encode()

    for content in (binary, text(rows)):
        path.write_bytes(content)
        assert np.allclose(contents_of(database).start(path.parent), expected)
    for content, message in (
        (binary[: len(binary) // 2], "truncated"),
        (text(rows)[:-2000], "truncated"),
        (text(rows[1:]), "truncated"),
        (text(["(nan 0 0)", *rows[1:]]), "not finite"),
        (text(rows[:100], 100), "another mesh"),
        (text(np.random.default_rng(0).permutation(rows)), "another mesh"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"U, internalField.*{message}"):
            database.predict(1.0, start=path.parent)
    path.unlink()
    path.with_suffix(".gz").write_bytes(gzip.compress(binary))
    assert np.allclose(contents_of(database).start(path.parent), expected)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["predict", "--condition", "inlet12"], "Did you mean 'inlet120'"),
        (["predict", "--duration", "-1"], "positive"),
        (["predict", "--write-every", "0"], "1 or more"),
        (["predict", "--start", "nowhere"], "no velocity file"),
        (["predict", "--out", "CASE"], "not an earlier prediction"),
        (["sweep", "--vary", "boundary.cylindre.omega=0:1:3"], "Did you mean 'cylinder'"),
        (["analyse", "--topic", "timng"], "Did you mean 'timing'"),
        (["init", "--template", "cylinder"], "not empty"),
        (["build", "--jobs", "0"], "1 or more"),
    ],
)
def test_bad_input_exits_with_2(tiny, words, message):
    words = [tiny.path / "case" if word == "CASE" else word for word in words]
    done = call(words[0], tiny.path, *words[1:])
    assert done.returncode == 2 and message in done.stderr


def test_a_diverged_run_fails_and_keeps_its_steps(copy):
    configure(copy, conditions={"wild": {"nu": "0.01 + 1e4*step(t - 1.2)"}})
    done = call("predict", copy.path, "--condition", "wild")
    assert done.returncode == 1 and "diverged" in done.stderr
    summary = json.loads((copy.path / "results/wild/summary.json").read_text())
    assert summary["diverged"] and not summary["trusted"] and summary["steps"] == 1


def test_sweep(coarse):
    words = ("--vary", "boundary.inlet.velocity=0.9:1.2:4", "--duration", 60)
    assert call("sweep", coarse.path, *words).returncode == 0
    folder = coarse.path / "results/sweep-boundary.inlet.velocity"
    table = np.genfromtxt(folder / "sweep.csv", delimiter=",", names=True)
    assert (np.diff(table["frequency"]) > 0).all() and (folder / "sweep.png").exists()
    alone = coarse.database.predict(60.0, INFLOW)
    assert table["frequency"][-1] == pytest.approx(alone.frequency, rel=0.005)


def test_the_parameter_studies(copy):
    found = copy.analyse(conditions=["base"])
    assert (np.diff(found["cutoff"]["d1"]) < 0).all() and found["cutoff"]["d1"][-1] < 1e-3
    assert (np.diff(found["solver-step"]["d2"]) < 0).all()
    assert list(found["double-step"]) == ["step = 1 s", "step = 2 s"]
    assert len(found["prediction-cutoff"]) > 1
    assert min(found["timing"]["pisoFoam"].values()) > 0
    norm = fields.read_cells(
        copy.path / "results/kernel-norm/0/kernelNorm1", (copy.database.info()["cells"],)
    )
    strongest = contents_of(copy.database).case.mesh.position[norm.argmax()]
    assert np.linalg.norm(strongest - found["kernel"]["points"][1]) < 2.5


def test_both_renderers_draw_the_same(database, quick_pictures, monkeypatch):
    monkeypatch.setattr(pictures, "_with_pyvista", quick_pictures)
    pictures.renderer.cache_clear()
    assert pictures.renderer() == "PyVista", "install OSMesa (Debian: libosmesa6)"
    view, speed = (
        pictures.View(contents_of(database).case),
        np.linalg.norm(next(database.steps()).velocity, axis=1),
    )
    panel = pictures.Panel("", speed, pictures.colours("viridis", 0, 1.5))
    plain = view._with_nearest_cells(panel.colours.to_rgba(speed, bytes=True)[None, :, :3])
    assert plain.std() > 20
    assert 0 < np.abs(view.paint([panel]).astype(int) - plain).mean() < 2


def test_info_doctor_and_foam(tiny):
    done = call("info", tiny.path, "--json")
    assert done.returncode == 0 and json.loads(done.stdout)["patches"]["outlet"] == "open"
    assert call("doctor").returncode == 0
    assert "blockMesh" in command("foam", "--", "blockMesh", "-help").stdout


def test_the_examples_on_the_cylinder(coarse, tmp_path):
    """On the full mesh, scalarTransport has a Nusselt number of 7.57."""
    found = example("feedback.py", coarse.path)
    assert found["controlled"] < 0.8 * found["free"]
    assert example("sweep.py", coarse.path)["slope"] == pytest.approx(-2.3, abs=0.5)
    heated = shutil.copytree(coarse.path, tmp_path / "cyl", ignore=shutil.ignore_patterns("work"))
    assert example("heat.py", heated)["nusselt"] == pytest.approx(7.57, rel=0.07)


def test_the_wheel_builds_a_study_and_predicts_without_openfoam(tiny, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    # Numba's cache goes by a file's time, and compiling anew would take a minute.
    for loops in (ROOT / "pydevprop").glob("*/compiled"):
        installed = tmp_path / "site" / loops.relative_to(ROOT)
        for source in loops.glob("*.py"):
            shutil.copystat(source, installed / source.name)
        if (loops / "__pycache__").exists():
            shutil.copytree(loops / "__pycache__", installed / "__pycache__")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    values = [word for key, value in TINY.items() for word in ("--set", f"{key}={value}")]
    assert command("run", "study", *values, cwd=tmp_path, env=environment).returncode == 0

    shutil.move(tmp_path / "study/database", tmp_path / "moved")
    shutil.rmtree(tmp_path / "study")
    script = (
        "import pydevprop as p; print(p.__file__, "
        "p.Database.open('moved').predict(2.0).forces['cylinder'][-1, 0])"
    )
    environment |= {"PATH": "", "PYDEVPROP_CACHE": str(tmp_path / "none")}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    ).split()
    assert printed[0].startswith(str(tmp_path)) and not (tmp_path / "none").exists()
    assert float(printed[1]) == pytest.approx(tiny.database.predict(2.0).forces["cylinder"][-1, 0])
