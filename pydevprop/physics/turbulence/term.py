"""A case's turbulence model, with its boundary conditions and the lengths of its mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...mesh.mesh import Mesh
from ..schemes import Schemes
from ..terms import Term
from .ddes import SpalartAllmarasDDES
from .dynamic_k_equation import DynamicKEquation
from .iddes import SpalartAllmarasIDDES
from .inlets import Given, Inlet, speed_ratios
from .k_epsilon import KEpsilon
from .k_equation import KEquation
from .k_omega import KOmega
from .k_omega_sst import KOmegaSST
from .model import SPEED_POWERS, Model
from .realizable_k_epsilon import RealizableKEpsilon
from .rng_k_epsilon import RNGKEpsilon
from .smagorinsky import Smagorinsky
from .spalart_allmaras import SpalartAllmaras
from .wale import WALE
from .walls import Walls

RANS: dict[str, type[Model]] = {
    "kEpsilon": KEpsilon,
    "RNGkEpsilon": RNGKEpsilon,
    "realizableKE": RealizableKEpsilon,
    "kOmega": KOmega,
    "kOmegaSST": KOmegaSST,
    "SpalartAllmaras": SpalartAllmaras,
}
LES: dict[str, type[Model]] = {
    "Smagorinsky": Smagorinsky,
    "WALE": WALE,
    "kEqn": KEquation,
    "dynamicKEqn": DynamicKEquation,
    "SpalartAllmarasDDES": SpalartAllmarasDDES,
    "SpalartAllmarasIDDES": SpalartAllmarasIDDES,
}


class VanDriest(NamedTuple):
    """van Driest, J. Aeronaut. Sci. 23 (1956) 1007: near a wall, eddies are narrower than cells."""

    kappa: float = 0.41
    Aplus: float = 26.0
    Cdelta: float = 0.158

    def width(self, y: np.ndarray, y_plus: np.ndarray) -> np.ndarray:
        damping = 1 - np.exp(np.maximum(y_plus / -self.Aplus, -20))
        return self.kappa / self.Cdelta * y * damping


@dataclass(frozen=True, eq=False)
class SolvedTurbulence(Term):
    """Unlike other terms it acts after a substep, as pisoFoam's model does after its step.

    The kernels do not refuse it, since they have the recorded eddy viscosity.
    """

    mesh: Mesh
    model: Model
    controls: np.ndarray  # the case's own
    start: Mapping[str, np.ndarray]  # by field, the case's own in the cells
    given: Mapping[str, Given]  # by field, and for nut
    inlets: Sequence[Inlet]  # those of k first
    walls: Walls
    schemes: Sequence[Schemes]  # for each field
    lengths: Mapping[str, np.ndarray]  # (cells,) those of `Local` that it needs
    van_driest: VanDriest | None = None
    nearest_wall: np.ndarray | None = None  # for that: (cells,) a face among the `walls`

    @property
    def recorded(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.model.fields

    @property
    def is_les(self) -> bool:
        return "delta" in self.model.needs

    def given_under(self, controls: np.ndarray) -> dict[str, np.ndarray]:
        """(boundary faces, members) by field. An inlet keeps its intensity and its length scale."""
        mesh = self.mesh
        ratios = np.ones((mesh.nodes - mesh.cells, len(controls)))
        by_patch = speed_ratios(mesh, self.controls, controls)
        for patch in mesh.boundary:
            faces = np.r_[mesh.nodes_of(patch)] - mesh.cells
            ratios[faces] = by_patch.get(patch.far_field or patch.name, 1)
        return {
            name: given.values[:, None] * ratios ** SPEED_POWERS[name]
            for name, given in self.given.items()
        }
