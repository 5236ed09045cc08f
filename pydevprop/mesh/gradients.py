"""Gradients cell by cell, as OpenFOAM takes and limits them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .mesh import Mesh


@dataclass(frozen=True)
class Limiter:
    by_face: bool  # cellMDLimited; otherwise cellLimited
    widening: float  # of its bounds: 1/k - 1


class Sides:
    """Each cell's faces, in the order in which OpenFOAM visits them."""

    def __init__(self, mesh: Mesh, precision: type = np.float64) -> None:
        self._mesh = mesh
        self._precision = precision
        faces = np.arange(len(mesh.owner), dtype=np.int32)
        inner = slice(0, mesh.inner_faces)
        cell = np.concatenate([mesh.owner, mesh.neighbour[inner]])
        face = np.concatenate([faces, faces[inner]])
        self._order = np.lexsort((face, cell))
        self.cell = cell[self._order]
        self.face = face[self._order]
        self.start = np.searchsorted(self.cell, np.arange(mesh.cells + 1))
        self.node = np.concatenate([mesh.neighbour, mesh.owner[inner]])[self._order]
        self.share = self._of(1 - mesh.weight, mesh.weight)[:, None]
        self._area = self._of(mesh.area, -mesh.area)

    @cached_property
    def sign(self) -> np.ndarray:
        """(sides,) 1 where the cell owns the face, and otherwise -1."""
        ones = np.ones(len(self._mesh.owner))
        return self._of(ones, -ones)

    def _of(self, for_owner: np.ndarray, for_neighbour: np.ndarray) -> np.ndarray:
        both = [for_owner, for_neighbour[: self._mesh.inner_faces]]
        return np.concatenate(both, dtype=self._precision)[self._order]

    @cached_property
    def reach(self) -> np.ndarray:
        """(sides, dim) to the face's centre."""
        return self._of(self._mesh.from_owner, self._mesh.from_neighbour)

    @property
    def span(self) -> np.ndarray:
        """(sides, dim) to the node beyond."""
        return self.reach - self._of(self._mesh.from_neighbour, self._mesh.from_owner)

    @cached_property
    def _least_squares(self) -> np.ndarray:
        mesh = self._mesh
        size = mesh.face_size[self.face, None]
        span = self.span.astype(float)
        along_normal = self._area * (self._area * span).sum(axis=1, keepdims=True) / size**2
        on_boundary = (self.node >= mesh.cells) & (self.node < mesh.coupled_nodes.start)
        span = np.where(on_boundary[:, None], along_normal, span)
        weighted = self.share * size / (span**2).sum(axis=1, keepdims=True) * span
        moments = self.summed(weighted[:, :, None] * span[:, None, :])
        return np.linalg.solve(moments[self.cell], weighted[:, :, None])[:, :, 0]

    def weights(self, least_squares: bool) -> np.ndarray:
        """(sides, dim) a gradient sums these, times the neighbour's excess over the cell."""
        if least_squares:
            return self._least_squares
        return self.share / self._mesh.volume.astype(self._precision)[self.cell, None] * self._area

    def summed(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.start[:-1])

    def _excess(self, on_nodes: np.ndarray, jump: np.ndarray | None) -> np.ndarray:
        excess = on_nodes[self.node] - on_nodes[self.cell]
        return excess if jump is None else excess - (self.sign * jump[self.face])[:, None]

    def gradient(
        self, on_nodes: np.ndarray, least_squares: bool, jump: np.ndarray | None = None
    ) -> np.ndarray:
        """(cells, dim, components), without the part that is a `jump` across the faces."""
        excess = self._excess(on_nodes, jump)
        return self.summed(self.weights(least_squares)[:, :, None] * excess[:, None, :])

    def limited(
        self,
        gradient: np.ndarray,
        on_nodes: np.ndarray,
        limiter: Limiter | None,
        jump: np.ndarray | None = None,
    ) -> np.ndarray:
        """So that no value at a face's centre lies beyond those of the cell's neighbours."""
        if limiter is None:
            return gradient
        excess = self._excess(on_nodes, jump)
        firsts = self.start[:-1]
        high = np.maximum(np.maximum.reduceat(excess, firsts), 0)
        low = np.minimum(np.minimum.reduceat(excess, firsts), 0)
        margin = limiter.widening * (high - low)
        high = high + margin
        low = low - margin
        if not limiter.by_face:
            reached = np.einsum("si,sij->sj", self.reach, gradient[self.cell])
            allowed = np.clip(reached, low[self.cell], high[self.cell])
            share = np.divide(allowed, reached, out=np.ones_like(reached), where=reached != 0)
            return gradient * np.minimum.reduceat(share, firsts)[:, None, :]
        gradient = gradient.copy()
        rank = np.arange(len(self.cell)) - self.start[self.cell]
        for turn in range(rank.max() + 1):  # cellMDLimited takes one face after another
            cells = self.cell[rank == turn]
            reach = self.reach[rank == turn]
            reached = np.einsum("si,sij->sj", reach, gradient[cells])
            surplus = reached - np.clip(reached, low[cells], high[cells])
            direction = reach / (reach**2).sum(axis=1, keepdims=True)
            gradient[cells] -= direction[:, :, None] * surplus[:, None, :]
        return gradient
