"""The report's parts on passive scalars."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from ..validation.findings import Findings
from . import verdict_page
from .page import Page, number, percent
from .pictures import Panel, View, colours
from .plots import hide_rounding, panels, plain
from .units import labelled, scalar_unit

Numbers = Mapping[str, Any]
LONG = 3000  # steps, beyond which the time axis is logarithmic
ERRORS = {"scalar_field": "mean field", "scalar_flux": "wall flux", "scalar_mean": "patch means"}


def _transfer(axes: Any, name: str, curves: Numbers, summary: Numbers, tables: Numbers) -> None:
    time = np.array(curves["time"][1:])
    shown = []
    for wall, flux in curves["walls"].items():
        nusselt = summary["walls"].get(wall, {}).get("nusselt")
        label = wall if nusselt is None else f"{wall}: Nu = {nusselt:.3g}"
        axes.plot(time, flux[1:], label=plain(label))
        shown += list(flux[1 + len(time) // 50 :])
    if span := shown and np.ptp(shown) + 0.1 * np.abs(shown).max():  # without the start's spike
        axes.set_ylim(min(shown) - 0.3 * span, max(shown) + 0.6 * span)
    axes.set_title(f"Flux of {name} from the walls")
    axes.set_ylabel(labelled("flux per area", scalar_unit(name, tables, "m/s")))


def _residence(axes: Any, name: str, curves: Numbers, found: Numbers) -> None:
    time = np.array(curves["time"])
    arrived = np.r_[0, curves["arrived"]]
    middles = np.r_[0, (time[1:] + time[:-1]) / 2]
    if (steps := round((curves["period"] or 0) / middles[1] / 2)) > 1:  # a pulse would hide E
        arrived = uniform_filter1d(arrived, steps, mode="nearest")
    nominal = found["volume_over_flow_rate"]
    density = np.gradient(arrived, middles)
    axes.plot(middles, arrived, label="F: the share that has arrived")
    axes.plot(
        middles,
        density / max(density.max(), 1e-300),
        label=f"E = dF/dt, over {density.max():.3g} /s",
    )
    axes.axvline(nominal, color="0.4", linestyle=":", label=f"V/Q = {nominal:.4g} s")
    mean = "" if found["mean"] is None else f", with a mean of {found['mean']:.4g} s"
    axes.set(title=f"Residence time by {name}{mean}", xlim=(0, min(time[-1], 5 * nominal)))
    axes.set_ylabel("F, and E over its peak [-]")


def scalars_figure(curves: Numbers, summaries: Numbers, tables: Numbers) -> Figure:
    """A row for each scalar. `tables` is study.toml's [scalars]."""
    columns = 1 + any(each["walls"] or each["arrived"] is not None for each in curves.values())
    figure, axes = panels(columns, len(curves), height=3.8)
    for (name, own), row in zip(curves.items(), axes.reshape(-1, columns), strict=True):
        row[0].plot(own["time"], own["average"], "k", label="in the volume")
        for patch, mean in own["means"].items():
            row[0].plot(own["time"], mean, linewidth=1, label=plain(patch))
        row[0].set(title=f"Means of {name}", ylabel=labelled(name, scalar_unit(name, tables)))
        hide_rounding(row[0])
        if own["arrived"] is not None:
            _residence(row[1], name, own, summaries[name]["residence_time"])
        elif own["walls"]:
            _transfer(row[1], name, own, summaries[name], tables)
        elif columns > 1:
            row[1].remove()
    first_step = np.ptp(own["time"][:2]) or np.inf
    for one in figure.axes:
        one.set_xlabel("time [s]")
        if one.get_xlim()[1] > LONG * first_step:
            one.set(xscale="log", xlim=(first_step, one.get_xlim()[1]))
        one.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=3, fontsize=9, frameon=False
        )
    return figure


def _tables(page: Page, summaries: Numbers, tables: Numbers, outlets: list[str]) -> None:
    page.table(
        ["scalar", "lowest", "highest", "mean in the volume", "gap in its balance"],
        [
            [
                labelled(name, scalar_unit(name, tables)),
                *(number(s[k]) for k in ("min", "max", "average")),
                f"{s['balance']:.1e}",
            ]
            for name, s in summaries.items()
        ],
    )
    if mixed := [
        [
            f"{labelled(name, scalar_unit(name, tables))} at {patch}",
            number(found["mean"]),
            number(found["cov"]),
        ]
        for name, each in summaries.items()
        for patch, found in each["patches"].items()
        if patch in outlets and "cov" in found
    ]:
        page.table(["outlet", "mean", "coefficient of variation"], mixed)
    keys: tuple[str, ...] = ("flux_per_area", "reference_value", "transfer_coefficient", "nusselt")
    if walls := [
        [
            f"{labelled(name, scalar_unit(name, tables))} on {wall}",
            *(number(found[key]) for key in keys),
        ]
        for name, each in summaries.items()
        for wall, found in each["walls"].items()
    ]:
        header = [
            "wall",
            "flux per area [its unit · m/s]",
            "against",
            "transfer coefficient [m/s]",
            "Nusselt number",
        ]
        page.table(header, walls)
    tracers = {name: s["residence_time"] for name, s in summaries.items() if s["residence_time"]}
    if tracers:
        keys = ("mean", "spread", "volume_over_flow_rate")
        page.table(
            [
                "tracer",
                "mean residence time [s]",
                "its standard deviation [s]",
                "V/Q [s]",
                "arrived",
            ],
            [
                [name, *(number(t[key]) for key in keys), percent(t["recovered"])]
                for name, t in tracers.items()
            ],
        )
    if any(tracer["mean"] is None for tracer in tracers.values()):
        page.warning("Too little of a tracer has arrived for a mean. Run 'transport' for longer.")


