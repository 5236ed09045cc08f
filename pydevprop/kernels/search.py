"""The nearest recorded state, by the linearisation error E_lin."""

from functools import cached_property

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.tuning import SHORTLIST
from ..linalg.compiled.simd import blocks, zeros
from ..physics.flow import Nearest
from ..solver.packed_mesh import PackedMesh
from ..solver.velocity_lanes import VelocityLanes
from .compiled import loops
from .propagators import Propagators

CHUNK = 8  # cells in a chunk: a register of floats with AVX2
AXES = 12  # principal components of the tree; it is only built for more segments than that


class Library:
    """The recorded states with their gradients, in chunks of cells."""

    def __init__(self, propagators: Propagators, packed_mesh: PackedMesh) -> None:
        mesh = propagators.mesh
        self.propagators = propagators
        self.packed_mesh = packed_mesh
        self.chunks = -(-mesh.cells // CHUNK)
        counts = [len(segment.analogues) for segment in propagators.segments]
        self.size = sum(counts)
        self._first_row = np.cumsum([0, *counts])
        # Pages that no prediction touches are never filled, and cost nothing.
        self._velocity = zeros(self.size, self.chunks, mesh.dim, CHUNK)
        self._slope = zeros(self.size, self.chunks, mesh.dim**2, CHUNK)
        self.blocks = (
            blocks(self._velocity, 1, mesh.dim, CHUNK),
            blocks(self._slope, mesh.dim, mesh.dim, CHUNK),
        )
        self._analogues: dict[int, np.ndarray] = {}
        field = VelocityLanes(packed_mesh, 1)
        self.starts = np.array(
            [self._load(i, s.first, field) for i, s in enumerate(propagators.segments)]
        )
        self.everything = np.arange(len(self.starts))

        by_wall = np.zeros(mesh.cells)
        for wall in mesh.walls:
            np.add.at(by_wall, mesh.owner[mesh.faces_of(wall)], mesh.sizes_of(wall))
        self.volume = blocks(self._chunked(mesh.volume), 1, 1, CHUNK)
        weights = [self._chunked(w) for w in (mesh.volume, by_wall)]
        self.weight_sums = np.array([mesh.volume.sum(), by_wall.sum()])
        self.weights = blocks(np.stack(weights, axis=1), len(weights), 1, CHUNK)
        self._tree = self._build_tree() if len(self.starts) > SHORTLIST else None

    def _chunked(self, values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, -len(values) % CHUNK)).astype(np.float32).reshape(-1, CHUNK)

    def row(self, segment: int, state: int) -> int:
        analogues = self.propagators.segments[segment].analogues
        return int(self._first_row[segment] + analogues.searchsorted(state))

    def _load(self, segment: int, state: int, field: VelocityLanes) -> int:
        mesh = self.propagators.mesh
        row = self.row(segment, state)
        field.u[: mesh.velocity_nodes, :, 0] = self.propagators.segments[segment].series.velocity[
            state
        ]
        field.update_slope()
        loops.lane_to_chunks(field.u, 0, mesh.cells, self._velocity[row])
        loops.lane_to_chunks(field.slope, 0, mesh.cells, self._slope[row])
        return row

    def analogues(self, segment: int) -> np.ndarray:
        """The rows of the states that use a segment's kernel."""
        if segment not in self._analogues:
            field = VelocityLanes(self.packed_mesh, 1)
            states = self.propagators.segments[segment].analogues
            self._analogues[segment] = np.array([self._load(segment, i, field) for i in states])
        return self._analogues[segment]

    @cached_property
    def starts_by_cell(self) -> tuple[np.ndarray, np.ndarray]:
        """The segment starts cell by cell, to set against all lanes of a field at once."""
        mesh = self.propagators.mesh

        def by_cell(chunked: np.ndarray) -> np.ndarray:
            shape = (len(self.starts), self.chunks * CHUNK, -1)
            padded = chunked[self.starts].swapaxes(2, 3).reshape(shape)
            return np.ascontiguousarray(padded[:, : mesh.cells])

        velocity = by_cell(self._velocity)
        slope = by_cell(self._slope)
        return blocks(velocity, 1, mesh.dim, 1), blocks(slope, mesh.dim, mesh.dim, 1)

    def _build_tree(self) -> "scipy.spatial.KDTree":
        """Place the segment starts by their leading principal components."""
        weight = np.sqrt(self._chunked(np.sqrt(self.propagators.mesh.volume)))[:, None, :]
        states = (self._velocity[self.starts] * weight).reshape(len(self.starts), -1)
        centred = (states - states.mean(axis=0)).astype(float)
        values, vectors = np.linalg.eigh(centred @ centred.T)
        sizes = np.sqrt(np.maximum(values[-AXES:], 1e-12 * values[-1]))
        axes = (vectors[:, -AXES:] / sizes).T @ centred
        weighted = axes.reshape(AXES, self.chunks, -1, CHUNK) * weight
        self._axes = weighted.reshape(AXES, -1).astype(np.float32)
        return scipy.spatial.KDTree(states @ axes.T)

    def shortlist(self, velocity: np.ndarray) -> np.ndarray:
        if self._tree is None:
            return self.everything
        _, nearest = self._tree.query(np.nan_to_num(self._axes @ velocity.ravel()), SHORTLIST)
        return nearest % len(self.starts)  # a neighbour that was not found has that number


