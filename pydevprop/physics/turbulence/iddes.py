"""Shur, Spalart, Strelets and Travin, Int. J. Heat Fluid Flow 29 (2008) 1638."""

from dataclasses import dataclass

import numpy as np

from .ddes import SpalartAllmarasDDES
from .model import SMALL, Local, cube, power
from .spalart_allmaras import Damping


@dataclass(frozen=True)
class SpalartAllmarasIDDES(SpalartAllmarasDDES):
    """DDES that becomes a wall-modelled LES where the boundary layer has resolved eddies."""

    Cdt1: float = 8.0
    Cdt2: float = 3.0
    Cl: float = 3.55
    Ct: float = 1.63
    fe: bool = True

    needs = (*SpalartAllmarasDDES.needs, "hmax")

    def _length(self, at: Local, damping: Damping) -> np.ndarray:
        rate = self._gradient_size(at)
        rdt = self._r(at.nut, rate, at.y)
        alpha = np.maximum(0.25 - at.y / at.hmax, -2)  # beyond, the exponentials are as good as 0
        fb = np.minimum(2 * np.exp(-9 * alpha**2), 1)
        of_rans = np.maximum(np.tanh(power(self.Cdt1 * rdt, self.Cdt2)), fb)
        psi = self._psi(damping)
        rans_length = at.y
        if self.fe:
            ft = np.tanh(cube(self.Ct**2 * rdt))
            fl = np.tanh(power(self.Cl**2 * self._r(at.nu, rate, at.y), 10))
            fe1 = 2 * np.exp(np.where(alpha >= 0, -11.09 * alpha**2, -9 * alpha**2))
            rans_length = at.y * (1 + np.maximum(fe1 - 1, 0) * psi * (1 - np.maximum(ft, fl)))
        les_length = psi * self.CDES * at.delta
        return np.maximum(of_rans * rans_length + (1 - of_rans) * les_length, SMALL)
