"""A mesh and its case's schemes, renumbered and laid out for the compiled direct step."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..database.matrices import BlockRows
from ..fv.direct import upwind_share
from ..fv.schemes import Numerics, Sides
from .compiled import direct
from .compiled.simd import blocks
from .field import Geometry, single

STRETCH = 96  # cells that the sweep takes at a time


def _index(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=np.uint32)


def _in_lanes(matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
    rows = BlockRows.of(sparse.bsr_array(matrix, blocksize=(1, 1)))
    data = rows.blocks if rows.blocks.size else np.zeros(1, np.float32)  # the product peeks at one
    return rows.start, rows.column, blocks(data, 1, 1, 1)


class DirectMesh:
    """Shared by all runs, and only read."""

    def __init__(self, geometry: Geometry, numerics: Numerics) -> None:
        self.geometry, self.numerics, mesh = geometry, numerics, geometry.mesh
        inner = slice(0, mesh.inner_faces)
        links = sparse.csr_array(
            (np.ones(mesh.inner_faces), (mesh.owner[inner], mesh.neighbour[inner])),
            shape=(mesh.cells, mesh.cells),
        )
        by_front = reverse_cuthill_mckee((links + links.T).tocsr(), symmetric_mode=True)
        # The case's node at each of our places, and the reverse. Boundary nodes keep theirs.
        self.node_at = np.concatenate([by_front, np.arange(mesh.cells, mesh.nodes)])
        self.place_of = np.argsort(self.node_at)
        later = np.maximum(self.place_of[mesh.owner], self.place_of[mesh.neighbour])[inner]
        self.face_at = np.r_[np.argsort(later, kind="stable"), mesh.inner_faces : len(mesh.owner)]
        slots = np.r_[geometry.slot, geometry.padded : geometry.slots]
        self.slot = slots[geometry.operators.pressure_nodes]  # by the case's nodes
        self.faces = self._faces()
        self.edges = self._edges()
        self.cells, self.scheme = self._cells(), self._scheme()
        ends = self.cells.stretches
        self.ring = 1 << int((ends[1:, 0] - ends[:-1, 3]).max() - 1).bit_length()

        readout = geometry.readout
        in_slots = sparse.csr_array((np.ones(len(slots)), (np.arange(len(slots)), slots)))
        self.of_pressure = _in_lanes(readout.of_pressure @ in_slots)
        columns = (self.node_at[: mesh.sources, None] * mesh.dim + np.arange(mesh.dim)).ravel()
        self.of_velocity = _in_lanes(
            sparse.vstack([readout.of_stress, readout.of_velocity], "csr")[:, columns]
        )

    def _faces(self) -> direct.Faces:
        mesh, order = self.geometry.mesh, self.face_at
        weight, size = mesh.weight.copy(), np.linalg.norm(mesh.area, axis=1, keepdims=True)
        weight[mesh.faces_at(mesh.open_nodes)] = 1
        skew = self.numerics.schemes.corrected * size * mesh.skew
        return direct.Faces(
            _index(self.place_of[mesh.owner[order]]),
            _index(self.place_of[mesh.neighbour[order]]),
            *(single(scalar[order], 1, 1, 1) for scalar in (weight, mesh.conductance)),
            *(
                single(vector[order], mesh.dim, 1, 1)
                for vector in (mesh.area, skew, mesh.from_owner, mesh.from_neighbour)
            ),
        )

    def _edges(self) -> direct.Edges:
        geometry, mesh, dim = self.geometry, self.geometry.mesh, self.geometry.mesh.dim
        edge, free = slice(mesh.inner_faces, None), mesh.faces_at(slice(mesh.sources, mesh.nodes))
        leaving = np.zeros((len(mesh.owner), dim, dim))
        leaving[free] = geometry.operators.mirror
        with_backflow, everywhere = geometry.operators.with_backflow, np.ones(len(leaving), bool)
        entering = np.stack(
            [with_backflow(leaving[:, i], everywhere, False) for i in range(dim)], 1
        )
        given = with_backflow(np.zeros((len(leaving), dim)), everywhere)
        loses_pressure, keeps_gap = np.zeros((2, len(leaving)))
        for patch in mesh.with_role("open"):
            loses_pressure[mesh.faces_of(patch)] = patch.pressure_type == "totalPressure"
            keeps_gap[mesh.faces_of(patch)] = patch.velocity_type == "zeroGradient"
        area = mesh.area[edge]
        pinned = mesh.closed or mesh.reference_cell >= 0
        return direct.Edges(
            _index(mesh.inner_faces + np.argsort(self.faces.owner[edge], kind="stable")),
            single(area / (area**2).sum(axis=1, keepdims=True), dim, 1, 1),
            single(leaving[free], dim, dim, 1),
            single(entering[free], dim, dim, 1),
            single(given[free], 1, dim, 1),
            single(loses_pressure[mesh.faces_at(mesh.open_nodes)], 1, 1, 1),
            single(keeps_gap[edge], 1, 1, 1),
            single(np.eye(dim), dim, dim, 1),
            int(geometry.slot[max(mesh.reference_cell, 0)]) if pinned else -1,
            geometry.padded,
        )

    def _cells(self) -> direct.Cells:
        mesh, schemes, sides = self.geometry.mesh, self.numerics.schemes, Sides(self.geometry.mesh)
        order, cells = (
            np.argsort(self.place_of[sides.cell], kind="stable"),
            self.node_at[: mesh.cells],
        )
        start = np.concatenate([[0], np.cumsum(np.diff(sides.start)[cells])])
        node = self.place_of[sides.node[order]]
        # A cell is complete once the sweep has passed it and all its neighbours.
        last = np.maximum.reduceat(np.where(node < mesh.cells, node, 0), start[:-1])
        last = np.maximum.accumulate(np.maximum(last, np.arange(mesh.cells)))
        later = np.maximum(self.faces.owner, self.faces.neighbour)[: mesh.inner_faces]
        ends = np.r_[0 : mesh.cells : STRETCH, mesh.cells]
        firsts = (later, self.faces.owner[self.edges.by_owner], last)

        def vectors(values: np.ndarray) -> np.ndarray:
            return single(values[order], mesh.dim, 1, 1)

        return direct.Cells(
            _index(start),
            _index(node),
            vectors(sides.weights(schemes.least_squares)),
            vectors(sides.reach),
            vectors(sides.reach / (sides.reach**2).sum(axis=1, keepdims=True)),
            _index(self.slot[sides.node[order]]),
            vectors(sides.weights(schemes.pressure_least_squares)),
            _index(self.slot[self.node_at]),
            single(1 / mesh.volume[cells], 1, 1, 1),
            single(sides.summed(mesh.conductance[sides.face])[cells], 1, 1, 1),
            np.column_stack([ends, *(np.searchsorted(values, ends) for values in firsts)]),
        )

    def _scheme(self) -> direct.Scheme:
        schemes, number = self.numerics.schemes, np.float32
        limiters = {"cellLimited": direct.CELL_LIMITED, "cellMDLimited": direct.CELL_MD_LIMITED}
        steep, level, rise, most = map(number, schemes.tvd or (0, 0, 0, 0))
        return direct.Scheme(
            number(schemes.central),
            number(schemes.along),
            schemes.bounded,
            schemes.tvd is not None,
            (steep, level, rise, most),
            limiters.get(schemes.limiter or "", direct.NO_LIMITER),
            number(schemes.widening),
            schemes.limits_convection,
            schemes.limits_stress,
            number(upwind_share(schemes)),
        )
