"""Line plots. Each function takes numbers as `findings` stores them, and returns a figure."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

Numbers = Mapping[str, Any]


def panels(columns: int, rows: int = 1, height: float = 3.7) -> tuple[Figure, Any]:
    figure = Figure((min(13, 1.5 + 5.75 * columns), height * rows), dpi=90, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for one in axes:
        one.grid(alpha=0.25)
    return figure, axes


def plain(text: str) -> str:
    """A user's name must not turn into mathematics."""
    return text.replace("$", r"\$")


def _array(values: Any) -> np.ndarray:
    return np.array(values, dtype=float)


def add_legend(figure: Figure, axes: Any) -> None:
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside right upper", fontsize=9, frameon=False
    )


def _few_ticks(*axes: Any) -> None:
    """On a logarithmic axis that spans little, Matplotlib would label every minor tick."""
    for axis in (a for one in axes for a in (one.xaxis, one.yaxis) if a.get_scale() == "log"):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1,) if high > 20 * low else (1, 2, 5), numticks=6))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
        if high < 4 * low:
            getattr(axis.axes, f"set_{axis.axis_name}lim")(low / 2, 2 * high)


def hide_rounding(axes: Any) -> None:
    """A constant is drawn as a level line: the axis spans at least a hundredth of its values."""
    low, high = axes.get_ylim()
    half = max(high - low, 0.01 * max(abs(low), abs(high))) / 2
    axes.set_ylim((low + high) / 2 - half, (low + high) / 2 + half)
    axes.ticklabel_format(axis="y", useOffset=False)


def _by_kind_of_step(axes: Any, table: Numbers, values: np.ndarray) -> None:
    time = table["time"]
    direct = table["direct"] == 1
    axes.plot(time[1:], values[1:], color="0.7", linewidth=1)
    for label, chosen, mark, colour in (
        ("kernel step", ~direct, ".", "C2"),
        ("direct step", direct, ".", "C4"),
        ("some quantity not trusted", table["trusted"] == 0, "x", "C3"),
    ):
        if (shown := chosen & (time > time[0])).any():
            axes.plot(time[shown], values[shown], mark, color=colour, label=label)


def history_figure(
    table: Numbers, pressure_drop: np.ndarray | None, loaded: str | None, sheared: str | None
) -> Figure:
    """Of those that are given: the pressure drop, one wall's forces and one wall's shear."""
    time = table["time"]
    count = sum(each is not None for each in (pressure_drop, loaded, sheared))
    figure, axes = panels(count, height=3.2)
    free = iter(axes)
    if pressure_drop is not None:
        one = next(free)
        one.plot(time[1:], pressure_drop[1:], ".-")
        one.set(title="Pressure drop", ylabel="pressure drop [m²/s²]")
    if loaded:
        one = next(free)
        for key in ("cd", "cl"):
            one.plot(time[1:], table[f"{loaded}.{key}"][1:], ".-", label=key.capitalize())
        one.set(title=plain(f"Force on {loaded}"), ylabel="force coefficient [-]")
    if sheared:
        _by_kind_of_step(axes[-1], table, table[f"{sheared}.peak_shear"])
        axes[-1].set(title=plain(f"Largest shear on {sheared}"), ylabel="shear [m²/s²]")
    for one in axes:
        one.set_xlabel("time [s]")
        one.margins(y=0.25)  # room for the legend
        hide_rounding(one)
        if one.get_legend_handles_labels()[0]:
            one.legend(loc="upper right", ncols=3, fontsize=9)
    return figure


def _any_known(series: Iterable[Any]) -> bool:
    """What only a kernel measures is missing from a study without kernels."""
    return any(np.isfinite(_array(values)).any() for values in series)


def step_errors_figure(conditions: Numbers) -> Figure:
    has_e_lin = _any_known(found["growth"]["e_lin"] for found in conditions.values())
    figure, axes = panels(2 if has_e_lin else 1)
    growth = axes[-1]
    for name, found in conditions.items():
        data = {key: _array(values) for key, values in found["growth"].items()}
        growth.errorbar(
            data["time"], data["mean"], data["scatter"], marker=".", capsize=2, label=plain(name)
        )
        if has_e_lin:
            axes[0].loglog(data["e_lin"], data["single_step"], ".")
    if has_e_lin:
        axes[0].set(xlabel="$E_{lin}$ [m⁴/s²]", ylabel="$E_{pred}$ [-]", title="One step")
    growth.set(
        xlabel="time [s]", ylabel="$E_{pred}$ [-]", yscale="log", title="Growth, with its scatter"
    )
    _few_ticks(*axes)
    add_legend(figure, growth)
    return figure