class Search:
    """Looks at one lane of a field whose slope is current."""

    def __init__(self, library: Library) -> None:
        self._library = library
        dim = library.propagators.mesh.dim
        self._velocity = zeros(library.chunks, dim, CHUNK)
        self._slope = zeros(library.chunks, dim**2, CHUNK)
        self._own = (blocks(self._velocity, 1, dim, CHUNK), blocks(self._slope, dim, dim, CHUNK))
        most = max(SHORTLIST, *(len(segment.analogues) for segment in library.propagators.segments))
        self._errors = zeros(most, CHUNK)
        self._sizes = zeros(2, 2, CHUNK)
        self._error_blocks = blocks(self._errors, 1, 1, CHUNK)
        self._size_blocks = blocks(self._sizes, 2, 1, CHUNK)

    def _nearest(self, rows: np.ndarray) -> int:
        library = self._library
        loops.linearisation_errors(
            library.volume, *self._own, *library.blocks, rows, self._error_blocks
        )
        return int(self._errors[: len(rows)].sum(axis=1).argmin())

    def take(self, field: VelocityLanes, lane: int) -> None:
        cells = field.packed_mesh.mesh.cells
        loops.lane_to_chunks(field.u, lane, cells, self._velocity)
        loops.lane_to_chunks(field.slope, lane, cells, self._slope)

    def nearest(
        self, field: VelocityLanes, velocity: np.ndarray, known: Nearest | None = None
    ) -> Nearest:
        """Take a flow's velocity by way of a spare field. Its segment may be known."""
        field.u[: len(velocity), :, 0] = velocity
        field.update_slope()
        self.take(field, 0)
        return self.within(known.segment if known else self.segment())

    def within(self, segment: int) -> Nearest:
        return Nearest(segment, self.analogue(segment), self.term_sizes(segment)[0])

    def segment(self) -> int:
        """The segment whose start is nearest."""
        candidates = self._library.shortlist(self._velocity)
        return int(candidates[self._nearest(self._library.starts[candidates])])

    def segments(self, field: VelocityLanes) -> np.ndarray:
        """The same for all CHUNK lanes of a field, with no `take`. Needs few segments."""
        library = self._library
        own = (field.u_blocks, field.slope_blocks)
        loops.linearisation_errors(
            field.packed_mesh.stencils.volume,
            *own,
            *library.starts_by_cell,
            library.everything,
            self._error_blocks,
        )
        return self._errors[: len(library.starts)].argmin(axis=0)

    def analogue(self, segment: int) -> int:
        """The nearest of the states that use a segment's kernel."""
        rows = self._library.analogues(segment)
        return int(self._library.propagators.segments[segment].analogues[self._nearest(rows)])

    def term_sizes(self, segment: int) -> np.ndarray:
        """From a segment's start: the neglected and the kept terms, by (volume, wall area)."""
        library = self._library
        first = library.starts[segment] * library.chunks
        loops.term_sizes(library.weights, *self._own, *library.blocks, first, self._size_blocks)
        return self._sizes.sum(axis=2, dtype=float)
