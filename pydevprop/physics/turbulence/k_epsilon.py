"""Launder and Spalding, Comput. Methods Appl. Mech. Eng. 3 (1974) 269."""

from dataclasses import dataclass

import numpy as np

from .model import Balance, Local, Model


def balance_of_k(at: Local, sigmak: float) -> Balance:
    """All k-epsilon models share it."""
    return Balance(at.nu + at.nut / sigmak, at.production, at.epsilon / at.k)


@dataclass(frozen=True)
class KEpsilon(Model):
    Cmu: float = 0.09
    C1: float = 1.44
    C2: float = 1.92
    sigmak: float = 1.0
    sigmaEps: float = 1.3

    fields = ("epsilon", "k")

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        return self.Cmu * at.k**2 / at.epsilon

    def balances(self, at: Local) -> tuple[Balance, ...]:
        of_k = balance_of_k(at, self.sigmak)
        of_epsilon = Balance(
            diffusivity=at.nu + at.nut / self.sigmaEps,
            source=self.C1 * self.Cmu * at.k * at.shear2,
            sink=self.C2 * of_k.sink,
        )
        return of_epsilon, of_k
