"""Viscosities that depend on the strain rate, sqrt(2 S:S), with OpenFOAM's names for constants.

Bird, Armstrong and Hassager, Dynamics of Polymeric Liquids, volume 1 (1987), has these laws.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .terms import Term, Workspace

Constants = Mapping[str, float]
LEAST_RATE = 1e-15  # 1/s


def _power(base: np.ndarray, exponent: float) -> np.ndarray:
    """Several times quicker than NumPy's power, which has no SIMD loop on most processors."""
    return base * base if exponent == 2 else np.exp(exponent * np.log(base))


def _power_law(rate: np.ndarray, c: Constants) -> np.ndarray:
    return np.clip(c["k"] * _power(rate, c["n"] - 1), c["nuMin"], c["nuMax"])


def _cross(rate: np.ndarray, c: Constants) -> np.ndarray:
    return c["nuInf"] + (c["nu0"] - c["nuInf"]) / (1 + _power(c["m"] * rate, c["n"]))


def _bird_carreau(rate: np.ndarray, c: Constants) -> np.ndarray:
    thinning = _power(1 + _power(c["k"] * rate, c["a"]), (c["n"] - 1) / c["a"])
    return c["nuInf"] + (c["nu0"] - c["nuInf"]) * thinning


def _casson(rate: np.ndarray, c: Constants) -> np.ndarray:
    return np.clip((np.sqrt(c["tau0"] / rate) + c["m"] ** 0.5) ** 2, c["nuMin"], c["nuMax"])


def _herschel_bulkley(rate: np.ndarray, c: Constants) -> np.ndarray:
    return np.minimum((c["tau0"] + c["k"] * _power(rate, c["n"])) / rate, c["nu0"])


class Law(NamedTuple):
    viscosity: Callable[[np.ndarray, Constants], np.ndarray]
    viscous: tuple[str, ...]  # the constants to which the viscosity is proportional
    others: tuple[str, ...]


# Of the viscous constants, the first that is not zero is the fluid's `nu`.
LAWS = {
    "powerLaw": Law(_power_law, ("k", "nuMin", "nuMax"), ("n",)),
    "CrossPowerLaw": Law(_cross, ("nuInf", "nu0"), ("m", "n")),
    "BirdCarreau": Law(_bird_carreau, ("nuInf", "nu0"), ("k", "n", "a")),
    "Casson": Law(_casson, ("m", "tau0", "nuMin", "nuMax"), ()),
    "HerschelBulkley": Law(_herschel_bulkley, ("k", "nu0", "tau0"), ("n",)),
}


@dataclass(frozen=True, eq=False)
class Rheology(Term):
    """A condition that changes `nu` scales the whole law."""

    model: str  # among LAWS
    constants: Constants

    kind = "a viscosity that depends on the strain rate"
    writes = ("viscosity",)

    @property
    def own_nu(self) -> float:
        return next((self.constants[n] for n in LAWS[self.model].viscous if self.constants[n]), 0.0)

    def constants_for(self, nu: float) -> dict[str, float]:
        viscous = LAWS[self.model].viscous
        factor = nu / self.own_nu
        return {k: v * factor if k in viscous else v for k, v in self.constants.items()}

    def viscosity(self, rate: np.ndarray, nu: np.ndarray | float) -> np.ndarray:
        own = LAWS[self.model].viscosity(np.maximum(rate, LEAST_RATE), self.constants)
        return own * (nu / self.own_nu)

    def act(self, work: Workspace) -> None:
        work.set_viscosity(self.viscosity)

    def describe(self, controls: np.ndarray) -> str:
        constants = ", ".join(f"{name} {value:.4g}" for name, value in self.constants.items())
        return f"Viscosity: {self.model}, with {constants}"
