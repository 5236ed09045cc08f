"""A case's own schemes: which they are, and the face values and gradients that they give."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .mesh import Mesh

_BLENDS: dict[str, dict[str, Any]] = {
    "linear": {"central": 1.0, "along": 0.0},
    "upwind": {"along": 0.0},
    "linearUpwind": {},
    "linearUpwindV": {"bounded": True},
    "LUST": {"central": 0.75, "along": 0.25},
}
_LIMITERS = {
    "vanLeer": (0.0, 0.0, 0.0, 0.0),
    "Minmod": (1.0, 1.0, 0.0, 1.0),
    "MUSCL": (2.0, 0.5, 0.5, 2.0),
    "QUICK": (1e3, 0.75, 0.25, 2.0),
}
_NEAR_LINEAR = re.compile(r"cubic|midPoint|filteredLinear.*|skewCorrected|.*Fit|pointLinear")


def convection_of(words: list[str]) -> tuple[dict[str, Any], str]:
    """From an entry of divSchemes: settings of `Schemes`, and the scheme that they are."""
    name = words[0]
    if name in _BLENDS:
        return _BLENDS[name], name
    if _NEAR_LINEAR.fullmatch(name):
        return _BLENDS["linear"], "linear"
    if (stem := name.removesuffix("V")) in _LIMITERS:
        return {"tvd": _LIMITERS[stem]}, f"{stem}V"
    if stem in ("limitedLinear", "limitedCubic", "Gamma"):
        return {"tvd": (2 / max(float(words[1]), 1e-3), 1.0, 0.0, 1.0)}, "limitedLinearV"
    return {"tvd": _LIMITERS["vanLeer"]}, "vanLeerV"


@dataclass(frozen=True)
class Limiter:
    by_face: bool  # cellMDLimited; otherwise cellLimited
    widening: float  # of its bounds: 1/k - 1


@dataclass(frozen=True)
class Schemes:
    """A face's velocity is its upwind cell's, plus shares of two increments.

    The central increment leads to the linear interpolation. The other follows the upwind gradient.
    """

    central: float = 0.0
    along: float = 1.0
    bounded: bool = (
        False  # linearUpwindV: the increment along the gradient stays within the central
    )
    # A TVD scheme's central share is max(0, min(a r, b + c r, d)), or van Leer's if a is 0.
    tvd: tuple[float, float, float, float] | None = None
    # CoBlended: the Courant numbers at which the TVD scheme alone counts, and the other one alone.
    blend: tuple[float, float] | None = None
    least_squares: bool = False  # the velocity's gradient; otherwise Gauss linear
    pressure_least_squares: bool = False
    limiter: Limiter | None = None  # of the velocity's gradient
    pressure_limiter: Limiter | None = None
    limits_convection: bool = False
    limits_stress: bool = False  # grad(U), which the viscous stress and TVD schemes use
    corrected: bool = True  # for non-orthogonal faces
    time: str = "backward"  # or Euler
    substitutes: tuple[str, ...] = ()  # says where one of these is only the nearest


@dataclass(frozen=True)
class Numerics:
    """How pisoFoam treats the case."""

    schemes: Schemes
    time_step: float  # s; if it is adjustable, the longest
    courant_limit: float | None = None

    def cfd_step(self, courant_rate: np.ndarray) -> np.ndarray:
        if self.courant_limit is None:
            return np.full_like(courant_rate, self.time_step)
        return np.minimum(
            self.time_step, 0.95 * self.courant_limit / np.maximum(courant_rate, 1e-30)
        )


class Sides:
    """Each cell's faces, in the order in which OpenFOAM visits them."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, faces, inner = mesh, np.arange(len(mesh.owner)), slice(0, mesh.inner_faces)
        cell = np.concatenate([mesh.owner, mesh.neighbour[inner]])
        face = np.concatenate([faces, faces[inner]])
        self._order = order = np.lexsort((face, cell))
        self.cell, self.face = cell[order], face[order]
        self.start = np.searchsorted(self.cell, np.arange(mesh.cells + 1))
        self.node = self._of(mesh.neighbour, mesh.owner)
        self.reach = self._of(mesh.from_owner, mesh.from_neighbour)  # to the face's centre
        self._share = self._of(1 - mesh.weight, mesh.weight)[:, None]
        self._area = self._of(mesh.area, -mesh.area)

    def _of(self, for_owner: np.ndarray, for_neighbour: np.ndarray) -> np.ndarray:
        return np.concatenate([for_owner, for_neighbour[: self._mesh.inner_faces]])[self._order]

    @cached_property
    def _least_squares(self) -> np.ndarray:
        mesh, size = self._mesh, np.linalg.norm(self._area, axis=1, keepdims=True)
        span = self.reach - self._of(mesh.from_neighbour, mesh.from_owner)
        along_normal = self._area * (self._area * span).sum(axis=1, keepdims=True) / size**2
        span = np.where((self.node >= mesh.cells)[:, None], along_normal, span)
        weighted = self._share * size / (span**2).sum(axis=1, keepdims=True) * span
        moments = self.summed(weighted[:, :, None] * span[:, None, :])
        return np.linalg.solve(moments[self.cell], weighted[:, :, None])[:, :, 0]

    def weights(self, least_squares: bool) -> np.ndarray:
        """(sides, dim) a gradient sums these, times the neighbour's excess over the cell."""
        if least_squares:
            return self._least_squares
        return self._share * self._area / self._mesh.volume[self.cell, None]

    def summed(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.start[:-1])

    def gradient(self, on_nodes: np.ndarray, least_squares: bool) -> np.ndarray:
        """(cells, dim, components)"""
        excess = on_nodes[self.node] - on_nodes[self.cell]
        return self.summed(self.weights(least_squares)[:, :, None] * excess[:, None, :])

    def limited(
        self, gradient: np.ndarray, on_nodes: np.ndarray, limiter: Limiter | None
    ) -> np.ndarray:
        """So that no value at a face's centre lies beyond those of the cell's neighbours."""
        if limiter is None:
            return gradient
        excess, firsts = on_nodes[self.node] - on_nodes[self.cell], self.start[:-1]
        high = np.maximum(np.maximum.reduceat(excess, firsts), 0)
        low = np.minimum(np.minimum.reduceat(excess, firsts), 0)
        high, low = high + limiter.widening * (high - low), low - limiter.widening * (high - low)
        if not limiter.by_face:
            reached = np.einsum("si,sij->sj", self.reach, gradient[self.cell])
            allowed = np.clip(reached, low[self.cell], high[self.cell])
            share = np.divide(allowed, reached, out=np.ones_like(reached), where=reached != 0)
            return gradient * np.minimum.reduceat(share, firsts)[:, None, :]
        gradient, rank = gradient.copy(), np.arange(len(self.cell)) - self.start[self.cell]
        for turn in range(rank.max() + 1):  # cellMDLimited takes one face after another
            cells, reach = self.cell[rank == turn], self.reach[rank == turn]
            reached = np.einsum("si,sij->sj", reach, gradient[cells])
            surplus = reached - np.clip(reached, low[cells], high[cells])
            direction = reach / (reach**2).sum(axis=1, keepdims=True)
            gradient[cells] -= direction[:, :, None] * surplus[:, None, :]
        return gradient


