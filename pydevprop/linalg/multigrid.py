"""Algebraic multigrid for the pressure: pyamg's hierarchy, laid out for the compiled loops."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from .compiled import multigrid as loops
from .compiled.packs import PACK
from .compiled.simd import blocks, zeros
from .compiled.team import Teammate, team_of
from .pressure_solver import solve_scaled

COARSEST = 100  # rows, at most, of the level that is inverted
SHORTEST_STRIPE = 256  # packs: a shorter one is not worth handing to a thread
EXACT = 1e-6  # the tolerance at which single precision ends
_MATRICES = ("earlier", "rest", "restriction", "prolongation")


def _coarsened(matrix: sparse.csr_array) -> tuple[list[sparse.csr_array], list[sparse.csr_array]]:
    """The matrix of each level, and the prolongations between them."""
    import pyamg

    # Smoothed aggregation along the strong links alone, so that stretched cells add no fill. For
    # the same error it takes half the time of the classical hierarchy. Nothing in it is random.
    levels = pyamg.smoothed_aggregation_solver(
        matrix,
        strength=("classical", {"theta": 0.25}),
        smooth=("jacobi", {"filter_entries": True, "weighting": "local"}),
        improve_candidates=None,
        max_levels=30,
        max_coarse=COARSEST,
    ).levels
    return (
        [sparse.csr_array(level.A.tocsr()) for level in levels],
        [sparse.csr_array(level.P.tocsr()) for level in levels[:-1]],
    )


def _packs_in(matrix: sparse.csr_array) -> int:
    return -(-matrix.shape[0] // PACK)


def _rows_of(matrix: sparse.csr_array) -> np.ndarray:
    """That of each entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def _stripes(matrix: sparse.csr_array) -> np.ndarray:
    """Their bounds, in packs. Each holds all the later packs that the one before is coupled to."""
    reach = np.maximum.accumulate(np.maximum.reduceat(matrix.indices, matrix.indptr[:-1:PACK]))
    bounds = [0]
    while bounds[-1] < len(reach):
        coupled = reach[bounds[-1] - 1] // PACK + 1 if bounds[-1] else 0
        bounds.append(min(max(coupled, bounds[-1] + SHORTEST_STRIPE), len(reach)))
    return np.array(bounds)


def _split(
    matrix: sparse.csr_array, stripes: np.ndarray
) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
    """The `earlier` and the `rest` of `loops.Levels`, and the smoother's diagonal.

    The rows of a pack are relaxed at once, as Jacobi would. Where they are strongly coupled, a
    larger diagonal keeps that stable (Baker, Falgout, Kolev and Yang 2011).
    """
    packs = np.arange(stripes[-1], dtype=np.int32)
    is_odd = np.repeat(np.arange(len(stripes) - 1, dtype=np.int32) % 2, np.diff(stripes))
    turn = np.repeat(packs + is_odd * len(packs), PACK)
    rows = _rows_of(matrix)
    wait = turn[rows] - turn[matrix.indices]
    in_pack = np.bincount(rows[wait == 0], np.abs(matrix.data[wait == 0]), matrix.shape[0])
    diagonal = np.maximum(matrix.diagonal(), 2 / 3 * in_pack)
    earlier = matrix.copy()
    earlier.data[wait <= 0] = 0
    earlier.eliminate_zeros()
    return earlier, matrix - earlier - sparse.diags_array(diagonal, format="csr"), diagonal


