"""The compiled loops. None allocates. `simd` explains the blocks that they work on.

Index arrays are unsigned, which spares Numba's test for negative indices.
"""

from typing import Any

import numpy as np
from numba import njit

from .simd import (
    load,
    narrow,
    prefetch,
    sqrt,
    store,
    sum_rows,
    swap_lanes,
    transpose,
    where_positive,
    zeros_like,
)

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
        k, end = np.int64(start[row]), np.int64(start[row + 1])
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
def dense_product(tiles: Blocks, row_scale: Blocks, x: Blocks, y: Blocks) -> None:
    """y += tiles x, for an x that has its column scales already."""
    width = len(tiles) // len(row_scale)
    for row in range(len(row_scale)):
        gathered = zeros_like(load(tiles, 0) * load(x, 0))
        for k in range(width):
            prefetch(tiles, row * width + k)
            gathered += load(tiles, row * width + k) * load(x, k)
        store(y, row, load(y, row) + swap_lanes(sum_rows(gathered) * load(row_scale, row)))


@compiled
def rescale(scale: Blocks, x: Blocks, y: Blocks) -> None:
    for i in range(len(scale)):
        store(y, i, load(scale, i) * load(x, i))


@compiled
def fill_boundary(host: Index, mirror: Blocks, u: Blocks) -> None:
    """The velocity on the open and slip faces, which come last."""
    first = len(u) - len(host)
    for i in range(len(host)):
        store(u, first + i, sum_rows(load(mirror, i) * transpose(load(u, host[i]))))


@compiled
def gradient(start: Index, node: Index, weights: Blocks, u: Blocks, out: Blocks) -> None:
    for cell in range(len(start) - 1):
        gathered = zeros_like(load(out, 0))
        for k in range(start[cell], start[cell + 1]):
            gathered += load(weights, k) * load(u, node[k])
        store(out, cell, gathered)


@compiled
def poisson_source(
    start: Index, node: Index, weights: Blocks, volume: Blocks, slot: Index, u: Blocks, q: Blocks
) -> None:
    """q[slot] = -V div(u)"""
    for cell in range(len(slot)):
        gathered = zeros_like(transpose(load(u, 0)))
        for k in range(start[cell], start[cell + 1]):
            gathered -= load(weights, k) * transpose(load(u, node[k]))
        store(q, slot[cell], sum_rows(gathered) * load(volume, cell))


@compiled
def subtract_gradient(
    start: Index, slot: Index, weights: Blocks, q: Blocks, mask: Blocks, u: Blocks
) -> None:
    for cell in range(len(start) - 1):
        gathered = zeros_like(transpose(load(u, 0)))
        for k in range(start[cell], start[cell + 1]):
            gathered += load(weights, k) * load(q, slot[k])
        store(u, cell, load(u, cell) - transpose(gathered) * load(mask, 0))


@compiled
def transport(faces: Any, inner: int, nu: Blocks, u: Blocks, slope: Blocks, out: Blocks) -> None:
    """out += V (-[D(phi u_f) - u D(phi)] + nu laplacian(u)), with linear-upwind face values."""
    owner, neighbour, weight, conductance, area, from_owner, from_neighbour = faces
    for f in range(len(owner)):
        a, b = owner[f], neighbour[f]
        here, there = load(u, a), load(u, b)
        jump = there - here
        flux = sum_rows(load(area, f) * transpose(there - load(weight, f) * jump))
        excess = jump  # the face's value less the owner's
        if f < inner:
            forward = sum_rows(load(from_owner, f) * load(slope, a))
            backward = sum_rows(load(from_neighbour, f) * load(slope, b)) + jump
            excess = where_positive(flux, forward, backward)
        friction = load(nu, 0) * load(conductance, f) * jump
        store(out, a, load(out, a) + friction - flux * excess)
        store(out, b, load(out, b) - friction + flux * (excess - jump))


@compiled
def euler(per_volume: Blocks, dt: Blocks, change: Blocks, u: Blocks) -> None:
    """u += dt change / V in the cells. Clears `change` for the next round."""
    for cell in range(len(per_volume)):
        store(u, cell, load(u, cell) + load(dt, 0) * load(per_volume, cell) * load(change, cell))
    for node in range(len(change)):
        store(change, node, zeros_like(load(change, 0)))


@compiled
def courant_rate(start: Index, node: Index, weights: Blocks, u: Blocks, out: Blocks) -> None:
    """The largest sum of |flux| / 2V that a cell's own velocity gives."""
    largest = zeros_like(load(out, 0))
    for cell in range(len(start) - 1):
        rate = zeros_like(largest)
        for k in range(start[cell], start[cell + 1]):
            flux = sum_rows(load(weights, k) * transpose(load(u, cell) + load(u, node[k])))
            rate += where_positive(flux, flux, 0 - flux)
        largest = where_positive(rate - largest, rate, largest)
    store(out, 0, largest * 0.5)


