"""The two promises: a released study opens, and a program written for that release still works."""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())
# Relative to the largest value. The stored kernels leave room for float32 on another CPU alone.
TOLERANCES = {"stored": 1e-3, "default": 0.03, "rebuilt": 0.03}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(HERE / "study-v1.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    words = [sys.executable, HERE / "program.py", folder / "study"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("kind", TOLERANCES)
def test_the_numbers(found, kind):
    for name, expected in EXPECTED[kind].items():
        limit = TOLERANCES[kind] * np.abs(expected).max()
        assert found[kind][name] == pytest.approx(expected, abs=limit), name


def test_the_names_shapes_and_statuses(found):
    for name, expected in EXPECTED["facts"].items():
        if isinstance(expected, dict):
            assert set(expected["keys"]) <= set(found["facts"][name]["keys"]), name
        else:
            assert found["facts"][name] == expected, name
