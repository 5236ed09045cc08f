"""Spalart, Deck, Shur, Squires, Strelets and Travin, Theor. Comput. Fluid Dyn. 20 (2006) 181."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .model import SMALL, Local, power
from .spalart_allmaras import Damping, SpalartAllmaras


@dataclass(frozen=True)
class SpalartAllmarasDDES(SpalartAllmaras):
    """Away from a boundary layer, the length of the destruction is that of the cells."""

    CDES: float = 0.65
    fwStar: float = 0.424
    Cd1: float = 8.0
    Cd2: float = 3.0

    needs: ClassVar[tuple[str, ...]] = (*SpalartAllmaras.needs, "delta")

    def _psi(self, damping: Damping) -> np.ndarray:
        """It undoes the damping near walls, where a small eddy viscosity comes from small cells."""
        fv1, fv2, ft2 = damping
        weight = self.Cb1 / (self._cw1 * self.kappa**2 * self.fwStar)
        below = np.maximum(fv1 * np.maximum(1 - ft2, 1e-10, dtype=fv1.dtype), SMALL)
        return np.sqrt(np.minimum((1 - weight * (ft2 + (1 - ft2) * fv2)) / below, 100))

    def _gradient_size(self, at: Local) -> np.ndarray:
        return np.sqrt((at.strain2 + at.rotation2) / 2)

    def _length(self, at: Local, damping: Damping) -> np.ndarray:
        rd = self._r(at.nut + at.nu, self._gradient_size(at), at.y)
        fd = 1 - np.tanh(power(self.Cd1 * rd, self.Cd2))
        of_cells = self._psi(damping) * self.CDES * at.delta
        return np.maximum(at.y - fd * np.maximum(at.y - of_cells, 0), SMALL)
