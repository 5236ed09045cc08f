"""Scalars against exact solutions, and with a pulsing flow against OpenFOAM."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import tomlkit
from support import (
    KERNELS,
    NO_KERNELS,
    append_text,
    box,
    call,
    contents_of,
    foam_file,
    replace_text,
    settings_of,
)

from pydevprop import DivergedError, InputError, Study
from pydevprop.openfoam import fields, programs

INLET = {"left": {"value": 1}}


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    """Steady, 4 m by 1 m, at 1 m/s."""
    folder = tmp_path_factory.mktemp("channel")
    case = box(folder / "case", cells=(24, 16, 1), size=(4, 1, 1), nu=0.02)
    values = NO_KERNELS | {"conditions.still.boundary.left.velocity": [0, 0, 0]}
    study = Study.init(folder / "study", case=case, values=values)
    study.build()
    return study


def declare(study, **scalars):
    path = study.path / "study.toml"
    path.write_text(tomlkit.dumps(tomlkit.parse(path.read_text()).unwrap() | {"scalars": scalars}))


def last_field(summary, name):
    folder = f"{summary['folder']}/{summary['duration']:.10g}/{name}"
    return fields.read_cells(Path(folder), (24 * 16,))


@pytest.mark.parametrize("how", ["predict", "transport"])
def test_diffusion_decay_and_reactions_are_exact(channel, how):
    declare(
        channel,
        heat={"diffusivity": 0.01, "start": "300 + cos(pi*y)"},
        old={"diffusivity": 0.01, "start": 2, "source": "0.1 - 0.2*old"},
        grown={"diffusivity": 0, "start": 0.1, "source": "0.4*grown*(1 - grown)"},
        fed={"diffusivity": 0.01, "source": "0.3*old + sin(0.5*t)"},
    )
    summary = getattr(channel, how)("still" if how == "transport" else "base", 10.0)
    t, y = summary["duration"], contents_of(channel.database).case.mesh.points[: 24 * 16, 1]
    fallen = np.exp(-0.2 * t)
    assert last_field(summary, "old") == pytest.approx(0.5 + 1.5 * fallen, rel=1e-4)
    assert last_field(summary, "grown") == pytest.approx(1 / (1 + 9 * np.exp(-0.4 * t)), rel=2e-3)
    fed = 0.3 * (0.5 * t + 7.5 * (1 - fallen)) + 2 * (1 - np.cos(0.5 * t))
    assert last_field(summary, "fed") == pytest.approx(fed, rel=2e-3)
    if how == "transport":  # without a flow
        exact = np.cos(np.pi * y) * np.exp(-0.01 * np.pi**2 * t)
        assert last_field(summary, "heat") - 300 == pytest.approx(exact, abs=2e-3)
    assert summary["trusted"] or how == "predict"  # which says that they have not settled
    assert max(found["balance"] for found in summary["scalars"].values()) < 1e-6


def test_the_mean_residence_time_is_volume_over_flow_rate(channel):
    declare(channel, dye={"diffusivity": 1e-3, "boundary": INLET})
    tracer = channel.transport(duration=60.0)["scalars"]["dye"]["residence_time"]
    assert tracer["mean"] == pytest.approx(4, rel=0.01)
    assert channel.transport(duration=3.0)["scalars"]["dye"]["residence_time"]["mean"] is None
    channel.report()
    assert "mean residence time" in (channel.path / "report/index.html").read_text()


def test_a_run_waits_for_the_scalar_at_the_walls(channel):
    """The slow fluid there fills last. In the end the dye is 1 everywhere."""
    declare(channel, dye={"diffusivity": 1e-3, "boundary": INLET})
    summary = channel.predict(write_every=1000)
    assert summary["verdict"]["dye"]["trusted"]
    for patch in summary["scalars"]["dye"]["patches"].values():
        assert patch["mean"] == pytest.approx(1, abs=0.005)


def test_a_sweep_up_and_down_carries_its_scalars_on(channel):
    declare(channel, dye={"diffusivity": 1e-2, "boundary": INLET})
    table = channel.sweep("boundary.left.velocity", [1, 1.01], duration=3, hysteresis=True)
    arrived = table["right.dye.mean"]
    assert arrived[0] < 0.5 and arrived[-1] > 0.95


@pytest.mark.long
def test_100000_steps_keep_the_total_and_the_bounds(channel):
    """The inlet never stops switching, so that every step has sharp fronts."""
    switching = {"left": {"value": "step(sin(0.05*t))*step(y - 0.5)"}}
    declare(channel, dye={"diffusivity": 1e-4, "boundary": switching})
    summary = channel.transport(duration=100_000 * channel.database.step)
    dye = summary["scalars"]["dye"]
    assert summary["steps"] == 100_000 and dye["balance"] < 1e-6
    assert -0.01 < dye["min"] <= 0 and 0.99 < dye["max"] < 1.01
    assert dye["patches"]["right"]["flux"] == pytest.approx(0.25, rel=0.01)


def test_transport_follows_inputs_that_swing_within_a_step(channel):
    declare(channel, dye={"diffusivity": 1e-2, "boundary": {"left": {"value": "sin(20*t)"}}})
    carried = channel.transport(duration=2.0)
    predicted = last_field(channel.predict(duration=carried["duration"]), "dye")
    assert last_field(carried, "dye") == pytest.approx(predicted, abs=0.02 * predicted.max())
    assert carried["trusted"]


def test_a_result_holds_its_scalars_and_goes_on_from_them(channel, tmp_path):
    declare(channel, T={"diffusivity": 0.02, "boundary": {"top": {"flux": 0.5}} | INLET})
    result = pickle.loads(pickle.dumps(channel.database.predict(3.0)))
    assert result.patches["top"]["T.flux"] == pytest.approx(-0.5 * 4)
    result.write(tmp_path / "out")
    later = channel.database.predict(1.0, start=tmp_path / f"out/{result.times[-1]:.10g}")
    assert np.array_equal(later.scalars["T"][0], result.scalars["T"][-1])
    assert np.ptp(later.scalars["T"][0]) > 1
    programs.run(tmp_path / "out", "postProcess", "-func", "mag(T)", "-latestTime")


@pytest.mark.parametrize(
    ("scalars", "error", "words"),
    [
        ({"T": {"diffusivity": -1}}, InputError, "diffusivity cannot be -1"),
        ({"T": {"diffusivity": 1, "boundary": {"lfet": {"value": 1}}}}, InputError, "mean 'left'"),
        ({"p": {"diffusivity": 1}}, InputError, "named like a field of the flow"),
        ({"T": {"diffusivity": 0, "start": 1, "source": "T*T"}}, DivergedError, "runs away"),
        ({"T": {"diffusivity": 0, "start": 1, "source": "3*T"}}, DivergedError, "runs away"),
    ],
)
def test_bad_scalars_are_named(channel, scalars, error, words):
    declare(channel, ok={"diffusivity": 0})
    good = (channel.path / "study.toml").read_text()
    declare(channel, **scalars)
    try:
        for run in (channel.predict, channel.transport):
            with pytest.raises(error, match=words):
                run(duration=10.0)
    finally:
        (channel.path / "study.toml").write_text(good)


def test_a_pulsing_case_with_a_scalar_matches_openfoam(tmp_path):
    case = box(tmp_path / "case", cells=(24, 12, 1), size=(3, 1, 1), nu=0.02, time_step=0.02)
    sine = "{ type sine; frequency 0.5; amplitude 0.7; scale (1 0 0); level (1 0 0); }"
    pulsing = f"type uniformFixedValue; uniformValue {sine}"
    replace_text(case / "0/U", "type fixedValue; value uniform (1 0 0);", pulsing)
    warm = "{ type sine; frequency 0.25; amplitude 0.2; scale 1; level 1; }"
    patches = f"""left {{ type fixedValue; value uniform 0; }} right {{ type zeroGradient; }}
        top {{ type uniformFixedValue; uniformValue {warm} }} "back|front" {{ type empty; }}
        bottom {{ type fixedGradient; gradient uniform 2; }}"""
    body = f"dimensions [0 0 0 1 0 0 0]; internalField uniform 0; boundaryField {{ {patches} }}"
    foam_file(case / "0/T", body, "volScalarField")
    source = """fvOptions { heater { type scalarSemiImplicitSource; volumeMode specific;
        selectionMode geometric; selection { a { action use; source box; box (1 0 0) (2 0.5 1); } }
        sources { T (0.3 -0.1); } } }"""
    function = f"type scalarTransport; libs (solverFunctionObjects); field T; alphaD 2; {source}"
    append_text(case / "system/controlDict", f"functions {{ heat {{ {function} }} }}")
    append_text(case / "system/fvSchemes", "divSchemes { div(phi,T) Gauss vanLeer; }")
    values = KERNELS | {"validate.steps": 40, "propagator.accuracy": 0.25}
    values["conditions.weak.boundary.left.velocity"] = ["1 + 0.4*sin(pi*t)", 0, 0]
    study = Study.init(tmp_path / "study", case=case, values=values)
    table = settings_of(study).scalars["T"]
    assert (table["diffusivity"], table["scheme"], table["period"]) == (0.04, "vanLeer", 4)
    assert table["boundary"]["bottom"] == {"flux": 0.08}

    for found in study.validate(["weak"], baselines=False)["conditions"].values():
        errors = found["errors"]
        assert found["trusted_share"] == 1 and max(errors["peak_shear"], errors["tawss"]) < 0.01
        assert max(errors[f"scalar_{key}"] for key in ("field", "flux", "mean")) < 0.02
    assert study.database.info()["references"][0]["period"] == 2

    # The kernel alone follows the recording, with the pressure of its acceleration.
    linear, direct = (study.database.predict(4.0, method=m) for m in ("linear", "direct"))
    drop = direct.patches["left"]["pressure"][1:]
    assert linear.patches["left"]["pressure"][1:] == pytest.approx(drop, abs=0.02 * drop.max())
    shear = direct.wall_shear["top"][-round(2 / study.database.step) :]
    size = np.linalg.norm(shear, axis=2).mean(axis=0)
    assert direct.tawss["top"] == pytest.approx(size, rel=0.01)
    osi = (1 - np.linalg.norm(shear.mean(axis=0), axis=1) / size) / 2
    assert direct.osi["top"] == pytest.approx(osi, abs=0.005) and osi.max() > 0.05

    done = call("transport", study.path, "--duration", 200)
    assert done.returncode == 0 and "Nusselt number" in done.stdout
    summary = json.loads((study.path / "results/transport-base/summary.json").read_text())
    assert summary["trusted"] and summary["period"] == pytest.approx(2)
