"""What the commands print of a database and of a run."""

import math
from collections.abc import Collection
from typing import Any

import pydevprop

COEFFICIENT_DIGITS = 6  # after the point; any further are the noise of single precision


def print_scalars(scalars: dict[str, Any]) -> None:
    for name, found in scalars.items():
        line = f"mean {found['average']:.4g}"
        if found["balance"] is not None:  # the reduced model has no field of it
            ends = f"from {found['min']:.4g} to {found['max']:.4g}"
            line = f"{ends}, {line}, balance closed to {found['balance']:.0e}"
        print(f"  {name}: {line}")
        largest = max((abs(each["flux"]) for each in found["patches"].values()), default=0)
        for patch, each in found["patches"].items():
            nusselt = found["walls"].get(patch, {}).get("nusselt")
            if abs(each["flux"]) > 1e-6 * largest:
                print(
                    f"    {patch}: outward flux {each['flux']:.4g}, mean {each['mean']:.4g}"
                    + (f", CoV {each['cov']:.3g}" if each["flux"] > 0 and each["cov"] else "")
                    + ("" if nusselt is None else f", Nusselt number {nusselt:.4g}")
                )
        if tracer := found["residence_time"]:
            mean = "not known yet" if tracer["mean"] is None else f"{tracer['mean']:.4g} s"
            print(
                f"    mean residence time {mean} ({tracer['recovered']:.1%} has arrived), volume "
                f"over flow rate {tracer['volume_over_flow_rate']:.4g} s"
            )


def print_prediction(summary: dict[str, Any]) -> None:
    kinds = f"{summary['kernel_steps']} kernel, {summary['direct_steps']} direct"
    inputs = ", ".join(f"{name} = {value}" for name, value in summary.get("inputs", {}).items())
    print(
        f"Predicted {summary['duration']:.6g} s of {inputs or summary['condition']} in "
        f"{summary['steps']} steps ({'reduced' if summary['method'] == 'reduced' else kinds}): "
        f"{summary['folder']}"
    )
    _print_flow(summary)
    print_scalars(summary.get("scalars", {}))
    print(
        f"  Under any condition, Cd, Cl and St use the case's own speed, "
        f"{summary['reference_speed']:.4g} m/s. Stress and pressure are per unit density."
    )
    state = "have settled" if summary["settled"] else "STILL DRIFT"
    first = summary["statistics_from"]
    print(f"  The means are of t = {first:.4g} s on, under a Hann window, and {state}.")
    if summary["other_state"]:
        print("A SECOND STATE: from the case's own start, the same condition settles to")
        _print_flow(summary["other_state"])
    print_verdict(summary)


def _print_flow(summary: dict[str, Any]) -> None:
    from ..outputs.names import term_means, term_unit

    for name, wall in summary["walls"].items():
        print(
            f"  {name}: mean Cd {round(wall['mean_cd'], COEFFICIENT_DIGITS):z.4g}, "
            f"mean Cl {wall['mean_cl']:z.3f}, rms Cl {wall['rms_cl']:.3f}, "
            f"peak shear {wall['peak_shear']:.4g} m2/s2"
            + (f", TAWSS {wall['tawss']:.4g} m2/s2, OSI {wall['osi']:.3f}" if "osi" in wall else "")
        )
    if summary["frequency"]:
        print(f"  frequency {summary['frequency']:.4g} Hz, St {summary['strouhal']:.3f}")
    if summary["pressure_drop"] is not None:
        print(f"  pressure drop {summary['pressure_drop']:.4g} m2/s2")
    for name, mean in term_means(summary).items():
        if mean:
            print(f"  {name} {mean:.4g} {term_unit(name)}")


def _percent(error: float) -> str:
    return f"{error:.1%}" if error < 1 else "far off"


def print_verdict(summary: dict[str, Any]) -> None:
    """A line for each quantity that the run has."""
    print(f"Verdict: {'trusted' if summary['trusted'] else 'NOT TRUSTED'}")
    for name, found in summary["verdict"].items():
        line = f"  {name:<14} {'trusted' if found['trusted'] else 'NOT TRUSTED':<12}"
        if found["error"] is not None:
            print(f"{line}{_percent(found['error']):>7}, measured {found['where']}")
        elif not found["trusted"]:
            print(line.rstrip())


def errors_in_words(errors: dict[str, float]) -> str:
    names: tuple[str, ...] = (
        "mean_force",
        "pressure_drop",
        "frequency",
        "amplitude",
        "peak_shear",
        "history",
        "probes",
    )
    names += ("scalar_field", "scalar_flux", "scalar_mean", "scalar_spread", "scalar_outflow")
    measured = (name for name in names if errors.get(name) is not None)
    return "errors of " + ", ".join(f"{errors[n]:.1%} in {n.replace('_', ' ')}" for n in measured)


def print_database(database: "pydevprop.Database") -> None:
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
        print(f"  direct step against the recording: {word}{errors_in_words(direct['errors'])}")
    if facts["reduced"]:
        print_reduced(facts["reduced"])


def print_reduced(reduced: dict[str, Any]) -> None:
    ranges = ", ".join(f"{n} {low:g} to {high:g}" for n, (low, high) in reduced["inputs"].items())
    print(f"  reduced model: {ranges}; {reduced['modes']} modes, a step of {reduced['step']:.4g} s")
    good = sum(point["trusted"] for point in reduced["points"])
    print(
        f"    trusted at {good} of {len(reduced['points'])} held-out points; against the "
        f"direct step it has at most {errors_in_words(reduced['errors'])}"
    )
    for name, errors in reduced["scalars"].items():
        print(f"    {name} has at most {errors_in_words(errors)}")
    for line in reduced["warnings"]:
        print(f"    {line}")


def print_sweep(table: dict[str, Any], swept: Collection[str]) -> None:
    if len(swept) == 1:
        shown = (*swept, "direction", "trusted", "frequency", "pressure_drop")
        shown += ("other_state",) if table["other_state"].any() else ()
        shown += tuple(name for name in table if name.startswith(("sources.", "zones.")))
        of_walls = (".mean_cd", ".mean_cl", ".rms_cl", ".nusselt")
        rounded = {n: v.round(COEFFICIENT_DIGITS) for n, v in table.items() if n.endswith(of_walls)}
        shown += tuple(name for name, values in rounded.items() if values.any())
        table = {
            name: values
            for name, values in (table | rounded).items()
            if name in shown and not all(map(math.isnan, values))
        }
        widths = [max(10, len(name)) for name in table]
        print("  ".join(f"{name:>10}" for name in table))
        for row in zip(*table.values(), strict=True):
            print("  ".join(f"{value:>z{w}.4g}" for w, value in zip(widths, row, strict=True)))
    else:
        print(f"{table['trusted'].sum():,} of {len(table['trusted']):,} points are trusted.")
        counts = {name: table[name].sum() for name in table if name.endswith(".trusted")}
        if not table["trusted"].all():
            words = (f"{name.removesuffix('.trusted')} {count:,}" for name, count in counts.items())
            print(f"By quantity: {', '.join(words)}.")
