"""What the equations ask of a solver for the pressure, and the one that their statement uses."""

from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu


class PressureSolver(Protocol):
    """For one symmetric, positive matrix. It is set up once, and any thread may then use it."""

    @property
    def nbytes(self) -> int:
        """Its size in memory."""

    def solve(self, source: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        """(cells,) the inverse times a source. A factorisation has no use for a guess."""


class CompiledSolver(PressureSolver, Protocol):
    """One in single precision. The compiled loops keep the pressure in its order."""

    slot: np.ndarray  # (cells,) each cell's row
    rows: int  # their number, with the padding to whole blocks

    def solve_lanes(self, values: np.ndarray) -> None:
        """Replace the (slots, lanes) sources by their solutions."""


def solve_scaled(solver: CompiledSolver, source: np.ndarray) -> np.ndarray:
    """For a (cells,) source in double precision, of whatever size."""
    scale = np.abs(source).max() or 1.0
    values = np.zeros((solver.rows, 1), np.float32)
    values[solver.slot, 0] = source / scale
    solver.solve_lanes(values)
    return scale * values[solver.slot, 0].astype(float)


class ExactSolver:
    """SuperLU in double precision, to which the compiled solvers are held."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._factors = splu(matrix.tocsc())

    @property
    def nbytes(self) -> int:
        return 12 * int(self._factors.nnz)  # a value and an index for each entry

    def solve(self, source: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        return np.asarray(self._factors.solve(source))


class RoughSolver:
    """Conjugate gradients, for one estimate, where a factorisation would take minutes in 3D."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        self._jacobi = sparse.diags_array(1 / matrix.diagonal())

    @property
    def nbytes(self) -> int:
        return int(self._jacobi.data.nbytes)

    def solve(self, source: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        return np.asarray(
            cg(self._matrix, source, guess, rtol=1e-4, maxiter=2000, M=self._jacobi)[0]
        )
