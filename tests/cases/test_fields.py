"""A user's fields mean to us what they mean to OpenFOAM, however they are written."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import (
    NO_KERNELS,
    append_text,
    box,
    bring,
    flow,
    foam_file,
    meshed,
    refusal,
    replace_text,
    scalar_field,
    with_k_epsilon,
)

from pydevprop import Study
from pydevprop.conditions.scalars import scalars_on
from pydevprop.openfoam import fields, programs, templates, units
from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.piso import Start
from pydevprop.openfoam.scalars import TransportedScalars
from pydevprop.openfoam.turbulence import Turbulence

CELLS, NU, INLET_K = 12 * 6, 1e-4, 0.004
FIXED = "type fixedValue; value $internalField;"
CALCULATED = "type calculated; value uniform 0;"
WALL_FUNCTION = "type nutkWallFunction; value uniform 0;"


def rans(folder, inlet_k=f"left {{ {FIXED} }}"):
    case = with_k_epsilon(box(folder, nu=NU))
    replace_text(case / "system/blockMeshDict", "left { type", "left { inGroups (inlets); type")
    replace_text(case / "0/k", f"left {{ {FIXED} }}", inlet_k)
    return case


def start_of(piso):
    return Start(piso.case.part["velocity"], piso.case.part["pressure"])


def run_as_it_is(case, tmp_path):
    """The user's own pisoFoam run, for ten steps."""
    own = meshed(shutil.copytree(case, tmp_path / "own"))
    programs.run(own, "pisoFoam")
    return own / "0.5"


@pytest.mark.parametrize("stored_as_typed", [False, True])
def test_a_wall_function_by_group_outlasts_a_restart(tmp_path, stored_as_typed):
    """A database may hold the user's text, with its groups and patterns."""
    case = rans(tmp_path / "case")
    exact = fields.read_patches(run_as_it_is(case, tmp_path) / "nut")["top"]
    piso = bring(case, tmp_path)
    mesh, controls = piso.case.mesh, piso.case.controls
    if stored_as_typed:
        typed = f'wall {{ {WALL_FUNCTION} }} ".*" {{ {CALCULATED} }}'
        text = f"dimensions [0 2 -1 0 0]; internalField uniform 0; boundaryField {{ {typed} }}"
        texts = {**piso.case.turbulence.templates, "nut": text}
        vars(piso.case)["turbulence"] = Turbulence(mesh, texts, controls)
    half = piso.run("first", start_of(piso), controls, 0.05, 5, 5).end
    eddy = piso.run("second", half, controls, 0.05, 5, 5).eddy[-1]
    top = next(wall for wall in mesh.walls if wall.name == "top")
    assert exact.min() > NU and eddy[mesh.nodes_of(top)] == pytest.approx(exact, rel=1e-3)


INLETS = {
    "group": f"inlets {{ {FIXED} }}",
    "function": f"left {{ type uniformFixedValue; uniformValue constant {INLET_K}; }}",
    "list": f"left {{ type fixedValue; value nonuniform List<scalar> 6{{{INLET_K}}}; }}",
    "expression": f'left {{ type exprFixedValue; valueExpr "{INLET_K}"; value uniform 1; }}',
    "backflow": f"left {{ type uniformInletOutlet; uniformInletValue {INLET_K}; "
    "value uniform 1; }",
    "of the speed": f'left {{ type exprFixedValue; valueExpr "{INLET_K}*magSqr(U)"; '
    "value uniform 1; }",
    "intensity": "left { type turbulentIntensityKineticEnergyInlet; "
    f"intensity {(INLET_K / 1.5) ** 0.5}; value uniform 1; }}",
}


@pytest.mark.parametrize("inlet", INLETS)
def test_an_inlets_k_follows_the_square_of_its_speed(tmp_path, inlet):
    piso = bring(rans(tmp_path / "case", INLETS[inlet]), tmp_path)
    own = piso.case.controls
    faster = piso.case.condition({"boundary": {"left": {"velocity": (2, 0, 0)}}}).at(0.0)
    for name, controls in (("held", faster), ("ramped", np.array([own, faster, faster]))):
        piso.set_up(tmp_path / name, start_of(piso), controls, 0.02, 4, 4)
        programs.run(tmp_path / name, "pisoFoam")
        programs.run(tmp_path / name, "postProcess", "-func", "mag(k)", "-latestTime")
        found = fields.read_patches(tmp_path / name / "0.08/mag(k)")["left"]
        assert found == pytest.approx(4 * INLET_K)


