"""Sparse products, triangular solves, and copies into and out of the SIMD lanes.

`simd` explains the blocks that they work on. Index arrays are unsigned, which spares Numba's test
for negative indices.
"""

from typing import Any

import numpy as np
from numba import njit

from .simd import load, narrow, store, sum_rows, transpose, zeros_like

compiled = njit(cache=True, nogil=True, error_model="numpy")
Blocks = np.ndarray
Index = np.ndarray
STRETCH = 512  # values whose lanes all fit the first-level cache


@compiled
def sparse_product(
    start: Index, column: Index, matrix: Blocks, scale: float, x: Blocks, y: Blocks
) -> None:
    """y = matrix x, row by row. With y being x, this is a triangular solve."""
    for row in range(len(start) - 1):
        # Two sums, so that each addition need not wait for the one before.
        even = odd = zeros_like(narrow(load(matrix, 0) * load(x, 0)))
        k = np.int64(start[row])
        end = np.int64(start[row + 1])
        while k + 1 < end:
            even += narrow(load(matrix, k) * load(x, column[np.uint64(k)]))
            odd += narrow(load(matrix, k + 1) * load(x, column[np.uint64(k + 1)]))
            k += 2
        if k < end:
            even += narrow(load(matrix, k) * load(x, column[np.uint64(k)]))
        products = transpose(even + odd)  # one row for each column of the blocks
        store(y, row, sum_rows(products) * scale)


@compiled
def transposed_solve(start: Index, column: Index, matrix: Blocks, x: Blocks) -> None:
    """The transpose of a triangular `sparse_product`. It starts on blocks still in the cache."""
    for row in range(len(start) - 2, -1, -1):
        own = transpose(load(x, row))
        store(x, row, zeros_like(own))
        for k in range(np.int64(start[row + 1]) - 1, np.int64(start[row]) - 1, -1):
            target = column[np.uint64(k)]
            store(x, target, load(x, target) + sum_rows(load(matrix, k) * own))


@compiled
def solve_in_place(factor: Any, rows: Blocks) -> None:
    """Replaces a source by its solution. `factor` is `Cholesky.arrays`."""
    start, column, matrix = factor
    sparse_product(start, column, matrix, 1.0, rows, rows)
    transposed_solve(start, column, matrix, rows)


@compiled
def copy_values(source: np.ndarray, target: np.ndarray) -> None:
    """For one lane: both are contiguous, so this compiles to vectors."""
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def to_lanes(rows: np.ndarray, field: np.ndarray) -> None:
    """Copy (members, values) into (values, lanes). Spare lanes become zero."""
    if field.shape[1] == 1:
        return copy_values(rows[0], field.reshape(-1))
    for begin in range(0, rows.shape[1], STRETCH):
        field[begin : begin + STRETCH, len(rows) :] = 0
        for lane in range(len(rows)):
            source = rows[lane, begin : begin + STRETCH]
            target = field[begin:, lane]
            for i in range(len(source)):
                target[i] = source[i]


@compiled
def from_lanes(field: np.ndarray, rows: np.ndarray) -> None:
    """The reverse of `to_lanes`."""
    if field.shape[1] == 1:
        return copy_values(field.reshape(-1)[: rows.shape[1]], rows[0])
    for begin in range(0, rows.shape[1], STRETCH):
        for lane in range(len(rows)):
            source = field[begin:, lane]
            target = rows[lane, begin : begin + STRETCH]
            for i in range(len(target)):
                target[i] = source[i]


@compiled
def peak(values: np.ndarray) -> float:
    """The largest size among float32 values; not a number, if any is none."""
    bits = np.uint32(0)  # sizes are ordered as their bits are, and those compare in vectors
    for each in values.view(np.uint32):
        bits = max(bits, np.uint32(each & np.uint32(0x7FFFFFFF)))
    return float(np.uint32(bits).view(np.float32))
