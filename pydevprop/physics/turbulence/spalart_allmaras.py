"""Spalart and Allmaras, La Recherche Aerospatiale 1 (1994) 5, without the trip."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .model import SMALL, Balance, Local, Model, cube, power


class Damping(NamedTuple):
    """The paper's functions of chi."""

    fv1: np.ndarray
    fv2: np.ndarray
    ft2: np.ndarray | float


@dataclass(frozen=True)
class SpalartAllmaras(Model):
    sigmaNut: float = 0.66666
    kappa: float = 0.41
    Cb1: float = 0.1355
    Cb2: float = 0.622
    Cw2: float = 0.3
    Cw3: float = 2.0
    Cv1: float = 7.1
    Cs: float = 0.3  # the least share of the vorticity that the production takes
    ft2: bool = False
    Ct3: float = 1.2
    Ct4: float = 0.5

    fields = ("nuTilda",)
    needs: ClassVar[tuple[str, ...]] = ("rotation2", "cross", "y")

    @property
    def _cw1(self) -> float:
        return self.Cb1 / self.kappa**2 + (1 + self.Cb2) / self.sigmaNut

    def _fv1(self, chi: np.ndarray) -> np.ndarray:
        chi3 = cube(chi)
        return chi3 / (chi3 + self.Cv1**3)

    def _r(self, viscosity: np.ndarray, rate: np.ndarray, length: np.ndarray) -> np.ndarray:
        """The square of the mixing length over that of a log layer."""
        return np.minimum(viscosity / (np.maximum(rate, SMALL) * (self.kappa * length) ** 2), 10)

    def _length(self, at: Local, damping: Damping) -> np.ndarray:
        """That of the destruction."""
        return at.y

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        return at.nuTilda * self._fv1(at.nuTilda / at.nu)

    def balances(self, at: Local) -> tuple[Balance, ...]:
        chi = at.nuTilda / at.nu
        fv1 = self._fv1(chi)
        fv2 = 1 - chi / (1 + chi * fv1)
        ft2 = self.Ct3 * np.exp(-self.Ct4 * chi**2) if self.ft2 else 0.0
        length = self._length(at, Damping(fv1, fv2, ft2))
        rate = at.nuTilda / length**2
        vorticity = np.sqrt(at.rotation2)
        s_tilde = np.maximum(vorticity + fv2 * rate / self.kappa**2, self.Cs * vorticity)
        r = self._r(at.nuTilda, s_tilde, length)
        g = r + self.Cw2 * (cube(r) ** 2 - r)
        fw = g * power((1 + self.Cw3**6) / (cube(g) ** 2 + self.Cw3**6), 1 / 6)
        production = self.Cb1 * (1 - ft2) * s_tilde * at.nuTilda
        balance = Balance(
            diffusivity=(at.nu + at.nuTilda) / self.sigmaNut,
            source=production + self.Cb2 / self.sigmaNut * at.cross,
            sink=(self._cw1 * fw - self.Cb1 / self.kappa**2 * ft2) * rate,
        )
        return (balance,)
