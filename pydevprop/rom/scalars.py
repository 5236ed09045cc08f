"""What a reduced model gives of a passive scalar, and what its errors are measured against."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.layout import Layout
from ..base.tuning import QUIET
from ..outputs.names import OutputNames
from ..outputs.signals import window
from ..outputs.transfer import across_enclosure, variation, wall_transfer

MEASURES = ("scalar_flux", "scalar_mean", "scalar_spread", "scalar_outflow")
SMALL_FLUX = 0.1  # of the largest wall's; a smaller one is held to that share


def scalar_layout(patches: int) -> Layout:
    """The mean in the volume; and each patch's outward flux, mean and standard deviation."""
    return Layout({"average": ()} | dict.fromkeys(("flux", "mean", "std"), (patches,)))


@dataclass(frozen=True)
class CarriedScalar:
    """It holds plain values, so it can be stored as JSON."""

    name: str
    diffusivity: float  # m2/s
    wall_areas: dict[str, float]  # m2, of the walls that exchange it
    fixing_walls: list[str]  # those of them that give its value
    acts_on_flow: bool = False
    dimensions: list[float] | None = None  # OpenFOAM's seven exponents


class ScalarReader:
    """Its methods take (..., values), laid out as `scalar_layout`."""

    def __init__(self, scalar: CarriedScalar, legend: OutputNames) -> None:
        self.name = scalar.name
        self._scalar = scalar
        self._legend = legend
        self._patches = legend.patch_names
        self._layout = scalar_layout(len(self._patches))

    def _parts(self, values: np.ndarray) -> list[np.ndarray]:
        return [self._layout.view(values, name) for name in self._layout.shapes]

    def _among(self, names: Any) -> np.ndarray:
        return np.array([patch in names for patch in self._patches])

    @cached_property
    def _is_wall(self) -> np.ndarray:
        return self._among(self._legend.coefficients.walls)

    def on_patches(self, values: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        return {
            patch: {
                f"{self.name}.{key}": self._layout.view(values, key)[..., index]
                for key in (("flux", "mean") if self._is_wall[index] else ("flux", "mean", "std"))
            }
            for index, patch in enumerate(self._patches)
        }

    def columns(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """By the names of history.csv."""
        table = {f"{self.name}.average": self._layout.view(values, "average")}
        for patch, found in self.on_patches(values).items():
            table |= {f"{patch}.{key}": column for key, column in found.items()}
        return table

    @property
    def places(self) -> dict[str, int]:
        """Of those columns among the values. The spread along a wall has none."""
        return {name: int(at) for name, at in self.columns(np.arange(self._layout.size)).items()}

    def _span(self, means: np.ndarray) -> float:
        """Less than the field's range, which a model does not know."""
        average, _, mean, std = self._parts(means)
        levels = np.r_[average, mean - std, mean + std]
        return float(np.ptp(levels) + 1e-4 * np.abs(levels).max() + 1e-30)

    def sizes(self, means: np.ndarray) -> dict[str, np.ndarray]:
        """For each measure of the verdict, what each value's error is a share of."""
        _, flux, mean, std = self._parts(means)
        span = self._span(means)
        fixing = self._among(self._scalar.fixing_walls)
        heating = self._among(self._scalar.wall_areas) & ~fixing
        least = SMALL_FLUX * np.abs(flux[fixing]).max(initial=0) + 1e-30
        # A Nusselt number divides by a wall's excess over the inflow, which no other level passes.
        excess = np.abs(mean[:, None] - mean[~self._is_wall]).max(axis=1, initial=QUIET * span)
        sizes = {name: np.full(self._layout.size, np.inf) for name in MEASURES}
        self._layout.view(sizes["scalar_flux"], "flux")[fixing] = np.abs(flux).clip(least)[fixing]
        self._layout.view(sizes["scalar_flux"], "mean")[heating] = excess[heating]
        carried = np.abs(flux).clip(SMALL_FLUX * np.abs(flux).max() + least)
        self._layout.view(sizes["scalar_outflow"], "flux")[~self._is_wall] = carried[~self._is_wall]
        sizes["scalar_mean"][self._layout["average"]] = span
        sizes["scalar_mean"][self._layout["mean"]] = span
        spread = np.where(self._is_wall, np.inf, std.clip(QUIET * span))
        sizes["scalar_spread"][self._layout["std"]] = spread
        return sizes

    def errors(self, misses: np.ndarray, means: np.ndarray) -> dict[str, float]:
        """Relative ones, from absolute ones, in a run with those means."""
        sizes = self.sizes(means).items()
        return {name: min(1.0, float((np.abs(misses) / size).max())) for name, size in sizes}

    def relative(self, rows: np.ndarray) -> np.ndarray:
        """(rows, items) the fluxes and means over their sizes at the end, for `drift`."""
        sizes = self.sizes(means_of(rows[len(rows) // 2 :]))
        size = np.minimum(sizes["scalar_flux"], sizes["scalar_mean"])
        return rows[:, size < np.inf] / size[size < np.inf]

    def statistics(self, rows: np.ndarray, readings: np.ndarray) -> dict[str, Any]:
        """Its entry in summary.json, from the rows that the statistics cover."""
        legend = self._legend
        rates = legend.layout.view(readings, "flow_rate") * ~self._is_wall
        weights = window(len(rows))[:, None] * (np.abs(rates) + legend.least_flow + 1e-30)
        average, flux, _, _ = self._parts(means_of(rows))
        mean = np.average(self._layout.view(rows, "mean"), 0, weights)
        std = np.sqrt(np.average(self._layout.view(rows, "std").clip(0) ** 2, 0, weights))
        inflow = -means_of(rates)
        inflow *= inflow > max(legend.least_flow, 1e-3 * np.abs(inflow).max())
        reference = float(np.average(mean, weights=inflow) if inflow.any() else average)
        conductance = self._scalar.diffusivity / legend.coefficients.length
        size = float((np.abs(mean) + std).max())
        patches: dict[str, Any] = {
            patch: {"flux": float(own_flux), "mean": float(own), "cov": variation(s, own, size)}
            for patch, own_flux, own, s in zip(self._patches, flux, mean, std, strict=True)
        }
        for wall in legend.coefficients.walls:
            patches[wall]["cov"] = None
        rounding = 1e-3 * self._span(means_of(rows))
        is_enclosure = self._scalar.acts_on_flow and not inflow.any()
        others = [patches[wall]["mean"] for wall in self._scalar.wall_areas if is_enclosure]
        walls = {
            wall: wall_transfer(
                -patches[wall]["flux"] / area,
                patches[wall]["mean"],
                across_enclosure(patches[wall]["mean"], others, reference),
                conductance,
                rounding,
            )
            for wall, area in self._scalar.wall_areas.items()
        }
        unknown = dict.fromkeys(("min", "max", "balance", "residence_time"))
        return {"average": float(average), "patches": patches, "walls": walls, **unknown}


def means_of(rows: np.ndarray) -> np.ndarray:
    """Under a Hann window."""
    return np.asarray(np.average(rows, axis=0, weights=window(len(rows))))