def averages_figure(conditions: Numbers) -> Figure:
    has_ratio = _any_known(found["history"]["validity_ratio"] for found in conditions.values())
    figure, axes = panels(3 if has_ratio else 2)
    for index, (name, found) in enumerate(conditions.items()):
        ours = found["history"]
        exact = found["exact_history"]
        colour = f"C{index}"
        for one, key in zip(axes, ("u", "u2"), strict=False):
            one.plot(exact["time"], exact[key], color=colour, linewidth=1)
            one.plot(ours["time"][::4], ours[key][::4], "o", color=colour, ms=3, label=plain(name))
        if has_ratio:
            axes[2].semilogy(ours["time"], ours["validity_ratio"], color=colour)
    axes[0].set(title="Volume-averaged u", ylabel="u [m/s]")
    axes[1].set(title="Volume-averaged u²", ylabel="u² [m²/s²]")
    if has_ratio:
        axes[2].set(title="Neglected over kept terms", ylabel="the paper's validity ratio [-]")
    for one in axes:
        one.set_xlabel("time [s]")
    for one in axes[:2]:
        hide_rounding(one)
    _few_ticks(*axes)
    add_legend(figure, axes[0])
    return figure


def forces_figure(conditions: Numbers) -> Figure:
    figure, axes = panels(2, len(conditions), height=2.2)
    for row, (name, found) in enumerate(conditions.items()):
        for one, key in zip(axes[2 * row :], ("cd", "cl"), strict=False):
            one.plot(
                found["exact_history"]["time"],
                found["exact_history"][key],
                "k-",
                linewidth=0.9,
                label="pisoFoam",
            )
            one.plot(
                found["history"]["time"],
                found["history"][key],
                ".-",
                color="C1",
                linewidth=0.6,
                label="predicted",
            )
            one.set_title(plain(f"{name}: {found['wall']}"), fontsize=10)
            one.set(xlabel="time [s]", ylabel=f"{key.capitalize()} [-]")
            hide_rounding(one)
    add_legend(figure, axes[0])
    return figure


def cost_figure(conditions: Numbers) -> Figure:
    figure, [axes] = panels(1)
    for index, (name, found) in enumerate(conditions.items()):
        runs = [run for run in found["larger_steps"] if run["errors"]]
        costs = [run["cpu_seconds"] / found["pisofoam_cpu_seconds"] for run in runs]
        axes.loglog(
            costs,
            [run["errors"]["mean_velocity"] for run in runs],
            "s-",
            color=f"C{index}",
            markersize=4,
        )
        ours = found["cpu_seconds"] / found["pisofoam_cpu_seconds"]
        axes.loglog(
            ours,
            found["errors"]["mean_velocity"],
            "*",
            color=f"C{index}",
            markersize=10,
            label=plain(name),
        )
    axes.set(
        xlabel="CPU time, relative to pisoFoam at its own step [-]",
        ylabel="relative error of the mean velocity [-]",
    )
    _few_ticks(axes)
    add_legend(figure, axes)
    return figure


def convergence_figure(x: Any, y: Any, xlabel: str, ylabel: str) -> Figure:
    figure, [axes] = panels(1)
    axes.loglog(x, y, "o-")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    _few_ticks(axes)
    return figure


def variants_figure(variants: Numbers) -> Figure:
    figure, axes = panels(len(variants))
    for one, (title, conditions) in zip(axes, variants.items(), strict=True):
        for name, growth in conditions.items():
            one.semilogy(growth["time"], _array(growth["mean"]), ".-", label=plain(name))
        one.set(xlabel="time [s]", ylabel="$E_{pred}$ [-]", title=title)
    for one in axes[1:]:
        one.sharey(axes[0])
    axes[0].autoscale()
    add_legend(figure, axes[0])
    return figure


def timing_figure(splits: Numbers) -> Figure:
    figure, [axes] = panels(1, height=2.6)
    labels = [f"{name}\n{sum(split.values()):.2g} CPU s per s" for name, split in splits.items()]
    left = np.zeros(len(splits))
    for part in ("pressure", "momentum", "search", "kernel", "nonlinear", "other"):
        shares = np.array(
            [100 * split.get(part, 0) / sum(split.values()) for split in splits.values()]
        )
        axes.barh(labels, shares, left=left, label=part)
        left += shares
    axes.set(xlabel="share of the CPU time [%]")
    add_legend(figure, axes)
    return figure
