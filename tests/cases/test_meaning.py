"""What a case's entries mean: units, physics, changes in time, walls and scales."""

import numpy as np
import pytest
from support import (
    allrun,
    append_text,
    box,
    bring,
    foam_file,
    refusal,
    replace_text,
    settings_of,
    tutorial,
)

from pydevprop import InputError, Study
from pydevprop.openfoam.start import read_velocity
from pydevprop.study.flows import study_flows

INLET = "type fixedValue; value uniform (1 0 0);"
NU = "nu #eval{ 2.0/$reynolds };"


def test_rpm(cylinder, tmp_path):
    turning = "type rotatingWallVelocity; origin (0 0 0); axis (0 0 1); omega 60 [rpm];"
    replace_text(cylinder / "0/U", "type noSlip;", turning)
    case = bring(cylinder, tmp_path).case
    [wall] = case.mesh.walls
    speed = np.linalg.norm(case.controls[case.mesh.controls_of(wall)].reshape(-1, 2), axis=1)
    radius = np.linalg.norm(case.mesh.points[case.mesh.nodes_of(wall)], axis=1)
    assert speed / radius == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    "inlet",
    [
        "type fixedValue; value uniform (100 0 0) [cm/s];",
        "type fixedValue; value uniform [km/hr] (3.6 0 0);",
        "type flowRateInletVelocity; volumetricFlowRate 2.4e6 [l/min]; value uniform (0 0 0);",
        "type flowRateInletVelocity; massFlowRate 80; rhoInlet 2; value uniform (0 0 0);",
        "type fixedValue; value uniform (1 0 0); // (5 0 0) [cm/s]\n",
    ],
)
def test_inlets_of_one_metre_a_second(cylinder, tmp_path, inlet):
    replace_text(cylinder / "0/U", INLET, inlet)
    assert bring(cylinder, tmp_path).case.scales.speed == pytest.approx(1)


@pytest.mark.parametrize("nu", ["15 [cSt]", "15 [mm^2/s]", "[cm^2 s^-1] 0.15", "$mine"])
def test_units_of_viscosity(cylinder, tmp_path, nu):
    replace_text(cylinder / "constant/transportProperties", NU, f"mine 15 [cSt];\nnu {nu};")
    assert bring(cylinder, tmp_path).case.controls[-1] == pytest.approx(1.5e-5)


def test_units_of_the_mesh_and_of_time(channel, tmp_path):
    append_text(channel / "system/blockMeshDict", "units [mm];")
    replace_text(channel / "system/controlDict", "deltaT 0.05;", "deltaT 0.05 [ms];")
    case = bring(channel, tmp_path).case
    assert (case.scales.length, case.time_step) == pytest.approx((1e-3, 5e-5))


def test_units_in_a_case_that_is_edited_in_the_study(channel, tmp_path):
    study = Study.init(tmp_path / "study", case=channel)
    replace_text(study.path / "case/0/U", INLET, "type fixedValue; value uniform (50 0 0) [cm/s];")
    assert study_flows(settings_of(study)).piso.case.scales.speed == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("constant/transportProperties", NU, "nu [1 -1 -1 0 0 0 0] 10;", "nu: .*kinematic"),
        ("constant/transportProperties", NU, "nu 1 [cP];", "nu: .*kinematic"),
        ("0/p", "[0 2 -2 0 0 0 0]", "[Pa]", "0/p, dimensions.*kinematic"),
        ("0/p", "value uniform 0;", "value uniform 1 [bar];", "0/p, value.*kinematic"),
        ("0/U", INLET, "type fixedValue; value uniform (1 0 0) [zork];", r"\[zork\] is unknown"),
        (
            "0/U",
            INLET,
            "type uniformFixedValue; uniformValue table ((0 (1 0 0))) [cm/s];",
            "on a table",
        ),
        ("system/controlDict", "pisoFoam", "buoyantPimpleFoam", "buoyantPimple.*lost"),
        ("system/controlDict", "pisoFoam", "buoyantBoussinesqPimpleFoam", "p_rgh is missing"),
        ("system/controlDict", "pisoFoam", "mhdFoam", "mhdFoam.*lost"),
        ("system/controlDict", "pisoFoam", "foamRun; solver fluid", "fluid is not known"),
        ("constant/porosityProperties", None, "a { type DarcyForchheimer; }", "porosityProp"),
        ("constant/SRFProperties", None, "SRFModel rpm;", "SRFProperties"),
        ("system/fvSolution", "nCorrectors 2;", "nCorrectors 2; frozenFlow yes;", "frozenFlow"),
        ("system/controlDict", "stopAt", "functions { f { type setFlow; } } stopAt", "setFlow"),
        ("system/controlDict", "stopAt", "functions {\n#includeFunc mine\n} stopAt", "mine"),
        ("system/functions", None, "swap { type timeActivatedFileUpdate; }", "swap"),
        ("0/U", INLET, f"{INLET} profile laminarBL;", "inlet: the entry 'profile'"),
        (
            "0/U",
            INLET,
            "type flowRateInletVelocity; volumetricFlowRate 9; extrapolateProfile yes;",
            "inlet: the value depends on the flow",
        ),
        ("0/U", "type noSlip", "type noSlp", "(?s)noSlp.*Check its spelling"),
    ],
)
def test_refusals(cylinder, tmp_path, name, old, new, message):
    replace_text(cylinder / name, old, new) if old else foam_file(cylinder / name, new)
    refusal(cylinder, tmp_path, message)


