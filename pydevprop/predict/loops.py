"""The compiled loops. None allocates. `simd` explains the blocks that they work on.

Index arrays are unsigned, which spares Numba's test for negative indices.
"""

from typing import Any

import numpy as np
from numba import njit

from .simd import flip, fold, get, if_positive, nothing, put, root, total, turn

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
        even = odd = nothing(fold(get(matrix, 0) * get(x, 0)))
        k, end = np.int64(start[row]), np.int64(start[row + 1])
        while k + 1 < end:
            even += fold(get(matrix, k) * get(x, column[np.uint64(k)]))
            odd += fold(get(matrix, k + 1) * get(x, column[np.uint64(k + 1)]))
            k += 2
        if k < end:
            even += fold(get(matrix, k) * get(x, column[np.uint64(k)]))
        put(y, row, total(flip(even + odd)) * scale)


@compiled
def transposed_solve(start: Index, column: Index, matrix: Blocks, x: Blocks) -> None:
    """The transpose of a triangular `sparse_product`. It starts on blocks still in the cache."""
    for row in range(len(start) - 2, -1, -1):
        own = flip(get(x, row))
        put(x, row, nothing(own))
        for k in range(np.int64(start[row + 1]) - 1, np.int64(start[row]) - 1, -1):
            target = column[np.uint64(k)]
            put(x, target, get(x, target) + total(get(matrix, k) * own))


@compiled
def dense_product(tiles: Blocks, row_scale: Blocks, x: Blocks, y: Blocks) -> None:
    """y += tiles x, for an x that has its column scales already."""
    width = len(tiles) // len(row_scale)
    for row in range(len(row_scale)):
        gathered = nothing(get(tiles, 0) * get(x, 0))
        for k in range(width):
            gathered += get(tiles, row * width + k) * get(x, k)
        put(y, row, get(y, row) + turn(total(gathered) * get(row_scale, row)))


@compiled
def rescale(scale: Blocks, x: Blocks, y: Blocks) -> None:
    for i in range(len(scale)):
        put(y, i, get(scale, i) * get(x, i))


@compiled
def fill_boundary(host: Index, mirror: Blocks, u: Blocks) -> None:
    """The velocity on the open and slip faces, which come last."""
    first = len(u) - len(host)
    for i in range(len(host)):
        put(u, first + i, total(get(mirror, i) * flip(get(u, host[i]))))


@compiled
def gradient(start: Index, node: Index, weights: Blocks, u: Blocks, out: Blocks) -> None:
    for cell in range(len(start) - 1):
        gathered = nothing(get(out, 0))
        for k in range(start[cell], start[cell + 1]):
            gathered += get(weights, k) * get(u, node[k])
        put(out, cell, gathered)


@compiled
def poisson_source(
    start: Index, node: Index, weights: Blocks, volume: Blocks, slot: Index, u: Blocks, q: Blocks
) -> None:
    """q[slot] = -V div(u)"""
    for cell in range(len(slot)):
        gathered = nothing(flip(get(u, 0)))
        for k in range(start[cell], start[cell + 1]):
            gathered -= get(weights, k) * flip(get(u, node[k]))
        put(q, slot[cell], total(gathered) * get(volume, cell))


@compiled
def subtract_gradient(
    start: Index, slot: Index, weights: Blocks, q: Blocks, mask: Blocks, u: Blocks
) -> None:
    for cell in range(len(start) - 1):
        gathered = nothing(flip(get(u, 0)))
        for k in range(start[cell], start[cell + 1]):
            gathered += get(weights, k) * get(q, slot[k])
        put(u, cell, get(u, cell) - flip(gathered) * get(mask, 0))


@compiled
def transport(faces: Any, inner: int, nu: Blocks, u: Blocks, slope: Blocks, out: Blocks) -> None:
    """out += V (-[D(phi u_f) - u D(phi)] + nu laplacian(u)), with linear-upwind face values."""
    owner, neighbour, weight, conductance, area, from_owner, from_neighbour = faces
    for f in range(len(owner)):
        a, b = owner[f], neighbour[f]
        here, there = get(u, a), get(u, b)
        jump = there - here
        flux = total(get(area, f) * flip(there - get(weight, f) * jump))
        excess = jump  # the face's value less the owner's
        if f < inner:
            forward = total(get(from_owner, f) * get(slope, a))
            backward = total(get(from_neighbour, f) * get(slope, b)) + jump
            excess = if_positive(flux, forward, backward)
        friction = get(nu, 0) * get(conductance, f) * jump
        put(out, a, get(out, a) + friction - flux * excess)
        put(out, b, get(out, b) - friction + flux * (excess - jump))


