"""From a case to a direct prediction, beside pisoFoam's own run of that case.

Times are CPU seconds of whole commands, with their children. The case is left as it is. Run it
twice after a change to the code, since the first run also compiles.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from common import show, support

from pydevprop import Study
from pydevprop.api.contents import Contents
from pydevprop.openfoam import dictionaries, times
from pydevprop.solver.check import StepCost
from pydevprop.study.kernel_stage import REFERENCE_SEGMENTS, SEGMENT_STEPS


def cpu_seconds(*words: object) -> float:
    """Of one pydevprop command."""
    before = os.times()
    done = support.command(*words)
    after = os.times()
    if done.returncode:
        sys.exit(f"pydevprop {words[0]} failed:\n{done.stdout[-1000:]}{done.stderr}")
    user = after.children_user - before.children_user
    system = after.children_system - before.children_system
    return user + system


def by_pisofoam(case: Path, copy: Path) -> tuple[float, float]:
    """Its CPU seconds without meshing, and the seconds of flow that the controlDict asks for."""
    shutil.copytree(case, copy)
    if not (copy / "constant/polyMesh").exists():
        cpu_seconds("foam", "--", "blockMesh", "-case", copy)
    controls = dictionaries.load(copy, "system/controlDict")
    start = float(controls.word("startTime", "0"))
    if controls.word("startFrom") == "latestTime":
        start = float(times.time_folders(copy)[-1].name)
    duration = float(controls.word("endTime")) - start
    return cpu_seconds("foam", "--", "pisoFoam", "-case", copy), duration


def show_kernels(study: Path, jobs: int) -> None:
    """Add them to the built study, and give their cost in the unit that "auto" decides by."""
    support.configure(Study(study), propagator={"kernel": "compact"})
    spent = cpu_seconds("build", study, "--jobs", jobs)
    start_up = cpu_seconds("build", study, "--jobs", jobs)  # nothing is left to do
    contents = Contents.open(study / "database")
    assert contents.manifest.check
    step = StepCost(**contents.parts[contents.manifest.check].meta)
    segments = contents.predictor.simulator.first.segments
    in_steps = (spent - start_up) / step.cpu_seconds / (segments + REFERENCE_SEGMENTS)
    show("direct step", ms=1e3 * step.cpu_seconds, substeps=step.substeps)
    show("kernels", cpu_s=spent - start_up, segments=segments)
    assumed = SEGMENT_STEPS[contents.case.mesh.dim]
    show("direct steps per segment", measured=round(in_steps), assumed=assumed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="for pisoFoam, with a mesh or a blockMeshDict")
    parser.add_argument("--kernels", action="store_true", help="also time compact kernels")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for init")
    parser.add_argument("--jobs", type=int, default=1, help="for the builds")
    arguments = parser.parse_args()
    values = list(arguments.set)
    if arguments.kernels:  # or else the first build might make them
        values.append('propagator.kernel="none"')
    options = [word for value in values for word in ("--set", value)]

    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study")
        baseline, duration = by_pisofoam(arguments.case, Path(folder, "case"))
        show("pisoFoam", cpu_s=baseline, flow_s=duration)
        commands = {
            "init": ["--case", arguments.case, *options],
            "build": ["--jobs", arguments.jobs],
            "predict": ["--method", "direct", "--duration", duration],
        }
        total = 0.0
        for name, words in commands.items():
            spent = cpu_seconds(name, study, *words)
            total += spent
            show(name, cpu_s=spent, over_pisofoam=spent / baseline)
        info = Study(study).database.info()
        show("all three", cpu_s=total, over_pisofoam=total / baseline)
        show("database", cells=info["cells"], kernels=info["kernels"])
        if arguments.kernels:
            show_kernels(study, arguments.jobs)


if __name__ == "__main__":
    main()