def test_a_turbulence_model_in_its_old_file_alone(cylinder, tmp_path):
    (cylinder / "constant/turbulenceProperties").unlink()
    foam_file(cylinder / "constant/RASProperties", "RASModel LRR; turbulence on;")
    refusal(cylinder, tmp_path, "RASProperties, RASModel: the turbulence model RAS LRR")


def test_the_solver_that_the_script_calls(cylinder, tmp_path):
    allrun(cylinder, "blockMesh", "interFoam")
    refusal(cylinder, tmp_path, "interFoam")


def test_ones_own_solver_is_taken_as_it_is_on_request(cylinder, tmp_path, caplog):
    replace_text(cylinder / "system/controlDict", "pisoFoam", "myFoam")
    assert bring(cylinder, tmp_path, as_is=True).case.mesh.cells == 621
    assert "myFoam is not known" in caplog.text


def test_a_jump_across_cyclic_patches(tmp_path):
    case = box(tmp_path / "case", left="cyclic", right="cyclic")
    jump = "type fixedJump; patchType cyclic; jump uniform -2; value uniform 0;"
    replace_text(case / "0/p", "type cyclic;", jump)
    study = Study.init(tmp_path / "study", case=case)
    result = study.build().predict(30.0)
    # The pressure falls by 2 out through the left patch, over a length of 2: a gradient of 1.
    assert result.velocity[-1, :, 0].mean() == pytest.approx(1 / (12 * 0.05), rel=0.06)
    assert result.summary["sources"]["left"]["pressure_rise"] == pytest.approx(-2)
    assert result.trusted.all()


def test_a_stray_file_of_another_version(cylinder, tmp_path):
    foam_file(cylinder / "constant/physicalProperties", "viscosityModel constant; nu 5;")
    assert bring(cylinder, tmp_path).case.controls[-1] == pytest.approx(0.01)


SINE = "{ type sine; frequency 25; amplitude 1; scale (1 0 0); level (1 0 0); }"


@pytest.mark.parametrize(
    ("name", "entry", "period", "time", "peak"),
    [
        ("U", "table ((100 (1 0 0)) (101 (2 0 0)) (200 (2 0 0)) (201 (1 0 0)))", None, 150, 2),
        ("U", "table ((7e3 (1 0 0)) (7000.1 (2 0 0)) (7000.2 (1 0 0)))", None, 7000.1, 2),
        ("U", '{ type table; file "<case>/../pulse"; }', None, 55.02, 3),
        ("U", '{ type table; file "<case>/../pulse"; outOfBounds repeat; }', 0.02, 55.04, 3),
        ("U", SINE, 0.04, 0.05, 2),
        ("U", SINE.replace("sine", "square"), 0.04, 0.042, 2),
        ("p", "table ((3 0) (3.01 1) (3.02 0))", None, 3.01, 1),
    ],
)
def test_a_change_in_time_is_kept(cylinder, tmp_path, name, entry, period, time, peak):
    (tmp_path / "pulse").write_text("((55.01 (1 0 0)) (55.02 (3 0 0)) (55.03 (1 0 0)))")
    old = INLET if name == "U" else "type fixedValue; value uniform 0;"
    entry += "" if entry.endswith("}") else ";"
    replace_text(cylinder / "0" / name, old, f"type uniformFixedValue; uniformValue {entry}")
    case, settings = bring(cylinder, tmp_path).case, settings_of(Study(tmp_path / "study"))
    assert ("waveform" in settings.conditions) == (period is None)
    assert case.condition({}).period == (period and pytest.approx(period, rel=1e-8))
    controls = case.condition(settings.conditions.get("waveform", {})).at(time)
    given = case.mesh.controls.view(controls, "velocity" if name == "U" else "pressure")
    assert given.max() == pytest.approx(peak, rel=1e-3)


