"""Other machines and other users."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from support import box, command, replace_text

from pydevprop.openfoam.installation import installation

NOBODY = 65534
CODED = """type codedFixedValue; name faster; value uniform (1 0 0);
    code #{ operator==(vector(2, 0, 0)); #};"""


def with_stand_in(folder, name, body):
    path = folder / "bin" / name
    path.parent.mkdir()
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return os.environ | {"PATH": f"{path.parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.parametrize("name", ["setpriv", "prlimit"])
def test_a_wrapper_that_lacks_its_option(tmp_path, name):
    environment = with_stand_in(tmp_path, name, "echo unrecognized option >&2; exit 1")
    done = command("init", tmp_path / "study", "--case", box(tmp_path / "case"), env=environment)
    assert done.returncode == 0 and "72 cells" in done.stderr


def test_doctor_runs_what_it_calls_ready(tmp_path):
    environment = with_stand_in(tmp_path, "setpriv", 'case "$*" in *Foam*) exit 9;; esac')
    installation()
    done = command("doctor", env=environment)
    assert done.returncode == 1 and "Ready" not in done.stdout


def coded_case(folder):
    case = box(folder)
    replace_text(case / "0/U", "type fixedValue; value uniform (1 0 0);", CODED)
    replace_text(case / "constant/transportProperties", "0.05", '#calc "1.0/10"')
    return case


@pytest.fixture
def ordinary_user():
    """A folder, and an environment in which OpenFOAM runs as a user other than root."""
    with tempfile.TemporaryDirectory() as name:
        folder, environment = Path(name), dict(os.environ)
        if os.geteuid() == 0:
            folder.chmod(0o777)
            drop = f"{shutil.which('setpriv')} --reuid={NOBODY} --regid={NOBODY} --clear-groups"
            # The folder is handed over too, as that user's own would be.
            body = f'chown -R {NOBODY} "{folder}"\nHOME="{folder}" exec {drop} "$@"'
            environment = with_stand_in(folder, "setpriv", body) | {"TMPDIR": name}
            if not all(path.stat().st_mode & 1 for path in installation().root.parents):
                environment["PYDEVPROP_CACHE"] = "/var/tmp/pydevprop-tests"  # one it can read
        yield folder, environment


def test_coded_entries_for_an_ordinary_user(ordinary_user):
    folder, environment = ordinary_user
    done = command("init", folder / "study", "--case", coded_case(folder / "case"), env=environment)
    assert "speed 2 m/s" in done.stderr and "nu 0.1 m2/s" in done.stderr


def test_root_is_told_why_coded_entries_fail(tmp_path):
    done = command("init", tmp_path / "study", "--case", coded_case(tmp_path / "case"))
    assert (done.returncode, "Run as a user" in done.stderr) == (
        (2, True) if os.geteuid() == 0 else (0, False)
    )
