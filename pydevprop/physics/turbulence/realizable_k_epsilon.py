"""Shih, Liou, Shabbir, Yang and Zhu, Comput. Fluids 24 (1995) 227."""

import math
from dataclasses import dataclass

import numpy as np

from .k_epsilon import balance_of_k
from .model import SMALL, Balance, Local, Model

_ROOT_6 = math.sqrt(6)
# cos(arccos(x) / 3) in powers of sqrt(1 + x), to 1e-5. NumPy's arccos has no SIMD loop.
_ROOTS = np.linspace(0, math.sqrt(2), 50)
_TRISECTION = np.polyfit(_ROOTS, np.cos(np.arccos(np.minimum(_ROOTS**2 - 1, 1)) / 3), 4).tolist()


def _cosine_of_third(cosine: np.ndarray) -> np.ndarray:
    root = np.sqrt(np.clip(1 + cosine, 0, 2))
    a, b, c, d, e = _TRISECTION
    return (((a * root + b) * root + c) * root + d) * root + e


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
        a_s = _ROOT_6 * _cosine_of_third(_ROOT_6 * w)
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
