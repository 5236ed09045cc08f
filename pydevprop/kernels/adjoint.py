"""The pressure's share of the readings, without solving for the pressure.

`PressureRecovery` is linear in the acceleration, and so are the readings in the pressure. Running
those solves backwards, once for each reading, leaves one weight for each value of the acceleration.
"""

import numpy as np
from scipy import sparse

from ..base.tuning import PRESSURE_PROJECTIONS
from ..solver.packed_mesh import PackedMesh


class PressureWeights:
    """readings[rows] = of_flow @ (convection, nu u, boundary acceleration) + of_open @ pressure"""

    def __init__(self, packed_mesh: PackedMesh, eddy_laplacian: sparse.csr_array | None) -> None:
        self._packed_mesh = packed_mesh
        mesh = packed_mesh.mesh
        readout = packed_mesh.readout
        in_cells = readout.of_pressure[:, : mesh.cells]
        self.rows = np.flatnonzero(np.diff(in_cells.indptr))
        weights = [self._backwards(in_cells[[row]].toarray()[0]) for row in self.rows]
        of_acceleration = [each for each, _ in weights]
        of_open = [each for _, each in weights]
        count = len(self.rows)
        acceleration = np.array(of_acceleration).reshape(count, mesh.velocity_nodes, mesh.dim)
        flat = acceleration.reshape(count, mesh.velocity_nodes * mesh.dim)
        self.of_acceleration = flat.astype(np.float32)

        def through(laplacian: sparse.csr_array) -> np.ndarray:
            viscous = [self._gathered(laplacian.T @ each[: mesh.cells]) for each in acceleration]
            return np.array(viscous, np.float32).reshape(flat.shape)

        self.of_viscous = through(packed_mesh.operators.laplacian)
        self.of_eddy = None if eddy_laplacian is None else through(eddy_laplacian)
        self.of_open = np.array(of_open).reshape(count, *mesh.controls.shapes["pressure"])

    def _gathered(self, on_nodes: np.ndarray) -> np.ndarray:
        """The transpose of `Operators.fill`."""
        mesh = self._packed_mesh.mesh
        result = on_nodes[: mesh.velocity_nodes].copy()
        mirrored = np.einsum(
            "fij,fi->fj", self._packed_mesh.operators.mirror, on_nodes[mesh.velocity_nodes :]
        )
        np.add.at(result, mesh.adjacent_cell[mesh.velocity_nodes :], mirrored)
        return result

    def _solved(self, weights: np.ndarray) -> np.ndarray:
        mesh = self._packed_mesh.mesh
        result = self._packed_mesh.solver.solve(weights)
        return result - np.average(result, weights=mesh.volume) if mesh.closed else result

    def _backwards(self, of_pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the acceleration on the nodes, and of the open faces' pressure."""
        mesh = self._packed_mesh.mesh
        operators = self._packed_mesh.operators
        coupling = operators.pressure_coupling
        if mesh.reference_cell >= 0:
            of_pressure[mesh.reference_cell] -= of_pressure.sum()
        elif mesh.closed:
            of_pressure -= of_pressure.sum() * mesh.volume / mesh.volume.sum()
        acceleration = np.zeros((mesh.velocity_nodes, mesh.dim))
        for _ in range(PRESSURE_PROJECTIONS):
            pairs = zip(operators.gradient, acceleration[: mesh.cells].T, strict=True)
            on_nodes = -sum(gradient.T @ part for gradient, part in pairs)
            potential = np.bincount(operators.pressure_nodes, on_nodes, coupling.shape[1])
            corrected = self._solved(potential[: mesh.cells] + of_pressure)
            first_pass = coupling.T @ corrected
            plain = self._solved(first_pass[: mesh.cells])
            source = -mesh.volume * (corrected + plain)
            acceleration += self._gathered(np.stack([g.T @ source for g in operators.gradient], 1))
        # Only the first projection, which is the last here, has a pressure on the open faces.
        on_open = potential + first_pass + operators.open_coupling.T @ plain
        return acceleration, on_open[mesh.cells :]