def add_run(
    page: Page, view: View, summaries: Numbers, curves: Numbers, means: Numbers, tables: Numbers
) -> None:
    _tables(page, summaries, tables, [patch.name for patch in view.mesh.with_role("open")])
    page.image(scalars_figure(curves, summaries, tables), "The scalars through the run.")
    shown = [
        Panel(
            f"{name} [{scalar_unit(name, tables)}], averaged over time",
            mean,
            colours("inferno", mean.min(), mean.max()),
        )
        for name, mean in means.items()
    ]
    page.image(view.figure(shown, view.paint(shown), min(len(shown), 2)), "The mean fields.")


def add_transports(
    page: Page, view: View, findings: Findings, runs: Numbers, tables: Numbers
) -> None:
    for name, found in runs.items():
        summary = found["summary"]
        page.heading(f"Transport on {name}, for {summary['duration']:.6g} s")
        verdict_page.add(page, summary)
        errors = ", ".join(
            f"{percent(summary['errors'][k])} in {v}"
            for k, v in ERRORS.items()
            if summary["errors"].get(k) is not None
        )
        if errors:
            page.text(f"Against the scalars' own schemes, the errors are {errors}.")
        means = {key: findings.field("transport", name, key) for key in summary["scalars"]}
        add_run(page, view, summary["scalars"], found["curves"], means, tables)


def _compared_figure(compared: Mapping[tuple[str, str], Numbers], tables: Numbers) -> Figure:
    figure, axes = panels(min(2, len(compared)), -(-len(compared) // 2), height=2.6)
    for one, ((condition, name), sides) in zip(axes, compared.items(), strict=False):
        exact = sides["scalarTransport"]["history"]
        key = sides["scalarTransport"]["shown"]
        for (how, side), style in zip(sides.items(), ("k-", "C1.", "C0--"), strict=False):
            if key:
                one.plot(
                    side["history"]["time"], side["history"][key], style, label=how, linewidth=1
                )
        later = np.array(exact[key][len(exact[key]) // 10 :] if key else [0])
        if key and key.endswith(".flux") and (span := np.ptp(later) + 0.02 * np.abs(later).max()):
            one.set_ylim(later.min() - span, later.max() + span)
        if key and key.endswith(".flux"):
            label = labelled("flux", scalar_unit(name, tables, "m³/s"))
        else:
            label = labelled(name, scalar_unit(name, tables))
        one.set(xlabel="time [s]", ylabel=label, title=plain(f"{condition}: {key}"))
        hide_rounding(one)
    for one in axes[len(compared) :]:
        one.remove()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def add_validation(
    page: Page, view: View, findings: Findings, mode: str, conditions: Numbers, tables: Numbers
) -> None:
    compared = {
        (name, scalar): sides
        for name, found in conditions.items()
        for scalar, sides in found.get("scalars", {}).items()
    }
    if not compared:
        return
    page.table(
        ["error against scalarTransport", *ERRORS.values()],
        [
            [f"{name}: {scalar} by {how}", *(percent(side["errors"][key]) for key in ERRORS)]
            for (name, scalar), sides in compared.items()
            for how, side in sides.items()
            if "errors" in side
        ],
    )
    page.image(_compared_figure(compared, tables), "The scalars, from the same start.")
    shown: list[Panel] = []
    for name, scalar in compared:
        exact, ours = (
            findings.field(mode, name, f"{scalar}.{how}") for how in ("scalarTransport", "predict")
        )
        shared = colours("inferno", exact.min(), exact.max())
        error = np.abs(ours - exact)
        label = labelled(scalar, scalar_unit(scalar, tables))
        shown += [
            Panel(f"{name}: {label} by scalarTransport", exact, shared),
            Panel(f"{name}: {label} predicted", ours, shared),
            Panel(f"{name}: difference in {label}", error, colours("magma", 0, error.max())),
        ]
    page.image(view.figure(shown, view.paint(shown), 3), "The time-averaged scalars.")
