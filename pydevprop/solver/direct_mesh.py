"""A mesh and its case's schemes, renumbered and laid out for the compiled direct step."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..linalg.block_rows import BlockRows
from ..linalg.compiled.simd import blocks, single
from ..mesh.gradients import Limiter, Sides
from ..physics.schemes import Numerics
from ..physics.sources import Source, total_terms
from ..physics.viscosity import ConstantViscosity, Eddy, Viscosity
from .compiled import arrays
from .packed_mesh import PackedMesh
from .statement import least_keep, upwind_share

PACK = 8  # cells or faces that a single member takes at a time
STRETCH = 96  # cells that the sweep takes at a time


class Packed(NamedTuple):
    cells: arrays.Cells
    faces: arrays.Faces
    ring: int  # cells


def _indices(values: np.ndarray, pack: int) -> np.ndarray:
    return blocks(np.ascontiguousarray(values, dtype=np.uint32), pack)


def _columns(values: np.ndarray, pack: int) -> np.ndarray:
    """(count, rows) as blocks of (rows, 1, pack)."""
    rows = values.shape[1]
    return single(values.reshape(-1, pack, rows).swapaxes(1, 2), rows, 1, pack)


def _in_lanes(matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
    rows = BlockRows.of(sparse.bsr_array(matrix, blocksize=(1, 1)))
    data = rows.blocks if rows.blocks.size else np.zeros(1, np.float32)  # the product peeks at one
    return rows.start, rows.column, blocks(data, 1, 1, 1)


def _limiter(limiter: Limiter | None) -> arrays.Limiter:
    if limiter is None:
        return arrays.Limiter(False, False, np.float32(0))
    return arrays.Limiter(not limiter.by_face, limiter.by_face, np.float32(limiter.widening))


class DirectMesh:
    """Shared by all runs, and only read."""

    def __init__(
        self,
        packed_mesh: PackedMesh,
        numerics: Numerics,
        viscosity: Viscosity | None = None,
        sources: Sequence[Source] = (),
    ) -> None:
        """By default the viscosity is constant."""
        mesh = packed_mesh.mesh
        self.packed_mesh = packed_mesh
        self.numerics = numerics
        self.viscosity = viscosity or ConstantViscosity(mesh)
        self.source_terms = total_terms(sources, mesh)
        inner = slice(0, mesh.inner_faces)
        by_front = reverse_cuthill_mckee(mesh.links(), symmetric_mode=True)
        # The case's node at each of our places, and the reverse. Boundary nodes keep theirs.
        self.node_at = np.concatenate([by_front, np.arange(mesh.cells, mesh.nodes)])
        self.place_of = np.argsort(self.node_at)
        later = np.maximum(self.place_of[mesh.owner], self.place_of[mesh.neighbour])[inner]
        order = np.argsort(later, kind="stable")
        blanks = -mesh.inner_faces % PACK
        # The case's face at each of our places. Blank copies fill the last pack of inner faces.
        self.face_at = np.r_[order, np.repeat(order[-1], blanks), inner.stop : len(mesh.owner)]
        self.inner_faces = inner.stop + blanks
        self.is_real = np.r_[
            np.ones(inner.stop), np.zeros(blanks), np.ones(mesh.nodes - mesh.cells)
        ]
        self.place_of_face = np.unique(self.face_at, return_index=True)[1]
        slots = packed_mesh.slot
        self.slot = slots[packed_mesh.operators.pressure_nodes]  # by the case's nodes
        self.edges = self._edges()
        self.scheme = self._scheme()
        self.lines = self._lines()
        self._eddy: dict[Hashable, tuple[np.ndarray, np.ndarray]] = {}

        readout = packed_mesh.readout
        in_slots = sparse.csr_array((np.ones(len(slots)), (np.arange(len(slots)), slots)))
        self.of_pressure = _in_lanes(readout.of_pressure @ in_slots)
        columns = (
            self.node_at[: mesh.velocity_nodes, None] * mesh.dim + np.arange(mesh.dim)
        ).ravel()
        shears = [readout.of_shear] if self.viscosity.varies and readout.stressed else []
        of_flow = sparse.vstack([readout.of_stress, readout.of_velocity, *shears], "csr")
        self.of_velocity = _in_lanes(of_flow[:, columns])

    def flux_of(self, velocity: np.ndarray) -> np.ndarray:
        """The solenoidal flux of a (velocity nodes, dim) velocity, at our places."""
        return self.packed_mesh.solenoidal_flux(velocity)[self.face_at] * self.is_real

    @cached_property
    def for_one(self) -> Packed:
        return self._packed(PACK)

    @cached_property
    def for_many(self) -> Packed:
        return self._packed(1)

    def eddy_of(self, eddy: Eddy) -> tuple[np.ndarray, np.ndarray]:
        """Its pattern on our faces; and the (2, cells) rates of that, whole and explicit."""
        if eddy.key not in self._eddy:
            mesh = self.packed_mesh.mesh
            operators = self.packed_mesh.operators
            on_faces = operators.interpolate @ eddy.pattern
            conductances = np.column_stack([mesh.conductance, self.packed_mesh.explicit])
            sums = abs(operators.outward) @ (conductances * on_faces[:, None])
            rates = (operators.per_volume @ sums)[self.node_at[: mesh.cells]]
            self._eddy[eddy.key] = (
                on_faces[self.face_at].astype(np.float32),
                rates.T.astype(np.float32),
            )
        return self._eddy[eddy.key]

    @cached_property
    def wall_rates(self) -> sparse.csc_array:
        """(2 * cells, faces of all walls) what their eddy viscosity adds to those rates."""
        mesh = self.packed_mesh.mesh
        operators = self.packed_mesh.operators
        walls = mesh.wall_nodes + mesh.inner_faces - mesh.cells
        around = (operators.per_volume @ abs(operators.outward[:, walls])).tocsr()
        around = around[self.node_at[: mesh.cells]]
        conductances = (mesh.conductance, self.packed_mesh.explicit)
        parts = [around.multiply(each[walls]) for each in conductances]
        return sparse.vstack(parts, "csc", np.float32)

    def _lines(self) -> arrays.Lines:
        mesh = self.packed_mesh.mesh
        lines = self.packed_mesh.lines
        implicit = mesh.conductance * lines.share
        link_of = np.zeros(mesh.cells, int)
        link_of[lines.cell] = np.arange(len(lines.cell))
        walls = np.flatnonzero(implicit[mesh.fixed_faces])
        faces = mesh.inner_faces + walls
        return arrays.Lines(
            self.place_of[lines.cell],
            lines.parent,
            self.place_of_face[lines.face],
            single(implicit[lines.face] * (lines.face >= 0), 1, 1, 1),
            single(mesh.volume[lines.cell], 1, 1, 1),
            link_of[mesh.owner[faces]],
            walls,
            self.place_of_face[faces],
            single(implicit[faces], 1, 1, 1),
        )

    def _faces(self, chosen: slice, pack: int) -> arrays.Faces:
        mesh = self.packed_mesh.mesh
        order = self.face_at[chosen]
        real = self.is_real[chosen]
        weight = mesh.weight.copy()
        size = mesh.face_size[:, None]
        weight[mesh.faces_at(mesh.open_nodes)] = 1
        skew = self.numerics.schemes.corrected * size * mesh.skew
        ends = (mesh.owner[order], mesh.neighbour[order])
        vectors = (mesh.area, skew, mesh.from_owner, mesh.from_neighbour)
        return arrays.Faces(
            *(_indices(table[end], pack) for table in (self.place_of, self.slot) for end in ends),
            *(
                _columns((scalar[order] * real)[:, None], pack)
                for scalar in (weight, mesh.conductance, least_keep(mesh, self.numerics.schemes))
            ),
            *(_columns(vector[order] * real[:, None], pack) for vector in vectors),
        )

    def _edges(self) -> arrays.Edges:
        packed_mesh = self.packed_mesh
        mesh = self.packed_mesh.mesh
        dim = self.packed_mesh.mesh.dim
        edge = slice(mesh.inner_faces, None)
        free = mesh.faces_at(slice(mesh.velocity_nodes, mesh.nodes))
        leaving = np.zeros((len(mesh.owner), dim, dim))
        leaving[free] = packed_mesh.operators.mirror
        with_backflow = packed_mesh.operators.with_backflow
        everywhere = np.ones(len(leaving), bool)
        entering = np.stack(
            [with_backflow(leaving[:, i], everywhere, False) for i in range(dim)], 1
        )
        given = with_backflow(np.zeros((len(leaving), dim)), everywhere)
        loses_pressure, keeps_mismatch = np.zeros((2, len(leaving)))
        for patch in mesh.with_role("open"):
            loses_pressure[mesh.faces_of(patch)] = patch.pressure_type == "totalPressure"
            keeps_mismatch[mesh.faces_of(patch)] = patch.velocity_type == "zeroGradient"
        area = mesh.area[edge]
        pinned = mesh.closed or mesh.reference_cell >= 0
        return arrays.Edges(
            self._faces(slice(self.inner_faces, None), 1),
            np.argsort(self.place_of[mesh.owner[edge]], kind="stable"),
            single(area / (area**2).sum(axis=1, keepdims=True), dim, 1, 1),
            single(keeps_mismatch[edge], 1, 1, 1),
            single(leaving[free], dim, dim, 1),
            single(entering[free], dim, dim, 1),
            single(given[free], 1, dim, 1),
            single(loses_pressure[mesh.faces_at(mesh.open_nodes)], 1, 1, 1),
            int(packed_mesh.slot[max(mesh.reference_cell, 0)]) if pinned else -1,
        )

    def _stretches(self, pack: int) -> np.ndarray:
        mesh = self.packed_mesh.mesh
        inner = self.face_at[: self.inner_faces]
        sides = self.place_of[[mesh.owner[inner], mesh.neighbour[inner]]]
        ends = np.r_[0 : mesh.cells : STRETCH, mesh.cells]
        faces = np.searchsorted(sides.max(axis=0), ends) // PACK * PACK
        edges = np.searchsorted(np.sort(self.place_of[mesh.owner[mesh.inner_faces :]]), ends)
        # A cell is complete once the sweep has passed it and all its faces.
        last_face = np.zeros(mesh.cells, dtype=int)
        np.maximum.at(last_face, sides.ravel(), np.tile(np.arange(len(inner)), 2))
        complete = np.minimum(np.searchsorted(np.maximum.accumulate(last_face), faces), ends)
        return np.column_stack([-(-ends // pack), faces // pack, edges, complete])

    def _packed(self, pack: int) -> Packed:
        mesh = self.packed_mesh.mesh
        schemes = self.numerics.schemes
        sides = Sides(self.packed_mesh.mesh)
        own = np.minimum(np.arange(mesh.cells + -mesh.cells % pack), mesh.cells - 1)
        cells = self.node_at[own].reshape(-1, pack)
        counts = np.diff(sides.start)[cells]
        start = np.concatenate([[0], np.cumsum(counts.max(axis=1))])
        of_pack = np.repeat(np.arange(len(cells)), np.diff(start))
        rank = (np.arange(start[-1]) - start[of_pack])[:, None]
        real = (rank < counts[of_pack]).ravel()
        side = np.where(real, (sides.start[cells[of_pack]] + rank).ravel(), 0)
        node = np.where(real, sides.node[side], cells[of_pack].ravel())
        direction = sides.reach / (sides.reach**2).sum(axis=1, keepdims=True)
        weights = (
            sides.weights(schemes.least_squares),
            sides.weights(schemes.pressure_least_squares),
        )
        of_velocity, of_pressure, reach, towards = (
            _columns(v[side] * real[:, None], pack) for v in (*weights, sides.reach, direction)
        )
        stretches = self._stretches(pack)
        in_order = self.node_at[: mesh.cells]
        laid_out = arrays.Cells(
            _indices(own, pack),
            _indices(self.slot[cells], pack),
            start,
            _indices(self.place_of[node], pack),
            _indices(self.slot[node], pack),
            of_velocity,
            of_pressure,
            reach,
            towards,
            single(1 / mesh.volume[in_order], 1, 1, 1),
            single(sides.summed(mesh.conductance[sides.face])[in_order], 1, 1, 1),
            single(sides.summed(self.packed_mesh.explicit[sides.face])[in_order], 1, 1, 1),
            single(~np.isin(in_order, self.packed_mesh.lines.cell), 1, 1, 1),
            stretches,
        )
        in_flight = int((pack * stretches[1:, 0] - stretches[:-1, 3]).max())
        faces = self._faces(slice(0, self.inner_faces), pack)
        return Packed(laid_out, faces, 1 << (in_flight - 1).bit_length())

    def _scheme(self) -> arrays.Scheme:
        schemes = self.numerics.schemes
        dim = self.packed_mesh.mesh.dim
        return arrays.Scheme(
            np.float32(schemes.central),
            np.float32(schemes.along),
            schemes.bounded,
            schemes.tvd is not None,
            tuple(map(np.float32, schemes.tvd or (0, 0, 0, 0))),
            schemes.blend is not None,
            tuple(map(np.float32, schemes.blend or (0, 1))),
            _limiter(schemes.limiter),
            _limiter(schemes.pressure_limiter),
            schemes.limits_convection,
            schemes.limits_stress,
            np.float32(upwind_share(schemes)),
            single(np.eye(dim), dim, dim, 1),
        )
