"""The verdict on each quantity, runs that settle, and second states. Values are pisoFoam's."""

import csv
import json

import numpy as np
import pytest
from support import ROOT, command, configure

from pydevprop import InputError, Study

FLOWS = ROOT / "tests/flows"
NO_KERNELS = {"propagator.kernel": "none"}


@pytest.fixture(scope="module")
def tandem(tmp_path_factory):
    values = NO_KERNELS | {
        "conditions.bistable.boundary.bleed.velocity": [0.022, 0, 0],
        "conditions.calm.boundary.bleed.velocity": [0.03, 0, 0],
    }
    study = Study.init(
        tmp_path_factory.mktemp("tandem") / "s", case=FLOWS / "tandem", values=values
    )
    study.build()
    return study


@pytest.mark.xdist_group("tandem")
class TestTwoBarsInADuct:
    def test_both_states_of_a_condition_are_reported(self, tandem):
        summary = tandem.predict("bistable")
        other = summary["other_state"]
        assert summary["walls"]["rear"]["mean_cd"] == pytest.approx(1.538, rel=0.03)
        assert other["walls"]["rear"]["mean_cd"] == pytest.approx(0.493, rel=0.03)
        assert other["pressure_drop"] == pytest.approx(0.0219, rel=0.01)
        assert summary["settled"] and not summary["trusted"] and "two states" in summary["warning"]
        assert not summary["verdict"]["mean_force"]["trusted"]
        stored = json.loads((tandem.path / "results/bistable/summary.json").read_text())
        assert stored["other_state"]["pressure_drop"] == other["pressure_drop"]

    def test_a_run_goes_on_until_a_slow_transient_is_over(self, tandem):
        summary = tandem.predict("calm")
        assert summary["walls"]["rear"]["mean_cd"] == pytest.approx(0.494, rel=0.03)
        assert summary["walls"]["rear"]["rms_cl"] == pytest.approx(0.069, rel=0.1)
        assert summary["settled"] and summary["trusted"] and summary["other_state"] is None
        folders = [
            path for path in (tandem.path / "results/calm").iterdir() if (path / "U").exists()
        ]
        assert len(folders) < 120 < summary["steps"]

    def test_means_that_drift_at_a_given_duration_are_not_trusted(self, tandem):
        summary = tandem.predict("calm", 3.0, write_every=100)
        assert summary["duration"] == pytest.approx(3.0)
        assert not summary["settled"] and "has not settled" in summary["warning"]
        assert not summary["verdict"]["mean_force"]["trusted"]
        assert summary["trusted_share"] == 1

    def test_a_sweep_up_and_down_shows_the_hysteresis(self, tandem):
        table = tandem.sweep("boundary.bleed.velocity.x", [0.022, 0.032], hysteresis=True, jobs=1)
        assert table["direction"].tolist() == [1, 1, -1, -1]
        assert table["rear.mean_cd"][[0, 3]] == pytest.approx([1.538, 0.493], rel=0.03)
        assert table["other_state"].tolist() == [True, False, False, True]


def test_forces_that_cancel_do_not_spoil_the_verdict_on_a_mixer(tmp_path):
    study = Study.init(tmp_path / "study", case=FLOWS / "mixer", values=NO_KERNELS)
    assert study.build().info()["direct"]["trusted"]
    summary = study.predict(write_every=1000)
    verdict = summary["verdict"]
    assert summary["trusted"] and summary["frequency"] is None
    assert verdict["pressure_drop"]["error"] < 1e-3 and verdict["C"]["trusted"]
    assert verdict["frequency"]["error"] is None and verdict["amplitude"]["error"] is None
    assert "recorded condition" in verdict["pressure_drop"]["where"]


def test_a_sweep_finds_no_shedding_below_its_onset(coarse):
    """A cylinder begins to shed near Re 47. These are 25, 33 and 67."""
    table = coarse.sweep("nu", [0.08, 0.06, 0.03], jobs=1)
    assert np.isnan(table["frequency"]).tolist() == [True, True, False]
    assert table["settled"].all() and not table["other_state"].any()


def test_only_the_quantities_that_are_needed_decide(own):
    """Just after a change of viscosity, the friction has settled sooner than the pressure."""
    strict = {"probes": [[1.5, 0.5, 0.5]], "tolerance": 5e-4}
    configure(own, conditions={"thick": {"nu": 0.1}}, predict=strict)
    step = own.database.step
    runs = (own.predict("thick", steps * step) for steps in range(3, 60))
    summary = next(run for run in runs if run["verdict"]["peak_shear"]["trusted"])
    doubted = [name for name, each in summary["verdict"].items() if not each["trusted"]]
    assert doubted and not summary["trusted"]
    configure(own, predict={"quantities": ["peak_shear"]})
    limited = own.predict("thick", summary["duration"])
    assert limited["trusted"] and limited["warning"] is None
    assert limited["verdict"] == summary["verdict"]
    configure(own, predict={"quantities": ["pressure"]})
    with pytest.raises(InputError, match="Did you mean 'pressure_drop'"):
        own.predict()


def test_a_sweep_has_probes_and_a_verdict_for_each_quantity(own):
    configure(own, predict={"probes": [[1.9, 0.45, 0.5]]})
    done = command("sweep", own.path, "--vary", "boundary.left.velocity=0.9:1.1:2", "--hysteresis")
    assert done.returncode == 0, done.stderr
    with (own.path / "results/sweep-boundary.left.velocity/sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    speeds = [float(row["probe0.U_x"]) / float(row["boundary.left.velocity"]) for row in rows]
    assert speeds == pytest.approx([1.4] * 4, rel=0.05)
    assert {row["pressure_drop.trusted"] for row in rows} == {"1"}
    with pytest.raises(InputError, match="one key on the mesh"):
        own.sweep("speed", [0.9, 1.0], method="reduced", hysteresis=True)
