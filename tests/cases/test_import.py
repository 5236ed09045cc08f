"""Cases as people keep them. Each must come in unchanged, and mean the same as the plain one."""

import gzip
import shutil

import numpy as np
import pytest
from support import box, bring, flow, foam_file, meshed, replace_text, settings_of

from pydevprop import InputError, Study
from pydevprop.openfoam import programs
from pydevprop.study.flows import study_flows


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return flow(bring(box(folder / "case"), folder))


def ico_foam(case):
    replace_text(case / "system/controlDict", "pisoFoam", "icoFoam")
    (case / "constant/turbulenceProperties").unlink()
    foam_file(case / "constant/transportProperties", "nu nu [0 2 -1 0 0 0 0] 0.05;")
    replace_text(
        case / "system/fvSchemes", "default Gauss linear;\n    div", "default none;\n    div"
    )
    replace_text(
        case / "system/fvSchemes",
        "default Gauss linear corrected;",
        "default none; laplacian(nu,U) Gauss linear corrected;",
    )
    replace_text(case / "system/fvSolution", "pFinal { $p; relTol 0; }", "")
    (case / "constant/polyMesh").mkdir()
    (case / "system/blockMeshDict").rename(case / "constant/polyMesh/blockMeshDict")
    (case / "0").rename(case / "0.org")


def pimple_foam(case):
    replace_text(
        case / "system/controlDict", "pisoFoam;", "pimpleFoam; adjustTimeStep yes; maxCo 0.5;"
    )
    replace_text(
        case / "system/fvSolution",
        "PISO\n{",
        "relaxationFactors { equations { U 0.7; } }\nPIMPLE\n{ nOuterCorrectors 3;",
    )
    replace_text(case / "system/fvSchemes", "Euler", "CrankNicolson 0.9")
    (case / "0").rename(case / "0.orig")


def foundation(case):
    replace_text(case / "system/controlDict", "pisoFoam;", "foamRun; solver incompressibleFluid;")
    replace_text(case / "system/fvSolution", "PISO", "PIMPLE")
    replace_text(case / "system/fvSchemes", "Euler", "backward")
    (case / "constant/turbulenceProperties").rename(case / "constant/momentumTransport")
    (case / "constant/transportProperties").unlink()
    foam_file(case / "constant/physicalProperties", "viscosityModel constant;\nnu 0.05 [m^2/s];")
    replace_text(case / "0/U", "[0 1 -1 0 0 0 0]", "[velocity]")
    replace_text(case / "0/p", "[0 2 -2 0 0 0 0]", "[]")


def binary(case):
    programs.run(meshed(case), "foamFormatConvert", "-constant")
    (case / "system/blockMeshDict").unlink()


def gzipped(case):
    for path in [*meshed(case).glob("0/*"), *case.glob("constant/polyMesh/[pfon]*")]:
        path.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()


def windows(case):
    for path in case.glob("*/*"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))


def macros(case):
    (case.parent / "shared").write_text("inflow (1 0 0);\n")
    (case / "0/include").mkdir()
    (case / "0/include/sides").write_text('"(back|front)" { type empty; }\n')
    foam_file(
        case / "0/U",
        '#include "../../shared"\ndimensions [0 1 -1 0 0 0 0];\ninternalField uniform $inflow;\n'
        "boundaryField\n{\nleft { type fixedValue; value $internalField; }\nwall { type noSlip; }\n"
        "right { type inletOutlet; inletValue uniform (0 0 0); value $internalField; "
        '}\n#include "include/sides"\n}',
        "volVectorField",
    )
    foam_file(
        case / "constant/transportProperties",
        "Re 20;\ntransportModel Newtonian;\nnu #eval{ 1.0/$Re };",
    )


def decomposed(case):
    foam_file(
        case / "system/decomposeParDict",
        "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }",
    )
    programs.run(meshed(case), "decomposePar")
    programs.run(case, "pisoFoam", ranks=2)


