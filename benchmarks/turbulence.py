"""Turbulent flows and thin cells, against pisoFoam: turbulence.py FOLDER [NAME]...

The names are verdict, sst, resolved, thin and plain, which is thin without its thin cells.
FOLDER keeps the studies, so a second run needs no CFD. Build times count only in the first.
"""

import shutil
import sys
import time
from pathlib import Path

import numpy as np
from common import COMPACT, support

from pydevprop import Study
from pydevprop.openfoam import templates


def inflow(*velocity):
    return {"boundary": {"inlet": {"velocity": [*velocity, 0]}}}


CONDITIONS = {
    "slow": inflow(0.5, 0),
    "fast": inflow(1.35, 0),
    "angle03": inflow("cos(0.03)", "sin(0.03)"),
    "angle30": inflow("cos(0.3)", "sin(0.3)"),
    "shear05": inflow("1 + 0.05*clip(y, -1, 1)", 0),
    "shear10": inflow("1 + 0.1*clip(y, -1, 1)", 0),
    "shear30": inflow("1 + 0.3*clip(y, -1, 1)", 0),
    "deficit": inflow("1 - 0.3*exp(-y**2)", 0),
    "bleed": {"boundary": {"square": {"velocity": ["0.3*step(x - 0.499)", 0, 0]}}},
    "nu2": {"nu": 9e-5},
    "nu20": {"nu": 9e-4},
}
RING = "($nRing $nRing 1) simpleGrading (2 1 1)"


def with_sst(case, wall, resolved):
    model = "simulationType RAS; RAS { RASModel kOmegaSST; }"
    support.foam_file(case / "constant/turbulenceProperties", model)
    on_wall = {
        "k": ("2 -2", 6e-4, "fixedValue; value uniform 1e-12" if resolved else "kqRWallFunction"),
        "omega": ("0 -1", 1.3, "omegaWallFunction"),
        "nut": ("2 -1", 0, "nutLowReWallFunction" if resolved else "nutkWallFunction"),
    }
    for name, (units, value, kind) in on_wall.items():
        given = f"value uniform {value};"
        patches = f"""inlet {{ type fixedValue; {given} }} outlet {{ type zeroGradient; }}
            {wall} {{ {given} type {kind}; }}\n#includeEtc "caseDicts/setConstraintTypes"\n"""
        body = f"dimensions [0 {units} 0 0 0 0]; internalField uniform {value};"
        support.foam_file(
            case / "0" / name, f"{body} boundaryField {{ {patches} }}", "volScalarField"
        )
    limited = " ".join(f"div(phi,{name}) Gauss limitedLinear 1;" for name in ("k", "omega"))
    support.append_text(
        case / "system/fvSchemes", f"divSchemes {{ {limited} }} wallDist {{ method meshWave; }}"
    )


def write_case(case, name):
    """Returns the study's settings."""
    if name == "verdict":
        templates.find("turbulent-square").write_case(case, {"resolution": 0.4})
        support.replace_text(case / "system/controlDict", "0.016/", "0.012/")
        conditions = {f"conditions.{key}": spec for key, spec in CONDITIONS.items()}
        return conditions | {"validate.steps": 60}
    if name == "sst":
        templates.find("turbulent-square").write_case(case, {})
        with_sst(case, "square", resolved=False)
    elif name == "resolved":
        templates.find("cylinder").write_case(case, {"resolution": 0.5, "reynolds": 1e4})
        graded = "(22 $nRing 1) simpleGrading (150 1 1)"
        support.replace_text(case / "system/blockMeshDict", RING, graded)
        with_sst(case, "cylinder", resolved=True)
    else:
        templates.find("cylinder").write_case(case, {})
        if name == "thin":
            support.replace_text(case / "system/blockMeshDict", RING, RING.replace("(2 ", "(55 "))
        return {"propagator.step": 1.0, "validate.steps": 30}
    return {"validate.steps": 500, "propagator.accuracy": 0.25}


def wall_cells(database):
    """Their centres' mean distance from the wall, and their mean and largest y+."""
    mesh, state = database._contents.case.mesh, next(database.steps())
    [(wall, shear)] = state.wall_shear.items()
    faces = mesh.faces_of(next(patch for patch in mesh.walls if patch.name == wall))
    distance = mesh.face_size[faces] / mesh.conductance[faces]
    y_plus = distance * np.linalg.norm(shear, axis=1) ** 0.5 / mesh.viscosity(state.controls)
    return f"wall distance {distance.mean():.3g}, y+ {y_plus.mean():.2f} up to {y_plus.max():.2f}"


def measure(folder, name):
    if not (folder / name).exists():
        shutil.rmtree(folder / "case", ignore_errors=True)
        values = write_case(folder / "case", name) | COMPACT
        Study.init(folder / name, case=folder / "case", values=values)
    study, began = Study(folder / name), time.time()
    database = study.build(jobs=1)
    print(f"{name}: built in {time.time() - began:.0f} s; direct step {database.info()['direct']}")
    print(
        f"  {wall_cells(database)}; repeats to {database.info()['references'][0]['mismatch']:.1%}"
    )
    method = "direct" if name in ("thin", "plain") else None
    names = list(CONDITIONS) if name == "verdict" else ["base"]
    for key, found in study.validate(names, method=method, baselines=False, jobs=1)[
        "conditions"
    ].items():
        errors = {
            k: found["errors"].get(k) for k in ("mean_force", "mean_drag", "rms_lift", "frequency")
        }
        print(
            f"  {key}: trusted {found['trusted']}, strain {found.get('strain', 0):.3f}, "
            + ", ".join(f"{k} {v:.2%}" for k, v in errors.items() if v is not None)
            + f", uncertainty of drag {found['uncertainty']['mean_drag']:.1%}, "
            f"{found['pisofoam_cpu_seconds'] / found['cpu_seconds']:.0f} times faster",
            flush=True,
        )


if __name__ == "__main__":
    for each in sys.argv[2:] or ("verdict", "sst", "resolved", "thin", "plain"):
        measure(Path(sys.argv[1]), each)
