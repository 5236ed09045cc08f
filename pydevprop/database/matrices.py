"""The two stored forms of a matrix. Both are laid out for the compiled products."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..fv.mesh import Arrays

TILE = 16


@dataclass(frozen=True, eq=False)
class BlockRows:
    """Block CSR. The matrix holds `blocks * scale`."""

    start: np.ndarray  # (rows + 1,) uint32 or uint64
    column: np.ndarray  # (blocks,) uint16 or uint32
    blocks: np.ndarray  # (blocks, size, size) float32 or int16
    scale: np.ndarray  # (1,) float32

    @classmethod
    def of(cls, matrix: sparse.bsr_array) -> "BlockRows":
        blocks = np.ascontiguousarray(matrix.data, dtype=np.float32)
        return cls(
            matrix.indptr.astype(np.uint64),
            matrix.indices.astype(np.uint32),
            blocks,
            np.ones(1, np.float32),
        )

    @classmethod
    def gather(
        cls, rows: np.ndarray, columns: np.ndarray, blocks: np.ndarray, height: int
    ) -> "BlockRows":
        """From the coordinates of the blocks."""
        order = np.lexsort((columns, rows))
        start = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=height))])
        stored = blocks[order]
        return cls(
            start.astype(np.uint64),
            columns[order].astype(np.uint32),
            stored,
            np.ones(1, np.float32),
        )

    @classmethod
    def load(cls, arrays: Arrays) -> "BlockRows":
        return cls(arrays["start"], arrays["column"], arrays["blocks"], arrays["scale"])

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(vars(self))

    def quantised(self) -> "BlockRows":
        scale = np.float32(np.abs(self.blocks).max(initial=1e-30) / 32767)
        blocks = np.rint(self.blocks / scale).astype(np.int16)
        return BlockRows(self.start, self.column, blocks, self.scale * scale)

    def norms(self) -> np.ndarray:
        return (
            np.sqrt(np.einsum("kij,kij->k", self.blocks, self.blocks, dtype=np.float32))
            * self.scale
        )

    def above(self, cutoff: float) -> "BlockRows":
        keep = self.norms() > cutoff
        start = np.concatenate([[0], np.cumsum(keep)])[self.start].astype(np.uint64)
        return BlockRows(start, self.column[keep], self.blocks[keep], self.scale)

    def to_csr(self, width: int) -> sparse.csr_array:
        """`width` counts blocks."""
        size = self.blocks.shape[1]
        data = self.blocks * self.scale
        index = np.int32 if data.size < 2**31 else np.int64
        shape = ((len(self.start) - 1) * size, width * size)
        return sparse.bsr_array(
            (data, self.column.astype(index), self.start.astype(index)), shape=shape
        ).tocsr()


@dataclass(frozen=True, eq=False)
class Tiled:
    """A dense matrix as small integers with a scale for each row and each column.

    A product is bound by memory traffic, so a quarter of the bytes is nearly a quarter of the time.
    """

    tiles: np.ndarray  # (rows / TILE, columns, TILE) int8 or int16; both sizes padded to TILE
    row_scale: np.ndarray  # (rows,) float32, padded
    column_scale: np.ndarray  # (columns,) float32, padded

    @classmethod
    def of(cls, matrix: np.ndarray, kind: type[np.signedinteger]) -> "Tiled":
        matrix = np.pad(matrix.astype(np.float32), [(0, -size % TILE) for size in matrix.shape])
        # The short side is the modes. Level them first, then fill the range along the long side.
        scales = {}
        for axis in np.argsort(matrix.shape)[::-1]:
            scales[axis] = np.maximum(np.abs(matrix).max(axis=axis), np.float32(1e-18))
            matrix /= np.expand_dims(scales[axis], axis)
        top = np.iinfo(kind).max
        tiles = np.rint(matrix * top).astype(kind).reshape(-1, TILE, matrix.shape[1])
        return cls(
            np.ascontiguousarray(tiles.transpose(0, 2, 1)), scales[1] / np.float32(top), scales[0]
        )

    @classmethod
    def load(cls, arrays: Arrays, name: str) -> "Tiled":
        return cls(
            arrays[f"{name}.tiles"], arrays[f"{name}.row_scale"], arrays[f"{name}.column_scale"]
        )

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        return {f"{name}.{key}": value for key, value in vars(self).items()}

    def dense(self) -> np.ndarray:
        """With its padding of zeros."""
        matrix = self.tiles.transpose(0, 2, 1).reshape(len(self.row_scale), -1)
        return matrix * self.row_scale[:, None] * self.column_scale
