"""Identities that the propagator of a real, shedding flow must satisfy."""

import itertools

import numpy as np
import pytest
from support import contents_of

from pydevprop.kernels.segments import SegmentTask, by_rows
from pydevprop.openfoam.piso import Piso, Start


def first_segment(study):
    database = study.database
    series = contents_of(database).predictor.simulator.first
    return SegmentTask(
        contents_of(database).case.part.path, series.part.path, 0, study.path / "work/segments"
    )


@pytest.fixture(scope="module")
def task(coarse):
    return first_segment(coarse)


def propagate(task, *deviations, **entries):
    flat = np.array([deviation.ravel() for deviation in deviations])
    return (
        task.solver()
        .deviations(flat, len(task.series.controls), **entries)
        .reshape(len(flat), -1, 2)
    )


def test_row_sums_equal_the_strength(tiny):
    task = first_segment(tiny)
    solver, mesh = task.solver(), task.case.mesh
    pieces = [solver.blocks(kind, cutoff=0)[0] for kind in ("cells", "faces")]
    kernel = by_rows(pieces, mesh.cells).to_csr(mesh.velocity_nodes)
    sums = (kernel @ np.tile(np.eye(2), (mesh.velocity_nodes, 1))).reshape(-1, 2, 2)
    assert np.abs(sums - solver.strength()).max() < 1e-4
    assert np.abs(sums - np.eye(2)).max() > 0.5  # the flow does shape it


def test_ranges_threads_and_numbering_do_not_matter(tiny):
    task = first_segment(tiny)
    solver, mesh = task.solver(), task.case.mesh
    whole = by_rows([solver.blocks("all", last=60, cutoff=0)[0]], mesh.cells)
    pieces = [
        solver.blocks("all", 2, first=a, last=b, cutoff=0, renumber=False)[0]
        for a, b in ((0, 21), (21, 60))
    ]
    assert abs(by_rows(pieces, mesh.cells).to_csr(60) - whole.to_csr(60)).max() < 1e-5
    cut = by_rows([solver.blocks("all", last=60, cutoff=1e-3)[0]], mesh.cells)
    assert 0 < len(cut.column) == (whole.norms() > 1e-3).sum() < len(whole.column)


def test_linearity(task):
    a, b = np.random.default_rng(1).normal(size=(2, *task.velocity[0].shape))
    ka, kb, combined = propagate(task, a, b, 2 * a - 3 * b)
    assert np.abs(combined - (2 * ka - 3 * kb)).max() < 1e-4 * np.abs(combined).max()


def test_the_time_derivative_is_carried_along(task):
    states, mesh = task.series.velocity, task.case.mesh
    start, end = 4 * states[1] - 3 * states[0] - states[2], (states[11] - states[9])[: mesh.cells]
    assert mesh.relative_error(propagate(task, start)[0], end) < 0.15
    assert mesh.relative_error(start[: mesh.cells], end) > 0.5


def test_second_order_in_time_on_the_cylinder(task):
    deviation = task.velocity[5] - task.velocity[0]
    results = [propagate(task, deviation, steps=steps)[0] for steps in (16, 32, 64, 128)]
    errors = [task.case.mesh.relative_error(a, b) for a, b in itertools.pairwise(results)]
    assert errors[0] < 0.01
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx([2, 2], abs=0.3)


def test_a_small_perturbation_of_pisofoam_follows_the_kernel(coarse, task):
    case, series = task.case, task.series
    mesh, size = case.mesh, 0.05 * (task.velocity[8] - task.velocity[0])
    piso = Piso(case, coarse.path / "work/runs")
    plain, moved = (
        piso.run(
            "test",
            Start((task.velocity[0] + change)[: mesh.cells], series.pressure[0]),
            series.controls,
            0.02,
            50,
            50,
        ).end.velocity
        for change in (0, size)
    )
    assert mesh.relative_error(propagate(task, size)[0], moved - plain) < 0.12
    assert (
        mesh.relative_error(
            (coarse.database.kernel(0) @ size.ravel()).reshape(-1, 2), moved - plain
        )
        < 0.12
    )
    assert mesh.relative_error(size[: mesh.cells], moved - plain) > 0.5