def face_values(
    mesh: Mesh,
    schemes: Schemes,
    on_nodes: np.ndarray,
    flux: np.ndarray,
    gradient: np.ndarray,
    cfd_step: Any = 0.0,
) -> np.ndarray:
    """(faces, dim) the convected velocity. A boundary face has its own value."""
    from_owner = (flux >= 0) & (mesh.neighbour < mesh.cells)
    upwind = np.where(from_owner, mesh.owner, mesh.neighbour)
    slope, jump = gradient[mesh.host[upwind]], on_nodes[mesh.neighbour] - on_nodes[mesh.owner]
    central = np.where(from_owner, 1 - mesh.weight, -mesh.weight)[:, None] * jump
    reach = np.where(from_owner[:, None], mesh.from_owner, mesh.from_neighbour)
    along = np.einsum("fi,fij->fj", reach, slope)
    if schemes.bounded:
        share = (along * central).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300)
        along *= np.clip(share, 0, 1)[:, None]
    plain = schemes.central * central + schemes.along * along
    if not schemes.tvd:
        return on_nodes[upwind] + plain
    a, b, c, d = schemes.tvd
    across = np.einsum("fi,fij,fj->f", mesh.from_owner - mesh.from_neighbour, slope, jump)
    r = np.clip(2 * across / ((jump**2).sum(axis=1) + 1e-300) - 1, 0, 1000)
    share = np.minimum(np.minimum(a * r, b + c * r), d) if a else 2 * r / (1 + r)
    excess = share[:, None] * central
    if schemes.blend:
        courant = cfd_step * np.abs(flux) * mesh.conductance / (mesh.area**2).sum(axis=1)
        of_plain = (courant - schemes.blend[0]) / (schemes.blend[1] - schemes.blend[0])
        excess += np.clip(of_plain, 0, 1)[:, None] * (plain - excess)
    return on_nodes[upwind] + excess
