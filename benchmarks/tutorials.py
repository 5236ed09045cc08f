"""`init` on every tutorial of our OpenFOAM: tutorials.py [PATTERN]

Each must be accepted, or refused with status 2 in under 15 lines. An accepted one is prepared by
its own Allrun too, and 20 steps of our case are set against 20 steps of that: with pisoFoam, which
must agree closely, and with its own solver, which shows what the change of solver does.
"""

import collections
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import show, support

from pydevprop.openfoam import fields, meshing, programs, times
from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.installation import installation
from pydevprop.openfoam.piso import Piso, Start, rows_of

STEPS, MOST_CELLS, TOLERANCE = 20, 100_000, 1e-4
FOAM = installation()
TUTORIALS = FOAM.root / "tutorials"
CAUSES = {
    "another solver": "is not known to solve",
    "code, which OpenFOAM refuses as root": "Run as a user",
    "turbulence": "turbulence model",
    "moving mesh": "moving mesh",
    "source terms or other fluids": "source term|non-Newtonian|fvOptions|MRFProperties",
    "boundary types": "boundaryField|patchField",
    "function objects": "changes the fields",
    "preparation": "Allrun|script|utility",
    "no flow case": "no time folder|neither constant|is missing|has no",
}


def run_own_script(case: Path, solver: str, folder: Path) -> None:
    """The tutorial's own Allrun, with stand-ins that stop it at the solver and keep it serial."""
    stop = f'#!/bin/sh\ncp -r "{case}" "{folder}/prepared"; kill 0\n'
    serial = '#!/bin/bash\nshift 2; exec $(echo "$@" | sed s/-parallel//)\n'
    skipped = dict.fromkeys(("decomposePar", "redistributePar"), "#!/bin/sh\n")
    (folder / "bin").mkdir()
    for name, text in ({solver: stop, "mpirun": serial} | skipped).items():
        (folder / "bin" / name).write_text(text)
        (folder / "bin" / name).chmod(0o755)
    path = f"{folder / 'bin'}:{FOAM.environment['PATH']}"
    environment = FOAM.environment | {"PATH": path, "FOAM_TUTORIALS": str(TUTORIALS)}
    words = ["bash", case / "Allrun"]
    subprocess.run(words, env=environment, capture_output=True, start_new_session=True)


def difference(tutorial: Path, study: Path, folder: Path) -> dict[str, float]:
    """E_pred between our case and the tutorial's own, by solver; nothing for a large mesh."""
    ours = Piso(prepare(study / "case", study / "work"), study / "work")
    mesh, time_step = ours.case.mesh, ours.case.time_step
    if mesh.cells > MOST_CELLS:
        return {}
    own = shutil.copytree(tutorial, folder / "own")
    solver = re.search(r"application\s+(\w+)", (own / "system/controlDict").read_text())[1]
    if (own / "Allrun").exists():
        run_own_script(own, solver, folder)
        own = folder / "prepared"
    else:
        programs.run(own, "blockMesh")
    case = ours.case
    controls = rows_of(case.waveform, STEPS * time_step, STEPS) if case.waveform else case.controls
    start = Start(case.part["velocity"], case.part["pressure"])
    end = ours.run("tutorial", start, controls, time_step, STEPS, STEPS).end
    found, errors = mesh.expand(end.velocity), {}
    centres = meshing.Outline(mesh.position[: mesh.cells], frozenset())
    # The iterations of simpleFoam are no time steps.
    for program in dict.fromkeys([solver, "pisoFoam"] if solver != "simpleFoam" else ["pisoFoam"]):
        run = shutil.copytree(own, folder / program)
        if program != solver:  # it needs schemes and solvers by its own names
            shutil.copytree(ours.case.files / "system", run / "system", dirs_exist_ok=True)
            shutil.copy(ours.case.files / "constant/turbulenceProperties", run / "constant")
            if "transportModel" not in (run / "constant/transportProperties").read_text():
                support.append_text(
                    run / "constant/transportProperties", "transportModel Newtonian;"
                )
        entries = fields.control_entries(time_step, STEPS * time_step, STEPS)
        fields.write_dictionary(run / "system/controlDict", entries)
        programs.run(run, program)
        order = centres.order_in(meshing.outline(run))
        theirs = fields.read_cells(times.time_folders(run)[-1] / "U", (mesh.cells, 3))
        errors[program] = (
            np.inf if order is None else float(mesh.relative_error(found, theirs[order]))
        )
    return errors


def outcome(tutorial: Path) -> str:
    name = str(tutorial.relative_to(TUTORIALS))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        done = support.command("init", folder / "study", "--case", tutorial)
        said = (done.stderr + done.stdout).splitlines()
        lines = [line for line in said if not line.endswith("s so far)")]  # those show progress
        if done.returncode == 0:
            errors = difference(tutorial, folder / "study", folder)
            show(f"{name} ", **errors)
            return "accepted" if errors.get("pisoFoam", 0) <= TOLERANCE else "FAULT"
    if done.returncode != 2 or len(lines) >= 15:
        print(f"FAULT {name}: status {done.returncode}, {len(lines)} lines\n{done.stderr}")
        return "FAULT"
    text = "\n".join(lines)
    cause = next((c for c, words in CAUSES.items() if re.search(words, text)), "other")
    if cause not in ("another solver", "turbulence"):
        print(f"{name}: {' '.join(lines)[:200]}")
    return f"refused: {cause}"


cases = sorted(path.parent.parent for path in TUTORIALS.glob("**/system/controlDict"))
with ThreadPoolExecutor(2) as pool:
    chosen = [case for case in cases if re.search("".join(sys.argv[1:]), str(case))]
    tally = collections.Counter(pool.map(outcome, chosen))
show(f"{len(chosen)} tutorials", **dict(tally.most_common()))
sys.exit(1 if tally["FAULT"] else 0)
