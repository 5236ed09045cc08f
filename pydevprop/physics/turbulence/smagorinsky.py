"""Smagorinsky, Mon. Weather Rev. 91 (1963) 99, as the local balance of `KEquation`'s k."""

from dataclasses import dataclass

import numpy as np

from .model import Local, Model


@dataclass(frozen=True)
class Smagorinsky(Model):
    Ck: float = 0.094
    Ce: float = 1.048

    needs = ("delta",)

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        """With x = sqrt(k) / delta: Ce x^2 + 2/3 trace(S) x = Ck shear2."""
        third = at.trace / 3
        x = (np.sqrt(third**2 + self.Ce * self.Ck * at.shear2) - third) / self.Ce
        return self.Ck * at.delta**2 * np.maximum(x, 0)
