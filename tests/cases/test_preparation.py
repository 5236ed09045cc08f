"""Steps that a case still needs, and meshes and fields that lie in different places."""

import os
import shutil

import numpy as np
import pytest
from support import (
    allrun,
    box,
    bring,
    flow,
    foam_file,
    meshed,
    refusal,
    replace_text,
)

from pydevprop import InputError, Study
from pydevprop.base import progress
from pydevprop.openfoam import fields, programs
from pydevprop.openfoam.times import time_folders


def reynolds(case):
    return case.scales.speed * case.scales.length / case.controls[-1]


def inlet_expression(case, patch="inlet"):
    foam_file(
        case / "system/setExprBoundaryFieldsDict",
        f"velocity {{ field U; expressions ({{ patch {patch}; target value; "
        "expression #{ vector(2, 0, 0) #}; }); }",
    )


def rod(folder):
    """A background box, from which snappyHexMesh has yet to cut the patch `rod`."""
    case = box(folder, cells=(16, 8, 2), size=(4, 2, 0.5), back="slip", front="slip")
    replace_text(case / "0/U", "    left {", "    rod { type noSlip; }\n    left {")
    replace_text(case / "0/p", "    left {", "    rod { type zeroGradient; }\n    left {")
    foam_file(
        case / "system/snappyHexMeshDict",
        """castellatedMesh true; snap false; addLayers false; mergeTolerance 1e-6;
        geometry { rod { type cylinder; point1 (1.5 1 -1); point2 (1.5 1 2); radius 0.45; } }
        castellatedMeshControls { maxLocalCells 10000; maxGlobalCells 10000; minRefinementCells 0;
            nCellsBetweenLevels 1; features (); refinementSurfaces { rod { level (0 0); } }
            resolveFeatureAngle 30; refinementRegions {}
            locationInMesh (0.11 0.12 0.13); allowFreeStandingZoneFaces true; }
        snapControls { nSmoothPatch 1; tolerance 1; nSolveIter 1; nRelaxIter 1; }
        addLayersControls { layers {} }
        meshQualityControls { #includeEtc "caseDicts/meshQualityDict"
            nSmoothScale 4; errorReduction 0.75; }""",
    )
    return case


def decompose(case):
    foam_file(
        case / "system/decomposeParDict",
        "numberOfSubdomains 2; method hierarchical; coeffs { n (1 2 1); }",
    )
    programs.run(case, "decomposePar")


def has_rod(case):
    return case.mesh.cells == 232 and "rod" in [wall.name for wall in case.mesh.walls]


@pytest.mark.parametrize("state", ["bare", "meshed", "scripted"])
def test_a_boundary_expression_is_applied(cylinder, tmp_path, state):
    inlet_expression(meshed(cylinder) if state == "meshed" else cylinder)
    if state == "scripted":
        (cylinder / "0").rename(cylinder / "0.org")
        allrun(
            cylinder, "cp -r 0.org 0", "blockMesh > log.mesh", "setExprBoundaryFields", "pisoFoam"
        )
    assert bring(cylinder, tmp_path).case.scales.speed == pytest.approx(2)


@pytest.mark.parametrize("state", ["bare", "background", "scripted", "parallel script"])
def test_snappyhexmesh_cuts_the_body_out(tmp_path, state):
    case = rod(tmp_path / "case")
    if state == "background":
        meshed(case)
    if state == "scripted":
        allrun(case, "runApplication blockMesh", "runApplication snappyHexMesh -overwrite")
    if state == "parallel script":
        (case / "0").rename(case / "0.orig")
        allrun(case, "runApplication blockMesh", "runApplication decomposePar", name="Allrun.pre")
        allrun(
            case,
            "runApplication ./Allrun.pre",
            "mpirun -np 4 snappyHexMesh -overwrite -parallel | tee log.snappy",
            "restore0Dir -processor",
            "runParallel $(getApplication)",
            "python plot.py",
        )
    assert has_rod(bring(case, tmp_path).case)


