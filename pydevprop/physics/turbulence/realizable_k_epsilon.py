"""Shih, Liou, Shabbir, Yang and Zhu, Comput. Fluids 24 (1995) 227."""

import math
from dataclasses import dataclass

import numpy as np

from .k_epsilon import balance_of_k
from .model import SMALL, Balance, Local, Model

_ROOT_6 = math.sqrt(6)


@dataclass(frozen=True)
class RealizableKEpsilon(Model):
    A0: float = 4.0
    C2: float = 1.9
    sigmak: float = 1.0
    sigmaEps: float = 1.2

    fields = ("epsilon", "k")
    needs = ("rotation2", "shear_cubed")

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        w = math.sqrt(8) * at.shear_cubed / (at.shear2 * np.sqrt(at.shear2) + SMALL)
        a_s = _ROOT_6 * np.cos(np.arccos(np.clip(_ROOT_6 * w, -1, 1)) / 3)
        u_star = np.sqrt((at.shear2 + at.rotation2) / 2)
        return at.k / (self.A0 * at.epsilon / at.k + a_s * u_star)

    def balances(self, at: Local) -> tuple[Balance, ...]:
        of_k = balance_of_k(at, self.sigmak)
        shear = np.sqrt(at.shear2)
        eta = shear / of_k.sink
        of_epsilon = Balance(
            diffusivity=at.nu + at.nut / self.sigmaEps,
            source=np.maximum(eta / (eta + 5), 0.43) * shear * at.epsilon,
            sink=self.C2 * at.epsilon / (at.k + np.sqrt(at.nu * at.epsilon)),
        )
        return of_epsilon, of_k
