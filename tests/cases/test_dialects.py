"""A case means what its own solver and version would do with it.

A test of the Foundation's meaning names the repository and the file that it follows.
"""

import gzip
import tomllib

import numpy as np
import pytest
from support import (
    allrun,
    append_text,
    box,
    bring,
    foam_file,
    meshed,
    refusal,
    replace_text,
)

from pydevprop import Study
from pydevprop.openfoam import dictionaries, programs

INLET = "type fixedValue; value uniform (1 0 0);"


def solver(case, name):
    replace_text(case / "system/controlDict", "pisoFoam;", f"{name};")


def foundation(case):
    """As for release 11 and later."""
    solver(case, "foamRun; solver incompressibleFluid")
    replace_text(case / "system/fvSolution", "PISO", "PIMPLE")
    (case / "constant/turbulenceProperties").rename(case / "constant/momentumTransport")
    (case / "constant/transportProperties").unlink()
    foam_file(case / "constant/physicalProperties", "viscosityModel constant; nu 0.05;")


def with_scalar(case, functions):
    foam_file(
        case / "0/T",
        "dimensions [0 0 0 0 0 0 0]; internalField uniform 0; boundaryField { "
        'left { type fixedValue; value uniform 1; } "right|top|bottom" { type zeroGradient; } '
        '"back|front" { type empty; } }',
        "volScalarField",
    )
    replace_text(case / "system/fvSchemes", "div(phi,U)", "div(phi,T) Gauss vanLeer; div(phi,U)")
    append_text(case / "system/controlDict", f"functions\n{{\n{functions}\n}}")


def scalars_of(case, tmp_path, **options):
    study = Study.init(tmp_path / "study", case=case, **options)
    return tomllib.loads((study.path / "study.toml").read_text()).get("scalars", {})


@pytest.mark.parametrize(
    ("call", "diffusivity"),
    [
        ("scalarTransport(T)", 0.05),
        ("scalarTransport(T, alphal = 2, alphat = 1)", 0.1),
        ("scalarTransport\n(\n    field=T,\n    diffusivity=constant,\n    D=$mine\n)", 0.003),
        ("scalarTransport(T, diffusion=none)", 0),
        ("heat", 0.15),
    ],
)
def test_the_foundations_scalar_transport(channel, tmp_path, call, diffusivity):
    """OpenFOAM/OpenFOAM-12, etc/caseDicts/functions/solvers/scalarTransport; and for the key
    `diffusion`, OpenFOAM/OpenFOAM-10, etc/caseDicts/postProcessing/solvers/scalarTransport.
    """
    foundation(channel)
    (channel / "system/heat").write_text(
        '#includeEtc "caseDicts/functions/solvers/scalarTransport.cfg"\n'
        "field T; schemesField $field; diffusivity viscosity; alphal 3; alphat 1;"
    )
    append_text(channel / "system/controlDict", "mine 0.003;")
    with_scalar(channel, f"#includeFunc patchAverage(patch = right, p)\n#includeFunc {call}")
    found = scalars_of(channel, tmp_path)["T"]
    assert (found["diffusivity"], found["scheme"]) == (pytest.approx(diffusivity), "vanLeer")


def test_v2412s_own_scalar_transport(channel, tmp_path):
    with_scalar(channel, "#includeFunc scalarTransport(T)")
    found = scalars_of(channel, tmp_path)["T"]
    assert (found["diffusivity"], found["scheme"]) == (1e-9, "linear")


def test_a_scalar_that_is_on_throughout(channel, tmp_path):
    on = "a { type scalarTransport; field T; D 0.1; enabled 1; timeStart 0; timeEnd 1000; }"
    with_scalar(channel, on + "b { $a; field S; enabled 0; } c { type limitFields; enabled 0; }")
    assert list(scalars_of(channel, tmp_path)) == ["T"]


@pytest.mark.parametrize(
    ("entries", "named"),
    [
        ("timeStart 0.1; timeEnd 0.3;", "timeStart, timeEnd"),
        ("startTime 0.1; executeInterval 5;", "startTime, executeInterval"),
    ],
)
def test_a_scalar_that_is_solved_only_at_times(channel, tmp_path, entries, named):
    """startTime: OpenFOAM/OpenFOAM-dev,
    src/OpenFOAM/db/functionObjects/timeControl/timeControlFunctionObject.C.
    """
    with_scalar(channel, f"a {{ type scalarTransport; field T; D 0.1; {entries} }}")
    refusal(channel, tmp_path, f"T is solved only at times .{named}")


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("viscosityModel BirdCarreau; nuInf 1e-6;", "BirdCarreau"),
        ("kEpsilonCoeffs { viscosityModel Casson; }", "Casson"),
        ("viscosityModel Newtonian; Cmu 0.08; nutMaxCoeff 10;", "ignore nutMaxCoeff in kEpsilon"),
    ],
)
def test_keys_of_a_ras_model_that_v2412_would_ignore(channel, tmp_path, entries, message):
    """OpenFOAM 11 (rezahousseini/OpenFOAM-11, a copy of it),
    src/MomentumTransportModels/momentumTransportModels/RAS/RASModel/RASModel.C.
    """
    foundation(channel)
    ras = f"simulationType RAS; RAS {{ model kEpsilon; {entries} }}"
    foam_file(channel / "constant/momentumTransport", ras)
    refusal(channel, tmp_path, message)