@pytest.mark.parametrize("done", [0, 1, 2])
def test_a_scaling_is_done_once(cylinder, tmp_path, done):
    allrun(
        cylinder, "runApplication blockMesh", "S=0.5", 'runApplication transformPoints -scale "$S"'
    )
    for words in [("blockMesh",), ("transformPoints", "-scale", "0.5")][:done]:
        programs.run(cylinder, *words)
    assert reynolds(bring(cylinder, tmp_path).case) == pytest.approx(99, abs=0.5)


def test_a_mirrored_mesh_under_conditions_and_loops(channel, tmp_path):
    foam_file(
        channel / "system/mirrorMeshDict",
        "planeType pointAndNormal; pointAndNormalDict { point (0 0 0); normal (0 1 0); } "
        "planeTolerance 1e-6;",
    )
    replace_text(channel / "0/U", "bottom { type noSlip; }", '"bottom|top" { type noSlip; }')
    allrun(
        channel,
        "[ -d constant/polyMesh ] || blockMesh",
        'if isTest "$@"; then exit; elif [ -f system/mirrorMeshDict ]; then',
        "    mirrorMesh -overwrite",
        "else gmsh x; fi",
        'grow() { transformPoints -scale "($1 1 1)"; }',
        "for by in 2 3; do (grow $by); done",
    )
    mesh = bring(channel, tmp_path).case.mesh
    assert mesh.cells == 144 and np.ptp(mesh.points, axis=0) == pytest.approx([12, 2])


@pytest.mark.parametrize(
    "line",
    [
        "python3 make_inlet.py",
        "sed -i s/1/2/ 0/U",
        "m4 system/a.m4 > system/blockMeshDict",
        "echo 'nu 2;' >> constant/transportProperties",
        "transformPoints -scale $(cat scale)",
        "while read x; do blockMesh; done",
        "cp 0/U ../kept",
        "rm -r ../kept",
        "transformPoints -case ../kept -scale 2",
    ],
)
def test_a_command_that_cannot_be_followed_is_named(channel, tmp_path, line):
    (tmp_path / "kept").mkdir()
    allrun(channel, "blockMesh", line, "pisoFoam")
    refusal(channel, tmp_path, f"(?s)Allrun, line 5: '{line[:2]}.*cannot be followed.*--as-is")
    assert list((tmp_path / "kept").iterdir()) == []


def test_what_may_not_have_been_done_is_named(channel, tmp_path, caplog):
    allrun(meshed(channel), "blockMesh", "python3 make_inlet.py", "pisoFoam")
    refusal(channel, tmp_path, "make_inlet.py' may or may not have been done")
    assert bring(channel, tmp_path, as_is=True).case.scales.speed == 1
    assert "make_inlet.py" in caplog.text


def test_results_show_that_the_case_was_prepared(channel, tmp_path):
    allrun(meshed(channel), "gmsh -3 box.geo", "gmshToFoam box.msh", "pisoFoam")
    programs.run(channel, "pisoFoam")
    assert bring(channel, tmp_path).case.part.meta["time"] == "0.5"


def test_a_mesh_that_the_script_does_not_make(channel, tmp_path):
    programs.run(meshed(channel), "transformPoints", "-scale", "3")
    allrun(channel, "blockMesh", "transformPoints -scale 2")
    refusal(channel, tmp_path, "transformPoints.*is no mesh that the script makes")


def test_a_dictionary_without_a_script(channel, tmp_path):
    foam_file(channel / "system/extrudeMeshDict", "constructFrom patch;")
    refusal(channel, tmp_path, "extrudeMesh, but no script")
    assert bring(channel, tmp_path, as_is=True).case.mesh.cells == 72


def test_a_second_run_on_a_changed_case(channel, tmp_path):
    allrun(channel, "blockMesh", "pisoFoam", "cp 0/U 0.5/U", "pisoFoam")
    refusal(channel, tmp_path, "runs a solver again")


def test_a_script_in_the_folder_above(channel, tmp_path):
    allrun(tmp_path, "cd case", "blockMesh", "transformPoints -scale 2")
    refusal(channel, tmp_path, r"\.\./Allrun calls transformPoints")


