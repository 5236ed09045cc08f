"""A sweep's picture: curves over one key, or maps over two."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from .plots import add_legend, panels, plain

Table = Mapping[str, np.ndarray]
_UNITS = {"nu": "m²/s", "omega": "rad/s", "pressure": "m²/s²", "flow_rate": "m³/s"}
_LABELS = {
    "frequency": "frequency [Hz]",
    "mean_cd": "mean Cd",
    "mean_cl": "mean Cl",
    "rms_cl": "rms Cl",
    "pressure_drop": "pressure drop [m²/s²]",
    "peak_shear": "peak shear [m²/s²]",
    "nusselt": "Nusselt number",
}


def _shown(table: Table, keys: Sequence[str]) -> dict[str, str]:
    """Each column's label. A coefficient that is near zero beside the largest one is left out."""
    sizes = {n: np.abs(np.nan_to_num(values)).max() for n, values in table.items() if n not in keys}
    largest = max((size for n, size in sizes.items() if n.endswith(("_cd", "_cl"))), default=0)
    floors = dict.fromkeys(("mean_cd", "mean_cl", "rms_cl"), 0.05 * largest)
    return {
        name: plain(f"{name.rpartition('.')[0]} {label}".strip())
        for quantity, label in _LABELS.items()
        for name, size in sizes.items()
        if name.rpartition(".")[2] == quantity and size > floors.get(quantity, 0)
    } or {"trusted": "trusted"}


def sweep_figure(
    table: Table, swept: Mapping[str, Sequence[float]], has_unit: bool, speed: float
) -> Figure:
    """The table's rows run through the last key first. An input has no unit."""
    key, *other = swept
    shown = _shown(table, list(swept))
    doubtful = ~table["trusted"]
    figure, axes = panels(min(len(shown), 2), -(-len(shown) // 2), height=3.4 if other else 2.8)
    unit = f" [{_UNITS.get(key.rpartition('.')[2], 'm/s')}]" if has_unit else ""
    for one, (name, label) in zip(axes, shown.items(), strict=False):
        if other:
            across, upwards = map(np.array, swept.values())
            grid = table[name].reshape(len(across), -1)[across.argsort()][:, upwards.argsort()]
            one.grid(False)
            figure.colorbar(one.pcolormesh(np.sort(across), np.sort(upwards), grid.T))
            one.set(title=label, ylabel=other[0])
        else:
            one.plot(table[key], table[name], ".-")
            one.set(ylabel=label)
        height = table[other[0] if other else name]
        one.plot(table[key][doubtful], height[doubtful], "x", color="C3", label="not trusted")
        one.set(xlabel=plain(key + unit))
        one.locator_params(nbins=6)
    for one in axes[len(shown) :]:
        one.remove()
    figure.suptitle(f"Coefficients use the case's own speed, {speed:.4g} m/s", fontsize=10)
    if doubtful.any():
        add_legend(figure, axes[0])
    return figure
