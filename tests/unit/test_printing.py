"""What the commands show on the terminal."""

import logging

import numpy as np

from pydevprop.base.progress import bar
from pydevprop.cli.printing import print_sweep
from pydevprop.solver.recurrence import Recurrence


def test_a_steady_sweep_shows_no_frequency_and_no_noise(capsys):
    table = {
        "speed": np.array([1.0, 2.0]),
        "other_state": np.zeros(2, bool),
        "trusted": np.ones(2, bool),
        "frequency": np.full(2, np.nan),
        "wall.mean_cl": np.array([-3e-8, 0.25]),
        "wall.rms_cl": np.array([1e-8, 2e-8]),
        "pressure_drop": np.array([2e-9, np.nan]),
    }
    print_sweep(table, ["speed"])
    assert [line.split() for line in capsys.readouterr().out.splitlines()] == [
        ["speed", "trusted", "wall.mean_cl", "pressure_drop"],
        ["1", "1", "0", "2e-09"],
        ["2", "1", "0.25", "nan"],
    ]


def test_a_bar_gives_no_time_from_its_first_step_alone(caplog):
    with caplog.at_level(logging.INFO, "pydevprop"), bar("Work", 1000) as progress:
        progress.update()
        assert "left" not in str(progress)
        progress.update(20)
        assert "left" in str(progress)


def test_a_flow_that_is_farther_off_than_it_swings_does_not_repeat():
    assert str(Recurrence(False, 2.0, 1.3)) == "no period yet"
    assert str(Recurrence(False, 2.0, 0.05)) == "repeats to 5.0%"
