"""Nicoud and Ducros, Flow Turbul. Combust. 62 (1999) 183."""

from dataclasses import dataclass

import numpy as np

from .model import SMALL, Local, Model


@dataclass(frozen=True)
class WALE(Model):
    Cw: float = 0.325

    needs = ("delta", "squared_gradient")

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        """(Cw delta)^2 (G:G)^(3/2) / ((S:S)^(5/2) + (G:G)^(5/4)), without overflow."""
        size = np.sqrt(at.squared_gradient)
        ratio = np.minimum(at.strain2 / (2 * size + SMALL), 1e6)
        return (self.Cw * at.delta) ** 2 * np.sqrt(size) / (1 + ratio**2 * np.sqrt(ratio))
