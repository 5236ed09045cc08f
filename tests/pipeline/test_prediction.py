"""Prediction from the coarse cylinder's database."""

import itertools
import tracemalloc

import numpy as np
import pytest
from oracle import Oracle
from support import INFLOW, contents_of, loads_of

import pydevprop
from pydevprop.kernels.segments import SegmentTask
from pydevprop.openfoam.piso import Piso, Start

SPIN = {"cylinder": {"omega": 0.5}}


def after(steps, count):
    return next(itertools.islice(steps, count, None))


def recorded(database):
    return contents_of(database).predictor.simulator.first


@pytest.mark.parametrize(
    ("method", "state"), [("linear", 0), ("linear", 40), ("split", 0), ("auto", 37)]
)
def test_a_zero_deviation_reproduces_the_reference(database, method, state):
    result, series = database.predict(2.0, start=state, method=method), recorded(database)
    cells = result.velocity.shape[1]
    assert np.abs(result.velocity[2, :, :2] - series.velocity[state + 20, :cells]).max() < 1e-5
    assert np.abs(result.pressure[2] - series.pressure[state + 20]).max() < 1e-4


@pytest.mark.parametrize("method", ["linear", "split"])
@pytest.mark.parametrize("boundary", [INFLOW, SPIN])
def test_the_compiled_step_matches_the_oracle(database, method, boundary):
    before, later = itertools.islice(database.steps(boundary, method=method), 7, 9)
    expected = Oracle(contents_of(database).predictor.propagators).step(
        before.flow.velocity.astype(float), np.array([before.controls] * 3), method
    )
    assert np.abs(later.flow.velocity - expected).max() < 5e-5
    assert np.abs(before.flow.velocity - expected).max() > 0.1


@pytest.mark.parametrize("method", ["linear", "split", "direct", "auto"])
def test_an_ensemble_equals_its_members(database, method):
    conditions = [{"boundary": {"inlet": {"velocity": (0.9 + 0.03 * i, 0, 0)}}} for i in range(8)]
    conditions += [
        {"boundary": SPIN},
        {"nu": 0.012},
        {"boundary": {"cylinder": {"omega": "0.3*sin(t)"}}},
    ]
    together = after(database.ensemble(conditions, method=method), 6)
    for condition, state in zip(conditions, together, strict=True):
        alone = after(database.steps(**condition, method=method), 6)
        assert np.abs(state.velocity - alone.velocity).max() < 1e-3
    assert np.abs(together[0].velocity - together[1].velocity).max() > 0.02


def test_a_deviation_is_carried_as_pisofoam_carries_it(coarse, database):
    """Following the recording takes no kernel. This fails for a zero or an identity kernel."""
    case, series = contents_of(database).case, recorded(database)
    mesh, piso = case.mesh, Piso(case, coarse.path / "work/runs")
    deviation = 0.1 * (series.velocity[30] - series.velocity[0])[: mesh.cells]
    starts = [series.velocity[0, : mesh.cells] + change for change in (0, deviation)]
    plain, moved = (
        piso.run("test", Start(u, series.pressure[0]), series.controls, 0.02, 50, 50).end.velocity
        for u in starts
    )
    ours = [database.predict(1.0, start=mesh.expand(u), linear=True).velocity[1] for u in starts]
    assert mesh.relative_error((ours[1] - ours[0])[:, :2], moved - plain) < 0.15
    assert mesh.relative_error(deviation, moved - plain) > 0.5


def test_a_jump_in_the_inflow_reaches_the_outlet_at_once(database):
    mesh, start = contents_of(database).case.mesh, next(database.steps(INFLOW))
    faces = mesh.faces_at(mesh.open_nodes)
    assert (start.solved_velocity[mesh.owner[faces]] * mesh.area[faces]).sum() == pytest.approx(
        48, rel=2e-3
    )


def test_uniform_outlet_pressure_has_the_exact_strengths(database):
    """k_up = 0 and k_pp = 1"""
    plain, raised = (
        database.predict(3.0, {"outlet": {"pressure": p}}, linear=True) for p in (0, 2.0)
    )
    assert np.abs(raised.velocity - plain.velocity).max() < 1e-3
    assert np.abs(raised.pressure - plain.pressure - 2).max() < 5e-3


