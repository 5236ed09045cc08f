"""Velocity fields side by side in the SIMD lanes, and the finite-volume work on them."""

import numpy as np

from ..base.tuning import HALF_STEP_COURANT, MOST_SUBSTEPS
from ..linalg.compiled.simd import blocks, zeros
from .compiled import fields as loops
from .packed_mesh import PackedMesh


class VelocityLanes:
    """`lanes` velocity fields on the nodes, with their work space."""

    def __init__(
        self,
        packed_mesh: PackedMesh,
        lanes: int,
        u: np.ndarray | None = None,
        like: "VelocityLanes | None" = None,
    ) -> None:
        """Fields that are never worked on at once can share the work space of `like`."""
        self.packed_mesh = packed_mesh
        self.lanes = lanes
        mesh = packed_mesh.mesh
        dim = packed_mesh.mesh.dim
        self.u = zeros(mesh.nodes, dim, lanes) if u is None else u
        self.flat = self.u.reshape(-1, lanes)
        self.slope: np.ndarray = like.slope if like else zeros(mesh.cells, dim * dim, lanes)
        self.change: np.ndarray = like.change if like else zeros(mesh.nodes, dim, lanes)
        self.q: np.ndarray = like.q if like else zeros(packed_mesh.slots, lanes)
        self._dt, self._nu, self._mask, self._rate = per_lane = zeros(4, lanes)
        self._dt_blocks, self._nu_blocks, self._mask_blocks, self._rate_blocks = (
            blocks(a, 1, 1, lanes) for a in per_lane
        )
        self.u_blocks, self._change_blocks = (
            blocks(a, 1, dim, lanes) for a in (self.u, self.change)
        )
        self.slope_blocks = blocks(self.slope, dim, dim, lanes)
        self._q_blocks = blocks(self.q, 1, 1, lanes)
        self._stencils = packed_mesh.stencils
        self._mask[:] = 1

    def fill_boundary(self) -> None:
        loops.fill_boundary(*self._stencils.boundary, self.u_blocks)

    def update_slope(self) -> None:
        self.fill_boundary()
        loops.gradient(*self._stencils.gradient, self.u_blocks, self.slope_blocks)

    def _solve(self) -> None:
        packed_mesh = self.packed_mesh
        if packed_mesh.mesh.closed:
            self.q -= self._stencils.volume_share * self.q.sum(axis=0, dtype=float).astype(
                np.float32
            )
        packed_mesh.solver.solve_lanes(self.q)

    def find_potential(self, corrections: int = 0, on_open: np.ndarray | None = None) -> None:
        """Solve for the q whose gradient holds the field's divergence.

        `on_open` is q on the open faces, and `corrections` counts non-orthogonal corrections.
        """
        packed_mesh = self.packed_mesh
        self.fill_boundary()
        inside = self.q[: packed_mesh.solver.rows]
        self.q[packed_mesh.mesh.cells :] = 0
        loops.poisson_source(
            *self._stencils.gradient,
            self._stencils.volume,
            packed_mesh.solver.slot,
            self.u_blocks,
            self._q_blocks,
        )
        if on_open is not None:
            self.q[packed_mesh.solver.rows :] = on_open
            inside += self._stencils.open_coupling @ self.q[packed_mesh.solver.rows :]
        source = inside.copy() if corrections else inside
        self._solve()
        for _ in range(corrections):
            skewed = packed_mesh.operators.skew_outflow(self.q[self._stencils.slot_of_node])
            inside[:] = source
            inside[packed_mesh.solver.slot] += skewed
            self._solve()

    def project(self, corrections: int = 0, on_open: np.ndarray | None = None) -> None:
        """Restore continuity."""
        self.find_potential(corrections, on_open)
        loops.subtract_gradient(
            *self._stencils.pressure_gradient, self._q_blocks, self._mask_blocks, self.u_blocks
        )

    def _accumulate_transport(self) -> None:
        packed_mesh = self.packed_mesh
        self.update_slope()
        loops.transport(
            self._stencils.faces,
            packed_mesh.mesh.inner_faces,
            self._nu_blocks,
            self.u_blocks,
            self.slope_blocks,
            self._change_blocks,
        )

    def convection(self) -> np.ndarray:
        """(cells, dim, lanes) -u . grad(u)"""
        mesh = self.packed_mesh.mesh
        self._nu[:] = 0
        self._accumulate_transport()
        result = self.change[: mesh.cells] * self._stencils.inverse_volume
        self.change[:] = 0
        return result

    def transport_itself(self, seconds: float, nu: np.ndarray) -> None:
        """Advance du/dt = -u . grad(u) + nu laplacian(u) - grad(p): the neglected terms.

        Each lane takes the Euler substeps that its own Courant number asks for.
        """
        packed_mesh = self.packed_mesh
        self._nu[:] = nu
        self.fill_boundary()
        loops.courant_rate(*self._stencils.gradient, self.u_blocks, self._rate_blocks)
        needed = seconds * (
            self._rate / HALF_STEP_COURANT + np.abs(self._nu) * packed_mesh.diffusion_rate
        )
        counts = np.where(needed <= MOST_SUBSTEPS, np.maximum(np.ceil(needed), 1), 0)
        substep = seconds / np.maximum(counts, 1)
        changes = set(counts.tolist()) | {0}
        for done in range(int(max(changes))):
            if done in changes:
                self._mask[:] = counts > done
                self._dt[:] = self._mask * substep
            self._accumulate_transport()
            loops.euler(
                self._stencils.per_volume, self._dt_blocks, self._change_blocks, self.u_blocks
            )
            self.project()
        self._mask[:] = 1
        if not counts.all():
            self.u[:, :, counts == 0] = np.nan  # far beyond the method's reach: let it be seen
