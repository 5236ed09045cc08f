"""The estimate of a spin-up's time follows the clock and the flow."""

import logging

import pytest
from support import box, with_k_epsilon

from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.piso import Piso
from pydevprop.recording import spinup
from pydevprop.recording.pace import runs_to_go, time_left
from pydevprop.recording.spinup import initial_state, settle


@pytest.mark.parametrize(
    ("mismatches", "runs"), [([0.8], 1), ([0.8, 0.4], 4), ([0.8, 0.79], 14), ([0.4, 0.5], 14)]
)
def test_the_runs_to_go_follow_the_fall_of_the_mismatch(mismatches, runs):
    assert runs_to_go(mismatches, 0.03, 14) == runs


def test_the_time_is_given_in_a_fitting_unit():
    assert time_left(500, 2900).endswith("another 9 to 49 min")
    assert time_left(40, 40).endswith("up to another 40 s")


def test_every_run_of_a_spin_up_but_its_last_revises_the_estimate(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(spinup, "near_cycle", lambda *_: None)  # so pisoFoam does it all
    long_duct = box(tmp_path / "case", size=(24, 1, 1), nu=1e-4, time_step=0.1)
    case = prepare(with_k_epsilon(long_duct), tmp_path / "work")
    with caplog.at_level(logging.INFO, "pydevprop"):
        settle(Piso(case, tmp_path / "work"), "base", initial_state(case), case.controls)
    *earlier, last = [line for line in caplog.messages if "at a step of" in line]
    assert earlier
    assert all("at this pace" in line for line in earlier)
    assert "at this pace" not in last
