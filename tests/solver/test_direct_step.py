"""The compiled direct step against the plain statement of its equations, and against pisoFoam."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from boxes import SHAPES, sheared_box, thin_box, uneven_eddy
from physics_cases import CASES, nested
from support import append_text, box, meshed, replace_text

from pydevprop.base.parts import Part
from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.physics.equations import Equations
from pydevprop.physics.flow import Flow
from pydevprop.physics.recorded_viscosity import RecordedViscosity
from pydevprop.physics.schemes import Schemes
from pydevprop.solver import inertia
from pydevprop.solver.direct_mesh import DirectMesh
from pydevprop.solver.direct_step import FEW, DirectStep
from pydevprop.solver.packed_mesh import PackedMesh, TypicalFlow
from pydevprop.solver.statement import Direct, Fields, Weights
from pydevprop.store.series import Series

SECONDS = 0.2  # of a step
CFD_STEP = 0.01  # s
MEMBERS = FEW + 1  # the fewest that advance together
GAIN = 0.3  # by which each member's inputs exceed those of the one before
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
    require_the_stated_step(case, PackedMesh(case.mesh))


def test_the_direct_step_across_thin_cells(tmp_path):
    case = prepare(thin_box(tmp_path / "case"), tmp_path / "work")
    require_the_stated_step(case, with_lines(case.mesh))


@pytest.mark.parametrize("shape", ["2D", "3D", "thin"])
def test_the_direct_step_with_an_eddy_viscosity(tmp_path, shape):
    folder = (
        thin_box(tmp_path / "case") if shape == "thin" else sheared_box(tmp_path / "case", shape)
    )
    case = prepare(folder, tmp_path / "work")
    mesh = case.mesh
    packed_mesh = with_lines(mesh) if shape == "thin" else PackedMesh(mesh)
    laminar = DirectStep(DirectMesh(packed_mesh, case.problem.numerics(CFD_STEP)), SECONDS)
    first, second, *_ = laminar(*members_of(case))
    recorded = {
        "velocity": np.array([first.velocity, second.velocity / (1 + GAIN)]),
        "eddy": np.array([uneven_eddy(mesh, phase) for phase in (0, 2)], np.float32),
        "controls": first.controls,
    }
    # So short a recorded step has the eddy viscosity renewed in every substep.
    series = Series(Part.write(tmp_path / "series", recorded, {"step": 1e-3, "stride": 0}))
    viscosity = RecordedViscosity(packed_mesh.operators, [series])
    flows = require_the_stated_step(case, packed_mesh, viscosity)

    eddies = [viscosity.eddy(flow.velocity[viscosity.cells], flow.controls) for flow in flows]
    assert {eddy.key for eddy in eddies} == {(0, 0), (0, 1)}
    assert np.ptp([eddy.factor for eddy in eddies]) > 0.1


@pytest.mark.parametrize("name", CASES)
def test_the_direct_step_with_each_term(tmp_path, name):
    """Each member is another way from the case's own controls to those of its condition."""
    folder, changes = CASES[name](tmp_path / "case")
    case = prepare(folder, tmp_path / "work")
    problem = case.problem
    changed = case.condition(nested(changes)).at
    inputs = [
        lambda time, share=share: case.controls + share * (changed(time) - case.controls)
        for share in np.linspace(1, 0.1, MEMBERS)
    ]
    starts = []
    for member, at in enumerate(inputs):
        velocity = case.mesh.with_boundary(case.part["velocity"], at(0))
        velocity += 0.2 * swirl(case.mesh, member, 0 * case.controls)
        starts.append(Flow(0.0, at(0), {"U": velocity, **problem.start_states}))
    packed_mesh = PackedMesh(case.mesh, problem.readout())
    laid_out = DirectMesh(packed_mesh, problem.numerics(CFD_STEP), terms=problem.terms)
    step = DirectStep(laid_out, SECONDS)
    flows = step(starts, inputs)
    [alone] = step(flows[:1], inputs[:1])
    for member, later in [(0, alone), (-1, step(flows, inputs)[-1])]:
        stated = stated_step(laid_out, flows[member], inputs[member], len(later.trace))
        free = np.setdiff1d(np.arange(len(later.velocity)), laid_out.mixed.nodes)
        # Ahead of a stiff filter, single precision rounds a pressure of 50,000.
        per_pressure = SECONDS / len(later.trace) / case.mesh.volume.min() ** (1 / case.mesh.dim)
        rounding = np.finfo(np.float32).eps * np.abs(later.fields["p"]).max() * per_pressure
        assert np.abs(later.velocity - stated.velocity)[free].max() < max(1e-3, 2 * rounding)
        assert np.abs(later.velocity - flows[member].velocity).max() > 0.01
        if problem.buoyancy:
            assert later.fields["T"] == pytest.approx(stated.carried["T"], abs=1e-4)


