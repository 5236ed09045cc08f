"""The kernel product, for one deviation or for a group that shares a segment."""

import numpy as np

from ..database.kernel import Kernel
from ..database.matrices import TILE, Tiled
from ..fv.mesh import Mesh
from . import loops
from .simd import blocks, zeros


class Product:
    def __init__(self, mesh: Mesh, lanes: int) -> None:
        self.lanes, self._dim = lanes, mesh.dim
        size = mesh.sources * mesh.dim
        self.x, self.y, self._scaled = (zeros(size + -size % TILE, lanes) for _ in range(3))
        self.outside = np.zeros(lanes)  # the share of each x that the basis does not hold
        self._square = zeros(lanes)
        self._small: dict[int, np.ndarray] = {}
        # With one lane, four columns at a time keep the multiply-add units busy.
        self._columns = 4 if lanes == 1 else 1
        self._x_, self._y_ = (blocks(a[:size], 1, mesh.dim, lanes) for a in (self.x, self.y))

    def _coefficients(self, count: int) -> np.ndarray:
        if count not in self._small:
            self._small[count] = zeros(count, self.lanes)
        self._small[count][:] = 0
        return self._small[count]

    def _add(self, matrix: Tiled, scaled: np.ndarray, out: np.ndarray) -> None:
        loops.dense_product(
            blocks(matrix.tiles, self._columns, 1, TILE),
            blocks(matrix.row_scale, 1, 1, TILE),
            blocks(scaled, self._columns, self.lanes, 1),
            blocks(out, 1, TILE, self.lanes),
        )

    def apply(self, kernel: Kernel) -> None:
        """y = K x"""
        near, basis, tail = kernel.near, kernel.basis, kernel.tail
        matrix = blocks(near.blocks, self._dim, self._dim, 1)
        loops.sparse_product(near.start, near.column, matrix, float(near.scale[0]), self._x_, self._y_, False)
        if basis is None or tail is None:
            return
        run = TILE // self.lanes
        loops.rescale(
            *(blocks(a, run, 1, 1) for a in (basis.analysis.column_scale, basis.padded_weight)),
            *(blocks(a, run, 1, self.lanes) for a in (self.x, self._scaled)),
            blocks(self._square, 1, 1, self.lanes),
        )
        coefficients = self._coefficients(len(basis.metric))
        self._add(basis.analysis, self._scaled, coefficients)
        held = ((basis.metric @ coefficients) * coefficients).sum(axis=0)
        self.outside[:] = np.sqrt(np.maximum(self._square - held, 0) / (self._square + 1e-37))
        coefficients *= tail.column_scale[:, None]
        self._add(tail, coefficients, self.y)

    def add_drive(self, response: Tiled, amounts: np.ndarray) -> None:
        """y += response @ amounts"""
        coefficients = self._coefficients(len(response.column_scale))
        coefficients[: len(amounts), : amounts.shape[1]] = amounts
        coefficients *= response.column_scale[:, None]
        self._add(response, coefficients, self.y)
