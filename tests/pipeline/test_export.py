"""A reduced model as an FMU, as a page and as a file for the commands, against Python's numbers."""

import json
import re
import zipfile
from dataclasses import replace

import fmpy
import numpy as np
import pytest
from browser import opened
from cosimulation import by_hand, followed, largest_difference, outputs_in, simulated
from fmpy.fmi1 import FMICallException
from support import call, example

from pydevprop import InputError, Reduced, TrustWarning
from pydevprop.api import exporting
from pydevprop.export import fmu_archive

pytestmark = pytest.mark.filterwarnings("ignore::pydevprop.TrustWarning")
GENTLE = {"speed": lambda t: 1.04 + 0.1 * np.sin(0.1 * t), "spin": lambda t: 0.4 * np.sin(0.23 * t)}
ODD_NAME = '</script><img src=x onerror=alert(1)> "é" */ %s\\'


@pytest.fixture(scope="module")
def folder(with_inputs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    for name in ("my wake.fmu", "wake.html", "wake.npz"):
        assert call("export", with_inputs.path, folder / name).returncode == 0
    return folder


@pytest.fixture
def fmu(folder):
    return folder / "my wake.fmu"


@pytest.fixture
def model(folder):
    return Reduced.load(folder / "wake.npz")


def with_checks(folder, **changes):
    own = exporting.load(folder / "wake.npz")
    return Reduced(replace(own, checks=replace(own.checks, **changes)))


def test_the_fmu_follows_python_under_varying_inputs(fmu, model):
    table = model.predict(200 * model.step, GENTLE).table
    exact = followed(fmu, 200, GENTLE, model.step, outputs_in(table))
    assert largest_difference(exact, table) < 1e-3
    found = simulated(fmu, 200 * model.step, GENTLE, model.step / 10)
    assert largest_difference(found[::10], table) < 1e-3
    between = np.interp(found["time"], table["time"], table["cylinder.cl"])
    assert 1e-4 < np.abs(found["cylinder.cl"] - between).max() < 0.02 * np.ptp(between)

    variables = {each.name: each for each in fmpy.read_model_description(str(fmu)).modelVariables}
    named = ("spin", "cylinder.force_x", "cylinder.cd", "outlet.flow_rate", "probe0.U_x")
    assert [variables[name].unit for name in named] == ["rad/s", "m4/s2", "1", "m3/s", "m/s"]
    assert [float(variables["speed"].min), float(variables["speed"].max)] == model.inputs["speed"]


@pytest.mark.parametrize("tolerance", [0.03, 0.012])
def test_the_fmus_verdict_is_pythons_at_each_cycles_end(folder, tmp_path, tolerance):
    """Near resonance the peers part ways. Without errors at the points, only they can object."""
    own = exporting.load(folder / "wake.npz")
    none = [0.0] * len(own.checks.direct)
    flawless = {"errors": [none] * len(own.checks.points), "direct": none, "history": 0.0}
    model = with_checks(folder, tolerance=tolerance, **flawless)
    model.export(tmp_path / "wake.fmu")
    cycle = own.plan.cycle
    rate = 2 * np.pi / (cycle * model.step)
    inputs = {
        "speed": np.ones_like,
        "spin": lambda t: 0.8 * np.sin(0.9 * rate * t) * np.sin(t / 60),
    }
    trusted = model.predict(30 * cycle * model.step, inputs).trusted[cycle::cycle]
    found = followed(tmp_path / "wake.fmu", 30 * cycle, inputs, model.step, ["trusted"])
    assert 0 < trusted.mean() < 1
    assert found["trusted"][cycle::cycle].tolist() == trusted.tolist()


def test_the_communication_step_changes_nothing(fmu, model):
    ends = []
    for steps in ([30.0], [0.7, 12.3, 17.0], np.random.default_rng(1).dirichlet([1] * 500) * 30):
        with by_hand(fmu) as master:
            for seconds in [*steps, 0.37 * model.step]:
                master.step(seconds, speed=1.1, spin=0.3)
            ends.append(master["cylinder.cl"])
    run = model.predict(40.0, {"speed": 1.1, "spin": 0.3})
    exact = np.interp(30 + 0.37 * model.step, run.times, run.table["cylinder.cl"])
    assert np.ptp(ends) < 1e-9 and ends[0] == pytest.approx(exact, abs=0.01)


def test_a_jump_in_an_input_is_not_extrapolated(fmu, model):
    inputs = {"speed": np.ones_like, "spin": lambda t: 0.8 * (t > 10.9 * model.step)}
    table = model.predict(40 * model.step, inputs).table
    found = simulated(fmu, 40 * model.step, inputs, model.step / 4)[::4]
    assert found["cylinder.cl"][13:] == pytest.approx(table["cylinder.cl"][13:], abs=1e-3)
    assert np.abs(found["cylinder.cm"]).max() <= 1.01 * np.abs(table["cylinder.cm"]).max()


def test_a_state_is_restored(fmu):
    with by_hand(fmu) as master, by_hand(fmu) as other:
        master.step(10.1, spin=0.2)
        state = master.fmu.getFMUstate()
        other.fmu.setFMUstate(other.fmu.deSerializeFMUstate(master.fmu.serializeFMUstate(state)))
        master.step(5, spin=-0.5)
        changed = master["cylinder.cl"]
        master.fmu.setFMUstate(state)
        for each in (master, other):
            each.time = 10.1
            each.step(5)
        assert master["cylinder.cl"] == other["cylinder.cl"] != changed
        with pytest.raises(FMICallException):
            master.fmu.deSerializeFMUstate(b"?" * len(master.fmu.serializeFMUstate(state)))
        with pytest.raises(FMICallException):
            master.fmu.doStep(3.0, 1.0)


def test_the_log_is_warned_only_once(fmu, capfd):
    with by_hand(fmu) as master:
        for _ in range(3):
            master.step(1, speed=1.5)
            assert not master["trusted"]
            master.step(200, speed=1.0)
            master.step(1)
            assert master["trusted"]
    assert capfd.readouterr().out.count("outside its range") == 1


def test_an_input_beyond_its_range_is_not_trusted(fmu):
    with by_hand(fmu) as master:
        master.step(5)
        assert master["trusted"]
        master.step(0.01, speed=1.5)
        assert not master["trusted"]
        with pytest.raises(FMICallException):
            master.step(1, speed=np.nan)


def test_the_source_compiles_by_itself_without_warnings(fmu, tmp_path):
    with zipfile.ZipFile(fmu) as archive:
        archive.extractall(tmp_path)
    assert fmu_archive.compile_binary(tmp_path / "sources/fmu.c", tmp_path / "again.so") == ""


def test_a_controller_holds_the_lift(fmu):
    assert example("cosimulation.py", fmu)["mean_lift"] == pytest.approx(-0.5, abs=0.02)


def test_a_slider_moves_and_the_page_shows_pythons_numbers(folder, model):
    cycle = exporting.load(folder / "wake.npz").plan.cycle
    skipped = 20 * cycle * model.step
    rise = np.ptp(model.inputs["spin"]) / cycle * np.arange(20 * cycle + 1)
    spin = np.r_[np.zeros(20 * cycle), np.minimum(rise, 0.5)]
    run = model.predict(2 * skipped, {"speed": 1.1, "spin": spin})
    with opened(folder / "wake.html", width=375) as page:
        sliders = page.locator("input[type=range]")
        sliders.first.fill("1.1")
        page.click("#restart")
        page.click("#skip")
        before = page.locator("#field").screenshot()
        sliders.last.fill("0.5")
        page.click("#skip")
        assert float(page.text_content("#time")) == pytest.approx(2 * skipped, abs=0.01)
        shown = list(map(float, page.locator(".now").all_text_contents()))
        exact = [run.table[f"cylinder.{name}"][-1] for name in ("cd", "cl", "peak_shear")]
        assert shown == pytest.approx(exact, rel=1e-3)
        assert page.text_content("#verdict").startswith("Trusted") == run.trusted[-1]
        assert page.locator("#field").screenshot() != before
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert (folder / "wake.html").stat().st_size < 5e6


def test_the_pages_verdict_is_pythons_at_each_cycles_end(folder, tmp_path):
    own = exporting.load(folder / "wake.npz")
    none = [0.0] * len(own.checks.direct)
    flawless = {"errors": [none] * len(own.checks.points), "direct": none, "history": 0.0}
    model = with_checks(folder, tolerance=0.012, **flawless)
    model.export(tmp_path / "wake.html")
    cycle = own.plan.cycle
    rows = np.arange(30 * cycle + 1)
    spin = np.sin(1.8 * np.pi * rows / cycle) * np.sin(rows * model.step / 60)
    run = model.predict(rows[-1] * model.step, {"speed": 1.04, "spin": 0.8 * spin})
    follow = """(spins) => {
        const own = new Run([0, 0]);
        return spins.map((spin) => (own.step([0, spin]), own.done % N.CYCLE || !objectionTo(own)));
    }"""
    with opened(tmp_path / "wake.html") as page:
        found = page.evaluate(follow, spin[1:].tolist())[cycle - 1 :: cycle]
    assert 0 < np.mean(found) < 1 and found == run.trusted[cycle::cycle].tolist()


def test_names_stay_text(folder, tmp_path):
    own = exporting.load(folder / "wake.npz")
    legend = own.outputs.legend
    legend = replace(legend, coefficients=replace(legend.coefficients, names=[ODD_NAME]))
    model = Reduced(replace(own, outputs=replace(own.outputs, legend=legend)))
    title = "<b>1 & $x"
    model.export(tmp_path / f"{title}.html")
    with opened(tmp_path / f"{title}.html") as page:
        assert page.text_content("h1") == title
        assert f"{ODD_NAME}.cd" in page.locator("option").all_text_contents()
    model.export(tmp_path / f"{title}.fmu")
    assert simulated(tmp_path / f"{title}.fmu", 1.0, GENTLE, 0.5)[f"{ODD_NAME}.cd"].all()


@pytest.mark.parametrize("ending", [".fmu", ".html", ".npz"])
def test_only_our_own_file_is_replaced(duct, tmp_path, ending):
    path = tmp_path / f"duct{ending}"
    for _ in range(2):
        duct.export(path)
    path.write_text("my notes")
    with pytest.raises(InputError, match="choose another name"):
        duct.export(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["my notes"]


def test_what_cannot_be_exported_is_named(duct, tiny, tmp_path):
    assert ".npz, .fmu or .html" in call("export", duct.path, tmp_path / "duct.exe").stderr
    assert "Declare [inputs]" in call("export", tiny.path, tmp_path / "tiny.fmu").stderr
    assert not list(tmp_path.iterdir())


def test_the_commands_take_a_saved_model(duct, tmp_path):
    path = tmp_path / "duct.npz"
    duct.export(path)
    assert json.loads(call("info", path, "--json").stdout) == duct.database.reduced.info()
    assert "speed 0.7 to 1.3" in call("info", path).stdout

    given = ("--input", "speed=1.2", "--duration", 10 * duct.database.step)
    assert call("predict", path, *given).returncode == 0
    assert call("predict", duct.path, *given, "--out", tmp_path / "own").returncode == 0
    ours = tmp_path / "duct-results/inputs/history.csv"
    assert ours.read_text() == (tmp_path / "own/history.csv").read_text()
    assert "other files" in call("predict", path, "--out", tmp_path / "own").stderr
    assert re.search("--refine needs the study", call("predict", path, "--refine").stderr)

    assert call("sweep", path, "--vary", "speed=0.8:1.2:3").returncode == 0
    assert (tmp_path / "duct-results/sweep-speed/sweep.png").exists()
    table = Reduced.load(path).sweep("speed", [0.8, 1.0, 1.2])
    exact = duct.sweep("speed", [0.8, 1.0, 1.2], method="reduced", out=tmp_path / "swept")
    assert list(table) == [name for name in exact if name != "direct"]
    assert table["pressure_drop"] == pytest.approx(exact["pressure_drop"], rel=1e-4)
    assert "outside its range" in call("sweep", path, "--vary", "speed=0.8:2:3").stderr


def test_a_sweep_warns_of_points_that_are_not_trusted(folder):
    with pytest.warns(TrustWarning, match="2 of 2 values"):
        table = with_checks(folder, tolerance=1e-4).sweep("spin", [0, 0.5], 100.0)
    assert not table["trusted"].any()