def cluttered(case):
    for name in (
        "0/U~",
        "0/U.bak",
        "0/.U.swp",
        "0/#p#",
        "system/controlDict.orig",
        "log.pisoFoam",
        "0.bak/U",
    ):
        (case / name).parent.mkdir(exist_ok=True)
        (case / name).write_text("rubbish {")
    with (case / "system/controlDict").open("a") as file:
        file.write(
            'libs ("libmine.so");\nfunctions\n{\n#includeFunc Q\n'
            "x { type forces; rho $nowhere; }\n}\n"
        )


def snapped(case):
    foam_file(
        case / "system/snappyHexMeshDict",
        """castellatedMesh true; snap false; addLayers false; mergeTolerance 1e-6;
        geometry { core { type box; min (0.7 0.3 -1); max (1.3 0.7 2); } }
        castellatedMeshControls { maxLocalCells 10000; maxGlobalCells 10000; minRefinementCells 0;
            nCellsBetweenLevels 1; features (); refinementSurfaces {} resolveFeatureAngle 30;
            refinementRegions { core { mode inside; levels ((1 1)); } }
            locationInMesh (0.11 0.12 0.13); allowFreeStandingZoneFaces true; }
        snapControls { nSmoothPatch 1; tolerance 1; nSolveIter 1; nRelaxIter 1; }
        addLayersControls { layers {} }
        meshQualityControls { #includeEtc "caseDicts/meshQualityDict"
            nSmoothScale 4; errorReduction 0.75; }""",
    )
    programs.run(meshed(case), "snappyHexMesh", "-overwrite")


@pytest.mark.parametrize(
    "form",
    [ico_foam, pimple_foam, foundation, binary, gzipped, windows, macros, decomposed, cluttered],
)
def test_forms(form, expected, tmp_path):
    form(box(tmp_path / "case"))
    piso = bring((tmp_path / "case").rename(tmp_path / "mes données"), tmp_path)
    assert piso.case.controls[-1] == pytest.approx(0.05)
    assert 0.03 < piso.case.time_step < 0.1
    assert np.ptp(piso.case.part["velocity"], axis=0).any() == (form is decomposed)
    assert np.abs(flow(piso) - expected).max() < 0.01


def test_it_says_what_it_found_and_translated(tmp_path, caplog):
    pimple_foam(box(tmp_path / "case"))
    with caplog.at_level("INFO", "pydevprop"):
        Study.init(tmp_path / "study", case=tmp_path / "case")
    for words in (
        "pimpleFoam became pisoFoam",
        "0.orig became 0",
        "became a fixed",
        "72 cells, 2D",
        "right: fixes the pressure",
    ):
        assert words in caplog.text


def test_polyhedra_from_snappyhexmesh(tmp_path):
    snapped(box(tmp_path / "case", cells=(8, 4, 4), back="slip", front="symmetry"))
    piso = bring(tmp_path / "case", tmp_path)
    assert piso.case.mesh.dim == 3 and piso.case.mesh.cells > 128
    assert np.average(flow(piso)[:, 0], weights=piso.case.mesh.volume) == pytest.approx(1, abs=0.02)


