"""A mesh and its case's schemes, renumbered and laid out for the compiled direct step."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..linalg.block_rows import BlockRows
from ..linalg.compiled.packs import PACK
from ..linalg.compiled.simd import blocks, single
from ..mesh.gradients import Limiter, Sides
from ..mesh.operators import ORTHOGONAL
from ..physics.schemes import Numerics
from ..physics.sources import Source, total_terms
from ..physics.viscosity import ConstantViscosity, Eddy, Viscosity
from . import inertia
from .compiled import arrays
from .packed_mesh import PackedMesh
from .shares import Stretches
from .statement import least_keep, upwind_share


class Packed(NamedTuple):
    """For a single member in packs, or for an ensemble in packs of one."""

    pack: int
    cells: arrays.Cells
    faces: arrays.Faces
    stretches: Stretches


def _indices(values: np.ndarray, pack: int) -> np.ndarray:
    return blocks(np.ascontiguousarray(values, dtype=np.uint32), pack)


def _shared(table: np.ndarray, others: Sequence[np.ndarray]) -> np.ndarray:
    """One of the others if it is the same, which saves memory and traffic."""
    return next(
        (other for other in others if np.array_equal(table["block"], other["block"])), table
    )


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
        # The case's node at each of our places, and the reverse. Boundary nodes keep theirs.
        self.node_at = np.concatenate([mesh.by_front, np.arange(mesh.cells, mesh.nodes)])
        self.place_of = np.argsort(self.node_at)
        later = np.maximum(self.place_of[mesh.owner], self.place_of[mesh.neighbour])[inner]
        order = np.argsort(later, kind="stable")
        blanks = -mesh.inner_faces % PACK
        # The case's face at each of our places. Blank copies fill the last pack of inner faces.
        self.face_at = np.r_[order, np.repeat(order[-1], blanks), inner.stop : len(mesh.owner)]
        self.inner_faces = inner.stop + blanks
        self.is_real = np.ones(len(self.face_at), bool)
        self.is_real[inner.stop : self.inner_faces] = False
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

    def of_velocity(self, width: int) -> tuple[np.ndarray, ...]:
        """The readings' matrix for a velocity at our places, with `width` values for each."""
        readout = self.packed_mesh.readout
        shears = [readout.of_shear] if self.viscosity.varies and readout.stressed else []
        of_flow = sparse.vstack([readout.of_stress, readout.of_velocity, *shears], "csr")
        start, columns, values = _in_lanes(of_flow)
        nodes, components = np.divmod(columns, self.packed_mesh.mesh.dim)
        return start, (width * self.place_of[nodes] + components).astype(np.uint32), values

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
        schemes = self.numerics.schemes
        order = self.face_at[chosen]

        def laid_out(values: np.ndarray) -> np.ndarray:
            own = values.astype(np.float32).reshape(len(values), -1)[order]
            own[~self.is_real[chosen]] = 0
            return _columns(own, pack)

        weight = mesh.weight.copy()
        weight[mesh.faces_at(mesh.open_nodes)] = 1
        ends = (mesh.owner[order], mesh.neighbour[order])
        places = [_indices(self.place_of[end], pack) for end in ends]
        slots = [_shared(_indices(self.slot[end], pack), places) for end in ends]
        return arrays.Faces(
            owner=places[0],
            neighbour=places[1],
            owner_slot=slots[0],
            neighbour_slot=slots[1],
            weight=laid_out(weight),
            conductance=laid_out(mesh.conductance),
            least_keep=laid_out(least_keep(mesh, schemes)),
            area=laid_out(mesh.area),
            skew=laid_out(schemes.corrected * mesh.face_size[:, None] * mesh.skew),
            from_owner=laid_out(mesh.from_owner),
            from_neighbour=laid_out(mesh.from_neighbour),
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
            int(packed_mesh.slot[mesh.order[-1] if mesh.closed else max(mesh.reference_cell, 0)]),
        )

    def _stretches(self, pack: int) -> Stretches:
        mesh = self.packed_mesh.mesh
        inner = self.face_at[: self.inner_faces]
        sides = self.place_of[np.array([mesh.owner[inner], mesh.neighbour[inner]])]
        edge_owners = self.place_of[mesh.owner[mesh.inner_faces :]]
        return Stretches.of(mesh.cells, sides, edge_owners, pack)

    def _packed(self, pack: int) -> Packed:
        faces = self._faces(slice(0, self.inner_faces), pack)
        return Packed(pack, self._cells(pack), faces, self._stretches(pack))

    def _cells(self, pack: int) -> arrays.Cells:
        mesh = self.packed_mesh.mesh
        schemes = self.numerics.schemes
        sides = Sides(mesh, np.float32)
        own = np.minimum(np.arange(mesh.cells + -mesh.cells % pack), mesh.cells - 1)
        cells = self.node_at[own].reshape(-1, pack)
        counts = np.diff(sides.start)[cells]
        start = np.concatenate([[0], np.cumsum(counts.max(axis=1))])
        of_pack = np.repeat(np.arange(len(cells)), np.diff(start))
        rank = (np.arange(start[-1]) - start[of_pack])[:, None]
        blank = (rank >= counts[of_pack]).ravel()
        side = np.where(blank, 0, (sides.start[cells[of_pack]] + rank).ravel())
        node = np.where(blank, cells[of_pack].ravel(), sides.node[side])

        def laid_out(values: np.ndarray) -> np.ndarray:
            chosen = values[side]
            chosen[blank] = 0
            return _columns(chosen, pack)

        kinds = (schemes.least_squares, schemes.pressure_least_squares)
        weights = {kind: laid_out(sides.weights(kind)) for kind in set(kinds)}
        is_limited = schemes.limiter or schemes.pressure_limiter
        in_order = self.node_at[: mesh.cells]
        around = abs(self.packed_mesh.operators.outward)
        return arrays.Cells(
            _indices(own, pack),
            _indices(self.slot[cells], pack),
            start,
            _indices(self.place_of[node], pack),
            _indices(self.slot[node], pack),
            weights[schemes.least_squares],
            weights[schemes.pressure_least_squares],
            laid_out(sides.reach) if is_limited else weights[kinds[0]][:0],
            single(1 / mesh.volume[in_order], 1, 1, 1),
            single((around @ mesh.conductance)[in_order], 1, 1, 1),
            single((around @ self.packed_mesh.explicit)[in_order], 1, 1, 1),
            single(~np.isin(in_order, self.packed_mesh.lines.cell), 1, 1, 1),
        )

    def _scheme(self) -> arrays.Scheme:
        schemes = self.numerics.schemes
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
            bool(schemes.along or schemes.tvd),
            bool(schemes.corrected and np.abs(self.packed_mesh.mesh.skew).max() > ORTHOGONAL),
            np.float32(upwind_share(schemes)),
            self.packed_mesh.mesh.cells >= inertia.FEWEST_CELLS,
        )
