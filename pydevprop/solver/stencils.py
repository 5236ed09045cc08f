"""The operators that `VelocityLanes` applies, as the arrays that its loops take."""

import numpy as np
from scipy import sparse

from ..linalg.compiled.simd import single
from ..mesh.operators import Operators


class Stencils:
    """`slot` and `rows` are the pressure's; see `PackedMesh`."""

    def __init__(
        self, operators: Operators, explicit: np.ndarray, slot: np.ndarray, rows: int
    ) -> None:
        mesh = operators.mesh
        self.volume = single(mesh.volume, 1, 1, 1)
        self.per_volume = single(1 / mesh.volume, 1, 1, 1)
        self.inverse_volume = (1 / mesh.volume).astype(np.float32).reshape(-1, 1, 1)
        self.boundary = (
            mesh.adjacent_cell[mesh.velocity_nodes :].astype(np.uint32),
            single(operators.mirror.swapaxes(1, 2), mesh.dim, mesh.dim, 1),
        )
        vectors = (mesh.area, mesh.from_owner, mesh.from_neighbour)
        self.faces = (
            mesh.owner.astype(np.uint32),
            mesh.neighbour.astype(np.uint32),
            single(mesh.weight, 1, 1, 1),
            single(explicit, 1, 1, 1),
            *(single(array, mesh.dim, 1, 1) for array in vectors),
        )
        self.slot_of_node = slot[operators.pressure_nodes]
        self.gradient = _gradient(operators)
        start, node, weights = self.gradient
        self.pressure_gradient = (
            start,
            self.slot_of_node[node].astype(np.uint32),
            weights,
        )
        self.open_coupling = _in_slots(operators.open_coupling, slot, rows)[:, rows:]
        self.volume_share = np.zeros((rows, 1), np.float32)
        self.volume_share[slot[: mesh.cells], 0] = mesh.volume / mesh.volume.sum()


def _gradient(operators: Operators) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All its directions as one CSR matrix: the rows' starts, the nodes, and the weights."""
    mesh = operators.mesh
    neighbours = abs(operators.outward) @ operators.interpolate
    pattern = (neighbours + sparse.eye_array(mesh.cells, mesh.nodes)).tocsr()
    cells = np.repeat(np.arange(mesh.cells), np.diff(pattern.indptr))
    weights = np.stack([matrix[cells, pattern.indices] for matrix in operators.gradient], axis=1)
    return (
        pattern.indptr.astype(np.uint32),
        pattern.indices.astype(np.uint32),
        single(weights, mesh.dim, 1, 1),
    )


def _in_slots(matrix: sparse.csr_array, slot: np.ndarray, rows: int) -> sparse.csr_array:
    entries = matrix.tocoo()
    moved = (entries.data, (slot[entries.row], slot[entries.col]))
    open_faces = matrix.shape[1] - matrix.shape[0]
    return sparse.csr_array(moved, shape=(rows, rows + open_faces), dtype=np.float32)
