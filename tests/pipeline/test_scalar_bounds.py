"""Scalars keep their bounds and their totals, whenever and however fast their inputs change."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tomlkit
from support import box

from pydevprop import InputError, Study
from pydevprop.openfoam import fields
from pydevprop.scalars import audits
from pydevprop.scalars.compiled.substeps import clip_keeping_total
from pydevprop.scalars.kinetics import Kinetics

STEP = 0.5  # s
CELLS = (16, 6, 1)
BOTH = pytest.mark.parametrize("how", ["predict", "transport"])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """4 m by 1 m by 1 m, with a uniform flow of 1 m/s."""
    folder = tmp_path_factory.mktemp("plug")
    case = box(folder / "case", cells=CELLS, size=(4, 1, 1), top="slip", bottom="slip")
    values = {
        "propagator.kernel": "none",
        "propagator.step": STEP,
        "reference.spin_up": 1,
        "reference.duration": 1,
    }
    study = Study.init(folder / "study", case=case, values=values)
    study.build()
    return study


@pytest.fixture
def plug(built, tmp_path):
    return Study(shutil.copytree(built.path, tmp_path / "study"))


def dye(inlet, **more):
    return {"diffusivity": 0, "boundary": {"left": {"value": inlet}}, **more}


def run(study, how, duration, **scalars):
    path = study.path / "study.toml"
    path.write_text(tomlkit.dumps(tomlkit.parse(path.read_text()).unwrap() | {"scalars": scalars}))
    if how == "predict":
        return study.predict("base", float(duration), method="direct")
    return study.transport("base", float(duration), jobs=1)


def history(summary):
    path = Path(summary["folder"]) / "history.csv"
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="")


def last_field(summary, name):
    path = Path(summary["folder"]) / f"{summary['duration']:.10g}" / name
    return fields.read_cells(path, (np.prod(CELLS),))


@BOTH
def test_a_dose_within_a_step_arrives_whole(plug, how):
    (plug.path / "dose.csv").write_text("time,value\n0,0\n1.3,0\n1.35,4\n1.4,0\n")
    doses = {
        f"at{i}": dye(f"step(t - {start})*step({start + 0.2} - t)")
        for i, start in enumerate([1.0, 1.13, 1.3, 1.41])
    }
    doses |= {
        "brief": dye("200*step(0.0005 - abs(t - 1.2345))"),
        "smooth": dye("0.2*exp(-((t - 1.33)/0.004)**2)/(0.004*sqrt(pi))"),
        "table": dye("dose.csv"),
        "repeated": dye("10*step(t - 0.31)*step(0.32 - t)", period=1.1),
        "remainder": dye("10*step(t % 1.1 - 0.31)*step(0.32 - t % 1.1)"),
        "staggered": dye("step(t - 1.03 - y/2)*step(1.23 + y/2 - t)"),
        "source": dye(0, source="step(t - 1.13)*step(1.33 - t)*step(1 - x)"),
        "flux": {
            "diffusivity": 1e-6,
            "boundary": {
                "left": {"value": 0},
                "top": {"flux": "4*step(t - 1.13)*step(1.18 - t)*step(1 - x)"},
            },
        },
    }
    summary = run(plug, how, 2, **doses)  # none has reached the outlet yet
    for name, found in summary["scalars"].items():
        assert 4 * history(summary)[f"{name}.average"][-1] == pytest.approx(0.2, rel=4e-3), name
        assert found["min"] >= 0 and found["balance"] < 1e-6, name
    assert summary["trusted"]


@pytest.mark.parametrize("start", [30.0, 30.3])
def test_a_late_dose_leaves_whole(plug, start):
    summary = run(plug, "transport", 60, C=dye(f"step(t - {start})*step({start + 0.2} - t)"))
    assert STEP * history(summary)["right.C.flux"].sum() == pytest.approx(0.2, rel=1e-4)
    assert history(summary)["right.C.mean"].min() >= 0
    assert summary["scalars"]["C"]["min"] >= 0 and summary["trusted"]


@BOTH
def test_a_reaction_that_switches_on_is_exact_and_never_negative(plug, how):
    source = "-5*C*C*step(t - 1.13)*step(100 - t)"
    summary = run(plug, how, 2.5, C=dye(1, start=1, source=source))
    assert last_field(summary, "C").min() == pytest.approx(1 / (1 + 5 * 1.37), rel=3e-3)
    assert summary["scalars"]["C"]["min"] > 0
    assert summary["trusted"] or how == "predict"  # which says that it has not settled


@BOTH
def test_stiff_sources_are_exact_and_never_negative(plug, how):
    summary = run(
        plug,
        how,
        0.5,
        fed={"diffusivity": 0, "source": "1 - 10000*fed*fed"},
        quenched={"diffusivity": 0, "start": 1, "source": "-1e6*quenched**2*step(t - 0.13)"},
        spent={"diffusivity": 0, "start": 1, "source": "-20*sqrt(spent)"},
        A={"diffusivity": 0, "start": 1, "source": "-1e5*A*B"},
        B={"diffusivity": 0, "start": 0.4, "source": "-1e5*A*B"},
        product={"diffusivity": 0, "source": "1e5*A*B"},
    )
    exact = {"fed": 0.01, "quenched": 0, "spent": 0, "A": 0.6, "B": 0, "product": 0.4}
    for name, value in exact.items():
        assert last_field(summary, name) == pytest.approx(value, rel=2e-3, abs=1e-5), name
        assert summary["scalars"][name]["min"] >= 0


def test_a_smooth_pulse_is_trusted(plug):
    summary = run(plug, "transport", 400, C=dye("exp(-((t - 200)/30)**2)"))
    left = STEP * history(summary)["right.C.flux"].sum()
    assert left == pytest.approx(30 * np.sqrt(np.pi), rel=1e-4)
    assert summary["trusted"] and summary["verdict"]["C"]["error"] < 0.01


def test_what_goes_wrong_between_the_ends_is_not_trusted(plug, monkeypatch):
    """Half-steps of a reaction cannot follow a narrow sink that the flow crosses in one step."""
    monkeypatch.setattr(audits, "MOST_REPLACED", 1)
    source = "-8*C*step(x - 3.5)*step(t - 15)*step(36 - t)"
    summary = run(plug, "transport", 55, C=dye(1, start=1, source=source), other=dye(1, start=1))
    assert not summary["trusted"] and not summary["verdict"]["C"]["trusted"]
    assert "from t = 25 to 35 s" in summary["verdict"]["C"]["where"]
    assert summary["verdict"]["other"]["trusted"]


def test_an_input_far_too_fast_for_a_step_is_refused(plug):
    with pytest.raises(InputError, match="changes too fast"):
        run(plug, "predict", 1, C=dye("sin(1e7*t)"))


@BOTH
def test_an_unbounded_scheme_stays_in_its_bounds(plug, how):
    found = run(plug, how, 3, C=dye("step(y - 0.5)", scheme="linear"))["scalars"]["C"]
    assert found["min"] >= 0 and found["max"] <= 1 and found["balance"] < 1e-6


@BOTH
def test_a_scalar_beyond_its_bounds_is_not_trusted(plug, how, monkeypatch):
    monkeypatch.setattr(Kinetics, "confined", lambda _, scalar_state, time: scalar_state)
    summary = run(plug, how, 3, C=dye(1, scheme="linear"), other=dye(1, start=1))
    assert not summary["verdict"]["C"]["trusted"] and summary["verdict"]["other"]["trusted"]
    assert "passes the bounds" in summary["warning"]


@pytest.mark.parametrize(
    ("before", "high", "after"),
    [
        ([1.2, 1, 0.5, 0], 1, [1, 1, 0.7, 0]),  # what is unmixed stays so
        ([1.9, 1, 0.5, 0], 1, [1, 1, 0.75 + 0.25 * 0.52, 0.52]),  # unless it must take some
        ([-0.1, 0, 0.5, 1], np.inf, [0, 0, 0.4, 1]),
        ([1.5, 1, 1, 0.9], 1, [1.5, 1, 1, 0.9]),  # no room: the total matters more
    ],
)
def test_clipping_keeps_the_total(before, high, after):
    values = np.array(before, float)
    clip_keeping_total(np.ones(4), values, (0.0, float(high)))
    assert values == pytest.approx(after)


@BOTH
def test_the_coefficient_of_variation(plug, how):
    """Without diffusion, the inlet's profile reaches the outlet as it is."""
    scalars = {"half": dye("step(y - 0.5)"), "ramp": dye("y"), "mixed": dye(2), "none": dye(0)}
    summary = run(plug, how, 20, **scalars)
    found = {name: each["patches"]["right"]["cov"] for name, each in summary["scalars"].items()}
    ramp = np.std((np.arange(6) + 0.5) / 6) / 0.5
    assert found == pytest.approx({"half": 1, "ramp": ramp, "mixed": 0, "none": None}, abs=5e-3)


@BOTH
def test_the_coefficient_of_variation_is_weighted_by_flow(plug, how):
    """The upper half has three times the flow, so three quarters of what enters is dye."""
    path = plug.path / "study.toml"
    uneven = {"uneven": {"boundary": {"left": {"velocity": ["0.5 + step(y - 0.5)", 0, 0]}}}}
    added = {"conditions": uneven, "scalars": {"C": dye("step(y - 0.5)")}}
    path.write_text(tomlkit.dumps(tomlkit.parse(path.read_text()).unwrap() | added))
    inlet = getattr(plug, how)("uneven", 2.0)["scalars"]["C"]["patches"]["left"]
    assert inlet["cov"] == pytest.approx(np.sqrt(0.75 * 0.25) / 0.75, rel=1e-4)
