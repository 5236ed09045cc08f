"""One function for each command. It prints the outcome, and may return an exit status."""

import sys
from argparse import Namespace
from pathlib import Path

import pydevprop

from ..base.errors import InputError
from ..base.files import to_json
from ..openfoam import installation, programs
from . import saved_model
from .printing import (
    errors_in_words,
    print_database,
    print_prediction,
    print_scalars,
    print_sweep,
    print_verdict,
)

DEFAULT_TEMPLATE = "cylinder"


def init(arguments: Namespace) -> None:
    pydevprop.Study.init(
        arguments.study,
        arguments.template,
        arguments.case,
        dict(arguments.set),
        as_is=arguments.as_is,
    )
    print(
        f"Made the study {arguments.study}. Its settings are in "
        f"{Path(arguments.study) / 'study.toml'}."
    )


def run(arguments: Namespace) -> None:
    from ..study.settings import file_in

    if not file_in(Path(arguments.study)).exists():
        arguments.template = arguments.template or (None if arguments.case else DEFAULT_TEMPLATE)
        init(arguments)
    elif arguments.set or arguments.template or arguments.case:
        print(
            f"{arguments.study} exists, so its own case/ and study.toml apply, not --template, "
            "--case or --set.",
            file=sys.stderr,
        )
    study = pydevprop.Study(arguments.study)
    summary = study.run(arguments.jobs, arguments.scheduler)
    print_database(study.database)
    print_prediction(summary)
    print(f"With forces and verdict, it ran {summary['speed_up']:,.0f} times faster than pisoFoam.")
    print(f"Picture: {summary['picture']}\nReport:  {summary['report']}")


def build(arguments: Namespace) -> None:
    print_database(pydevprop.Study(arguments.study).build(arguments.jobs, arguments.scheduler))


def info(arguments: Namespace) -> None:
    if saved_model.is_given(arguments):
        saved_model.info(arguments)
        return
    folder = Path(arguments.study)
    database = pydevprop.Database.open(
        folder if (folder / "manifest.json").exists() else folder / "database"
    )
    if arguments.json:
        print(to_json(database.info()), end="")
    else:
        print_database(database)
        print(
            "  patches: "
            + ", ".join(f"{name} ({role})" for name, role in database.info()["patches"].items())
        )


def predict(arguments: Namespace) -> None:
    if saved_model.is_given(arguments):
        saved_model.predict(arguments)
        return
    options = {
        key: getattr(arguments, key)
        for key in ("start", "out", "write_every", "sample", "method", "linear", "refine", "budget")
    }
    options |= {"inputs": dict(arguments.input), "jobs": arguments.jobs}
    print_prediction(
        pydevprop.Study(arguments.study).predict(arguments.condition, arguments.duration, **options)
    )


def transport(arguments: Namespace) -> None:
    options = {key: getattr(arguments, key) for key in ("out", "write_every", "jobs")}
    study = pydevprop.Study(arguments.study)
    summary = study.transport(arguments.condition, arguments.duration, **options)
    flow = f"with a period of {summary['period']:.4g} s" if summary["period"] else "which is steady"
    print(
        f"Carried the scalars for {summary['duration']:.6g} s in {summary['steps']:,} steps on "
        f"{summary['condition']}, {flow}: {summary['folder']}"
    )
    print_scalars(summary["scalars"])
    print_verdict(summary)


def report(arguments: Namespace) -> None:
    print(f"Report: {pydevprop.Study(arguments.study).report()}")


def sweep(arguments: Namespace) -> None:
    from ..api.sweep_table import folder_name

    if saved_model.is_given(arguments):
        saved_model.sweep(arguments)
        return
    swept = dict(arguments.vary)
    study = pydevprop.Study(arguments.study)
    if len(swept) > 1 and all("." in key or key == "nu" for key in swept):
        print("A map takes two inputs, so only the last --vary applies.", file=sys.stderr)
        swept = dict(arguments.vary[-1:])
    names = ("method", "linear", "jobs", "scheduler", "condition", "duration", "hysteresis", "out")
    options = {name: getattr(arguments, name) for name in names}
    table = study.sweep(list(swept), list(swept.values()), inputs=dict(arguments.input), **options)
    print_sweep(table, swept)
    folder = arguments.out or Path(arguments.study) / "results" / folder_name(swept)
    print(f"Table and plot: {folder}")