def _sliced(matrix: sparse.csr_array, first_column: int) -> list[np.ndarray]:
    """The width of each pack of rows, and their (width, PACK) columns and values."""
    counts = np.pad(np.diff(matrix.indptr), (0, -matrix.shape[0] % PACK))
    widths = counts.reshape(-1, PACK).max(axis=1)
    start = np.cumsum(widths) - widths
    rows = _rows_of(matrix)
    places = (start[rows // PACK] + np.arange(matrix.nnz) - matrix.indptr[rows], rows % PACK)
    # A blank entry reads a value that its pack needs anyway, so no other thread is writing that.
    columns = np.zeros((widths.sum(), PACK), np.uint32)
    columns[places[0]] = (matrix.indices + first_column)[:, None]
    columns[places] = matrix.indices + first_column
    values = np.zeros(columns.shape, np.float32)
    values[places] = matrix.data
    return [widths, columns, values]


def _in_packs(values: np.ndarray) -> np.ndarray:
    return np.pad(values.astype(np.float32), (0, -len(values) % PACK))


def set_up(matrix: sparse.csr_array, order: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays of a `Multigrid`. `order` numbers the cells front by front."""
    ordered = matrix[order][:, order].sorted_indices()
    indices = (ordered.indices.astype(np.int32), ordered.indptr.astype(np.int32))
    matrices, prolongations = _coarsened(sparse.csr_array((ordered.data, *indices)))
    del ordered, indices
    first_packs = np.cumsum([0, *map(_packs_in, matrices)])
    first_rows = (PACK * first_packs).tolist()
    pieces: dict[str, list[list[np.ndarray]]] = {name: [] for name in _MATRICES}
    pieces["restriction"].append(_sliced(sparse.csr_array(matrices[0].shape), 0))
    for level, prolongation in enumerate(prolongations):
        pieces["restriction"].append(_sliced(prolongation.T.tocsr(), first_rows[level]))
        pieces["prolongation"].append(_sliced(prolongation, first_rows[level + 1]))
    inverse = sparse.csr_array(np.linalg.inv(matrices[-1].toarray()))
    pieces["prolongation"].append(_sliced(inverse, first_rows[-2]))
    stripes = []
    per_diagonal = []
    for level, own in enumerate(matrices):
        bounds = _stripes(own)
        earlier, rest, diagonal = _split(own, bounds)
        pieces["earlier"].append(_sliced(earlier, first_rows[level]))
        pieces["rest"].append(_sliced(rest, first_rows[level]))
        stripes.append(first_packs[level] + bounds[:-1])
        per_diagonal.append(_in_packs(1 / diagonal))
    arrays = {
        "slot": np.argsort(order).astype(np.uint32),
        "per_diagonal": np.concatenate(per_diagonal),
        "row_sum": _in_packs(matrices[0].sum(axis=1)),
        "stripes": np.concatenate([*stripes, first_packs[-1:]]),
        "first_stripe": np.cumsum([0, *map(len, stripes)]),
    }
    for name in _MATRICES:
        widths, columns, values = map(np.concatenate, zip(*pieces.pop(name), strict=True))
        arrays[f"{name}.start"] = np.concatenate([[0], np.cumsum(widths)])
        arrays[f"{name}.column"] = columns
        arrays[f"{name}.value"] = values
    return arrays


def _vector(values: np.ndarray) -> loops.Vector:
    """Of (rows, lanes) values."""
    lanes = values.shape[1]
    return loops.Vector(blocks(values, 1, PACK, lanes), blocks(values, 1, 1, lanes))


class Multigrid:
    """A `CompiledSolver`, whose time and memory grow only as the cells do."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        """From those of `set_up`."""
        for array in arrays.values():  # as stored ones are, so that one compiled loop serves both
            array.flags.writeable = False
        self.slot = arrays["slot"]
        self.rows = len(arrays["row_sum"])
        matrices = {
            name: loops.Sliced(
                arrays[f"{name}.start"],
                blocks(arrays[f"{name}.column"], PACK),
                blocks(arrays[f"{name}.value"], 1, PACK, 1),
            )
            for name in _MATRICES
        }
        self._levels = loops.Levels(
            **matrices,
            per_diagonal=blocks(arrays["per_diagonal"], 1, PACK, 1),
            row_sum=blocks(arrays["row_sum"], 1, PACK, 1),
            stripes=arrays["stripes"],
            first_stripe=arrays["first_stripe"],
            cells=len(self.slot),
        )
        self.nbytes = sum(array.nbytes for matrix in matrices.values() for array in matrix)

    def iteration(
        self, values: np.ndarray, guess: np.ndarray, tolerance: float
    ) -> Callable[[Teammate, bool], int]:
        """What each thread of a team calls to replace the source in `values` by its solution.

        Both are (slots, lanes), and the `guess` is used up. The call is told whether that is the
        last call's solution, and returns its number of cycles.
        """
        levels = self._levels
        lanes = values.shape[1]
        all_rows = PACK * len(levels.per_diagonal)
        work = loops.Vectors(
            source=_vector(zeros(all_rows, lanes)),
            correction=_vector(zeros(all_rows, lanes)),
            residual=_vector(zeros(all_rows, lanes)),
            direction=_vector(zeros(self.rows, lanes)),
            sums=blocks(zeros(loops.SUMS * levels.first_stripe[1], lanes), 1, 1, lanes),
            older=_vector(zeros(self.rows, lanes)).packs,
            trend=blocks(zeros(1, lanes), 1, 1, lanes),
        )
        given = _vector(values[: self.rows]).packs
        x = _vector(guess[: self.rows])
        return lambda mate, goes_on: loops.solve(levels, work, given, x, tolerance, mate, goes_on)

    def solve_lanes(self, values: np.ndarray) -> None:
        self.iteration(values, zeros(self.rows, values.shape[1]), EXACT)(team_of(1)[0], False)

    def solve(self, source: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        return solve_scaled(self, source)
