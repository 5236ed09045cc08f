"""Yoshizawa, Phys. Fluids 29 (1986) 2152: one equation for the energy below the filter's width."""

from dataclasses import dataclass

import numpy as np

from .model import Balance, Local, Model


@dataclass(frozen=True)
class KEquation(Model):
    Ck: float = 0.094
    Ce: float = 1.048

    fields = ("k",)
    needs = ("delta",)

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        return self.Ck * np.sqrt(at.k) * at.delta

    def balances(self, at: Local) -> tuple[Balance, ...]:
        return (Balance(at.nu + at.nut, at.production, self.Ce * np.sqrt(at.k) / at.delta),)