def test_a_renumbered_mesh_in_a_time_folder(cylinder, tmp_path):
    replace_text(cylinder / "system/controlDict", "endTime 200", "endTime 1")
    programs.run(meshed(cylinder), "renumberMesh")
    programs.run(cylinder, "pisoFoam")
    last = time_folders(cylinder)[-1]
    case = bring(cylinder, tmp_path).case
    programs.run(cylinder, "postProcess", "-func", "writeCellCentres", "-latestTime")
    assert np.allclose(case.mesh.position[:621], fields.read_cells(last / "C", (621, 3)))
    assert np.allclose(case.part["velocity"], fields.read_cells(last / "U", (621, 3))[:, :2])


@pytest.mark.parametrize("where", ["before init", "in the study"])
def test_a_renumbered_box_predicts_the_same_drag(channel, tmp_path, where):
    def renumber(case):
        programs.run(meshed(case), "renumberMesh", "-renumber-method", "random")
        programs.run(case, "pisoFoam")

    if where == "before init":
        renumber(channel)
    values = {"propagator.kernel": "none"}
    study = Study.init(tmp_path / "study", case=channel, values=values)
    if where == "in the study":
        replace_text(study.path / "case/system/controlDict", "writeInterval 100", "writeInterval 9")
        renumber(study.path / "case")
    result = study.build().predict(5.0, {"left": {"velocity": (1.1, 0, 0)}})
    assert result.loads["top"]["cd"][-1] == pytest.approx(0.766, abs=0.01)


@pytest.mark.parametrize("solved", [False, True])
def test_the_snapped_mesh_only_in_the_processor_folders(tmp_path, solved):
    decompose(case := meshed(rod(tmp_path / "case")))
    programs.run(case, "snappyHexMesh", "-overwrite", ranks=2)
    if solved:
        for name in "Up":
            constraints = '#includeEtc "caseDicts/setConstraintTypes"\n    rod {'
            replace_text(case / "0" / name, "rod {", constraints)
        for piece in case.glob("processor*"):
            shutil.copytree(case / "0", piece / "0", dirs_exist_ok=True)
        programs.run(case, "pisoFoam", ranks=2)
    found = bring(case, tmp_path).case
    assert has_rod(found) and found.part.meta["time"] == ("0.5" if solved else "0")


def test_a_decomposed_case_keeps_its_order_of_cells(channel, tmp_path):
    decompose(meshed(channel))
    programs.run(channel, "pisoFoam", ranks=2)
    found = bring(channel, tmp_path).case
    plain = bring(box(tmp_path / "plain/case"), tmp_path / "plain")
    assert np.allclose(found.mesh.position, plain.case.mesh.position)
    assert np.abs(found.part["velocity"] - flow(plain, 10)).max() < 1e-3


def test_processor_folders_from_another_mesh(channel, tmp_path):
    decompose(meshed(channel))
    programs.run(channel, "pisoFoam", ranks=2)
    programs.run(channel, "transformPoints", "-scale", "2")
    refusal(channel, tmp_path, "hold different meshes")


def test_a_newer_mesh_without_fields(tmp_path):
    programs.run(meshed(case := rod(tmp_path / "case")), "snappyHexMesh")
    refusal(case, tmp_path, "polyMesh is a newer mesh")


def test_moved_points_in_a_time_folder(channel, tmp_path):
    programs.run(meshed(channel), "pisoFoam")
    large = box(tmp_path / "large", size=(4, 2, 1))
    (channel / "0.5/polyMesh").mkdir()
    shutil.copy(meshed(large) / "constant/polyMesh/points", channel / "0.5/polyMesh")
    assert bring(channel, tmp_path).case.scales.length == pytest.approx(2)


def test_start_from_start_time_passes_over_old_results(cylinder, tmp_path, caplog):
    replace_text(cylinder / "system/controlDict", "endTime 200", "endTime 1")
    programs.run(meshed(cylinder), "pisoFoam")
    replace_text(cylinder / "system/controlDict", "latestTime;", "startTime; startTime 0;")
    replace_text(cylinder / "0/U", "value uniform (1 0 0)", "value uniform (2 0 0)")
    with caplog.at_level("INFO", "pydevprop"):
        assert bring(cylinder, tmp_path).case.scales.speed == pytest.approx(2)
    assert "Start: time 0," in caplog.text and "from constant/polyMesh" in caplog.text