def test_a_profile_and_a_rotating_wall_are_resolved(tmp_path):
    case = box(tmp_path / "case")
    profile = " ".join(f"({u} 0 0)" for u in range(6))
    replace_text(
        case / "0/U", "value uniform (1 0 0)", f"value nonuniform List<vector> 6({profile})"
    )
    replace_text(
        case / "0/U",
        "top { type noSlip;",
        "top { type rotatingWallVelocity; origin (0 0 0); axis (0 0 1); omega 2;",
    )
    found = bring(case, tmp_path).case
    left, _, top = (
        found.controls[found.mesh.controls_of(p)].reshape(-1, 2)
        for p in found.mesh.with_role("fixed")
    )
    assert left[:, 0].tolist() == list(range(6)) and np.allclose(top, (-2, 0))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("constant/turbulenceProperties", "laminar", "RAS", "turbulenceProperties, simulationType"),
        (
            "constant/momentumTransport",
            None,
            "simulationType laminar; laminar { model Maxwell; }",
            "momentumTransport, laminar/model",
        ),
        (
            "constant/transportProperties",
            "Newtonian",
            "strainRateFunction",
            "transportProperties, transportModel",
        ),
        ("constant/transportProperties", "nu 0.05", "mu 0.05", "transportProperties, nu"),
        (
            "constant/dynamicMeshDict",
            None,
            "dynamicFvMesh dynamicMotionSolverFvMesh;",
            "dynamicMeshDict, dynamicFvMesh",
        ),
        ("system/fvOptions", None, "push { type meanVelocityForce; }", "fvOptions, push"),
        ("constant/MRFProperties", None, "rotor { omega 1; }", "MRFProperties, rotor"),
        (
            "0/p",
            "type fixedValue;",
            "type fixedMean; meanValue 0;",
            "boundaryField/right.*fixedMean",
        ),
        ("0/U", "top { type noSlip", "top { type mine", r"(?s)mine.*0/U"),
        (
            "0/U",
            "Field uniform (1 0 0)",
            "Field nonuniform List<vector> 72((1 0 0) (1 0",
            r"(?s)0/U",
        ),
        (
            "0/U",
            "Field uniform (1 0 0)",
            "Field nonuniform List<vector> 2((1 0 0) (1 0 0))",
            r"(?s)72.*0/U",
        ),
        ("0/U", "Field uniform (1 0 0)", "Field uniform (nan 0 0)", r"(?s)0/U"),
        ("0/p", "[0 2 -2 0 0 0 0]", "[1 -1 -2 0 0 0 0]", "0/p, dimensions"),
    ],
)
def test_refusals(tmp_path, name, old, new, message):
    case = box(tmp_path / "case")
    replace_text(case / name, old, new) if old else foam_file(case / name, new)
    with pytest.raises(InputError, match=message):
        bring(case, tmp_path)
    assert not (tmp_path / "study").exists()


def test_paths_may_go_through_a_parent_folder(tmp_path, monkeypatch):
    box(tmp_path / "case")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    Study.init("../study", case="../case")
    assert (tmp_path / "study/case/system/fvSchemes").is_file()


def test_a_study_never_goes_inside_the_case(tmp_path):
    with pytest.raises(InputError, match="must stay as it is"):
        Study.init(tmp_path / "study", case=box(tmp_path))


def test_a_users_folder_as_a_template(tmp_path):
    case = box(tmp_path / "mine/case")
    foam_file(
        case / "constant/transportProperties", '#include "<system>/parameters"\nnu $viscosity;'
    )
    (tmp_path / "mine/template.toml").write_text(
        "[parameters]\nviscosity = { default = 0.1, min = 0 }"
    )
    study = Study.init(tmp_path / "study", tmp_path / "mine", values={"viscosity": 0.2})
    assert study_flows(settings_of(study)).piso.case.controls[-1] == 0.2
    shutil.rmtree(study.path)
    for values, message in (
        ({"viscocity": 1}, "Did you mean 'viscosity'"),
        ({"viscosity": "1; #calc"}, "must be a number"),
    ):
        with pytest.raises(InputError, match=message):
            Study.init(tmp_path / "study", tmp_path / "mine", values=values)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("channel3d", (0.2, 0.0983, 19.8)),
        ("channel", (1, 0.1, 100)),
        ("square", (1, 1, 100)),
        ("meter", (0.08, 0.00235, 188)),
    ],
)
def test_the_other_templates(tmp_path, name, expected):
    piso = study_flows(
        settings_of(Study.init(tmp_path / "study", name, values={"resolution": 0.4}))
    ).piso
    scales = piso.case.scales
    assert (
        scales.speed,
        scales.length,
        scales.speed * scales.length / piso.case.controls[-1],
    ) == pytest.approx(expected, rel=0.01)
