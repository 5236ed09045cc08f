"""`pydevprop foam` runs a user's 3D case as it stands, with the right viscous stress."""

import numpy as np
import pytest
from support import append_text, box, command, foam_file, meshed, replace_text

from pydevprop.base.files import checksums
from pydevprop.openfoam import fields, programs

CELLS = 6**3
STREAMS = {"x": "(1 0 0)", "y": "(0 1 0)"}


def cavity(folder, lid, direction):
    """A cube of 6 cells a side, with one wall that slides along an axis."""
    walls = dict.fromkeys(("left", "right", "bottom", "top", "back", "front"), "wall")
    case = box(folder, (6, 6, 6), (1, 1, 1), start="(0 0 0)", **walls | {lid: "lid"})
    replace_text(case / "0/U", "value uniform (1 0 0)", f"value uniform {STREAMS[direction]}")
    replace_text(case / "system/fvSolution", "grad(U);", "")  # a user's case caches none
    return meshed(case)


def with_smagorinsky(case):
    foam_file(
        case / "constant/turbulenceProperties",
        "simulationType LES; LES { LESModel Smagorinsky; delta cubeRootVol; Ck 1; }",
    )
    foam_file(
        case / "0/nut",
        "dimensions [0 2 -1 0 0 0 0]; internalField uniform 0;\n"
        'boundaryField { ".*" { type zeroGradient; } }',
        "volScalarField",
    )
    return case


def last_velocity(case):
    """(z, y, x, 3)"""
    return fields.read_cells(case / "0.5/U", (CELLS, 3)).reshape(6, 6, 6, 3)


def run_as_user(case, *words):
    before = checksums(case)
    done = command("foam", "--", *words, cwd=case)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    assert before.items() <= checksums(case).items()
    return last_velocity(case)


def test_renamed_axes_give_the_same_flow(tmp_path):
    along_x = run_as_user(cavity(tmp_path / "x", "front", "x"), "pisoFoam")
    along_y = run_as_user(cavity(tmp_path / "y", "right", "y"), "pisoFoam")
    renamed = along_y.transpose(2, 0, 1, 3)[..., [1, 2, 0]]
    assert np.abs(along_x).max() > 0.1
    assert renamed == pytest.approx(along_x, abs=1e-4)


@pytest.mark.parametrize("launch", ["script", "parallel"])
def test_a_turbulent_case_matches_a_cached_gradient(tmp_path, launch):
    """A cached gradient is no temporary, so OpenFOAM transposes it rightly by itself."""
    cached = with_smagorinsky(cavity(tmp_path / "cached", "front", "x"))
    append_text(cached / "system/fvSolution", "cache { grad(U); }")
    programs.run(cached, "pisoFoam")
    case = with_smagorinsky(cavity(tmp_path / "plain", "front", "x"))
    if launch == "script":
        (case / "Allrun").write_text("#!/bin/sh\npisoFoam | tee log\n")
        found = run_as_user(case, "sh", "Allrun")
    else:
        foam_file(
            case / "system/decomposeParDict",
            "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }",
        )
        programs.run(case, "decomposePar")
        done = command("foam", "--", "mpirun", "-np", 2, "pisoFoam", "-parallel", cwd=case)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr
        found = run_as_user(case, "reconstructPar")
    assert found == pytest.approx(last_velocity(cached), abs=1e-4)