@compiled
def euler(per_volume: Blocks, dt: Blocks, change: Blocks, u: Blocks) -> None:
    """u += dt change / V in the cells. Clears `change` for the next round."""
    for cell in range(len(per_volume)):
        put(u, cell, get(u, cell) + get(dt, 0) * get(per_volume, cell) * get(change, cell))
    for node in range(len(change)):
        put(change, node, nothing(get(change, 0)))


@compiled
def courant_rate(start: Index, node: Index, weights: Blocks, u: Blocks, out: Blocks) -> None:
    """The largest sum of |flux| / 2V that a cell's own velocity gives."""
    largest = nothing(get(out, 0))
    for cell in range(len(start) - 1):
        rate = nothing(largest)
        for k in range(start[cell], start[cell + 1]):
            flux = total(get(weights, k) * flip(get(u, cell) + get(u, node[k])))
            rate += if_positive(flux, flux, 0 - flux)
        largest = if_positive(rate - largest, rate, largest)
    put(out, 0, largest * 0.5)


@compiled
def peak(u: Blocks, out: Blocks) -> None:
    """The largest speed, or not a number if any value is not finite."""
    largest = poison = nothing(get(out, 0))
    for node in range(len(u)):
        square = total(flip(get(u, node) * get(u, node)))
        largest = if_positive(square - largest, square, largest)
        poison += square
    put(out, 0, root(largest) + if_positive(3e38 - poison, 0, poison))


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
        put(out, n, nothing(get(out, 0)))
    for begin in range(0, size, 128):  # a stretch of u stays in the cache for all the states
        for n in range(len(which)):
            first = which[n] * size
            gathered = nothing(get(out, 0))
            for i in range(begin, min(begin + 128, size)):
                d = flip(get(u, i) - get(states, first + i))
                term = flip(total(d * (get(slope, i) - get(slopes, first + i))))
                gathered += get(volume, i) * root(total(term * term))
            put(out, n, get(out, n) + gathered)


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
    """Partial sums, for each row of weights, of the neglected term, the kept, |d| and |u|."""
    neglected = kept = size = speed = nothing(get(weights, 0))
    for i in range(len(weights)):
        state, state_slope = get(states, first + i), get(slopes, first + i)
        d, d_slope = flip(get(u, i) - state), get(slope, i) - state_slope
        square = flip(total(d * d_slope))
        cross = flip(total(d * state_slope + flip(state) * d_slope))
        neglected += get(weights, i) * root(total(square * square))
        kept += get(weights, i) * root(total(cross * cross))
        size += get(weights, i) * root(total(d * d))
        speed += get(weights, i) * root(total(flip(get(u, i) * get(u, i))))
    put(out, 0, neglected)
    put(out, 1, kept)
    put(out, 2, size)
    put(out, 3, speed)


@compiled
def exchange(fields: np.ndarray, members: Index, count: int, group: np.ndarray, back: bool) -> None:
    """Copy members of (fields, values, lanes) into the lanes of a group, or back."""
    lanes = fields.shape[2]
    for begin in range(0, count, STRETCH):
        for slot in range(len(members)):
            field, lane = divmod(members[slot], lanes)
            own = fields[field, begin : min(begin + STRETCH, count), lane]
            shared = group[begin : begin + STRETCH, slot]
            source, target = (shared, own) if back else (own, shared)
            for i in range(len(own)):
                target[i] = source[i]


@compiled
def add_rows(rows: np.ndarray, which: Index, sign: float, field: np.ndarray) -> None:
    """Add a chosen row to each lane of (values, lanes)."""
    for begin in range(0, rows.shape[1], STRETCH):
        for lane in range(len(which)):
            source, target = rows[which[lane], begin : begin + STRETCH], field[begin:, lane]
            for i in range(len(source)):
                target[i] += np.float32(sign) * source[i]


@compiled
def lane_to_chunks(source: np.ndarray, lane: int, cells: int, target: np.ndarray) -> None:
    """One lane of (cells, components, lanes), into (cells / 8, components, 8)."""
    for component in range(source.shape[1]):
        for cell in range(np.uint64(cells)):
            target[cell >> np.uint64(3), component, cell & np.uint64(7)] = source[
                cell, component, lane
            ]