def test_an_edited_spare_start_folder(channel, tmp_path):
    shutil.copytree(meshed(channel) / "0", channel / "0.orig")
    replace_text(channel / "0.orig/U", "value uniform (1 0 0)", "value uniform (2 0 0)")
    os.utime(channel / "0/U", (0, 0))
    refusal(channel, tmp_path, "0.orig/U was changed after 0/U")


@pytest.mark.parametrize("name", ["orig.0", "0.000", "0_org"])
def test_other_names_of_the_start_folder(cylinder, tmp_path, name):
    (cylinder / "0").rename(cylinder / name)
    assert reynolds(bring(cylinder, tmp_path).case) == pytest.approx(198, abs=0.5)


def test_a_mesh_beyond_the_limit_is_refused_before_it_is_made(tmp_path):
    refusal(box(tmp_path / "case", cells=(90_000, 90_000, 1)), tmp_path, "memory holds")


@pytest.mark.parametrize("state", ["meshed", "solved"])
def test_a_script_sets_values_on_a_finished_mesh(channel, tmp_path, state):
    replace_text(channel / "system/controlDict", "latestTime;", "startTime; startTime 0;")
    programs.run(meshed(channel), "pisoFoam") if state == "solved" else meshed(channel)
    shutil.copytree(channel / "0", channel / "0.orig")
    replace_text(channel / "0.orig/U", "value uniform (1 0 0)", "value uniform (2 0 0)")
    allrun(
        channel,
        ": ${NU:=0.02}",
        'run() { echo "$1"; shift; "$@"; }',
        "command -v blockMesh > /dev/null || exit 1",
        "restore0Dir",
        "run mesh blockMesh",
        "foamDictionary constant/transportProperties -entry nu -set $NU",
        "pisoFoam",
    )
    assert reynolds(bring(channel, tmp_path).case) == pytest.approx(100)


@pytest.mark.parametrize("scripted", [True, False])
def test_a_mesh_that_is_older_than_its_dictionary(channel, tmp_path, scripted):
    os.utime(meshed(channel) / "constant/polyMesh/points", (0, 0))
    replace_text(channel / "system/blockMeshDict", "(12 6 1)", "(24 6 1)")
    if scripted:
        allrun(channel, "blockMesh", "pisoFoam")
    refusal(channel, tmp_path, "no mesh that the script makes" if scripted else "another mesh")


def test_an_edit_after_the_results(channel, tmp_path):
    programs.run(meshed(channel), "pisoFoam")
    os.utime(channel / "0.5/U", (0, 0))
    refusal(channel, tmp_path, "0/U was changed after the results")


def test_the_foundations_transformations(channel, tmp_path):
    allrun(channel, "blockMesh", 'transformPoints "translate=(1 0 0), scale=(2 2 2)"')
    assert bring(channel, tmp_path).case.mesh.points[:, 0].max() == pytest.approx(6)


def test_a_script_without_its_first_line(channel, tmp_path):
    (channel / "makeMesh").write_text("blockMesh\ntransformPoints -scale 0.001\n")
    (channel / "makeMesh").chmod(0o755)
    (channel / "README").write_text("To see it larger:\ntransformPoints -scale 10\n")
    assert reynolds(bring(channel, tmp_path).case) == pytest.approx(0.02)


def test_a_script_for_another_shell(channel, tmp_path):
    (channel / "makeMesh").write_text("#!/bin/csh\nblockMesh\ntransformPoints -scale 0.001\n")
    refusal(channel, tmp_path, "makeMesh calls transformPoints")


@pytest.fixture
def programs_run(monkeypatch):
    """The names of the OpenFOAM programs that are run from here on."""
    names, run = [], programs.run

    def noting(case, program, *arguments, **options):
        names.append(program)
        return run(case, program, *arguments, **options)

    monkeypatch.setattr(programs, "run", noting)
    return names


