"""The C++ solver and the compiled loops against the plain statement of the equations."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from oracle import Oracle
from support import append_text, box, meshed, replace_text

from pydevprop import Study
from pydevprop.fv.direct import Direct, Fields, Weights
from pydevprop.fv.equations import Equations
from pydevprop.fv.linearised import Linearised
from pydevprop.fv.schemes import Schemes
from pydevprop.openfoam.case import prepare
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.openfoam.segment import SegmentCase
from pydevprop.predict.direct_mesh import DirectMesh
from pydevprop.predict.direct_step import DirectStep
from pydevprop.predict.field import Geometry, Typical
from pydevprop.predict.flow import Flow

OUTLET = "right { type zeroGradient; }"
SHAPES = {
    "2D": {},
    "3D": {"cells": (6, 4, 4), "back": "cyclic", "front": "cyclic", "top": "slip"},
    "closed": {"left": "wall", "right": "wall", "top": "lid", "start": "(0 0 0)"},
    "backflow": {},
    "total pressure": {},
}


def sheared_box(folder, shape):
    """Not orthogonal, so that every term counts."""
    case = box(folder, **SHAPES[shape])
    replace_text(case / "system/fvSchemes", "linearUpwindV limited", "linearUpwind grad(U)")
    if shape == "backflow":
        entries = "type inletOutlet; inletValue uniform (-0.1 0.1 0);"
        replace_text(case / "0/U", OUTLET, f"right {{ {entries} }}")
    if shape == "total pressure":
        entries = "type pressureInletOutletVelocity; value uniform (0 0 0);"
        replace_text(case / "0/U", OUTLET, f"right {{ {entries} }}")
        replace_text(case / "0/p", "type fixedValue;", "type totalPressure; p0 uniform 0;")
    replace_text(case / "system/blockMeshDict", "(2 1 ", "(2.3 1 ")
    return meshed(case)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_solver(tmp_path, shape):
    case = prepare(sheared_box(tmp_path / "case", shape), tmp_path / "work")
    mesh, random = case.mesh, np.random.default_rng(0)
    equations, points = Equations(mesh), mesh.points[: mesh.cells]
    swirl = np.sin(points @ random.normal(size=(mesh.dim, mesh.dim)) * 2 + 1)
    swirl[:, 0] += points[:, 0] * (6 * points[:, 1] - 3)  # it leaves above, and enters below
    reference = mesh.with_boundary(swirl, case.controls)
    assert mesh.closed or equations.flux(reference)[mesh.faces_at(mesh.open_nodes)].min() < 0

    deviation = random.normal(size=swirl.shape)
    shapes = 0.3 * random.normal(size=(3, mesh.controls.size))
    shapes[:, mesh.controls["nu"]] *= 0.1
    solver = SegmentCase.write(tmp_path / "s", case, case.controls, np.array([swirl] * 2), 0.2)
    found = solver.columns(deviation.reshape(1, -1), shapes[None]).reshape(swirl.shape)
    steps = solver.blocks("strength")[1]["steps"]
    on_faces = equations.linear_upwind(
        equations.operators.fill(reference), equations.flux(reference)
    )
    expected = Linearised(equations, reference, on_faces, mesh.viscosity(case.controls)).propagate(
        deviation,
        lambda share: np.array([1, share, 4 * share * (1 - share)]) @ shapes,
        0.2,
        steps,
    )
    assert np.abs(found - expected).max() < 1e-3
    assert np.abs(deviation - expected).max() > 1


@pytest.mark.parametrize("shape", ["2D", "3D", "closed", "backflow"])
def test_the_compiled_step(tmp_path, shape):
    values = {"reference.spin_up": 1, "reference.duration": 1, "propagator.accuracy": 0.25}
    study = Study.init(
        tmp_path / "study", case=sheared_box(tmp_path / "case", shape), values=values
    )
    database = study.build()
    patch, speed = ("top", "1 + 0.3*sin(2*t)") if shape == "closed" else ("left", "1 + 0.5*y*t")
    if shape == "backflow":
        speed = "1 - 4*y + 0.2*t"
    spec = {"boundary": {patch: {"velocity": (speed, 0, 0)}}, "nu": "0.05 + 0.01*t"}
    condition, oracle = (
        database._contents.case.condition(spec),
        Oracle(database._contents.predictor.model),
    )
    for method in ("linear", "split"):
        before, later = itertools.islice(database.steps(**spec, method=method), 1, 3)
        controls = np.array([condition.at(t) for t in np.linspace(before.time, later.time, 3)])
        expected = oracle.step(before.flow.velocity.astype(float), controls, method)
        assert np.abs(later.flow.velocity - expected).max() < 1e-4
        assert np.abs(before.flow.velocity - expected).max() > 0.01


SCHEMES = {
    "linearUpwindV limited": {},
    "linear": {"laplacianSchemes": "Gauss linear uncorrected"},
    "LUST grad(U)": {"gradSchemes": "cellLimited leastSquares 0.5"},
    "limitedLinearV 0.5": {"ddtSchemes": "backward"},
    "vanLeerV": {},
    "CoBlended 0.03 limitedLinearV 1 0.08 linear": {},
    "MUSCLV": {"gradSchemes": "cellLimited Gauss linear 1"},
}


def with_schemes(case, convection):
    path = case / "system/fvSchemes"
    replace_text(path, "linearUpwind grad(U)", convection)
    for section, default in SCHEMES[convection].items():
        append_text(path, f"{section} {{ default {default}; }}")
    return case


@pytest.mark.parametrize(
    ("shape", "convection"),
    [
        *((shape, "linearUpwindV limited") for shape in SHAPES),
        *(("2D", s) for s in list(SCHEMES)[1:]),
    ],
)
def test_the_direct_step(tmp_path, shape, convection):
    case = prepare(with_schemes(sheared_box(tmp_path / "case", shape), convection), tmp_path / "w")
    require_the_stated_step(case, Geometry(case.mesh), shape)


def test_the_direct_step_across_thin_cells(tmp_path):
    folder = box(tmp_path / "case", cells=(12, 14, 1))
    replace_text(folder / "system/blockMeshDict", "simpleGrading (1 1 1)", "simpleGrading (1 40 1)")
    case = prepare(folder, tmp_path / "work")
    geometry = Geometry(
        case.mesh, typical=Typical(np.ones((case.mesh.sources, 2)) * (1, 0), 0.05, 1)
    )
    assert geometry.diffusion_rate < geometry.operators.diffusion_rate / 50
    require_the_stated_step(case, geometry, "2D")


def require_the_stated_step(case, geometry, shape):
    mesh, laid_out = case.mesh, DirectMesh(geometry, case.direct_numerics(0.01))
    plain = Direct(Equations(mesh), case.schemes, geometry.lines.share)
    patch, speed = ("top", "1 + t") if shape == "closed" else ("left", "1.5 - 3*y + t")
    spec = {"boundary": {patch: {"velocity": (speed, 0, 0)}}, "nu": "0.05 + 0.1*t"}
    if not mesh.closed:
        spec["boundary"]["right"] = {"pressure": "y*(2 + t)"}
    at, step = case.condition(spec).at, DirectStep(laid_out, 0.2)
    swirl = np.sin(3 * mesh.points[: mesh.cells] + 2 * mesh.points[: mesh.cells, ::-1])
    [before] = step([Flow(0.0, at(0), {"U": mesh.with_boundary(swirl, at(0))})], [at])
    [later] = step([before], [at])
    together = step([before] * 4, [at] * 4) if mesh.dim == 2 else [later] * 4

    fluxes = (np.bincount(laid_out.face_at, before.fields[name]) for name in ("phi", "phi_lagging"))
    fields = Fields(
        *(
            a.astype(float)
            for a in (before.velocity, before.fields["p_slots"][laid_out.slot], *fluxes)
        )
    )
    assert mesh.closed or fields.flux[mesh.faces_at(mesh.open_nodes)].min() < 0
    times = np.linspace(0.2, 0.4, len(later.trace) + 1)
    weights = Weights.of(times[1] - times[0], 0.01, case.schemes)
    for start, end in itertools.pairwise(times):
        fields = plain.substep(fields, at(start), at(end), weights)
    for found in (later, together[3]):
        assert np.abs(found.velocity - fields.velocity).max() < 1e-4
        assert np.ptp(found.fields["p"] - fields.pressure[: mesh.cells]) < 1e-3
    assert np.abs(before.velocity - fields.velocity).max() > 0.05


@pytest.mark.parametrize("convection", SCHEMES)
def test_the_direct_step_follows_the_cases_schemes(tmp_path, convection):
    """Against pisoFoam, on a flow that linear and upwind values carry quite differently."""
    folder = with_schemes(sheared_box(tmp_path / "case", "2D"), convection)
    replace_text(folder / "constant/transportProperties", "0.05", "0.004")
    case = prepare(folder, tmp_path / "work")
    mesh, piso = case.mesh, Piso(case, tmp_path / "work")
    controls = case.condition({"boundary": {"left": {"velocity": (1, "0.5*sin(6*y)", 0)}}}).at(0.0)
    start = Start(case.part["velocity"], case.part["pressure"])
    run = piso.run("test", start, controls, 0.01, 120, 20)
    flow = Flow(0.0, controls, {"U": mesh.with_boundary(run.velocity[1], controls)})

    def error(schemes):
        numerics = replace(case.direct_numerics(0.01), schemes=schemes)
        [later] = DirectStep(DirectMesh(Geometry(mesh), numerics), 1.0)([flow], [None])
        return mesh.relative_error(later.velocity[: mesh.cells], run.velocity[-1])

    assert case.schemes.substitutes == ()
    # Where the pressure's gradient is clipped, the flux gap is large, and we follow it less well.
    assert error(case.schemes) < (0.016 if convection == "MUSCLV" else 0.008)
    assert error(case.schemes) < error(Schemes(time=case.schemes.time)) / 3


@pytest.mark.parametrize("skew", [0.5, 1, 2])
def test_a_jolt_on_a_skewed_mesh_dies_away(tmp_path, skew):
    folder = box(tmp_path / "case", cells=(16, 8, 1), nu=0.002, top="slip", bottom="slip")
    for old, new in (
        ("(2 1 ", f"({2 + skew} 1 "),
        *((f"(0 1 {z})", f"({skew} 1 {z})") for z in "01"),
    ):
        replace_text(folder / "system/blockMeshDict", old, new)
    case = prepare(meshed(folder), tmp_path / "work")
    mesh, velocity = case.mesh, np.tile([1.0, 0], (case.mesh.cells, 1))
    velocity += 0.2 * np.random.default_rng(0).normal(size=velocity.shape)
    flow = Flow(0.0, case.controls, {"U": mesh.with_boundary(velocity, case.controls)})
    step = DirectStep(DirectMesh(Geometry(mesh), case.direct_numerics(0.01)), 1.0)
    for _ in range(6):
        [flow] = step([flow], [None])
    assert np.abs(flow.velocity - (1, 0)).max() < 0.01
