"""What the benchmarks share. Most take a built cylinder study as their first argument."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import tomlkit

from pydevprop import Database, Study
from pydevprop.api.contents import Contents
from pydevprop.kernels.building import KernelOptions
from pydevprop.openfoam.fields import link_tree
from pydevprop.study import budget
from pydevprop.study.flows import study_flows
from pydevprop.study.settings import read as read_settings
from pydevprop.validation.measures import Comparison
from pydevprop.validation.truth import truth

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import support

COMPACT = {"propagator.kernel": "compact"}  # for Study.init, where "auto" might build none


def with_kernels(path: str) -> Study:
    """A built study, for a benchmark of its kernels."""
    study = Study(path)
    if study.database.info()["kernels"] == "none":
        sys.exit(f'{path} has no kernels. Set propagator.kernel = "compact", and build it again.')
    return study


def estimate(database: Database, jobs: int) -> budget.Need:
    """What a build of its kernels expects to need."""
    contents = Contents.open(database.path)
    info = contents.info()
    accuracy = read_settings(database.path.parent).propagator.accuracy
    options = KernelOptions(info["kernels"] == "full", info["cutoff"], accuracy)
    return budget.with_kernels(contents.case.mesh, info["references"][0]["segments"], jobs, options)


def inflow(*velocity: Any) -> dict[str, Any]:
    return {"boundary": {"inlet": {"velocity": list(velocity)}}}


def spin(omega: Any) -> dict[str, Any]:
    return {"boundary": {"cylinder": {"omega": omega}}}


# The template declares none of these, so no basis is trained on them.
UNDECLARED = {
    "spin22": spin("pi/8"),
    "spin67": spin("3*pi/8"),
    "angle": inflow("cos(0.1)", "sin(0.1)", 0),
    "parabolic": inflow("1.1 - 0.3*(y/20)**2", 0, 0),
}


def compare(study: Study, database: Database, name: str) -> Comparison:
    """A database against pisoFoam, whose runs are cached in `study`."""
    settings = study._settings
    flows = study_flows(
        settings.model_copy(update={"conditions": UNDECLARED | settings.conditions})
    )
    steps = 40 if name in UNDECLARED else 100
    exact = truth(flows, name, database.step, steps)
    return Comparison.of(database._contents.predictor, flows.condition(name), exact)


def variant(study: Study, suffix: str, drop: tuple[str, ...] = (), **sections: Any) -> Study:
    """A fresh study beside this one, with its pisoFoam runs and all but the `drop` parts."""
    path = study.path.with_name(f"{study.path.name}-{suffix}")
    shutil.rmtree(path, ignore_errors=True)
    shutil.copytree(study.path / "case", path / "case")
    shutil.copyfile(study.path / "study.toml", path / "study.toml")
    for part in [*study.path.glob("database/*-*"), *study.path.glob("work/runs/run-*")]:
        if not part.name.startswith(drop):
            link_tree(part, path / part.relative_to(study.path))
    support.configure(Study(path), **sections)
    if "inputs" not in sections:  # no reduced model is trained
        document = tomlkit.parse((path / "study.toml").read_text())
        document.pop("inputs", None)
        (path / "study.toml").write_text(tomlkit.dumps(document))
    return Study(path)


def cost(work: Callable[[], object], own: bool = True) -> dict[str, float]:
    """Core seconds, wall seconds and peak gigabytes of the child processes, and of our `own`."""
    process = psutil.Process()
    peak = [0]
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            with suppress(psutil.Error):
                counted = process.children(recursive=True) + ([process] if own else [])
                peak.append(sum(each.memory_info().rss for each in counted))

    threading.Thread(target=watch, daemon=True).start()
    cpu, wall = sum(os.times()[:4]), time.perf_counter()
    work()
    done.set()
    return {
        "core s": sum(os.times()[:4]) - cpu,
        "wall s": time.perf_counter() - wall,
        "peak GB": max(peak) / 1e9,
    }


def seconds_each(work: Callable[[], object], count: int) -> float:
    begin = time.perf_counter()
    for _ in range(count):
        work()
    return (time.perf_counter() - begin) / count


def show(label: str, **figures: Any) -> None:
    cells = (
        f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in figures.items()
    )
    print(f"{label:<28}" + ", ".join(cells), flush=True)
