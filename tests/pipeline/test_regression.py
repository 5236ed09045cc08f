"""The coarse cylinder against live pisoFoam runs."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import call, configure, contents_of, loads_of, settings_of

from pydevprop import Study
from pydevprop.kernels.kernel import Kernel
from pydevprop.linalg.block_rows import BlockRows
from pydevprop.study.flows import study_flows
from pydevprop.study.methods import SPLIT
from pydevprop.validation.measures import Comparison
from pydevprop.validation.truth import truth
from pydevprop.validation.validation import missed_bounds

BOUNDS = {
    "base": {
        "single_step": 8e-5,
        "mean_velocity": 1e-4,
        "mean_drag": 0.003,
        "rms_lift": 0.015,
        "frequency": 0.002,
    },
    "inlet120": {
        "single_step": 4e-4,
        "mean_velocity": 1e-3,
        "mean_drag": 0.04,
        "rms_lift": 0.09,
        "frequency": 0.012,
    },
    "spin22": {
        "single_step": 6.5e-4,
        "mean_velocity": 1.7e-3,
        "mean_force": 0.07,
        "frequency": 0.008,
    },
    "wobble": {"single_step": 8e-4, "mean_velocity": 3e-3, "lift_history": 0.28},
}


@pytest.fixture(scope="module")
def outcome(coarse):
    configure(coarse, bounds=BOUNDS)
    return coarse.validate(list(BOUNDS), method="split", baselines=False)


def test_every_bound_holds(outcome):
    assert outcome["missed"] == []


def test_the_verdict_follows_the_true_errors(outcome):
    verdicts = {name: found["verdict"] for name, found in outcome["conditions"].items()}
    assert outcome["conditions"]["base"]["trusted_share"] == 1
    assert verdicts["base"]["mean_force"]["trusted"]
    assert not verdicts["spin22"]["mean_force"]["trusted"]
    for name in ("inlet120", "spin22"):
        found = outcome["conditions"][name]
        assert 0.7 < found["estimated_errors"]["mean_force"] / found["errors"]["mean_force"] < 1.5


@pytest.mark.parametrize("method", ["direct", "auto"])
def test_the_direct_step_is_right_where_the_kernel_is_not(coarse, outcome, method, no_report):
    found = coarse.validate(list(BOUNDS), method=method, baselines=False)["conditions"]
    assert all(each["trusted_share"] == 1 for each in found.values())
    # The wobble beats against the shedding, so its means need more than these 40 steps.
    unsure = [name for name, each in found.items() if not each["verdict"]["mean_force"]["trusted"]]
    assert unsure == ["wobble"]
    assert found["wobble"]["errors"]["lift_history"] < (0.03 if method == "direct" else 0.15)
    for name in ("base", "inlet120", "spin22"):
        errors = found[name]["errors"]
        assert max(errors[key] for key in ("mean_force", "frequency", "peak_shear")) < 0.015
        assert max(errors["rms_lift"], errors["pressure_drop"]) < 0.02


def test_the_propagator_beats_the_nearest_neighbour(outcome):
    for found in outcome["conditions"].values():
        assert found["errors"]["single_step"] < found["nearest_neighbour"]["single_step"] / 4


def test_the_estimate_follows_the_true_error(outcome):
    for name in ("inlet120", "spin22"):
        growth = outcome["conditions"][name]["growth"]
        assert 1 / 4 < np.mean(growth["estimate"]) / np.mean(growth["single_step"]) < 4


@pytest.mark.parametrize("diagonal", [0.0, 1.0], ids=["zero", "identity"])
def test_the_regression_fails_with_a_wrong_kernel(coarse, outcome, diagonal):
    predictor = contents_of(coarse.database).predictor
    cells = np.arange(predictor.mesh.cells)
    blocks = np.tile(np.float32(diagonal) * np.eye(2, dtype=np.float32), (len(cells), 1, 1))
    wrong = Kernel(BlockRows.gather(cells, cells, blocks, len(cells)))
    propagators = predictor.propagators
    references = [replace(r, kernels=[wrong] * len(r.kernels)) for r in propagators.references]
    predictor = replace(predictor, propagators=replace(propagators, references=references))
    flows = study_flows(settings_of(coarse))
    for name in ("inlet120", "spin22"):
        exact = truth(flows, name, predictor.step, flows.settings.validation.steps)
        comparison = Comparison.of(predictor, flows.condition(name), exact)
        assert missed_bounds(name, comparison.prediction(SPLIT)[0], BOUNDS[name])


def test_the_report_is_self_contained(coarse, outcome):
    page = (coarse.path / "report/index.html").read_text()
    assert page.count("<img") == page.count('src="data:image/') >= 7
    without_images = re.sub(r'src="data:image/\w+;base64,[\w+/=]*"', "", page)
    assert "</html>" in without_images
    assert not re.search(r"https?:|\b(src|href|srcset)=|url\(|@import", without_images)
    metrics = json.loads((coarse.path / "report/metrics.json").read_text())
    assert (
        metrics["validation"]["split"]["inlet120"]["errors"]
        == outcome["conditions"]["inlet120"]["errors"]
    )


def test_a_missed_bound_fails_the_command(copy):
    configure(copy, bounds={"base": {"linear": {"mean_velocity": 1e-9}}})
    done = call("validate", copy.path, "--condition", "base", "--linear")
    assert done.returncode == 1 and "Missed: base: mean_velocity" in done.stderr
    found = json.loads((copy.path / "report/metrics.json").read_text())["validation"]["linear"][
        "base"
    ]
    assert [run["time_step"] > 0.04 for run in found["larger_steps"]] == [True] * 4


@pytest.mark.long
def test_refining_cures_fast_rotation(coarse, outcome, tmp_path):
    study = Study(shutil.copytree(coarse.path, tmp_path / "study"))
    before = study.predict("spin90", 40.0, write_every=40, method="split")
    refined = study.predict("spin90", 60.0, write_every=60, refine=True)
    assert refined["trusted"] and not before["trusted"] and refined["kernel_steps"] == 60

    added = contents_of(study.database).predictor.propagators.references[1].series
    database = study.database
    loads = [
        loads_of(database, u, p, added.controls)[0, :2].sum(axis=0)
        for u, p in zip(added.velocity, added.pressure, strict=True)
    ]
    exact = np.mean(loads[: round(10 * (added.facts["period"] or 1))], axis=0)
    assert refined["walls"]["cylinder"]["mean_force"][:2] == pytest.approx(exact[:2], rel=0.02)
    assert before["walls"]["cylinder"]["mean_force"][:2] != pytest.approx(exact[:2], rel=0.1)

    shutil.rmtree(study.path / "work")
    assert study.predict("spin90", 60.0, write_every=60, refine=True)["trusted"]
    assert not (study.path / "work").exists()
    assert len(study.build().info()["references"]) == 2