def test_the_foundations_solver_passes_over_the_older_files(channel, tmp_path):
    foundation(channel)
    foam_file(channel / "constant/turbulenceProperties", "simulationType LES;")
    foam_file(channel / "constant/transportProperties", "transportModel powerLaw; nu 3;")
    case = bring(channel, tmp_path).case
    assert case.turbulence is None and case.controls[-1] == 0.05


def test_two_files_that_disagree_on_the_model(channel, tmp_path):
    foam_file(channel / "constant/momentumTransport", "simulationType RAS; RAS { model kOmega; }")
    refusal(channel, tmp_path, "momentumTransport differ in their simulationType")


WAVE = "type sine; frequency 0.5; amplitude (0.5 0 0); level (1 0 0); start 0.25;"


@pytest.mark.parametrize(
    ("function", "rate"),
    [
        (f"{{ {WAVE} }}", 1),
        (f"{{ type scale; xScale 0.5; scale 1; value {{ {WAVE} }} }}", 0.5),
        (
            "scale; uniformValueCoeffs { xScale constant 2; scale constant 1; value sine; "
            f"valueCoeffs {{ {WAVE.removeprefix('type sine;')} }} }}",
            2,
        ),
    ],
)
def test_the_foundations_functions_of_time(channel, tmp_path, function, rate):
    """OpenFOAM/OpenFOAM-dev, src/OpenFOAM/primitives/functions/Function1/Scale/ScaleI.H and
    Sine/SineI.H. potentialFoam rewrites U, and would drop what it does not know.
    """
    replace_text(channel / "0/U", INLET, f"type uniformFixedValue; uniformValue {function}")
    append_text(
        channel / "system/fvSolution", "solvers { Phi { solver PCG; preconditioner DIC; } }"
    )
    allrun(channel, "blockMesh", "potentialFoam")
    case = bring(channel, tmp_path).case
    condition = case.condition({})
    assert condition.period == pytest.approx(2 / rate)
    inflow = condition.at(0.4)[case.mesh.controls_of(case.mesh.with_role("fixed")[0])][0]
    assert inflow == pytest.approx(1 + 0.5 * np.sin(np.pi * (rate * 0.4 - 0.25)), abs=2e-3)


def test_a_function_in_a_binary_field(channel, tmp_path):
    function = f"{{ type scale; xScale 0.5; scale 1; value {{ {WAVE} }} }}"
    programs.run(meshed(channel), "pisoFoam")
    path = channel / "0.5/U"
    inlet = f"uniformFixedValue; uniformValue {function}".encode()
    data = path.read_bytes().replace(b"fixedValue;", inlet, 1)
    path.unlink()
    path.with_suffix(".gz").write_bytes(gzip.compress(data))
    assert bring(channel, tmp_path).case.waveform.period == pytest.approx(4)


@pytest.mark.parametrize(
    ("function", "key"),
    [
        ("type scale; xScale 2; scale 1; value table ((0 (1 0 0)) (1 (2 0 0)));", "xScale"),
        (f"type scale; scale 1; value {{ {WAVE} phase 1; }}", "phase"),
    ],
)
def test_a_key_of_a_function_that_would_be_ignored(channel, tmp_path, function, key):
    replace_text(channel / "0/U", INLET, f"type uniformFixedValue; uniformValue {{ {function} }}")
    refusal(channel, tmp_path, f"0/U: OpenFOAM v2412 would ignore '{key}'")


@pytest.mark.parametrize("name", ["icoFoam", "pisoFoam"])
def test_a_solver_with_a_fixed_step_keeps_it(channel, tmp_path, name):
    solver(channel, f"{name}; adjustTimeStep yes; maxCo 0.9")
    replace_text(channel / "system/controlDict", "deltaT 0.05", "deltaT 0.002")
    if name == "icoFoam":
        ras = "simulationType RAS; RAS { RASModel kEpsilon; }"
        foam_file(channel / "constant/turbulenceProperties", ras)
        foam_file(channel / "system/fvOptions", "push { type meanVelocityForce; }")
        replace_text(channel / "constant/transportProperties", "Newtonian", "powerLaw")
    case = bring(channel, tmp_path).case
    assert (case.time_step, case.courant_limit, case.turbulence) == (0.002, None, None)


def solution_of(tmp_path):
    return dictionaries.load(tmp_path / "study/case", "system/fvSolution")


@pytest.mark.parametrize("scheme", ["steadyState", "localEuler"])
def test_a_steady_case_gets_a_fitted_step(channel, tmp_path, scheme):
    """OpenFOAM/OpenFOAM-dev, singleRegionSolutionControl.C: a steady case may have SIMPLE."""
    foundation(channel)
    replace_text(channel / "system/fvSchemes", "Euler", scheme)
    replace_text(channel / "system/fvSolution", "PIMPLE", "SIMPLE")
    replace_text(channel / "system/fvSolution", "1e-8; relTol 0;", "1e-8; relTol 0.1;")
    replace_text(channel / "system/controlDict", "deltaT 0.05", "deltaT 1")
    assert bring(channel, tmp_path).case.time_step == pytest.approx(0.9 * 2 / 12, rel=0.1)
    assert solution_of(tmp_path).section("solvers").section("U").number("relTol") == 0


