"""One function for each command. It prints the outcome, and may return an exit status."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pydevprop

from ..base.errors import InputError
from ..base.files import to_json
from ..base.tuning import DISTANCE_LIMIT
from ..openfoam import installation, programs

DEFAULT_TEMPLATE = "cylinder"


def _print_scalars(scalars: dict[str, Any]) -> None:
    for name, found in scalars.items():
        print(
            f"  {name}: from {found['min']:.4g} to {found['max']:.4g}, "
            f"mean {found['average']:.4g}, balance closed to {found['balance']:.0e}"
        )
        largest = max((abs(each["flux"]) for each in found["patches"].values()), default=0)
        for patch, each in found["patches"].items():
            nusselt = found["walls"].get(patch, {}).get("nusselt")
            if abs(each["flux"]) > 1e-6 * largest:
                print(
                    f"    {patch}: outward flux {each['flux']:.4g}, mean {each['mean']:.4g}"
                    + ("" if nusselt is None else f", Nusselt number {nusselt:.4g}")
                )
        if tracer := found["residence_time"]:
            mean = "not known yet" if tracer["mean"] is None else f"{tracer['mean']:.4g} s"
            print(
                f"    mean residence time {mean} ({tracer['recovered']:.1%} has arrived), volume "
                f"over flow rate {tracer['volume_over_flow_rate']:.4g} s"
            )


def _print_prediction(summary: dict[str, Any]) -> None:
    kinds = f"{summary['kernel_steps']} kernel, {summary['direct_steps']} direct"
    inputs = ", ".join(f"{name} = {value}" for name, value in summary.get("inputs", {}).items())
    print(
        f"Predicted {summary['duration']:.6g} s of {inputs or summary['condition']} in "
        f"{summary['steps']} steps ({'reduced' if summary['method'] == 'reduced' else kinds}): "
        f"{summary['folder']}"
    )
    for name, wall in summary["walls"].items():
        print(
            f"  {name}: mean Cd {wall['mean_cd']:.4g}, mean Cl {wall['mean_cl']:.3f}, rms Cl "
            f"{wall['rms_cl']:.3f}, peak shear {wall['peak_shear']:.4g} m2/s2"
            + (f", TAWSS {wall['tawss']:.4g} m2/s2, OSI {wall['osi']:.3f}" if "osi" in wall else "")
        )
    if summary["frequency"]:
        print(f"  frequency {summary['frequency']:.4g} Hz, St {summary['strouhal']:.3f}")
    if summary["pressure_drop"] is not None:
        print(f"  pressure drop {summary['pressure_drop']:.4g} m2/s2")
    _print_scalars(summary.get("scalars", {}))
    print(
        f"  Under any condition, Cd, Cl and St use the case's own speed, "
        f"{summary['reference_speed']:.4g} m/s. Stress and pressure are per unit density."
    )
    print(f"  {'trusted' if summary['trusted'] else 'NOT TRUSTED'}: {_errors(summary['errors'])}")
    if "strain" in summary:
        print(
            "  Those leave out the error of the recorded eddy viscosity. The distance to the "
            f"recorded states is {summary['strain']:.3f}; the limit is {DISTANCE_LIMIT}."
        )


def _errors(errors: dict[str, float]) -> str:
    names: tuple[str, ...] = (
        "mean_force",
        "frequency",
        "amplitude",
        "peak_shear",
        "history",
        "probes",
    )
    names += ("scalar_field", "scalar_flux", "scalar_mean")
    measured = (name for name in names if errors.get(name) is not None)
    return "errors of " + ", ".join(f"{errors[n]:.1%} in {n.replace('_', ' ')}" for n in measured)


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
        kernels = ""
        if entry["blocks_per_row"]:
            kernels = f", {entry['segments']} segments, {entry['blocks_per_row']:.0f} blocks a row"
        if entry["rank"]:
            kernels += f", rank {entry['rank']}, kernel error {entry['kernel_error']:.2%}"
        print(f"  {entry['name']}: {cycle}{kernels}")
    reason = f", since {facts['kernel_choice']}" if facts["kernel_choice"] else ""
    print(f"  kernels: {facts['kernels']}{reason}")
    if direct := facts["direct"]:
        word = "" if direct["trusted"] else "UNTRUSTWORTHY, with "
        print(f"  direct step against the recording: {word}{_errors(direct['errors'])}")
    if reduced := facts["reduced"]:
        ranges = ", ".join(
            f"{n} {low:g} to {high:g}" for n, (low, high) in reduced["inputs"].items()
        )
        print(
            f"  reduced model: {ranges}; {reduced['modes']} modes, "
            f"a step of {reduced['step']:.4g} s"
        )
        word = "" if reduced["trusted"] else "NOT TRUSTED EVERYWHERE, with "
        print(f"    against held-out direct runs: {word}{_errors(reduced['errors'])}")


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
        for line in (database.info()["reduced"] or {}).get("warnings", ()):
            print(f"    {line}")
        print(
            "  patches: "
            + ", ".join(f"{name} ({role})" for name, role in database.info()["patches"].items())
        )


def predict(arguments: Namespace) -> None:
    options = {
        key: getattr(arguments, key)
        for key in ("start", "out", "write_every", "sample", "method", "linear", "refine", "budget")
    }
    options["inputs"] = dict(arguments.input)
    _print_prediction(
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
    _print_scalars(summary["scalars"])
    print(f"  {'trusted' if summary['trusted'] else 'NOT TRUSTED'}: {_errors(summary['errors'])}")


def report(arguments: Namespace) -> None:
    print(f"Report: {pydevprop.Study(arguments.study).report()}")


def sweep(arguments: Namespace) -> None:
    from ..api.sweep import folder_name

    swept = dict(arguments.vary)
    study = pydevprop.Study(arguments.study)
    if len(swept) > 1 and all(key.startswith("boundary.") or key == "nu" for key in swept):
        print("A map takes two inputs, so only the last --vary applies.", file=sys.stderr)
        swept = dict(arguments.vary[-1:])
    options = {name: getattr(arguments, name) for name in ("method", "linear", "jobs", "scheduler")}
    options |= {"condition": arguments.condition, "duration": arguments.duration}
    table = study.sweep(list(swept), list(swept.values()), inputs=dict(arguments.input), **options)
    if len(swept) == 1:
        quantities = ("trusted", "frequency", "mean_cd", "mean_cl", "rms_cl", "pressure_drop")
        table = {n: v for n, v in table.items() if n in swept or n.split(".")[-1] in quantities}
        widths = [max(10, len(name)) for name in table]
        print("  ".join(f"{name:>10}" for name in table))
        for row in zip(*table.values(), strict=True):
            print("  ".join(f"{value:>{w}.4g}" for w, value in zip(widths, row, strict=True)))
    else:
        print(f"{table['trusted'].sum():,} of {len(table['trusted']):,} points are trusted.")
    print(f"Table and plot: {Path(arguments.study) / 'results' / folder_name(swept)}")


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
    if any("scalars" in found for found in rows.values()):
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
        for scalar, sides in found.get("scalars", {}).items():
            for how, side in ((how, side) for how, side in sides.items() if "errors" in side):
                print(f"  {name}, {scalar} by {how}: {_errors(side['errors'])}")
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