def test_an_inlets_k_that_varies_in_time_is_a_doubt(tmp_path):
    inlet = "left { type uniformFixedValue; uniformValue table ((0 0.004) (3 0.008)); }"
    refusal(rans(tmp_path / "case", inlet), tmp_path, "0/k, boundaryField/left: the value varies")


def test_units_count_in_the_models_fields(tmp_path):
    case = rans(tmp_path / "case", "left { type fixedValue; value uniform 40 [cm^2/s^2]; }")
    replace_text(case / "0/k", "[0 2 -2 0 0]", "[m^2/s^2]")
    plain = bring(rans(tmp_path / "plain/case"), tmp_path / "plain")
    assert bring(case, tmp_path).case.problem.digest == plain.case.problem.digest


def heated(folder):
    case = rans(folder)
    patches = "top { type fixedGradient; gradient uniform 100; }"
    patches += f' left {{ {FIXED} }} ".*" {{ type zeroGradient; }}'
    scalar_field(case, "T", "0 0 0 1 0", 0, patches)
    function = "type scalarTransport; libs (solverFunctionObjects); field T; alphaDt 2;"
    append_text(case / "system/controlDict", f"functions {{ heat {{ {function} }} }}")
    return case


def test_units_count_in_a_scalars_field(tmp_path, caplog):
    case = heated(tmp_path / "case")
    replace_text(case / "0/T", "uniform 100;", "uniform 100 [K/mm];")
    Study.init(tmp_path / "study", case=case)
    assert "gradient = 100000.0" in (tmp_path / "study/study.toml").read_text()
    replace_text(case / "0/T", "internalField uniform 0;", "internalField uniform 20 [degC];")
    Study.init(tmp_path / "other", case=case)
    assert "The scalar T was left out" in caplog.text and "[degC]" in caplog.text


def test_a_gradient_gives_the_flux_of_the_walls_eddy_diffusivity(tmp_path):
    case = heated(tmp_path / "case")
    own = meshed(shutil.copytree(case, tmp_path / "own"))
    replace_text(own / "system/controlDict", "endTime 0.5", "endTime 20")
    programs.run(own, "pisoFoam")
    diffusivity = NU + 2 * fields.read_patches(own / "20/nut")["top"].mean()
    exact = fields.read_cells(own / "20/T", (CELLS,))
    study = Study.init(tmp_path / "study", case=case, values=NO_KERNELS)
    study.build()
    assert diffusivity > 3 * NU
    for run in (study.predict, study.transport):
        found = run(duration=30.0)["scalars"]["T"]
        assert found["walls"]["top"]["flux_per_area"] == pytest.approx(100 * diffusivity, rel=0.01)
        assert found["average"] == pytest.approx(exact.mean(), rel=0.03)


@pytest.mark.parametrize(("flux", "entered", "ranks"), [(0.5, 0.2, 1), ("2*x*t", 0.1, 2)])
def test_pisofoam_takes_in_a_given_flux_through_a_wall_function(tmp_path, flux, entered, ranks):
    """Four implicit steps of 0.05 s, on a wall of 2 m2, in a fluid at rest."""
    case = rans(tmp_path / "case")
    piso = bring(case, tmp_path)
    mesh = piso.case.mesh
    still = piso.case.condition({"boundary": {"left": {"velocity": (0, 0, 0)}}}).at(0.0)
    tables = {"T": {"diffusivity": NU, "boundary": {"top": {"flux": flux}}}}
    carried = TransportedScalars(scalars_on(mesh, tables), {"T": np.zeros(CELLS)})
    start = replace(start_of(piso), velocity=np.zeros((CELLS, 2)), transported=carried)
    run = replace(piso, ranks=ranks).run("test", start, still, 0.05, 4, 4)
    assert run.eddy[-1, mesh.nodes_of(mesh.walls[-1])].min() > NU
    assert run.scalar("T")[-1] @ mesh.volume == pytest.approx(entered, rel=1e-4)