@pytest.mark.parametrize("shape", ["2D", "3D"])
def test_the_direct_step_with_added_inertia(tmp_path, shape, monkeypatch):
    """Stability alone sets the substeps of a long step, so that the members' numbers differ."""
    monkeypatch.setitem(globals(), "SECONDS", 0.5)
    monkeypatch.setattr("pydevprop.solver.direct_step.LONGEST_SUBSTEP", 100)
    case = prepare(sheared_box(tmp_path / "case", shape), tmp_path / "work")
    plain = require_the_stated_step(case, PackedMesh(case.mesh))
    for name, value in (("FEWEST_CELLS", 0), ("MOST_SLOWED", 0.3), ("MOST_ADDED", 0.3)):
        monkeypatch.setattr(inertia, name, value)
    slowed = require_the_stated_step(case, PackedMesh(case.mesh))
    assert len(slowed[-1].trace) < len(plain[-1].trace)


def test_only_few_cells_with_little_energy_get_more_inertia():
    stiffness = np.ones(1000)
    energy = np.ones(1000)
    stiffness[:5] = 1.5
    assert inertia.governing_stiffness(stiffness, 0.1 ** (stiffness > 1)) == 1
    energy[:5] = 100  # a throat, which holds a third of the flow's inertia
    assert inertia.governing_stiffness(stiffness, energy) == 1.5
    stiffness[:5] = 10
    assert inertia.governing_stiffness(stiffness, 1.0 * (stiffness == 1)) == 5
    stiffness[:50] = 10
    assert inertia.governing_stiffness(stiffness, 1.0 * (stiffness == 1)) == 10


def with_lines(mesh):
    packed_mesh = PackedMesh(
        mesh, typical=TypicalFlow(np.ones((mesh.velocity_nodes, 2)) * (1, 0), 0.05, 1)
    )
    assert packed_mesh.diffusion_rate < packed_mesh.operators.diffusion_rate / 50
    return packed_mesh


def swirl(mesh, member, controls):
    """(sources, dim)"""
    points = mesh.points[: mesh.cells]
    return mesh.with_boundary(np.sin(3 * points + 2 * points[:, ::-1] + 2 * member), controls)


def inputs_of(case, member):
    gain = 1 + GAIN * member
    if case.mesh.closed:
        boundary = {"top": {"velocity": (f"{gain} + t", 0, 0)}}
    else:
        boundary = {
            "left": {"velocity": (f"{gain}*(1.5 - 3*y) + t", 0, 0)},
            "right": {"pressure": f"y*(2*{gain} + t)"},
        }
    return case.condition({"boundary": boundary, "nu": f"0.05*{gain} + 0.1*t"}).at


def members_of(case):
    """Their flows at the start, and their inputs."""
    inputs = [inputs_of(case, member) for member in range(MEMBERS)]
    starts = [Flow(0.0, at(0), {"U": swirl(case.mesh, i, at(0))}) for i, at in enumerate(inputs)]
    return starts, inputs


