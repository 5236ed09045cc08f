"""The two promises: a released study opens, and a program written for that release still works."""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from pydevprop import Study
from pydevprop.openfoam.case import prepare
from pydevprop.openfoam.piso import Piso, Start

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())
# Relative to the largest value. The stored kernels leave room for float32 on another CPU alone.
TOLERANCES = {"stored": 1e-3, "default": 0.03, "rebuilt": 0.03}


def unpacked(folder):
    with tarfile.open(HERE / "study-v1.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "study"


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    words = [sys.executable, HERE / "program.py", unpacked(tmp_path_factory.mktemp("released"))]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("kind", TOLERANCES)
def test_the_numbers(found, kind):
    for name, expected in EXPECTED[kind].items():
        if (kind, name) == ("default", "pressure"):
            continue  # a corrected result, which the next test holds to pisoFoam
        limit = TOLERANCES[kind] * np.abs(expected).max()
        assert found[kind][name] == pytest.approx(expected, abs=limit), name


@pytest.mark.filterwarnings("ignore::pydevprop.TrustWarning")
def test_the_default_pressure_is_corrected_and_split_keeps_the_released_one(found, tmp_path):
    path, faster = unpacked(tmp_path), {"inlet": {"velocity": (1.02, 0, 0)}}
    released = np.array(EXPECTED["default"]["pressure"])
    result = Study(path).database.predict(2.0, faster, method="split")
    assert result.pressure[:, ::61] == pytest.approx(released, abs=1e-3 * np.abs(released).max())

    case = prepare(path / "case", tmp_path / "work")
    start = Start(result.velocity[0][:, case.mesh.axes].astype(float), result.pressure[0])
    steps, controls = round(2 / case.time_step), case.condition({"boundary": faster}).at(0.0)
    run = Piso(case, tmp_path / "runs").run("test", start, controls, case.time_step, steps, steps)
    ours, theirs = (
        np.abs(pressure[-1] - run.pressure[-1, ::61]).max()
        for pressure in (found["default"]["pressure"], released)
    )
    assert ours < theirs / 3


def test_the_names_shapes_and_statuses(found):
    for name, expected in EXPECTED["facts"].items():
        if isinstance(expected, dict):
            assert set(expected["keys"]) <= set(found["facts"][name]["keys"]), name
        else:
            assert found["facts"][name] == expected, name
