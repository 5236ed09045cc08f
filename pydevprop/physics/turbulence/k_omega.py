"""Wilcox, Turbulence Modeling for CFD, 2nd edition (1998), without its factors f_beta."""

from dataclasses import dataclass

import numpy as np

from .model import Balance, Local, Model


@dataclass(frozen=True)
class KOmega(Model):
    betaStar: float = 0.09
    beta: float = 0.072
    gamma: float = 0.52
    alphaK: float = 0.5
    alphaOmega: float = 0.5

    fields = ("omega", "k")

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        return at.k / at.omega

    def balances(self, at: Local) -> tuple[Balance, ...]:
        return (
            Balance(at.nu + self.alphaOmega * at.nut, self.gamma * at.shear2, self.beta * at.omega),
            Balance(at.nu + self.alphaK * at.nut, at.production, self.betaStar * at.omega),
        )