def test_a_wall_of_mesh_type_patch(cylinder, tmp_path):
    replace_text(cylinder / "system/blockMeshDict", "type wall;", "type patch;")
    replace_text(cylinder / "0/U", "type noSlip;", "type fixedValue; value uniform (0 0 0);")
    case = bring(cylinder, tmp_path).case
    assert [wall.name for wall in case.mesh.walls] == ["cylinder"]
    assert case.scales.length == pytest.approx(2, rel=0.02)


def test_an_inlet_of_mesh_type_wall(cylinder, tmp_path):
    replace_text(cylinder / "system/blockMeshDict", "inlet { type patch;", "inlet { type wall;")
    assert [wall.name for wall in bring(cylinder, tmp_path).case.mesh.walls] == ["cylinder"]


def test_a_body_with_suction_is_a_wall_and_a_moving_far_side_is_none(cylinder, tmp_path):
    suction = "type surfaceNormalFixedValue; refValue uniform 0.05;"
    replace_text(cylinder / "0/U", "type noSlip; }", f'{suction} }}\n"top|bottom" {{ {INLET} }}')
    replace_text(cylinder / "0/p", "    inlet", '"top|bottom" { type zeroGradient; }\n    inlet')
    replace_text(cylinder / "system/blockMeshDict", "symmetryPlane", "patch")
    assert [wall.name for wall in bring(cylinder, tmp_path).case.mesh.walls] == ["cylinder"]


def test_the_length_of_a_junction_is_its_main_pipe(tmp_path):
    scales = bring(tutorial("incompressible/icoFoam/elbow"), tmp_path).case.scales
    assert scales.length == pytest.approx(16) and len(scales.obstacles) == 0


def test_the_length_of_a_duct_is_its_hydraulic_diameter(tmp_path):
    case = box(tmp_path / "case", cells=(6, 4, 4), size=(5, 1, 3), back="wall", front="wall")
    assert bring(case, tmp_path).case.scales.length == pytest.approx(1.5)


@pytest.mark.parametrize(
    "text",
    [
        "/* internalField uniform (0 0 0); */\n{}",
        "/*\ninternalField uniform (0 0 0);\n*/ {}",
        "internalField uniform (0 0 0);\n{}",
        "old {{ internalField uniform (0 0 0); }}\n{}\nolder {{ internalField uniform (0 0 0); }}",
        "internalField nonuniform List<vector> 2((100 200 0) (300 400 0)) [cm/s];",
    ],
)
def test_the_start_field_is_the_one_that_openfoam_reads(tmp_path, text):
    real = "internalField nonuniform List<vector> 2((1 2 0) (3 4 0));"
    foam_file(tmp_path / "U", text.format(real), "volVectorField")
    assert read_velocity(tmp_path, 2) == pytest.approx(np.array([[1, 2, 0], [3, 4, 0]]))


def test_a_start_field_behind_a_macro_is_refused(tmp_path):
    foam_file(tmp_path / "U", "internalField uniform (0 0 0);\ninternalField $other;")
    with pytest.raises(InputError, match="foamFormatConvert"):
        read_velocity(tmp_path, 2)


def test_a_tables_name_may_read_as_too_large_a_number(cylinder, tmp_path):
    (cylinder / "constant/run-1e999").write_text("((5 (1 0 0)) (6 (2 0 0)))")
    table = 'uniformValue { type table; file "<constant>/run-1e999"; }'
    replace_text(cylinder / "0/U", INLET, f"type uniformFixedValue; {table}")
    assert bring(cylinder, tmp_path).case.waveform.varies
