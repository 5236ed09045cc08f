"""A sparse matrix of small blocks, laid out for the compiled products."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..base.parts import Arrays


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
        scale = np.float32(np.abs(self.blocks).max(initial=1e-30) / np.iinfo(np.int16).max)
        blocks = np.rint(self.blocks / scale).astype(np.int16)
        return BlockRows(self.start, self.column, blocks, self.scale * scale)

    def norms(self) -> np.ndarray:
        squares = np.einsum("kij,kij->k", self.blocks, self.blocks, dtype=np.float32)
        return np.sqrt(squares) * self.scale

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