def export(arguments: Namespace) -> None:
    if saved_model.is_given(arguments):
        saved_model.export(arguments)
    else:
        pydevprop.Study(arguments.study).export(arguments.file, arguments.fields)
    print(f"Wrote {arguments.file} ({Path(arguments.file).stat().st_size / 1e6:.1f} MB).")


def _cell(error: float | None, uncertainty: float | None) -> str:
    if error is None:
        return "-"
    return f"{error:.1%} +-{uncertainty:.1%}" if (uncertainty or 0) > 1e-3 else f"{error:.3%}"


def validate(arguments: Namespace) -> int:
    options = {name: getattr(arguments, name) for name in ("method", "linear", "jobs", "scheduler")}
    outcome = pydevprop.Study(arguments.study).validate(
        arguments.condition, baselines=not arguments.no_baselines, **options
    )
    keys: tuple[str, ...] = (
        "single_step",
        "mean_velocity",
        "mean_force",
        "mean_drag",
        "rms_lift",
        "frequency",
    )
    keys += ("peak_shear", "tawss", "pressure_drop")
    rows = outcome["conditions"] | outcome["points"]
    if any("scalar_mean" in found["errors"] for found in rows.values()):
        keys += ("scalar_field", "scalar_flux", "scalar_mean")
    width = max(16, *map(len, rows))
    print(f"{'relative error':<{width}}" + "".join(f"{key:>15}" for key in keys) + "  verdict")
    for name, found in rows.items():
        cells = (
            _cell(found["errors"].get(key), found.get("uncertainty", {}).get(key)) for key in keys
        )
        state = (
            "diverged" if found["diverged"] else "trusted" if found["trusted"] else "not trusted"
        )
        print(f"{name:<{width}}" + "".join(f"{cell:>15}" for cell in cells) + f"  {state}")
    for name, found in rows.items():
        for key, (ours, theirs) in found.get("values", {}).items():
            if key.startswith(("sources.", "zones.")) and theirs:
                print(f"  {name}, {key}: {ours:.5g}, against OpenFOAM's {theirs:.5g}")
        for scalar, sides in found.get("scalars", {}).items():
            for how, side in ((how, side) for how, side in sides.items() if "errors" in side):
                print(f"  {name}, {scalar} by {how}: {errors_in_words(side['errors'])}")
    print(f"Report: {Path(arguments.study) / 'report/index.html'}")
    for line in outcome["missed"]:
        print(f"Missed: {line}", file=sys.stderr)
    return 1 if outcome["missed"] else 0


def analyse(arguments: Namespace) -> None:
    options = {name: getattr(arguments, name) for name in ("point", "jobs", "scheduler")}
    outcome = pydevprop.Study(arguments.study).analyse(
        arguments.topic, arguments.condition, **options
    )
    print(
        f"Added {', '.join(outcome)} to {Path(arguments.study) / 'report/index.html'} and "
        "metrics.json"
    )


def doctor(arguments: Namespace) -> int:
    from ..base.machine import cores, memory_limit
    from ..report.pictures import renderer

    foam = (
        installation.installation()
        if arguments.install
        else installation.sourced() or installation.managed()
    )
    cure = "missing. The first build gets it, and so does 'pydevprop doctor --install'"
    solver = foam.solver if foam and foam.solver.exists() else None
    print(
        f"Machine    {cores()} cores, {memory_limit() / 1e9:.0f} GB, Python "
        f"{sys.version.split()[0]}"
    )
    print(f"OpenFOAM   {foam.root if foam else f'{cure} ({installation.SIZE})'}")
    if solver:  # a failure here is the one that a build would meet
        programs.run(solver.parent, "pisoFoam", "-help")
        programs.run(solver.parent, solver.name, "-help")
    print(f"Solver     {solver or cure}")
    print(f"Pictures   {renderer()}")
    print(f"Cache      {installation.cache_folder()} (PYDEVPROP_CACHE moves it)")
    print("Ready to build and predict." if solver else "Ready to predict from a built database.")
    return 0 if solver else 1


def foam(arguments: Namespace) -> int:
    words = arguments.words[1:] if arguments.words[:1] == ["--"] else arguments.words
    if not words:
        raise InputError(
            "Name a program, as in: pydevprop foam -- checkMesh -case cyl/results/base"
        )
    return programs.run_interactively(words)