@pytest.mark.parametrize("reconstructed", [None, "(U p)"])
def test_every_field_of_a_decomposed_case_is_joined(tmp_path, reconstructed):
    case = heated(tmp_path / "case")
    exact = run_as_it_is(case, tmp_path)
    split = "numberOfSubdomains 2; method simple; coeffs { n (1 2 1); }"
    foam_file(exact.parent / "system/decomposeParDict", split)
    programs.run(exact.parent, "decomposePar", "-time", "0,0.5")
    exact = exact.rename(tmp_path / "exact")
    if reconstructed:
        programs.run(tmp_path / "own", "reconstructPar", "-fields", reconstructed)
    piso = bring(tmp_path / "own", tmp_path)
    piso.set_up(tmp_path / "run", start_of(piso), piso.case.controls, 0.05, 1, 1)
    for name in ("k", "epsilon", "nut"):
        ours, theirs = (fields.read_cells(f / name, (CELLS,)) for f in (tmp_path / "run/0", exact))
        assert ours == pytest.approx(theirs)
    start = np.load(tmp_path / "study/scalars/T.start.npy")
    assert start == pytest.approx(fields.read_cells(exact / "T", (CELLS,)))


@pytest.mark.parametrize("form", ["ascii", "binary"])
def test_an_entry_that_we_do_not_follow_is_a_doubt_in_both_formats(channel, tmp_path, form):
    swirl = "tangentialVelocity uniform (0 1 0); value uniform (1 0 0);"
    outlet = f"right {{ type pressureInletOutletVelocity; {swirl}"
    replace_text(channel / "0/U", "right { type zeroGradient;", outlet)
    replace_text(channel / "system/controlDict", "binary", form)
    programs.run(meshed(channel), "pisoFoam")
    refusal(channel, tmp_path, "0.5/U, boundaryField/right: the entry 'tangentialVelocity'")


def test_several_layers_between_empty_patches_are_a_doubt(tmp_path):
    refusal(box(tmp_path / "case", cells=(12, 6, 3)), tmp_path, "2D mesh has one layer of cells")


@pytest.mark.parametrize("start", ["(1 0 0)", "(0 0 0)"])
def test_a_freestream_velocity_at_a_fixed_pressure_is_run_as_it_is(tmp_path, start):
    case = box(tmp_path / "case", top="out", start=start)
    stream = "freestreamValue uniform (1 0 0); value uniform (1 0 0);"
    replace_text(
        case / "0/U", "top { type zeroGradient;", f"top {{ type freestreamVelocity; {stream}"
    )
    exact = fields.read_cells(run_as_it_is(case, tmp_path) / "U", (CELLS, 3))
    assert flow(bring(case, tmp_path), steps=10) == pytest.approx(exact[:, :2], abs=1e-4)


@pytest.mark.parametrize("patch", ["bottom", "cube"])
def test_a_cube_on_the_floor_sets_the_length_in_any_patch(tmp_path, patch):
    sides = {"top": "slip", "back": "slip", "front": "slip"}
    case = meshed(box(tmp_path / "case", cells=(16, 8, 10), size=(8, 4, 5), nu=0.01, **sides))
    around = "name kept; type cellSet; action new; source boxToCell; box (2 0 2) (3 1 3);"
    actions = f"actions ({{ {around} }} {{ name kept; type cellSet; action invert; }});"
    foam_file(case / "system/topoSetDict", actions)
    programs.run(case, "topoSet")
    (case / "0").rename(tmp_path / "0")
    programs.run(case, "subsetMesh", "kept", "-overwrite", "-patch", patch)
    shutil.copytree(tmp_path / "0", case / "0", dirs_exist_ok=True)
    if patch == "cube":
        replace_text(case / "constant/polyMesh/boundary", "empty;", "wall;")
        replace_text(case / "0/U", "bottom {", '"bottom|cube" {')
        replace_text(case / "0/p", "bottom {", '"bottom|cube" {')
    for name in ("blockMeshDict", "topoSetDict"):
        (case / "system" / name).unlink()
    scales = bring(case, tmp_path).case.scales
    assert scales.length == pytest.approx(1)
    assert scales.obstacles[:, [0, 2]] == pytest.approx(np.array([[2.5, 2.5]]))


def test_a_unit_is_found_after_a_long_list(tmp_path):
    rows = "(1 2 3)\n" * 100_000
    text = f"internalField nonuniform List<vector> 100000({rows});\nvalue uniform (5 0 0) [mm/s];"
    (tmp_path / "U").write_text(text)
    units.convert(tmp_path, "U")
    assert (tmp_path / "U").read_text() == text.replace("(5 0 0) [mm/s]", "(0.005 0 0)")


def test_a_constriction_leaves_the_length_to_the_inlet(tmp_path):
    templates.find("stenosis").write_case(tmp_path / "case", {"resolution": 0.5})
    scales = prepare(tmp_path / "case", tmp_path).scales
    assert scales.length == pytest.approx(0.004) and len(scales.obstacles) == 0
