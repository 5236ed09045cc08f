"""Sparse products: of two matrices with a cut-off, and of a kernel with a scalar."""

import numpy as np
from numba import njit

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
Array = np.ndarray
Rows = tuple[Array, Array, Array]  # CSR: starts, columns, entries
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
        entry, row[column] = row[column], 0.0
        if abs(entry) > max(cutoff * largest * (1.0 if is_level[column] else OTHERS), 1e-60):
            out[0][count], out[1][count], count = column, entry, count + 1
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
    start, room = np.zeros(size + 1, np.int64), 2 * (len(left[1]) + len(right[1])) + size
    column, entry = np.empty(room, np.uint32), np.empty(room)
    row, touched, last_row = np.zeros(size), np.empty(size + 1, np.uint32), np.full(size, -1)
    for i in range(size):
        count = np.uint64(0)
        for k in range(np.uint64(left[0][i]), np.uint64(left[0][i + 1])):
            middle, factor = left[1][k], left[2][k]
            for m in range(np.uint64(right[0][middle]), np.uint64(right[0][middle + 1])):
                j = right[1][m]
                row[j] += factor * right[2][m]
                touched[count] = j  # kept only if it is new, which needs no branch
                count += np.uint64(last_row[j] != i)
                last_row[j] = i
        if start[i] + np.int64(count) > len(column):
            column, entry = np.concatenate((column, column)), np.concatenate((entry, entry))
        out = (column[start[i] :], entry[start[i] :])
        start[i + 1] = start[i] + _kept(row, touched[:count], is_level, cutoffs[i], out)
    return start, column[: start[size]].copy(), entry[: start[size]].copy()


@compiled
def apply(kernel: Rows, diagonal: Array, x: Array, y: Array) -> None:
    """y = (kernel + diagonal) x. Rows are padded to a multiple of four entries."""
    start, column, entry = kernel
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for i in range(len(y)):
        a, b, c, d = diagonal[i] * x[i], 0.0, 0.0, 0.0
        for k in range(np.uint64(start[i]), np.uint64(start[i + 1]), np.uint64(4)):
            a += entry[k] * x[column[k]]
            b += entry[k + one] * x[column[k + one]]
            c += entry[k + two] * x[column[k + two]]
            d += entry[k + three] * x[column[k + three]]
        total = (a + b) + (c + d)
        y[i] = 0.0 if abs(total) < 1e-100 else total  # no denormals
