"""The report's part on the reduced model."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..outputs.verdict import BOUNDS
from .page import Page, number, percent
from .units import key_unit, labelled

_AGAINST_PISOFOAM = ("mean_force", "frequency", "rms_lift", "peak_shear", "pressure_drop")
_OF_SCALARS = ("scalar_flux", "scalar_mean")


def _table(
    page: Page, points: Sequence[Mapping[str, Any]], keys: Sequence[str], family: Mapping[str, Any]
) -> None:
    inputs = [labelled(name, key_unit(name, family)) for name in points[0]["inputs"]]
    page.table(
        [*inputs, *(key.replace("_", " ") for key in keys), "verdict"],
        [
            [
                *map(number, point["inputs"].values()),
                *(percent(point["errors"].get(key)) for key in keys),
                "trusted" if point["trusted"] else "not trusted",
            ]
            for point in sorted(points, key=lambda point: list(point["inputs"].values()))
        ],
    )


def add(
    page: Page, info: Mapping[str, Any], validated: Mapping[str, Any], family: Mapping[str, Any]
) -> None:
    """`family` is the condition that the inputs set."""
    page.heading("Reduced model")
    ranges = ", ".join(
        f"{labelled(name, key_unit(name, family))} from {low:g} to {high:g}"
        for name, (low, high) in info["inputs"].items()
    )
    page.text(
        f"It covers {ranges}, with {info['modes']} modes and {info['terms']:,} terms, in steps of "
        f"{info['step']:.4g} s. Under varying inputs, its force history differs from the direct "
        f"step's by {percent(info['errors']['history'])} of the fluctuation."
    )
    for name, errors in info["scalars"].items():
        largest = ", ".join(f"{percent(e)} in its {BOUNDS[key].words}" for key, e in errors.items())
        page.text(f"It carries {name}, with errors of at most {largest}.")
    for line in info["warnings"]:
        page.warning(line)
    if validated:
        for line in (line for point in validated.values() for line in point["missed"]):
            page.warning(f"Missed: {line}.")
        page.text("Its errors against pisoFoam:")
        keys = (*_AGAINST_PISOFOAM, *(_OF_SCALARS if info["scalars"] else ()))
        _table(page, list(validated.values()), keys, family)
    page.text(
        "Its errors against the direct step, at steady inputs that were held out of its fit. The "
        "verdict adds the direct step's own, and allows 0.8 of each bound."
    )
    _table(page, info["points"], list(info["points"][0]["errors"]), family)
