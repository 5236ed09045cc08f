"""Momentum sources. Each adds Su + Sp u to du/dt, as in OpenFOAM."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..mesh.mesh import Mesh


class SourceTerms(NamedTuple):
    su: np.ndarray  # (cells, dim) m/s2: the explicit part
    sp: np.ndarray  # (cells,) 1/s: the factor of the velocity, which is implicit where it damps


class Source(Protocol):
    def terms(self, mesh: Mesh) -> SourceTerms: ...


@dataclass(frozen=True)
class BodyForce:
    """The same in every cell."""

    acceleration: np.ndarray  # (dim,) m/s2
    rate: float = 0.0  # 1/s: times the velocity; negative for a linear drag

    def terms(self, mesh: Mesh) -> SourceTerms:
        return SourceTerms(
            np.tile(self.acceleration, (mesh.cells, 1)), np.full(mesh.cells, self.rate)
        )


def driven_velocity(terms: SourceTerms, mesh: Mesh, viscosity: float) -> np.ndarray:
    """(dim,) the order of magnitude of the flow that sources drive, where nothing else does.

    It is the least of a free fall across the domain, laminar flow between plates as far apart
    as the domain is narrow, and the balance with the sources' own drag.
    """
    sizes = np.linalg.norm(terms.su, axis=1)
    acceleration = np.average(sizes, weights=mesh.volume)
    if acceleration == 0:
        return np.zeros(mesh.dim)
    extent = np.ptp(mesh.points, axis=0)
    drag = -np.average(terms.sp, weights=mesh.volume)
    speed = min(
        np.sqrt(2 * acceleration * extent.max()),
        acceleration / max(12 * viscosity / extent.min() ** 2, drag),
    )
    return speed * terms.su[sizes.argmax()] / sizes.max()


def total_terms(sources: Sequence[Source], mesh: Mesh) -> SourceTerms | None:
    if not sources:
        return None
    terms = [source.terms(mesh) for source in sources]
    return SourceTerms(
        np.sum([each.su for each in terms], axis=0), np.sum([each.sp for each in terms], axis=0)
    )
