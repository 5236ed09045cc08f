"""The two promises: a released study opens, and a program written for that release still works."""

import functools
import json
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from support import parts, settings_of

from pydevprop import Study
from pydevprop.study.reduced_stage import taught_inputs

HERE = Path(__file__).parent
RELEASES = {
    "fd4df04": ("study-v1.tar.xz", "program.py", "expected.json"),
    "2a4bc30": ("study-v2.tar.xz", "program_v2.py", "expected-v2.json"),
}
# Relative to the largest value. The stored arrays leave room for float32 on another CPU alone.
TOLERANCES = {"stored": 1e-3, "default": 0.03, "rebuilt": 0.03}


class Outcome(NamedTuple):
    found: dict
    expected: dict
    study: Path  # as the program has left it


@functools.cache
def outcome_of(release, folder):
    study, program, expected = (HERE / name for name in RELEASES[release])
    with tarfile.open(study) as archive:
        archive.extractall(folder, filter="data")
    words = [sys.executable, program, folder / "study"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Outcome(json.loads(done.stdout), json.loads(expected.read_text()), folder / "study")


@pytest.fixture(params=RELEASES)
def released(request, tmp_path_factory):
    return outcome_of(request.param, tmp_path_factory.getbasetemp() / request.param)


@pytest.mark.parametrize("kind", TOLERANCES)
def test_the_numbers(released, kind):
    for name, expected in released.expected[kind].items():
        limit = TOLERANCES[kind] * np.abs(expected).max()
        assert released.found[kind][name] == pytest.approx(expected, abs=limit), name


def test_the_names_shapes_and_statuses(released):
    for name, expected in released.expected["facts"].items():
        found = released.found["facts"][name]
        if isinstance(expected, dict):
            assert set(expected["keys"]) <= set(found["keys"]), name
        else:
            assert found == expected, name


@pytest.mark.parametrize("released", ["2a4bc30"], indirect=True)
def test_a_rebuild_keeps_the_recording_and_so_the_policies(released):
    """The program ends with a build. A controller's runs are filed under the recording's name."""
    study = Study(released.study)
    with tarfile.open(HERE / RELEASES["2a4bc30"][0]) as archive:
        stored = {Path(name).name for name in archive.getnames()}
    assert parts(study, "check") - stored  # so the build has taken place
    [recording] = parts(study, "series")
    assert recording in stored
    assert len(taught_inputs(settings_of(study), recording)) == 1