@pytest.mark.parametrize("done", [1, 2, 3])
def test_only_an_unfinished_mesh_is_snapped_again(tmp_path, programs_run, caplog, done):
    case = rod(tmp_path / "case")
    steps = ["blockMesh", "snappyHexMesh -overwrite", "transformPoints -scale 0.01"]
    allrun(case, *steps)
    for step in steps[:done]:
        programs.run(case, *step.split())
    programs_run.clear()
    with caplog.at_level("INFO", "pydevprop"):
        found = bring(case, tmp_path).case
    assert has_rod(found) and np.ptp(found.mesh.points[:, 0]) == pytest.approx(0.04)
    assert ("snappyHexMesh" in programs_run) == (done < 3)
    assert ("took constant/polyMesh as finished" in caplog.text) == (done == 3)


@pytest.mark.parametrize("state", ["snapped", "extruded", "extruded without a script"])
def test_a_snapped_and_extruded_mesh(tmp_path, programs_run, state):
    case = rod(tmp_path / "case")
    foam_file(
        case / "system/extrudeMeshDict",
        'constructFrom patch; sourceCase "<case>"; sourcePatches (front); exposedPatchName back; '
        "flipNormals false; extrudeModel linearNormal; nLayers 1; expansionRatio 1; "
        "linearNormalCoeffs { thickness 1; } mergeFaces false;",
    )
    steps = ["blockMesh", "snappyHexMesh -overwrite", "extrudeMesh"]
    if "without" not in state:
        allrun(case, *steps)
    for step in steps[: 2 if state == "snapped" else 3]:
        programs.run(case, *step.split(), inside=True)
    programs_run.clear()
    assert bring(case, tmp_path).case.mesh.cells == 116
    assert ("snappyHexMesh" in programs_run) == (state == "snapped")


def test_a_mesh_from_a_mesher_that_we_lack_is_taken(channel, tmp_path):
    allrun(meshed(channel), "gmsh -3 box.geo", "gmshToFoam box.msh", "pisoFoam")
    assert bring(channel, tmp_path).case.mesh.cells == 72


def test_one_refusal_lists_every_obstacle(channel, tmp_path):
    foam_file(channel / "system/fvOptions", "push { type patchMeanVelocityForce; }")
    replace_text(channel / "constant/transportProperties", "Newtonian", "strainRateFunction")
    replace_text(channel / "system/fvSolution", "nCorrectors 2;", "nCorrectors 2; frozenFlow on;")
    replace_text(channel / "0/p", "type fixedValue;", "type fixedMean; meanValue 0;")
    replace_text(channel / "0/U", "top { type noSlip;", "top { type zeroGradient;")
    allrun(channel, "blockMesh", "python3 inlet.py", "pisoFoam")
    with pytest.raises(InputError, match="5 obstacles") as caught:
        bring(channel, tmp_path)
    lines = str(caught.value).splitlines()[1:]
    causes = ("strainRateFunction", "fvOptions, push", "fixedMean", "inlet.py", "frozenFlow")
    assert all(cause in line for cause, line in zip(causes, lines, strict=True))
    assert "boundaryField/right" in lines[2] and "boundaryField/top" in lines[2]
    assert "meanVelocityForce on a cellZone" in lines[1] and "Remove" not in lines[1]
    with pytest.raises(InputError, match="3 obstacles"):
        bring(channel, tmp_path, as_is=True)


def test_a_refusal_does_not_wait_for_snappyhexmesh(tmp_path, programs_run):
    case = rod(tmp_path / "case")
    foam_file(case / "constant/MRFProperties", "rotor { omega 1; }")
    allrun(case, "blockMesh", "snappyHexMesh -overwrite", "python3 inlet.py", "pisoFoam")
    refusal(case, tmp_path, "(?s)2 obstacles.*rotor.*inlet.py.*still to be checked")
    assert "snappyHexMesh" not in programs_run


def test_a_long_step_says_what_it_is(channel, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(progress, "LONGEST_SILENCE", 0.001)
    allrun(channel, "blockMesh")
    with caplog.at_level("INFO", "pydevprop"):
        bring(channel, tmp_path)
    assert "Running blockMesh (Allrun, line 4)" in caplog.text