def carried_by(laid_out, flow):
    """What its terms keep, in the case's own order."""
    mesh = laid_out.packed_mesh.mesh
    carried = dict(flow.fields)
    for name in {"jump", "frame"} & carried.keys():
        carried[name] = laid_out.by_face(carried[name])
    for name, shape in (("fraction", ()), ("given", (mesh.dim,))):
        carried[name] = np.zeros((mesh.nodes, *shape))
        carried[name][laid_out.mixed.nodes] = np.reshape(flow.fields.get(name, []), (-1, *shape))
    return carried


def stated_step(laid_out, before, at, substeps):
    """The `Fields` that follow a flow by a step."""
    packed_mesh = laid_out.packed_mesh
    equations = Equations(packed_mesh.mesh)
    schemes = laid_out.numerics.schemes
    fields = Fields(
        velocity=before.velocity.astype(float),
        pressure=before.fields["p_slots"][laid_out.slot].astype(float),
        flux=laid_out.by_face(before.fields["phi"]).astype(float),
        lagging=laid_out.by_face(before.fields["phi_lagging"]).astype(float),
        carried=carried_by(laid_out, before),
    )
    weights = Weights.of(SECONDS / substeps, CFD_STEP, schemes)
    for start, end in itertools.pairwise(before.time + np.linspace(0, SECONDS, substeps + 1)):
        eddy = 0.0
        if laid_out.viscosity.varies:
            now = laid_out.viscosity.with_nut(Flow(start, at(start), {"U": fields.velocity}))
            eddy = equations.operators.interpolate @ now.fields["nut"]
        plain = Direct(equations, schemes, packed_mesh.lines.share, eddy, laid_out.terms)
        fields = plain.substep(fields, at(start), at(end), weights)
    return fields


def require_the_stated_step(case, packed_mesh, viscosity=None):
    """Of a single run, and of an ensemble whose members differ in their flows and their inputs.

    Returns the members, as they were before the step that is compared.
    """
    mesh = case.mesh
    laid_out = DirectMesh(packed_mesh, case.problem.numerics(CFD_STEP), viscosity)
    step = DirectStep(laid_out, SECONDS)
    starts, inputs = members_of(case)
    flows = step(starts, inputs)
    [alone] = step(flows[:1], inputs[:1])
    together = step(flows, inputs)
    assert len({len(later.trace) for later in together}) > 1  # they end at different substeps
    if not mesh.closed:
        flux = laid_out.by_face(flows[0].fields["phi"])
        assert flux[mesh.faces_at(mesh.open_nodes)].min() < 0

    stated = [
        stated_step(laid_out, before, at, len(later.trace))
        for before, at, later in zip(flows, inputs, together, strict=True)
    ]
    for member, later in [(0, alone), *enumerate(together)]:
        expected = stated[member]
        assert np.abs(later.velocity - expected.velocity).max() < 1e-4
        assert np.ptp(later.fields["p"] - expected.pressure[: mesh.cells]) < 1e-3
        assert np.abs(flows[member].velocity - expected.velocity).max() > 0.05
    return flows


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
        numerics = replace(case.problem.numerics(0.01), schemes=schemes)
        [later] = DirectStep(DirectMesh(PackedMesh(mesh), numerics), 1.0)([flow], [None])
        return mesh.relative_error(later.velocity[: mesh.cells], run.velocity[-1])

    assert case.problem.schemes.substitutes == ()
    # Where the pressure's gradient is clipped, the flux gap is large, and we follow it less well.
    assert error(case.problem.schemes) < (0.016 if convection == "MUSCLV" else 0.008)
    assert error(case.problem.schemes) < error(Schemes(time=case.problem.schemes.time)) / 3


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
    step = DirectStep(DirectMesh(PackedMesh(mesh), case.problem.numerics(0.01)), 1.0)
    for _ in range(6):
        [flow] = step([flow], [None])
    assert np.abs(flow.velocity - (1, 0)).max() < 0.01
