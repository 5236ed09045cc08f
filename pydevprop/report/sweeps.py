"""A sweep's picture: curves over one key, or maps over two."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..openfoam.case import Case
from ..outputs.names import term_unit
from .plots import hide_rounding, panels, plain
from .scene import Scene
from .units import key_unit, labelled, raised

Table = Mapping[str, np.ndarray]
_NEGLIGIBLE = 0.05  # of the largest coefficient: a smaller one gets no plot
_ROUNDING = 1e-4  # a smaller coefficient is what symmetry leaves


class _Output(NamedTuple):
    label: str
    quantity: str | None  # of the verdict; none for the scalar that the column names


_OUTPUTS = {  # by the end of a column's name
    "frequency": _Output("frequency [Hz]", "frequency"),
    "mean_cd": _Output("mean Cd [-]", "mean_force"),
    "mean_cl": _Output("mean Cl [-]", "mean_force"),
    "rms_cl": _Output("rms Cl [-]", "amplitude"),
    "pressure_drop": _Output("pressure drop [m²/s²]", "pressure_drop"),
    "peak_shear": _Output("peak shear [m²/s²]", "peak_shear"),
    "nusselt": _Output("Nusselt number [-]", None),
    "cov": _Output("coefficient of variation [-]", None),
}
_COEFFICIENTS = ("mean_cd", "mean_cl", "rms_cl")
_DIRECTIONS = {1: ("going up", "C0", ">-"), -1: ("going down", "C1", "<--")}


class Subject(NamedTuple):
    """What the picture needs to know of the flow."""

    speed: float  # m/s, of the coefficients
    outlets: Sequence[str]
    is_internal: bool = False
    has_coefficients: bool = True

    @classmethod
    def of(cls, case: Case) -> "Subject":
        scene = Scene(case)
        outlets = [patch.name for patch in case.mesh.with_role("open")]
        return cls(case.scales.speed, outlets, scene.internal, scene.has_coefficients)


def _shown(table: Table, keys: Sequence[str], subject: Subject) -> dict[str, _Output]:
    """The columns that are worth a plot. An internal flow leads with its pressure drop."""
    sizes = {n: np.abs(np.nan_to_num(values)).max() for n, values in table.items() if n not in keys}
    largest = max((size for n, size in sizes.items() if n.endswith(_COEFFICIENTS)), default=0)
    floor = max(_NEGLIGIBLE * largest, _ROUNDING) if subject.has_coefficients else np.inf
    shown = {
        name: _Output(plain(f"{name}\n[{raised(term_unit(name))}]"), "mean_force")
        for name, size in sizes.items()
        if name.startswith(("sources.", "zones.")) and size
    }
    for ending in sorted(
        _OUTPUTS, key=lambda end: not (subject.is_internal and end == "pressure_drop")
    ):
        label, quantity = _OUTPUTS[ending]
        for name, size in sizes.items():
            owner, _, end = name.rpartition(".")
            patch, _, scalar = owner.rpartition(".")
            if end != ending or size <= (floor if end in _COEFFICIENTS else 0):
                continue
            if end == "cov" and patch not in subject.outlets:
                continue
            shown[name] = _Output(plain(f"{owner}\n{label}".strip()), quantity or scalar)
    return shown or {"trusted": _Output("trusted [-]", None)}


def _doubts(table: Table, quantity: str | None) -> dict[str, np.ndarray]:
    """The rows that get each mark."""
    marks = {"not trusted": table.get(f"{quantity}.trusted", table["trusted"]) == 0}
    if "settled" in table:
        marks["not settled"] = table["settled"] == 0
    if "other_state" in table:
        marks["has a second state"] = table["other_state"] == 1
    return marks


_MARKS: dict[str, dict[str, Any]] = {
    "not trusted": {"marker": "x", "color": "C3"},
    "not settled": {"marker": "s", "color": "0.4", "fillstyle": "none", "markersize": 9},
    "has a second state": {"marker": "o", "color": "m", "fillstyle": "none", "markersize": 12},
}


def _curves(axes: Any, table: Table, key: str, name: str) -> None:
    if "direction" not in table:
        order = table[key].argsort()
        axes.plot(table[key][order], table[name][order], ".-")
        return
    for sign, (label, colour, style) in _DIRECTIONS.items():
        rows = table["direction"] == sign
        axes.plot(table[key][rows], table[name][rows], style, color=colour, ms=5, label=label)


def _map(axes: Any, swept: Mapping[str, Sequence[float]], values: np.ndarray, label: str) -> None:
    across, upwards = map(np.array, swept.values())
    grid = values.reshape(len(across), -1)[across.argsort()][:, upwards.argsort()]
    axes.grid(False)
    axes.figure.colorbar(axes.pcolormesh(np.sort(across), np.sort(upwards), grid.T), label=label)


def sweep_figure(
    table: Table,
    swept: Mapping[str, Sequence[float]],
    subject: Subject,
    condition: Mapping[str, Any],
) -> Figure:
    """The table's rows run through the last key first. `condition` gives the inputs their units."""
    key, *other = swept
    labels = [plain(labelled(name, key_unit(name, condition))) for name in swept]
    shown = _shown(table, list(swept), subject)
    figure, axes = panels(min(len(shown), 2), -(-len(shown) // 2), height=3.2 if other else 2.8)
    legend: dict[str, Any] = {}
    for one, (name, output) in zip(axes, shown.items(), strict=False):
        if other:
            _map(one, swept, table[name], output.label)
            one.set_ylabel(labels[1])
        else:
            _curves(one, table, key, name)
            one.set_ylabel(output.label)
            hide_rounding(one)
        height = table[other[0] if other else name]
        for label, rows in _doubts(table, output.quantity).items():
            if rows.any():
                one.plot(table[key][rows], height[rows], ls="", label=label, **_MARKS[label])
        one.set_xlabel(labels[0])
        one.locator_params(nbins=6)
        handles, names = one.get_legend_handles_labels()
        legend.update(zip(names, handles, strict=True))
    for one in axes[len(shown) :]:
        one.remove()
    if any(name.endswith(_COEFFICIENTS) for name in shown):
        speed = subject.speed
        figure.suptitle(f"Coefficients use the case's own speed, {speed:.4g} m/s", fontsize=10)
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=5, frameon=False)
    return figure
