"""Momentum sources. Each adds Su + Sp u to du/dt, as in OpenFOAM."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..mesh.mesh import Mesh


class SourceTerms(NamedTuple):
    su: np.ndarray  # (cells, dim) m/s2: the explicit part
    sp: np.ndarray  # (cells,) 1/s: the factor of the velocity, which is implicit where it damps


class Source(Protocol):
    def terms(self, mesh: Mesh) -> SourceTerms: ...


def total_terms(sources: Sequence[Source], mesh: Mesh) -> SourceTerms | None:
    if not sources:
        return None
    terms = [source.terms(mesh) for source in sources]
    return SourceTerms(
        np.sum([each.su for each in terms], axis=0), np.sum([each.sp for each in terms], axis=0)
    )
