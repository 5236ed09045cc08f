"""Line plots. Each function takes numbers as `findings` stores them, and returns a figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

Numbers = Mapping[str, Any]


def _figure(columns: int, rows: int = 1, height: float = 3.7) -> tuple[Figure, Any]:
    figure = Figure((min(13, 1.5 + 5.75 * columns), height * rows), dpi=90, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for one in axes:
        one.grid(alpha=0.25)
    return figure, axes


def _plain(text: str) -> str:
    """A user's name must not turn into mathematics."""
    return text.replace("$", r"\$")


def _array(values: Any) -> np.ndarray:
    return np.array(values, dtype=float)


def _legend(figure: Figure, axes: Any) -> None:
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside right upper", fontsize=9, frameon=False
    )


def history_figure(table: Numbers, wall: str | None) -> Figure:
    figure, axes = _figure(2 if wall else 1)
    time, doubtful = table["time"], table["trusted"] == 0
    if wall:
        for key in ("cd", "cl"):
            axes[0].plot(time, table[f"{wall}.{key}"], ".-", label=key.capitalize())
        axes[0].set(xlabel="time [s]", title=_plain(f"Force coefficients on {wall}"))
        axes[0].margins(y=0.2)  # room for the legend
        axes[0].legend(loc="upper right", ncols=2)
    estimate = np.where(table["error_estimate"] > 0, table["error_estimate"], np.nan)
    axes[-1].semilogy(time, estimate, ".-", color="C2", label="trusted")
    axes[-1].semilogy(time[doubtful], estimate[doubtful], "x", color="C3", label="not trusted")
    axes[-1].set(xlabel="time [s]", title="Estimated error of each step")
    axes[-1].legend()
    return figure


def step_errors_figure(conditions: Numbers) -> Figure:
    figure, (single, growth, estimate) = _figure(3)
    for name, found in conditions.items():
        data = {key: _array(values) for key, values in found["growth"].items()}
        single.loglog(data["e_lin"], data["single_step"], ".", label=_plain(name))
        growth.errorbar(data["time"], data["mean"], data["scatter"], marker=".", capsize=2)
        estimate.loglog(data["single_step"], data["estimate"], ".")
    ends = [
        min(estimate.get_xlim()[0], estimate.get_ylim()[0]),
        max(estimate.get_xlim()[1], estimate.get_ylim()[1]),
    ]
    estimate.plot(ends, ends, "k-", linewidth=0.8)
    single.set(xlabel="$E_{lin}$ [m$^4$/s$^2$]", ylabel="$E_{pred}$", title="One step")
    growth.set(
        xlabel="time [s]", ylabel="$E_{pred}$", yscale="log", title="Growth, with its scatter"
    )
    estimate.set(
        xlabel="true $E_{pred}$ of one step", ylabel="estimate", title="The error estimate"
    )
    _legend(figure, single)
    return figure


def averages_figure(conditions: Numbers) -> Figure:
    figure, axes = _figure(3)
    for index, (name, found) in enumerate(conditions.items()):
        ours, exact, colour = found["history"], found["exact_history"], f"C{index}"
        for one, key in zip(axes, ("u", "u2"), strict=False):
            one.plot(exact["time"], exact[key], color=colour, linewidth=1)
            one.plot(
                ours["time"][::4],
                ours[key][::4],
                "o",
                color=colour,
                markersize=3,
                label=_plain(name),
            )
        axes[2].semilogy(ours["time"], ours["validity_ratio"], color=colour)
    titles = (
        "Volume-averaged u [m/s]",
        "Volume-averaged u$^2$ [m$^2$/s$^2$]",
        "Neglected over kept terms",
    )
    for one, title in zip(axes, titles, strict=True):
        one.set(xlabel="time [s]", title=title)
    _legend(figure, axes[0])
    return figure


def forces_figure(conditions: Numbers) -> Figure:
    figure, axes = _figure(2, len(conditions), height=1.9)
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
            one.set_title(_plain(f"{name}: {key.capitalize()}"), fontsize=10)
    for one in axes[-2:]:
        one.set_xlabel("time [s]")
    _legend(figure, axes[0])
    return figure


def cost_figure(conditions: Numbers) -> Figure:
    figure, [axes] = _figure(1)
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
            label=_plain(name),
        )
    axes.set(
        xlabel="CPU time, relative to pisoFoam at its own step", ylabel="error of the mean velocity"
    )
    _legend(figure, axes)
    return figure


def convergence_figure(x: Any, y: Any, xlabel: str, ylabel: str) -> Figure:
    figure, [axes] = _figure(1)
    axes.loglog(x, y, "o-")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return figure


def variants_figure(variants: Numbers) -> Figure:
    figure, axes = _figure(len(variants))
    for one, (title, conditions) in zip(axes, variants.items(), strict=True):
        for name, growth in conditions.items():
            one.semilogy(growth["time"], _array(growth["mean"]), ".-", label=_plain(name))
        one.set(xlabel="time [s]", ylabel="$E_{pred}$", title=title)
    for one in axes[1:]:
        one.sharey(axes[0])
    axes[0].autoscale()
    _legend(figure, axes[0])
    return figure


def timing_figure(splits: Numbers) -> Figure:
    figure, [axes] = _figure(1, height=2.6)
    labels = [f"{name}\n{sum(split.values()):.2g} CPU s per s" for name, split in splits.items()]
    left = np.zeros(len(splits))
    for part in ("pressure", "momentum", "search", "kernel", "nonlinear", "other"):
        shares = np.array(
            [100 * split.get(part, 0) / sum(split.values()) for split in splits.values()]
        )
        axes.barh(labels, shares, left=left, label=part)
        left += shares
    axes.set(xlabel="share of the CPU time [%]")
    _legend(figure, axes)
    return figure


def sweep_figure(table: Mapping[str, np.ndarray]) -> Figure:
    key, doubtful = next(iter(table)), ~table["trusted"]
    names = [name for name in list(table)[3:] if not name.endswith("mean_cm")]
    figure, axes = _figure(min(len(names), 2), -(-len(names) // 2), height=2.8)
    for one, name in zip(axes, names, strict=False):
        one.plot(table[key], table[name], ".-", label="trusted")
        one.plot(table[key][doubtful], table[name][doubtful], "x", color="C3", label="not trusted")
        one.set(xlabel=_plain(key), ylabel=_plain(name))
    for one in axes[len(names) :]:
        one.remove()
    _legend(figure, axes[0])
    return figure
