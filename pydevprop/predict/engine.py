"""A model, laid out for the compiled loops. Every run reads it, from any thread."""

from functools import cached_property

import numpy as np

from ..database.model import Model
from .compiled.simd import zeros
from .field import Geometry
from .search import Library


class Engine:
    """Its tables are filled row by row as runs need them.

    A row depends on the model alone, and is marked only once it is whole. So two threads that
    fill the same row do no harm.
    """

    def __init__(self, model: Model, geometry: Geometry | None = None) -> None:
        self.model = model
        self.geometry = geometry or Geometry(model.mesh)
        self.starts = np.array([s.series.velocity[s.first].ravel() for s in model.segments])
        self.controls = np.array([segment.series.controls for segment in model.segments])
        self.library = Library(model, self.geometry)
        # For each recorded state, what the evolved deviation from its segment's start is added to.
        self.targets = zeros(self.library.size, self.starts.shape[1])
        self.has_target = np.zeros(self.library.size, dtype=bool)

    @cached_property
    def top_speed(self) -> float:
        return max(float(np.abs(r.series.velocity[0]).max()) for r in self.model.references)