@pytest.mark.parametrize(
    "change",
    [
        {"nu": 0.0101},
        {"boundary": {"outlet": {"pressure": "0.001*y"}}},
        {"boundary": {"cylinder": {"omega": "0.02*t - 0.01*t**2"}}},
        {"boundary": {"inlet": {"velocity": ("1 + 0.01*t", 0, 0)}}},
    ],
)
def test_each_control_acts_as_in_the_solver(coarse, database, change):
    mesh, series, condition = (
        contents_of(database).case.mesh,
        recorded(database),
        contents_of(database).member(change).condition,
    )
    start, middle, end = (condition.at(time) - series.controls for time in (0, 0.5, 1))
    task = SegmentTask(
        contents_of(database).case.part.path, series.part.path, 0, coarse.path / "work/segments"
    )
    controls = np.array([[start, end - start, middle - (start + end) / 2]])
    expected = task.solver().columns(np.zeros((1, 2 * mesh.cells)), controls).reshape(-1, 2)
    found = (
        after(database.steps(**change, linear=True), 1).solved_velocity
        - series.velocity[10, : mesh.cells]
    )
    assert mesh.relative_error(found, expected) < 0.05


def test_expression_table_and_function_agree(database, tmp_path):
    (tmp_path / "ramp.csv").write_text("t;omega\n0;0\n10;0,5\n")
    results = [
        database.predict(5.0, {"cylinder": {"omega": value}}, method="split").forces["cylinder"]
        for value in ("0.05*t", tmp_path / "ramp.csv", lambda t, state: 0.05 * t)
    ]
    assert np.abs(results[1] - results[0]).max() < 1e-4
    assert np.abs(results[2] - results[0])[1:].max() < 1e-4
    assert np.abs(database.predict(5.0).forces["cylinder"] - results[0]).max() > 0.1


def test_forces_match_the_function_object(coarse, database):
    case, series = contents_of(database).case, recorded(database)
    controls = contents_of(database).member({"boundary": SPIN}).condition.at(0.0)
    start = Start(series.velocity[0, : case.mesh.cells], series.pressure[0])
    run = Piso(case, coarse.path / "work/runs").run("test", start, controls, 0.02, 50, 50)
    ours = loads_of(
        database, case.mesh.with_boundary(run.end.velocity, controls), run.end.pressure, controls
    )
    for part in (0, 1, 3):  # pressure has no torque on a circle
        assert np.linalg.norm(ours[0, part] - run.loads[-1, 0, part]) < 1e-3 * np.linalg.norm(
            run.loads[-1, 0, part]
        )


def test_the_pressure_on_a_rotating_wall_follows_from_the_velocity(coarse, database):
    case, series = contents_of(database).case, recorded(database)
    controls = contents_of(database).member({"boundary": SPIN}).condition.at(0.0)
    start = Start(series.velocity[0, : case.mesh.cells], series.pressure[0])
    run = Piso(case, coarse.path / "work/runs").run("test", start, controls, 0.02, 200, 200)
    state = next(database.steps(SPIN, start=case.mesh.expand(run.end.velocity)))
    assert state.wall_loads[0, 0, :2] == pytest.approx(run.loads[-1, 0, 0, :2], abs=0.015)


def test_a_long_run_stays_bounded_in_constant_memory(database):
    steps = database.steps(INFLOW, method="split")
    after(steps, 500)
    tracemalloc.start()
    peak = max(np.abs(state.velocity).max() for state in itertools.islice(steps, 1500))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 1.5 < peak < 2.5
    assert held < 1e6


@pytest.mark.parametrize("speed", [-1, 0.5, 5])
def test_wild_inflow_is_flagged_or_stopped(database, speed):
    try:
        with pytest.warns(pydevprop.TrustWarning):
            result = database.predict(30.0, {"inlet": {"velocity": (speed, 0, 0)}}, method="split")
    except pydevprop.DivergedError as error:
        result = error.result
    assert not result.summary["trusted"]


def test_divergence_keeps_the_steps_so_far(database):
    def absurd(t, state):
        return 0.01 if t < 3.2 else 1e4

    with pytest.raises(pydevprop.DivergedError, match="after t = 3 s") as caught:
        database.predict(10.0, nu=absurd)
    result = caught.value.result
    assert result.times.tolist() == [0, 1, 2, 3] and np.isfinite(result.velocity).all()
    assert result.summary["diverged"]
    sound, lost = after(database.ensemble([{}, {"nu": absurd}]), 6)
    assert (
        lost is None and np.abs(sound.velocity - after(database.steps(), 6).velocity).max() < 1e-4
    )


def test_raising_the_cutoff_keeps_the_kernel_on_its_basis(coarse, database):
    thinner = pydevprop.Database.open(coarse.path / "database", cutoff=0.05)
    assert (
        thinner.info()["references"][0]["blocks_per_row"]
        < 0.6 * database.info()["references"][0]["blocks_per_row"]
    )
    mode = contents_of(database).predictor.propagators.segments[0].kernel.basis.modes[3]
    expected = database.kernel(0) @ mode
    assert np.linalg.norm(thinner.kernel(0) @ mode - expected) < 0.01 * np.linalg.norm(expected)
    with pytest.raises(pydevprop.InputError, match="needs a new build"):
        pydevprop.Database.open(coarse.path / "database", cutoff=1e-6)
