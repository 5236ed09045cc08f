"""One function for each command. It prints the outcome, and may return an exit status."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pydevprop

from ..base.errors import InputError
from ..base.files import to_json
from ..openfoam import installation, programs

DEFAULT_TEMPLATE = "cylinder"


def _print_prediction(summary: dict[str, Any]) -> None:
    print(
        f"Predicted {summary['duration']:.4g} s of {summary['condition']} in {summary['steps']} "
        f"steps ({summary['kernel_steps']} kernel, {summary['direct_steps']} direct): "
        f"{summary['folder']}"
    )
    for name, wall in summary["walls"].items():
        print(
            f"  {name}: mean Cd {wall['mean_cd']:.4g}, mean Cl {wall['mean_cl']:.3f}, rms Cl "
            f"{wall['rms_cl']:.3f}, peak shear {wall['peak_shear']:.4g} m2/s2"
        )
    if summary["frequency"]:
        print(f"  frequency {summary['frequency']:.4g} Hz, St {summary['strouhal']:.3f}")
    if summary["pressure_drop"] is not None:
        print(f"  pressure drop {summary['pressure_drop']:.4g} m2/s2")
    print(
        f"  Under any condition, Cd, Cl and St use the case's own speed, "
        f"{summary['reference_speed']:.4g} m/s. Stress and pressure are per unit density."
    )
    print(f"  {'trusted' if summary['trusted'] else 'NOT TRUSTED'}: {_errors(summary['errors'])}")


def _errors(errors: dict[str, float]) -> str:
    names = ("mean_force", "frequency", "amplitude", "peak_shear")
    return "errors of " + ", ".join(f"{errors[n]:.1%} in {n.replace('_', ' ')}" for n in names)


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
    if not (Path(arguments.study) / "study.toml").exists():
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
    _print_database(study.database)
    _print_prediction(summary)
    print(f"With forces and verdict, it ran {summary['speed_up']:,.0f} times faster than pisoFoam.")
    print(f"Picture: {summary['picture']}\nReport:  {summary['report']}")


def _print_database(database: "pydevprop.Database") -> None:
    facts = database.info()
    print(
        f"Database {database.path}: {facts['cells']:,} cells, a step of {facts['step']:.4g} s, "
        f"{facts['bytes'] / 1e6:.0f} MB"
    )
    for entry in facts["references"]:
        cycle = "steady" if entry["steady"] else "no period"
        if entry["period"]:
            cycle = f"period {entry['period']:.4g} s (repeats to {entry['mismatch']:.1%})"
        tail = (
            f", rank {entry['rank']}, kernel error {entry['kernel_error']:.2%}"
            if entry["rank"]
            else ""
        )
        print(
            f"  {entry['name']}: {cycle}, {entry['segments']} segments, "
            f"{entry['blocks_per_row']:.0f} blocks a row{tail}"
        )
    if direct := facts["direct"]:
        word = "" if direct["trusted"] else "UNTRUSTWORTHY, with "
        print(f"  direct step against the recording: {word}{_errors(direct['errors'])}")


def build(arguments: Namespace) -> None:
    _print_database(pydevprop.Study(arguments.study).build(arguments.jobs, arguments.scheduler))


def info(arguments: Namespace) -> None:
    folder = Path(arguments.study)
    database = pydevprop.Database.open(
        folder if (folder / "manifest.json").exists() else folder / "database"
    )
    if arguments.json:
        print(to_json(database.info()), end="")
    else:
        _print_database(database)
        print(
            "  patches: "
            + ", ".join(f"{name} ({role})" for name, role in database.info()["patches"].items())
        )


def predict(arguments: Namespace) -> None:
    options = {
        key: getattr(arguments, key)
        for key in ("start", "out", "write_every", "sample", "method", "linear", "refine", "budget")
    }
    _print_prediction(
        pydevprop.Study(arguments.study).predict(arguments.condition, arguments.duration, **options)
    )


def sweep(arguments: Namespace) -> None:
    key, values = arguments.vary
    options = {name: getattr(arguments, name) for name in ("method", "linear", "jobs", "scheduler")}
    table = pydevprop.Study(arguments.study).sweep(
        key, values, arguments.condition, arguments.duration, **options
    )
    print("  ".join(f"{name:>10}" for name in table))
    for row in zip(*table.values(), strict=True):
        print(
            "  ".join(
                f"{value:>{max(10, len(name))}.4g}" for name, value in zip(table, row, strict=True)
            )
        )
    print(f"Table and plot: {Path(arguments.study) / 'results' / f'sweep-{key}'}")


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
    keys += ("peak_shear", "pressure_drop")
    print(f"{'relative error':<16}" + "".join(f"{key:>15}" for key in keys) + "  verdict")
    for name, found in outcome["conditions"].items():
        cells = (
            "-" if found["errors"].get(key) is None else f"{found['errors'][key]:.3%}"
            for key in keys
        )
        state = (
            "diverged" if found["diverged"] else "trusted" if found["trusted"] else "not trusted"
        )
        print(f"{name:<16}" + "".join(f"{cell:>15}" for cell in cells) + f"  {state}")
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
    from ..analysis.pictures import renderer
    from ..base.machine import cores, memory_limit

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
