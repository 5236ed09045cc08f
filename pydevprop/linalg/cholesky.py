"""The pressure's Cholesky factor in single precision, laid out for the compiled loops."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .block_rows import BlockRows
from .compiled.loops import solve_in_place
from .compiled.simd import blocks
from .pressure_solver import solve_scaled

BLOCK = 4  # rows that are solved at once


def _for_solving_in_place(triangle: sparse.sparray) -> BlockRows:
    """M such that x[i] = M[i] x, row after row, solves with a triangular matrix."""
    blocked = triangle.tobsr((BLOCK, BLOCK))
    rows = np.repeat(np.arange(len(blocked.indptr) - 1), np.diff(blocked.indptr))
    diagonal = blocked.indices == rows
    inverse = np.linalg.inv(blocked.data[diagonal])
    blocked.data = -inverse[rows] @ blocked.data
    blocked.data[diagonal] = inverse
    blocked.data[np.abs(blocked.data) < 1e-20 * np.abs(inverse).max()] = 0  # no denormals
    return BlockRows.of(blocked)


def _lower_factor(matrix: sparse.sparray) -> sparse.sparray:
    """Without pivoting, SuperLU's U is the Cholesky factor with its rows scaled."""
    lu = splu(
        sparse.csc_array(matrix), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    assert (lu.perm_c == np.arange(matrix.shape[0])).all() and (lu.perm_r == lu.perm_c).all()
    upper = sparse.csc_array(lu.U)
    upper.data /= np.sqrt(upper.diagonal())[upper.indices]
    return upper.T


class Cholesky:
    """A `CompiledSolver`. Its `arrays` are what `solve_in_place` takes."""

    def __init__(self, matrix: sparse.csr_array, order: np.ndarray) -> None:
        """`order` is a fill-reducing one."""
        padding = -len(order) % BLOCK
        self.slot = np.argsort(order).astype(np.uint32)
        self.rows = len(order) + padding
        ordered = matrix[order][:, order]
        if padding:
            ordered = sparse.block_diag([ordered, sparse.eye_array(padding) * ordered[0, 0]])
        lower = _for_solving_in_place(_lower_factor(ordered))
        self.arrays = (lower.start, lower.column, blocks(lower.blocks, BLOCK, BLOCK, 1))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    def in_blocks(self, values: np.ndarray) -> np.ndarray:
        """A view of (slots, lanes) values, as `solve_in_place` takes them."""
        return blocks(values[: self.rows], 1, BLOCK, values.shape[1])

    def solve_lanes(self, values: np.ndarray) -> None:
        solve_in_place(self.arrays, self.in_blocks(values))

    def solve(self, source: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        return solve_scaled(self, source)


def no_factor(lanes: int) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """The arguments with which `solve_in_place` does nothing."""
    nothing = np.zeros(0, np.float32)
    factor = (np.zeros(1, np.uint64), np.zeros(0, np.uint32), blocks(nothing, BLOCK, BLOCK, 1))
    return factor, blocks(nothing, 1, BLOCK, lanes)
