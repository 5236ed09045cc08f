"""The kernel product, for one deviation or for a group that shares a segment."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..linalg.compiled.loops import sparse_product
from ..linalg.compiled.simd import blocks, zeros
from ..mesh.mesh import Mesh
from .compiled import loops
from .kernel import Basis, Kernel
from .tiled import TILE, Tiled


def _tiles(matrix: Tiled, columns: int) -> tuple[np.ndarray, np.ndarray]:
    return blocks(matrix.tiles, columns, 1, TILE), blocks(matrix.row_scale, 1, 1, TILE)


class Product:
    """Holds x and y, as (values, lanes)."""

    def __init__(self, mesh: Mesh, lanes: int) -> None:
        self.lanes = lanes
        self._mesh = mesh
        size = mesh.velocity_nodes * mesh.dim
        self.x, self.y, self._scaled = (zeros(size + -size % TILE, lanes) for _ in range(3))
        # With one lane, four columns at a time keep the multiply-add units busy.
        self._columns = 4 if lanes == 1 else 1
        self._plans: dict[Kernel, list[Callable[[], object]]] = {}

    def _dense(self, matrix: Tiled, scaled: np.ndarray, out: np.ndarray) -> Callable[[], None]:
        x = blocks(scaled, self._columns, self.lanes, 1)
        y = blocks(out, 1, TILE, self.lanes)
        return partial(loops.dense_product, *_tiles(matrix, self._columns), x, y)

    def _plan(self, kernel: Kernel) -> list[Callable[[], object]]:
        """The calls of one product, with all their arguments ready."""
        near = kernel.near
        basis = kernel.basis
        tail = kernel.tail
        dim = self._mesh.dim
        x, y = (
            blocks(a[: self._mesh.velocity_nodes * dim], 1, dim, self.lanes)
            for a in (self.x, self.y)
        )
        matrix = (near.start, near.column, blocks(near.blocks, dim, dim, 1), float(near.scale[0]))
        calls: list[Callable[[], object]] = [partial(sparse_product, *matrix, x, y)]
        if basis is None or tail is None:
            return calls
        run = TILE // self.lanes
        coefficients = zeros(len(basis.metric), self.lanes)
        pair = (blocks(a, run, 1, self.lanes) for a in (self.x, self._scaled))
        return [
            *calls,
            partial(loops.rescale, blocks(basis.analysis.column_scale, run, 1, 1), *pair),
            partial(coefficients.fill, 0),
            self._dense(basis.analysis, self._scaled, coefficients),
            partial(np.multiply, coefficients, tail.column_scale[:, None], out=coefficients),
            self._dense(tail, coefficients, self.y),
        ]

    def apply(self, kernel: Kernel) -> None:
        """y = K x"""
        if kernel not in self._plans:
            self._plans[kernel] = self._plan(kernel)
        for call in self._plans[kernel]:
            call()

    def add_drive(self, response: Tiled, amounts: np.ndarray) -> None:
        """y += response @ amounts"""
        coefficients = zeros(len(response.column_scale), self.lanes)
        coefficients[: len(amounts), : amounts.shape[1]] = amounts
        coefficients *= response.column_scale[:, None]
        self._dense(response, coefficients, self.y)()

    def outside(self, basis: Basis) -> float:
        """The share of the first lane's x that a basis does not hold."""
        coefficients = zeros(len(basis.metric), self.lanes)
        np.multiply(self.x, basis.analysis.column_scale[:, None], out=self._scaled)
        self._dense(basis.analysis, self._scaled, coefficients)()
        whole = float(basis.weight @ self.x[: len(basis.weight), 0].astype(float) ** 2)
        held = float(coefficients[:, 0] @ basis.metric @ coefficients[:, 0])
        return float(np.sqrt(max(1 - held / whole, 0))) if whole else 0.0
