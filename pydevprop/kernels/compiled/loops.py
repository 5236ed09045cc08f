"""The dense product, the search, and copies between layouts. None of these allocates."""

import numpy as np

from ...linalg.compiled.loops import STRETCH, Blocks, Index, compiled, copy_values
from ...linalg.compiled.simd import (
    load,
    prefetch,
    sqrt,
    store,
    sum_rows,
    swap_lanes,
    transpose,
    zeros_like,
)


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
        state = load(states, first + i)
        state_slope = load(slopes, first + i)
        d = transpose(load(u, i) - state)
        d_slope = load(slope, i) - state_slope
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
        only = fields.reshape(-1)[:count]
        alone = group.reshape(-1)[:count]
        return copy_values(alone, only) if back else copy_values(only, alone)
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
            source = rows[which[lane], begin : begin + STRETCH]
            target = field[begin:, lane]
            for i in range(len(source)):
                target[i] += source[i]


@compiled
def lane_to_chunks(source: np.ndarray, lane: int, cells: int, target: np.ndarray) -> None:
    """One lane of (cells, components, lanes), into (cells / 8, components, 8)."""
    for component in range(source.shape[1]):
        for cell in range(np.uint64(cells)):
            target[cell >> np.uint64(3), component, cell & np.uint64(7)] = source[
                cell, component, lane
            ]
