"""The report's part on a controller."""

from collections.abc import Mapping
from typing import Any

from .page import Page, number, percent
from .plots import add_legend, panels, plain
from .units import PURE_NUMBER, key_unit, labelled

_RUNS = {"uncontrolled": "0.6", "pisofoam": "k", "predicted": "C1"}
_ROUNDING = 1e-4  # of the largest coefficient: a smaller one cannot be lowered
_LABELS = {"uncontrolled": "pisoFoam, uncontrolled", "pisofoam": "pisoFoam"}


def add(page: Page, found: Mapping[str, Any], family: Mapping[str, Any]) -> None:
    """`family` is the condition that the inputs set."""
    labels = _LABELS | {"predicted": f"method {found['method']}"}
    free = found["uncontrolled"]
    page.heading(f"A controller, by the method {found['method']} and in pisoFoam")
    if not found["predicted"]["trusted"]:
        page.warning(found["predicted"].get("warning", "The predicted run is not trusted."))
    keys = [key for key in ("mean_reward", "mean_cd", "mean_cl", "rms_cl") if key in free]
    size = max(abs(free.get(key, 0)) for key in ("mean_cd", "mean_cl", "rms_cl"))
    lowered = [key for key in ("mean_cd", "rms_cl") if abs(free.get(key, 0)) > _ROUNDING * size]
    page.table(
        [
            "run",
            *(k.replace("_", " ") for k in keys),
            *(f"{k.replace('_', ' ')} lowered by" for k in lowered),
        ],
        [
            [
                labels[run],
                *(number(found[run][key]) for key in keys),
                *(percent(1 - found[run][key] / free[key]) for key in lowered),
            ]
            for run in _RUNS
        ],
    )
    names = [name for name in free["history"] if name != "time"]
    figure, axes = panels(2, -(-len(names) // 2), height=2.6)
    for one, name in zip(axes, names, strict=False):
        for run, colour in _RUNS.items():
            history = found[run]["history"]
            one.plot(history["time"], history[name], color=colour, linewidth=1, label=labels[run])
        if name in found["actions"]:
            label = labelled(name, key_unit(name, family))
        elif name == "reward":
            label = labelled(name, "unit of its formula")
        else:
            label = labelled(name.capitalize(), PURE_NUMBER)
        one.set(xlabel="time [s]", ylabel=plain(label))
    for one in axes[len(names) :]:
        one.remove()
    add_legend(figure, axes[0])
    page.image(figure, "Both runs start from the same state, and each closes its own loop.")
