"""A build and a prediction on a large mesh: large_build.py FOLDER MESH [--set KEY=VALUE]...

The case starts from the flow that large.py keeps in FOLDER. Each command runs in a process of its
own, whose memory counts together with that of OpenFOAM's programs. With --kill, the build is first
killed once pisoFoam has written that many states of the recording.
"""

import argparse
import shutil
import subprocess
import sys
import time
from pathlib import Path

from common import cost, show, support
from large import MESHES, case_of, developed, fitting_step

from pydevprop import Study
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.openfoam.times import time_folders
from pydevprop.study import budget


def write_case(folder: Path, name: str) -> None:
    """With its developed flow, and a time step for a Courant number of 0.7."""
    case = case_of(folder, name)
    velocity = developed(folder, name, case)
    time_step = float(f"{fitting_step(case, velocity):.2g}")
    start = Start(velocity[: case.mesh.cells].astype(float), case.part["pressure"])
    Piso(case, folder).set_up(folder / name / "developed", start, case.controls, time_step, 1, 1)


def command(*words: object) -> list[str]:
    return [sys.executable, "-m", "pydevprop", *map(str, words)]


def killed_build(study: Path, states: int) -> None:
    def written() -> int:
        cases = list(study.glob("work/runs/unfinished-run-*/case"))
        places = [place for case in cases for place in (case, *case.glob("processor0"))]
        return max((len(time_folders(place)) for place in places), default=0)

    with subprocess.Popen(command("build", study)) as build:
        while build.poll() is None and written() <= states:
            time.sleep(1)
        assert build.poll() is None, "the build ended before it could be killed"
        build.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("mesh", choices=MESHES)
    parser.add_argument("--set", action="append", default=[], help="as for init")
    parser.add_argument("--kill", type=int, help="states of the recording, at least 3")
    parser.add_argument("--duration", default="1", help="seconds to predict")
    arguments = parser.parse_args()
    folder = arguments.folder.absolute()
    case = folder / arguments.mesh / "developed"
    if not case.exists():
        write_case(folder, arguments.mesh)
    study = folder / arguments.mesh / "study"
    shutil.rmtree(study, ignore_errors=True)

    def measure(*words: object) -> None:
        show(str(words[0]), **cost(lambda: subprocess.run(command(*words), check=True), own=False))

    measure("init", study, "--case", case, *(f"--set={each}" for each in arguments.set))
    if arguments.kill:
        show("build, until killed", **cost(lambda: killed_build(study, arguments.kill), own=False))
    measure("build", study)
    measure("predict", study, "--duration", arguments.duration)
    database = Study(study).database
    [reference] = database.info()["references"]
    need = budget.for_recording(support.contents_of(database).case.mesh, reference["segments"])
    show("estimate", peak_gb=need.memory / 1e9, disk_gb=need.disk / 1e9)
    show("recording", **{key: reference[key] for key in ("states", "period", "mismatch")})
    show("pisoFoam", **reference["pisofoam"])
    show("direct step", **database.info()["direct"]["errors"])


if __name__ == "__main__":
    main()
