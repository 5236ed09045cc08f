"""Menter, Kuntz and Langtry, Turbulence, Heat and Mass Transfer 4 (2003) 625.

F3 is from Hellsten, AIAA 98-2554, and the decay control from Spalart and Rumsey, AIAA J. 45 (2007).
"""

from dataclasses import dataclass

import numpy as np

from .model import Balance, Local, Model


def _tanh_of_fourth(argument: np.ndarray) -> np.ndarray:
    return np.tanh((np.minimum(argument, 10) ** 2) ** 2)


@dataclass(frozen=True)
class KOmegaSST(Model):
    alphaK1: float = 0.85
    alphaK2: float = 1.0
    alphaOmega1: float = 0.5
    alphaOmega2: float = 0.856
    gamma1: float = 5 / 9
    gamma2: float = 0.44
    beta1: float = 0.075
    beta2: float = 0.0828
    betaStar: float = 0.09
    a1: float = 0.31
    b1: float = 1.0
    c1: float = 10.0
    F3: bool = False
    decayControl: bool = False
    kInf: float = 0.0
    omegaInf: float = 0.0

    fields = ("omega", "k")
    needs = ("cross", "y")

    def _lengths(self, at: Local) -> tuple[np.ndarray, np.ndarray]:
        """That of the turbulence over the wall distance, and the same for the viscous sublayer."""
        per_speed = 1 / (at.omega * at.y)
        return np.sqrt(at.k) * per_speed / self.betaStar, 500 * at.nu * per_speed / at.y

    def _k_over_nut(self, at: Local, turbulent: np.ndarray, viscous: np.ndarray) -> np.ndarray:
        """It is omega, unless a boundary layer's shear stress would then exceed a1 k."""
        f2 = np.tanh(np.minimum(np.maximum(2 * turbulent, viscous), 100) ** 2)
        if self.F3:
            f2 *= 1 - _tanh_of_fourth(150 / 500 * viscous)
        return np.maximum(at.omega, self.b1 / self.a1 * f2 * np.sqrt(at.strain2))

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        return at.k / self._k_over_nut(at, *self._lengths(at))

    def balances(self, at: Local) -> tuple[Balance, ...]:
        turbulent, viscous = self._lengths(at)
        cross_diffusion = 2 * self.alphaOmega2 * at.cross / at.omega
        at_edge = 4 * self.alphaOmega2 * at.k / (np.maximum(cross_diffusion, 1e-10) * at.y**2)
        f1 = _tanh_of_fourth(np.minimum(np.maximum(turbulent, viscous), at_edge))

        def blend(inner: float, outer: float) -> np.ndarray:
            return outer + (inner - outer) * f1

        decay = self.betaStar * at.omega
        most = self.c1 * decay  # of the production, over k
        limited_shear2 = np.minimum(at.shear2, most * self._k_over_nut(at, turbulent, viscous))
        gained = (1 - f1) * cross_diffusion
        beta = blend(self.beta1, self.beta2)
        omega_source = blend(self.gamma1, self.gamma2) * limited_shear2 + np.maximum(gained, 0)
        omega_sink = beta * at.omega - np.minimum(gained, 0) / at.omega
        k_source = np.minimum(at.production, most * at.k)
        if self.decayControl:
            omega_source += beta * self.omegaInf**2
            k_source += self.betaStar * self.omegaInf * self.kInf
        omega_diffusivity = at.nu + blend(self.alphaOmega1, self.alphaOmega2) * at.nut
        return (
            Balance(omega_diffusivity, omega_source, omega_sink),
            Balance(at.nu + blend(self.alphaK1, self.alphaK2) * at.nut, k_source, decay),
        )