@compiled
def linearisation_errors(
    volume: Blocks,
    u: Blocks,
    slope: Blocks,
    states: Blocks,
    slopes: Blocks,
    which: Index,
    out: Blocks,
) -> None:
    """Partial sums of E_lin, the integral of |d . grad(d)|, for d = u - each chosen state."""
    size = len(volume)
    for n in range(len(which)):
        store(out, n, zeros_like(load(out, 0)))
    for begin in range(0, size, 128):  # a stretch of u stays in the cache for all the states
        for n in range(len(which)):
            first = which[n] * size
            gathered = zeros_like(load(out, 0))
            for i in range(begin, min(begin + 128, size)):
                d = transpose(load(u, i) - load(states, first + i))
                term = transpose(sum_rows(d * (load(slope, i) - load(slopes, first + i))))
                gathered += load(volume, i) * sqrt(sum_rows(term * term))
            store(out, n, load(out, n) + gathered)


@compiled
def term_sizes(
    weights: Blocks,
    u: Blocks,
    slope: Blocks,
    states: Blocks,
    slopes: Blocks,
    first: int,
    out: Blocks,
) -> None:
    """Partial sums, for each row of weights, of the neglected term and of the kept ones."""
    neglected = kept = zeros_like(load(weights, 0))
    for i in range(len(weights)):
        state, state_slope = load(states, first + i), load(slopes, first + i)
        d, d_slope = transpose(load(u, i) - state), load(slope, i) - state_slope
        square = transpose(sum_rows(d * d_slope))
        cross = transpose(sum_rows(d * state_slope + transpose(state) * d_slope))
        neglected += load(weights, i) * sqrt(sum_rows(square * square))
        kept += load(weights, i) * sqrt(sum_rows(cross * cross))
    store(out, 0, neglected)
    store(out, 1, kept)


@compiled
def exchange(fields: np.ndarray, members: Index, count: int, group: np.ndarray, back: bool) -> None:
    """Copy members of (fields, values, lanes) into the lanes of a group, or back."""
    lanes = fields.shape[2]
    if lanes == group.shape[1] == 1:
        only, alone = fields.reshape(-1)[:count], group.reshape(-1)[:count]
        return _copy(alone, only) if back else _copy(only, alone)
    for begin in range(0, count, STRETCH):
        for slot in range(len(members)):
            field, lane = divmod(members[slot], lanes)
            own = fields[field, begin : min(begin + STRETCH, count), lane]
            shared = group[begin : begin + STRETCH, slot]
            source, target = (shared, own) if back else (own, shared)
            for i in range(len(own)):
                target[i] = source[i]


@compiled
def add_rows(rows: np.ndarray, which: Index, field: np.ndarray) -> None:
    """Add a chosen row to each lane of (values, lanes)."""
    for begin in range(0, rows.shape[1], STRETCH):
        for lane in range(len(which)):
            source, target = rows[which[lane], begin : begin + STRETCH], field[begin:, lane]
            for i in range(len(source)):
                target[i] += source[i]


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """For one lane: both are contiguous, so this compiles to vectors."""
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def to_lanes(rows: np.ndarray, field: np.ndarray) -> None:
    """Copy (members, values) into (values, lanes). Spare lanes become zero."""
    if field.shape[1] == 1:
        return _copy(rows[0], field.reshape(-1))
    for begin in range(0, rows.shape[1], STRETCH):
        field[begin : begin + STRETCH, len(rows) :] = 0
        for lane in range(len(rows)):
            source, target = rows[lane, begin : begin + STRETCH], field[begin:, lane]
            for i in range(len(source)):
                target[i] = source[i]


@compiled
def from_lanes(field: np.ndarray, rows: np.ndarray) -> None:
    """The reverse of `to_lanes`."""
    if field.shape[1] == 1:
        return _copy(field.reshape(-1)[: rows.shape[1]], rows[0])
    for begin in range(0, rows.shape[1], STRETCH):
        for lane in range(len(rows)):
            source, target = field[begin:, lane], rows[lane, begin : begin + STRETCH]
            for i in range(len(target)):
                target[i] = source[i]


@compiled
def lane_to_chunks(source: np.ndarray, lane: int, cells: int, target: np.ndarray) -> None:
    """One lane of (cells, components, lanes), into (cells / 8, components, 8)."""
    for component in range(source.shape[1]):
        for cell in range(np.uint64(cells)):
            target[cell >> np.uint64(3), component, cell & np.uint64(7)] = source[
                cell, component, lane
            ]


@compiled
def peak(values: np.ndarray) -> float:
    """The largest size among float32 values; not a number, if any is none."""
    bits = np.uint32(0)  # sizes are ordered as their bits are, and those compare in vectors
    for each in values.view(np.uint32):
        bits = max(bits, np.uint32(each & np.uint32(0x7FFFFFFF)))
    return float(np.uint32(bits).view(np.float32))
