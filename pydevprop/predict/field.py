"""Velocity fields that advance together, and the finite-volume work on them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..base.tuning import HALF_STEP_COURANT, LONGEST_SUBSTEP, MOST_SUBSTEPS
from ..database.matrices import BlockRows
from ..database.model import Series
from ..fv.lines import Lines, find_lines
from ..fv.loads import Readout
from ..fv.mesh import Mesh
from ..fv.operators import Operators
from .compiled import loops
from .compiled.simd import blocks, zeros
from .flow import Flow

BLOCK = 4  # rows of the Cholesky factor that are solved at once


def single(array: np.ndarray, *shape: int) -> np.ndarray:
    return blocks(np.ascontiguousarray(array, dtype=np.float32), *shape)


def _in_place(triangle: sparse.sparray) -> BlockRows:
    """M such that x[i] = M[i] x, row after row, solves with a triangular matrix."""
    blocked = triangle.tobsr((BLOCK, BLOCK))
    rows = np.repeat(np.arange(len(blocked.indptr) - 1), np.diff(blocked.indptr))
    diagonal = blocked.indices == rows
    inverse = np.linalg.inv(blocked.data[diagonal])
    blocked.data = -inverse[rows] @ blocked.data
    blocked.data[diagonal] = inverse
    blocked.data[np.abs(blocked.data) < 1e-20 * np.abs(inverse).max()] = 0  # no denormals
    return BlockRows.of(blocked)


class Typical(NamedTuple):
    """A flow by which to tell thin cells."""

    velocity: np.ndarray  # (sources, dim)
    viscosity: np.ndarray | float  # the largest on each node
    time_step: float  # pisoFoam's

    @classmethod
    def of(cls, mesh: Mesh, series: Series) -> "Typical":
        eddy = 0.0 if series.eddy is None else series.eddy.max(axis=0)
        time_step = series.facts["pisofoam"].get("time_step", np.inf)
        return cls(series.velocity[0], mesh.viscosity(series.controls) + eddy, time_step)


def _lines_for(operators: Operators, typical: Typical) -> Lines:
    mesh, to_faces = operators.mesh, operators.interpolate
    flux = np.einsum("fi,fi->f", to_faces @ operators.fill(typical.velocity), mesh.area)
    courant = (abs(operators.outward) @ np.abs(flux) / mesh.volume).max() / 2
    rate = max(courant, 1 / (LONGEST_SUBSTEP * typical.time_step))
    return find_lines(operators, to_faces @ (typical.viscosity + np.zeros(mesh.nodes)), rate)


class Geometry:
    """The mesh and its factorised pressure matrix, laid out for the compiled loops."""

    def __init__(
        self, mesh: Mesh, readout: Readout | None = None, typical: Typical | None = None
    ) -> None:
        """Without a `typical` flow, all diffusion is explicit."""
        self.mesh, dim = mesh, mesh.dim
        self.operators = ops = Operators(mesh)
        self.lines = _lines_for(ops, typical) if typical else Lines.none(len(mesh.owner))
        self.explicit = mesh.conductance * (1 - self.lines.share)  # of each face's conductance
        self.diffusion_rate = float((abs(ops.outward) @ self.explicit / mesh.volume).max())
        self.volume = single(mesh.volume, 1, 1, 1)
        self.per_volume = single(1 / mesh.volume, 1, 1, 1)
        self.inverse_volume = np.repeat(1 / mesh.volume, dim).astype(np.float32).reshape(-1, dim, 1)
        self.boundary = (
            mesh.host[mesh.sources :].astype(np.uint32),
            single(ops.mirror, dim, dim, 1),
        )
        self.faces = (
            mesh.owner.astype(np.uint32),
            mesh.neighbour.astype(np.uint32),
            *(single(array, 1, 1, 1) for array in (mesh.weight, self.explicit)),
            *(
                single(array, dim, 1, 1)
                for array in (mesh.area, mesh.from_owner, mesh.from_neighbour)
            ),
        )
        pattern = (
            abs(ops.outward) @ ops.interpolate + sparse.eye_array(mesh.cells, mesh.nodes)
        ).tocsr()
        rows = np.repeat(np.arange(mesh.cells), np.diff(pattern.indptr))
        weights = np.stack([g[rows, pattern.indices] for g in ops.gradient], axis=1)
        start, node = pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32)
        self.stencil = (start, node, single(weights, dim, 1, 1))
        self.readout = readout or Readout(mesh)

        # The pressure has its own order: the cells as they are eliminated, padding, the open faces.
        matrix, coupling = ops.poisson
        self.padded = mesh.cells + -mesh.cells % BLOCK
        slot = np.concatenate(
            [
                np.argsort(mesh.order),
                np.arange(self.padded, self.padded + coupling.shape[1] - mesh.cells),
            ]
        )
        self.slots = self.padded + len(slot) - mesh.cells
        self.slot = slot[: mesh.cells].astype(np.uint32)
        self.pressure_stencil = (
            start,
            slot[ops.pressure_nodes[node]].astype(np.uint32),
            self.stencil[2],
        )

        def in_slots(matrix: sparse.csr_array) -> sparse.csr_array:
            entries = matrix.tocoo()
            moved = (entries.data, (slot[entries.row], slot[entries.col]))
            return sparse.csr_array(moved, shape=(self.padded, self.slots), dtype=np.float32)

        self.coupling = in_slots(coupling)
        self.open_coupling = in_slots(ops.open_coupling)[:, self.padded :]
        self.volume_share = np.zeros((self.padded, 1), np.float32)
        self.volume_share[self.slot, 0] = mesh.volume / mesh.volume.sum()

        ordered = matrix[mesh.order][:, mesh.order]
        if self.padded > mesh.cells:
            ordered = sparse.block_diag(
                [ordered, sparse.eye_array(self.padded - mesh.cells) * ordered[0, 0]]
            )
        lu = splu(
            sparse.csc_array(ordered),
            "NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        assert (lu.perm_c == np.arange(self.padded)).all() and (lu.perm_r == lu.perm_c).all()
        upper = sparse.csc_array(lu.U)
        upper.data /= np.sqrt(upper.diagonal())[upper.indices]
        lower = _in_place(upper.T)
        self.factor = (lower.start, lower.column, blocks(lower.blocks, BLOCK, BLOCK, 1))

    def solve(self, source: np.ndarray) -> np.ndarray:
        """(cells,) the inverse of the compact pressure matrix, times a source."""
        values = zeros(self.padded)
        scale = np.abs(source).max() or 1.0
        values[self.slot] = source / scale
        rows = blocks(values, 1, BLOCK, 1)
        loops.sparse_product(*self.factor, 1.0, rows, rows)
        loops.transposed_solve(*self.factor, rows)
        return scale * values[self.slot].astype(float)

    def eddy_on_faces(self, before: Flow, after: Flow) -> np.ndarray | None:
        """(2, faces), if the flow is turbulent."""
        if before.eddy is None or after.eddy is None:
            return None
        return np.array([self.operators.interpolate @ eddy for eddy in (before.eddy, after.eddy)])

    def solenoidal_flux(self, velocity: np.ndarray) -> np.ndarray:
        """(faces,) m3/s, from a (sources, dim) velocity."""
        mesh, operators = self.mesh, self.operators
        flux = np.einsum("fi,fi->f", operators.interpolate @ operators.fill(velocity), mesh.area)
        potential = np.append(self.solve(-(operators.outward @ flux)), np.zeros(mesh.nodes))
        on_nodes = potential[operators.pressure_nodes]
        return flux - mesh.conductance * (on_nodes[mesh.neighbour] - on_nodes[mesh.owner])


class Field:
    """`lanes` velocity fields on the nodes, with their work space."""

    def __init__(
        self,
        geometry: Geometry,
        lanes: int,
        u: np.ndarray | None = None,
        like: "Field | None" = None,
    ) -> None:
        """Fields that are never worked on at once can share the work space of `like`."""
        self.geometry, self.lanes = geometry, lanes
        mesh, dim = geometry.mesh, geometry.mesh.dim
        self.u = zeros(mesh.nodes, dim, lanes) if u is None else u
        self.flat = self.u.reshape(-1, lanes)
        self.slope: np.ndarray = like.slope if like else zeros(mesh.cells, dim * dim, lanes)
        self.change: np.ndarray = like.change if like else zeros(mesh.nodes, dim, lanes)
        self.q: np.ndarray = like.q if like else zeros(geometry.slots, lanes)
        self._dt, self._nu, self._mask, self._rate = per_lane = zeros(4, lanes)
        self._dt_blocks, self._nu_blocks, self._mask_blocks, self._rate_blocks = (
            blocks(a, 1, 1, lanes) for a in per_lane
        )
        self.u_blocks, self._change_blocks = (
            blocks(a, 1, dim, lanes) for a in (self.u, self.change)
        )
        self.slope_blocks = blocks(self.slope, dim, dim, lanes)
        self._q_blocks = blocks(self.q, 1, 1, lanes)
        self._q_factor_blocks = blocks(self.q[: geometry.padded], 1, BLOCK, lanes)
        self._mask[:] = 1

    def fill_boundary(self) -> None:
        loops.fill_boundary(*self.geometry.boundary, self.u_blocks)

    def update_slope(self) -> None:
        self.fill_boundary()
        loops.gradient(*self.geometry.stencil, self.u_blocks, self.slope_blocks)

    def _solve(self) -> None:
        geometry = self.geometry
        if geometry.mesh.closed:
            self.q -= geometry.volume_share * self.q.sum(axis=0, dtype=float).astype(np.float32)
        loops.sparse_product(*geometry.factor, 1.0, self._q_factor_blocks, self._q_factor_blocks)
        loops.transposed_solve(*geometry.factor, self._q_factor_blocks)

    def find_potential(self, corrections: int = 0, on_open: np.ndarray | None = None) -> None:
        """Solve for the q whose gradient holds the field's divergence.

        `on_open` is q on the open faces, and `corrections` counts non-orthogonal corrections.
        """
        geometry = self.geometry
        self.fill_boundary()
        inside = self.q[: geometry.padded]
        self.q[geometry.mesh.cells :] = 0
        loops.poisson_source(
            *geometry.stencil, geometry.volume, geometry.slot, self.u_blocks, self._q_blocks
        )
        source = inside.copy() if corrections else inside
        if on_open is not None:
            self.q[geometry.padded :] = on_open
            inside += geometry.open_coupling @ self.q[geometry.padded :]
        self._solve()
        for _ in range(corrections):
            inside[:] = source + geometry.coupling @ self.q
            self._solve()

    def project(self, corrections: int = 0, on_open: np.ndarray | None = None) -> None:
        """Restore continuity."""
        self.find_potential(corrections, on_open)
        loops.subtract_gradient(
            *self.geometry.pressure_stencil, self._q_blocks, self._mask_blocks, self.u_blocks
        )

    def _accumulate_transport(self) -> None:
        geometry = self.geometry
        self.update_slope()
        loops.transport(
            geometry.faces,
            geometry.mesh.inner_faces,
            self._nu_blocks,
            self.u_blocks,
            self.slope_blocks,
            self._change_blocks,
        )

    def convection(self) -> np.ndarray:
        """(cells, dim, lanes) -u . grad(u)"""
        mesh = self.geometry.mesh
        self._nu[:] = 0
        self._accumulate_transport()
        result = self.change[: mesh.cells] * self.geometry.inverse_volume
        self.change[:] = 0
        return result

    def transport_itself(self, seconds: float, nu: np.ndarray) -> None:
        """Advance du/dt = -u . grad(u) + nu laplacian(u) - grad(p): the neglected terms.

        Each lane takes the Euler substeps that its own Courant number asks for.
        """
        geometry = self.geometry
        self._nu[:] = nu
        self.fill_boundary()
        loops.courant_rate(*geometry.stencil, self.u_blocks, self._rate_blocks)
        needed = seconds * (
            self._rate / HALF_STEP_COURANT + np.abs(self._nu) * geometry.diffusion_rate
        )
        counts = np.where(needed <= MOST_SUBSTEPS, np.maximum(np.ceil(needed), 1), 0)
        substep = seconds / np.maximum(counts, 1)
        changes = set(counts.tolist()) | {0}
        for done in range(int(max(changes))):
            if done in changes:
                self._mask[:] = counts > done
                self._dt[:] = self._mask * substep
            self._accumulate_transport()
            loops.euler(geometry.per_volume, self._dt_blocks, self._change_blocks, self.u_blocks)
            self.project()
        self._mask[:] = 1
        if not counts.all():
            self.u[:, :, counts == 0] = np.nan  # far beyond the method's reach: let it be seen
