"""The C++ solver and the compiled kernel step against the plain statement of the equations."""

import itertools

import numpy as np
import pytest
from boxes import SHAPES, sheared_box, thin_box, uneven_eddy
from oracle import Oracle
from support import KERNELS, contents_of, replace_text

from pydevprop import Study
from pydevprop.kernels.linearised import Linearised
from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.segment import SegmentCase
from pydevprop.physics.equations import Equations

SECONDS = 0.2  # of the segment


@pytest.mark.parametrize("shape", SHAPES)
def test_the_solver(tmp_path, shape):
    case = prepare(sheared_box(tmp_path / "case", shape), tmp_path / "work")
    require_the_stated_propagator(case, tmp_path / "segment")


@pytest.mark.parametrize("shape", ["2D", "3D"])
def test_the_solver_with_an_eddy_viscosity(tmp_path, shape):
    case = prepare(sheared_box(tmp_path / "case", shape), tmp_path / "work")
    require_the_stated_propagator(case, tmp_path / "segment", uneven_eddy(case.mesh))


@pytest.mark.parametrize("turbulent", [False, True])
def test_the_solver_across_thin_cells(tmp_path, turbulent):
    folder = thin_box(tmp_path / "case")
    replace_text(folder / "system/fvSchemes", "linearUpwindV limited", "linearUpwind grad(U)")
    case = prepare(folder, tmp_path / "work")
    eddy = uneven_eddy(case.mesh) if turbulent else None
    statement = require_the_stated_propagator(case, tmp_path / "segment", eddy)
    assert statement.implicit_share(SECONDS).max() > 0.9


def require_the_stated_propagator(case, folder, eddy=None):
    mesh = case.mesh
    equations = Equations(mesh)
    random = np.random.default_rng(0)
    points = mesh.points[: mesh.cells]
    swirl = np.sin(points @ random.normal(size=(mesh.dim, mesh.dim)) * 2 + 1)
    swirl[:, 0] += points[:, 0] * (6 * points[:, 1] - 3)  # it leaves above, and enters below
    reference = mesh.with_boundary(swirl, case.controls)
    assert (
        mesh.closed or equations.operators.flux(reference)[mesh.faces_at(mesh.open_nodes)].min() < 0
    )

    deviation = random.normal(size=swirl.shape)
    shapes = 0.3 * random.normal(size=(3, mesh.controls.size))
    shapes[:, mesh.controls["nu"]] *= 0.1
    eddies = None if eddy is None else np.array([eddy] * 2)
    solver = SegmentCase.write(folder, case, case.controls, np.array([swirl] * 2), SECONDS, eddies)
    found = solver.columns(deviation.reshape(1, -1), shapes[None]).reshape(swirl.shape)
    steps = solver.blocks("strength")[1]["steps"]
    on_faces = equations.linear_upwind(
        equations.operators.fill(reference), equations.operators.flux(reference)
    )
    nu = mesh.viscosity(case.controls)
    statement = Linearised(equations, reference, on_faces, nu, eddy)
    expected = statement.propagate(
        deviation,
        lambda share: np.array([1, share, 4 * share * (1 - share)]) @ shapes,
        SECONDS,
        steps,
    )
    assert np.abs(found - expected).max() < 1e-4
    assert np.abs(deviation - expected).max() > 1
    return statement


@pytest.mark.parametrize("shape", ["2D", "3D", "closed", "backflow"])
def test_the_compiled_step(tmp_path, shape):
    values = KERNELS | {
        "reference.spin_up": 1,
        "reference.duration": 1,
        "propagator.accuracy": 0.25,
    }
    study = Study.init(
        tmp_path / "study", case=sheared_box(tmp_path / "case", shape), values=values
    )
    database = study.build()
    patch, speed = ("top", "1 + 0.3*sin(2*t)") if shape == "closed" else ("left", "1 + 0.5*y*t")
    if shape == "backflow":
        speed = "1 - 4*y + 0.2*t"
    spec = {"boundary": {patch: {"velocity": (speed, 0, 0)}}, "nu": "0.05 + 0.01*t"}
    condition, oracle = (
        contents_of(database).case.condition(spec),
        Oracle(contents_of(database).predictor.propagators),
    )
    for method in ("linear", "split"):
        before, later = itertools.islice(database.steps(**spec, method=method), 1, 3)
        controls = np.array([condition.at(t) for t in np.linspace(before.time, later.time, 3)])
        expected = oracle.step(before.flow.velocity.astype(float), controls, method)
        assert np.abs(later.flow.velocity - expected).max() < 1e-4
        assert np.abs(before.flow.velocity - expected).max() > 0.01
