"""The propagators, laid out for the compiled loops. Every run reads them, from any thread."""

from functools import cached_property

import numpy as np

from ..linalg.compiled.simd import zeros
from ..solver.simulator import Simulator
from .adjoint import PressureWeights
from .propagators import Propagators
from .search import Library


class KernelTables:
    """They are filled row by row as runs need them.

    A row depends on the propagators alone, and is marked only once it is whole. So two threads
    that fill the same row do no harm.
    """

    def __init__(self, simulator: Simulator, propagators: Propagators) -> None:
        self.simulator = simulator
        self.propagators = propagators
        self.packed_mesh = simulator.packed_mesh
        self.starts = np.array([s.series.velocity[s.first].ravel() for s in propagators.segments])
        # (3, segments, controls) at the start, the middle and the end of each.
        self.controls = np.stack(
            [s.series.controls_through(s.first) for s in propagators.segments], 1
        )
        self.library = Library(propagators, self.packed_mesh)
        # For each recorded state, what the evolved deviation from its segment's start is added to.
        self.targets = zeros(self.library.size, self.starts.shape[1])
        self.has_target = np.zeros(self.library.size, dtype=bool)
        # By segment and state: pisoFoam's readings, less those that the equations give.
        self.reading_offsets: dict[tuple[int, int], np.ndarray] = {}

    @cached_property
    def pressure_weights(self) -> PressureWeights:
        return PressureWeights(self.packed_mesh, self.simulator.eddy_laplacian)
