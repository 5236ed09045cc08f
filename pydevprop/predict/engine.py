"""A model, laid out for the compiled loops. Every run reads it, from any thread."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..database.model import Model
from ..fv.schemes import Numerics
from .adjoint import PressureWeights
from .compiled.simd import zeros
from .direct_mesh import DirectMesh
from .eddy import Closure
from .field import Geometry
from .flow import Flow
from .search import Library


class Engine:
    """Its tables are filled row by row as runs need them.

    A row depends on the model alone, and is marked only once it is whole. So two threads that
    fill the same row do no harm.
    """

    def __init__(self, model: Model, numerics: Numerics, geometry: Geometry) -> None:
        self.model, self.numerics, self.geometry = model, numerics, geometry
        self.starts = np.array([s.series.velocity[s.first].ravel() for s in model.segments])
        # (3, segments, controls) at the start, the middle and the end of each.
        self.controls = np.stack([s.series.controls_through(s.first) for s in model.segments], 1)
        self.library = Library(model, self.geometry)
        # For each recorded state, what the evolved deviation from its segment's start is added to.
        self.targets = zeros(self.library.size, self.starts.shape[1])
        self.has_target = np.zeros(self.library.size, dtype=bool)
        # By segment and state: pisoFoam's readings, less those that the equations give.
        self.reading_offsets: dict[tuple[int, int], np.ndarray] = {}

    @cached_property
    def top_speed(self) -> float:
        return max(float(np.abs(r.series.velocity[0]).max()) for r in self.model.references)

    @cached_property
    def level(self) -> float:
        """The pressure in the reference cell."""
        cell = max(self.model.mesh.reference_cell, 0)
        return float(self.model.references[0].series.pressure[0, cell])

    @cached_property
    def closure(self) -> Closure | None:
        recordings = [reference.series for reference in self.model.references]
        return None if recordings[0].eddy is None else Closure(self.geometry.operators, recordings)

    def dressed(self, flow: Flow) -> Flow:
        return self.closure.dressed(flow) if self.closure else flow

    @cached_property
    def eddy_laplacian(self) -> sparse.csr_array | None:
        """(cells, nodes) with the first recording's mean eddy viscosity, for deviations."""
        if (eddy := self.model.references[0].series.eddy) is None:
            return None
        operators = self.geometry.operators
        on_faces = sparse.diags_array(operators.interpolate @ eddy.mean(axis=0))
        return operators.per_volume @ operators.outward @ on_faces @ operators.normal_slope

    @cached_property
    def direct_mesh(self) -> DirectMesh:
        return DirectMesh(self.geometry, self.numerics, self.closure)

    @cached_property
    def pressure_weights(self) -> PressureWeights:
        return PressureWeights(self.geometry, self.eddy_laplacian)
