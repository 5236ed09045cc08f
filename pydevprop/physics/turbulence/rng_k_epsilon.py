"""Yakhot, Orszag, Thangam, Gatski and Speziale, Phys. Fluids A 4 (1992) 1510."""

from dataclasses import dataclass

import numpy as np

from .k_epsilon import KEpsilon
from .model import Balance, Local, cube

_LARGEST_ETA = 1e6  # its cube must be a float32


@dataclass(frozen=True)
class RNGKEpsilon(KEpsilon):
    """The standard model, in which a rapid strain changes C1."""

    Cmu: float = 0.0845
    C1: float = 1.42
    C2: float = 1.68
    sigmak: float = 0.71942
    sigmaEps: float = 0.71942
    eta0: float = 4.38
    beta: float = 0.012

    def balances(self, at: Local) -> tuple[Balance, ...]:
        of_epsilon, of_k = super().balances(at)
        eta = np.minimum(np.sqrt(at.shear2) / of_k.sink, _LARGEST_ETA)
        r = eta * (1 - eta / self.eta0) / (1 + self.beta * cube(eta))
        return of_epsilon._replace(source=(1 - r / self.C1) * of_epsilon.source), of_k
