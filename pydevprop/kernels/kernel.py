"""A segment's propagator: K = near + tail @ basis.analysis, and the response to controls.

K takes the deviation on the velocity nodes to the deviation in the cells one step later. Both are
flat, with the components of a node side by side.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..linalg.block_rows import BlockRows
from ..mesh.mesh import Mesh
from .tiled import Tiled


@dataclass(frozen=True, eq=False)
class Basis:
    """The deviations on which a compact kernel is exact."""

    analysis: Tiled  # (rank, velocity nodes * dim): a deviation's coefficients
    weight: np.ndarray  # (velocity nodes * dim,) of the inner product
    metric: np.ndarray  # (rank, rank): coefficients to the squared norm that they account for

    @classmethod
    def spanning(cls, modes: np.ndarray, weight: np.ndarray) -> "Basis":
        """From (rank, velocity nodes * dim) modes. The rounded modes are the basis, exactly."""
        analysis = Tiled.of(modes * weight, np.int8)
        rounded = analysis.dense()[:, : len(weight)].astype(float)
        metric = np.linalg.pinv((rounded / weight) @ rounded.T, rcond=1e-6, hermitian=True)
        return cls(analysis, weight.astype(np.float32), metric)

    @cached_property
    def modes(self) -> np.ndarray:
        """(rank, velocity nodes * dim): the deviation that has each unit coefficient."""
        return self.metric.astype(np.float32) @ (
            self.analysis.dense()[:, : len(self.weight)] / self.weight
        )


@dataclass(frozen=True, eq=False)
class Drive:
    """The response to what K leaves out: pressure, viscosity, and change within the step."""

    shapes: np.ndarray  # (count, controls) orthonormal
    held: int  # the last `held` shapes are those of pressure and viscosity
    response: Tiled  # (cells * dim, held + 2 * count): held, then ramped, then arched


@dataclass(frozen=True, eq=False)
class Kernel:
    near: BlockRows
    drive: Drive | None = None
    basis: Basis | None = None
    tail: Tiled | None = None  # (cells * dim, rank)

    def operator(self, mesh: Mesh) -> sparse.csr_array | LinearOperator:
        near = self.near.to_csr(mesh.velocity_nodes)
        if self.basis is None or self.tail is None:
            return near
        tail = aslinearoperator(self.tail.dense()[: near.shape[0]])
        analysis = aslinearoperator(self.basis.analysis.dense()[:, : near.shape[1]])
        return aslinearoperator(near) + tail @ analysis

    def above(self, cutoff: float, mesh: Mesh) -> "Kernel":
        """With a higher K_min. A tail takes over what the dropped blocks did for its basis."""
        near = self.near.above(cutoff)
        if self.basis is None or self.tail is None:
            return replace(self, near=near)
        dropped = self.near.to_csr(mesh.velocity_nodes) - near.to_csr(mesh.velocity_nodes)
        on_modes = dropped @ self.basis.modes.T
        tail = self.tail.dense()[: len(on_modes)] + on_modes
        return replace(self, near=near, tail=Tiled.of(tail, np.int8))
