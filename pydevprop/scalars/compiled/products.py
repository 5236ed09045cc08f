"""Sparse products: of two matrices with a cut-off, and of a kernel with a scalar."""

import numpy as np
from numba import njit

from ...linalg.compiled.simd import load, prefetch, store, zeros_like

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
Array = np.ndarray
Rows = tuple[Array, Array, Array]  # CSR: starts, columns, entries
TILE = 8  # cells that lie close together, and whose rows are stored as one
OTHERS = 1e-3  # of the cut-off, for the columns that hold no values of the scalar


@compiled
def _kept(
    row: Array, columns: Array, is_level: Array, cutoff: float, out: tuple[Array, Array]
) -> int:
    """Moves a dense row's entries above the cut-off to `out`. The sum of its levels stays."""
    largest = lost = size = 0.0
    for column in columns:
        if is_level[column]:
            largest = max(largest, abs(row[column]))
    count = 0
    for column in columns:
        entry = row[column]
        row[column] = 0.0
        if abs(entry) > max(cutoff * largest * (1.0 if is_level[column] else OTHERS), 1e-60):
            out[0][count] = column
            out[1][count] = entry
            count = count + 1
            size += abs(entry) * is_level[column]
        elif is_level[column]:
            lost += entry
    for k in range(count if size else 0):
        out[1][k] += lost * abs(out[1][k]) / size * is_level[out[0][k]]
    return count


@compiled
def product(left: Rows, right: Rows, is_level: Array, cutoffs: Array) -> Rows:
    """Each row is cut at its own share of its largest entry. All matrices are square."""
    size = len(cutoffs)
    start = np.zeros(size + 1, np.int64)
    room = 2 * (len(left[1]) + len(right[1])) + size
    column = np.empty(room, np.uint32)
    entry = np.empty(room)
    row = np.zeros(size)
    touched = np.empty(size + 1, np.uint32)
    last_row = np.full(size, -1)
    for i in range(size):
        count = np.uint64(0)
        for k in range(np.uint64(left[0][i]), np.uint64(left[0][i + 1])):
            middle = left[1][k]
            factor = left[2][k]
            for m in range(np.uint64(right[0][middle]), np.uint64(right[0][middle + 1])):
                j = right[1][m]
                row[j] += factor * right[2][m]
                touched[count] = j  # kept only if it is new, which needs no branch
                count += np.uint64(last_row[j] != i)
                last_row[j] = i
        if start[i] + np.int64(count) > len(column):
            column = np.concatenate((column, column))
            entry = np.concatenate((entry, entry))
        out = (column[start[i] :], entry[start[i] :])
        start[i + 1] = start[i] + _kept(row, touched[:count], is_level, cutoffs[i], out)
    return start, column[: start[size]].copy(), entry[: start[size]].copy()


@compiled
def apply_exactly(tiles: Rows, rows: Array, diagonal: Array, x: Array, y: Array) -> None:
    """y = (tiles + diagonal) x in double precision. `rows` has the cells of each tile."""
    start, column, entry = tiles
    for tile in range(len(rows)):
        total = np.zeros(TILE)
        for k in range(start[tile], start[tile + 1]):
            for lane in range(TILE):
                total[lane] += entry[k, lane] * x[column[k]]
        for lane, cell in enumerate(rows[tile]):
            y[cell] = total[lane] + diagonal[cell] * x[cell]


@compiled
def apply_change(tiles: Rows, rows: Array, anchor: tuple, work: tuple, x: Array, y: Array) -> None:
    """The same, from a pair of x and y that is exact. Less precision serves for the rest.

    `work` has the scale of each tile's entries. A scalar that has come to repeat needs no product.
    """
    start, column, entry = tiles
    scale, change, change_blocks, total, total_blocks = work
    changed = 0
    for i in range(len(x)):
        difference = x[i] - anchor[0][i]
        counts = abs(difference) > anchor[2]
        change[i] = difference if counts else 0.0
        changed = changed + counts
    if not changed:
        y[:] = anchor[1]
        return
    for tile in range(len(rows)):
        even = odd = zeros_like(load(entry, 0))
        for k in range(start[tile], start[tile + 1], 2):
            prefetch(entry, k)
            even += load(entry, k) * load(change_blocks, column[np.uint64(k)])
            odd += load(entry, k + 1) * load(change_blocks, column[np.uint64(k + 1)])
        store(total_blocks, 0, even + odd)
        for lane, cell in enumerate(rows[tile]):
            y[cell] = anchor[1][cell] + scale[tile] * total[lane]
