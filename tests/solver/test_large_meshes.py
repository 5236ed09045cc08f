"""Multigrid and threads, on meshes that the limits are lowered for."""

import shutil

import numpy as np
import pytest
from boxes import thin_box
from numba import njit
from support import NO_KERNELS, box, contents_of, meshed, replace_text, take_as_large

from pydevprop import InputError, Study
from pydevprop.linalg import multigrid
from pydevprop.linalg.compiled.team import run_together, team_of, wait_for_team
from pydevprop.linalg.pressure_solver import ExactSolver
from pydevprop.mesh import pressure
from pydevprop.mesh.operators import Operators
from pydevprop.openfoam.case_reading import prepare
from pydevprop.physics.flow import Flow
from pydevprop.solver import shares
from pydevprop.solver.direct_mesh import DirectMesh
from pydevprop.solver.direct_step import FEW, DirectStep
from pydevprop.solver.packed_mesh import PackedMesh, TypicalFlow

LONG = {"cells": (60, 7, 6), "size": (4, 1, 1), "back": "wall", "front": "slip", "nu": 0.01}
CLOSED = {"left": "wall", "right": "wall", "top": "lid", "start": "(0 0 0)"}
JUMP = {"boundary": {"left": {"velocity": ("1 + 0.5*step(t - 0.3)", "0.3*sin(6*y + 3*t)", 0)}}}
ROCKING = {"boundary": {"top": {"velocity": ("1 + 0.5*sin(3*t)", 0, 0)}}}


@pytest.fixture(scope="module", params=["3D", "closed", "thin"])
def case(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    if request.param == "thin":
        source = thin_box(folder / "case")
        replace_text(source / "system/blockMeshDict", "(12 14 1)", "(90 14 1)")
    else:
        source = box(folder / "case", **LONG | (CLOSED if request.param == "closed" else {}))
        replace_text(source / "system/blockMeshDict", "(4 1 ", "(4.3 1 ")
    return prepare(meshed(source), folder / "work")


def flows_of(case, threads=1, members=1, steps=6):
    """The first member after each step."""
    mesh = case.mesh
    at = case.condition(ROCKING if mesh.closed else JUMP).at
    velocity = mesh.with_boundary(case.part["velocity"], at(0))
    typical = TypicalFlow(velocity, mesh.viscosity(at(0)), 0.05)
    laid_out = DirectMesh(PackedMesh(mesh, typical=typical), case.problem.numerics(0.02))
    assert laid_out.for_one.stretches.most_threads(threads) == threads
    step = DirectStep(laid_out, 0.25, threads=threads)
    flows = [Flow(0.0, at(0), {"U": velocity})] * members
    found = []
    for _ in range(steps):
        flows = step(flows, [at] * members)
        found.append(flows[0])
    return found


def test_multigrid_solves_the_pressure_equation(case, monkeypatch):
    take_as_large(monkeypatch)
    operators = Operators(case.mesh)
    source = operators.solvable(np.random.default_rng(0).normal(size=case.mesh.cells))
    exact = ExactSolver(operators.pressure_matrix()).solve(source)
    solver = pressure.pressure_solver(operators)
    assert isinstance(solver, multigrid.Multigrid)
    assert np.ptp(solver.solve(source) - exact) < 1e-4 * np.ptp(exact)
    assert not solver.solve(0 * source).any()


def test_the_laplacian_needs_no_matrix(case, monkeypatch):
    monkeypatch.setattr("pydevprop.mesh.operators.MOST_ASSEMBLED", 0)
    operators = Operators(case.mesh)
    values = np.random.default_rng(0).normal(size=(case.mesh.nodes, 2))
    assert operators.laplacian_of(values) == pytest.approx(operators.laplacian @ values)


def test_multigrid_and_the_factor_give_the_same_forces(case, monkeypatch):
    by_factor = flows_of(case)
    take_as_large(monkeypatch)
    layout = PackedMesh(case.mesh).readout.layout
    exact, found = (
        np.array([layout.view(flow.trace[-1], "loads")[:, :2].sum(axis=1) for flow in flows[1:]])
        for flows in (by_factor, flows_of(case))
    )
    assert 0 < np.abs(found - exact).max() < 1e-3 * np.abs(exact).max()


@pytest.mark.parametrize("is_large", [False, True], ids=["factor", "multigrid"])
def test_threads_change_only_the_rounding(case, is_large, monkeypatch):
    monkeypatch.setattr(shares, "CELLS_FOR_A_THREAD", 100)
    if is_large:
        take_as_large(monkeypatch)
    alone = flows_of(case, steps=2)[-1]
    for threads, members in ((2, 1), (3, 1), (2, FEW + 1 if case.mesh.dim == 3 else 2)):
        shared = flows_of(case, threads, members, steps=2)[-1]
        assert np.abs(shared.velocity - alone.velocity).max() < 2e-5


def test_an_error_in_one_thread_frees_the_others():
    wait = njit(nogil=True)(lambda mate: wait_for_team(mate))

    def work(mate):
        if mate.rank:
            raise MemoryError
        wait(mate)

    with pytest.raises(MemoryError):
        run_together(team_of(2), work)


def test_a_study_sets_multigrid_up_once_and_predicts_as_with_a_factor(tmp_path, monkeypatch):
    values = NO_KERNELS | {"scalars.T.diffusivity": 0.01, "scalars.T.boundary.left.value": 1}
    values["propagator.step"] = 0.5
    source = box(tmp_path / "case", cells=(48, 8, 1), size=(4, 1, 1))
    exact = Study.init(tmp_path / "small", case=source, values=values).build()
    expected = exact.predict(2.0, JUMP["boundary"])

    take_as_large(monkeypatch)
    study = Study.init(tmp_path / "large", case=source, values=values)
    monkeypatch.setattr(multigrid, "set_up", lambda *_: pytest.fail("it was set up again"))
    study.build()
    shutil.rmtree(study.path / "work")
    database = study.database
    solver = contents_of(database).predictor.simulator.packed_mesh.solver
    assert isinstance(solver, multigrid.Multigrid)
    found = database.predict(2.0, JUMP["boundary"], jobs=2)
    assert found.forces["top"] == pytest.approx(expected.forces["top"], rel=1e-3, abs=1e-3)
    assert found.scalars["T"] == pytest.approx(expected.scalars["T"], abs=1e-3)
    with pytest.raises(InputError, match="--jobs must be 1 or more"):
        study.predict(jobs=0)