def test_pimple_counts_and_so_do_its_final_settings(channel, tmp_path):
    solver(channel, "pimpleFoam")
    replace_text(channel / "system/controlDict", "deltaT 0.05", "deltaT 1")
    append_text(
        channel / "system/fvSolution",
        "PIMPLE { nOuterCorrectors 10; nCorrectors 3; } solvers { "
        "U { solver PBiCGStab; preconditioner DILU; tolerance 1e-5; relTol 0.1; } "
        "UFinal { $U; tolerance 1e-9; relTol 0; } }",
    )
    case = bring(channel, tmp_path).case
    assert case.courant_limit and case.time_step < 0.16
    solution = solution_of(tmp_path)
    momentum = solution.section("solvers").section("U")
    assert (momentum.number("tolerance"), momentum.number("relTol")) == (1e-9, 0)
    assert solution.section("PISO").number("nCorrectors") == 3


def test_clipping_the_velocity_is_a_doubt(channel, tmp_path):
    clip = "functions { clip { type limitFields; fields (U); limit max; max 1.1; } }"
    append_text(channel / "system/controlDict", clip)
    refusal(channel, tmp_path, r"clip \(limitFields\) changes the fields.*--as-is")


def test_plain_arithmetic_needs_no_compiler(channel, tmp_path):
    """The values are C++'s. #neg: OpenFOAM/OpenFOAM-dev,
    src/OpenFOAM/db/dictionary/functionEntries/negEntry/negEntry.C.
    """
    exact = {
        '#calc "7/2"': 3,
        '#calc "-$n/2"': -3,
        '#calc "$n/2."': 3.5,
        '#calc "$real/2"': 1.5,
        '#calc "($half + $half)/2"': 0.5,
        '#calc "1 - $minus*$n % 4"': 3,
        '#calc "scalar($n)/2 + label(2.9)"': 5.5,
        '#calc "2*Foam::sin(degToRad(30)) + pow($!inner/b, 2)/32"': 1.5,
        '#calc "constant::mathematical::pi*sqr(${n})"': 49 * np.pi,
        "#neg $minus": 2,
    }
    lines = [f"x{index} {text};" for index, text in enumerate(exact)]
    head = 'n 7; real 3.0; minus -2; half #calc "0.5"; inner { b 4; }'
    foam_file(channel / "system/knobs", "\n".join([head, *lines]))
    replace_text(channel / "system/blockMeshDict", "vertices", '#include "knobs"\nvertices')
    replace_text(channel / "system/blockMeshDict", "(12 6 1)", '(#calc "2*$n" #calc "$n/2" 1)')
    assert bring(channel, tmp_path).case.mesh.cells == 14 * 3
    found = dictionaries.load(tmp_path / "study/case", "system/knobs")
    values = [found.number(f"x{index}") for index in range(len(exact))]
    assert values == pytest.approx(list(exact.values()))
    assert "#calc" not in (tmp_path / "study/case/system/knobs").read_text()


@pytest.mark.parametrize(("axis", "sign"), [("(0 0 -3)", 1), ("(0 0 1)", -1)])
def test_an_arc_by_angle_and_axis(tmp_path, axis, sign):
    """OpenFOAM 11 (rezahousseini/OpenFOAM-11, a copy of it),
    src/mesh/blockMesh/blockEdges/arcEdge/arcEdge.C: the turn is right-handed.
    """
    case = box(tmp_path / "case", cells=(40, 2, 1))
    edges = f"angle 60; edges (arc 3 2 $angle {axis} arc 7 6 $angle {axis});"
    append_text(case / "system/blockMeshDict", edges)
    segment = 2**2 / 2 * (np.pi / 3 - np.sin(np.pi / 3))  # of a circle of radius 2
    volume = bring(case, tmp_path).case.mesh.volume.sum()
    assert volume == pytest.approx(2 + sign * segment, abs=1e-3)


def test_an_include_from_the_top_of_the_case(channel, tmp_path):
    (channel / "system/knobs").write_text("step 0.02;\n")
    replace_text(
        channel / "system/controlDict", "deltaT 0.05;", '#include "./system/knobs"\ndeltaT $step;'
    )
    assert bring(channel, tmp_path).case.time_step == 0.02


def test_the_files_of_utilities_in_constant_are_left_out(channel, tmp_path):
    for name, kind in (("C", "volVectorField"), ("V", "volScalarField::Internal")):
        foam_file(channel / "constant" / name, "internalField uniform 0;", kind)
    foam_file(channel / "constant/decomposeParDict", "numberOfSubdomains 2;")
    bring(channel, tmp_path)
    kept = {path.name for path in (tmp_path / "study/case/constant").iterdir()}
    assert kept == {"transportProperties", "turbulenceProperties"}
