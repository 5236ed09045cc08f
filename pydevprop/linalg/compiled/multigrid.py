"""Conjugate gradients with a multigrid V-cycle. linalg/multigrid.py lays out the levels.

The rows of all levels share one numbering, the finest first. They are taken a pack at a time, as
blocks of (1, PACK, lanes). Sums are taken stripe by stripe, so no result depends on the threads.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from .loops import Blocks, Index
from .packs import ALL, gather
from .simd import (
    any_positive,
    load,
    shaped_like,
    store,
    sum_rows,
    transpose,
    where_positive,
    zeros_like,
)
from .team import Teammate, own_range, wait_for_team

inner = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = njit(inline="always")
MOST_CYCLES = 60  # twenty reach single precision on a usual mesh
LEAST_RESIDUAL = 1e-12  # of the first one, both squared: beyond that is only rounding
# Of the solution's last change, which the next guess repeats. All of it would add too much noise.
TREND = 0.8
ALIGNMENT, CURVATURE, CHANGE, TOTAL, SQUARE = range(SUMS := 5)


class Sliced(NamedTuple):
    """A sparse matrix in sliced ELLPACK form: each pack of rows is padded to its longest."""

    start: Index
    column: np.ndarray  # packs of indices
    value: Blocks


class Levels(NamedTuple):
    """Each level's matrix is `earlier` + `rest` + the smoother's diagonal."""

    earlier: Sliced  # towards the packs that a forward sweep has passed
    rest: Sliced
    per_diagonal: Blocks  # zero in a blank row
    row_sum: Blocks  # of the finest matrix
    restriction: Sliced
    prolongation: Sliced  # on the coarsest level, the inverse
    stripes: Index  # their first packs. Only those next to each other are coupled
    first_stripe: Index  # of each level
    cells: int


class Vector(NamedTuple):
    """Two views of one array."""

    packs: Blocks
    rows: Blocks


class Vectors(NamedTuple):
    source: Vector  # on all levels; on the finest, the residual of conjugate gradients
    correction: Vector
    residual: Vector
    direction: Vector  # on the finest level
    sums: Blocks  # SUMS for each stripe of that
    older: Blocks  # the guess that the last call was given
    trend: Blocks  # one block: zero in a lane that took a single cycle, whose change is only noise


@inlined
def product(matrix: Sliced, pack: int, x: Vector) -> Any:
    total = zeros_like(load(x.packs, 0))
    for k in range(matrix.start[pack], matrix.start[pack + 1]):
        total += load(matrix.value, k) * shaped_like(gather(x.rows, matrix.column, k, ALL), total)
    return total


@inlined
def product_of_rises(matrix: Sliced, pack: int, x: Vector, own: Any) -> Any:
    total = zeros_like(own)
    for k in range(matrix.start[pack], matrix.start[pack + 1]):
        beyond = shaped_like(gather(x.rows, matrix.column, k, ALL), own)
        total += load(matrix.value, k) * (beyond - own)
    return total


@inlined
def applied(levels: Levels, pack: int, x: Vector) -> Any:
    """The finest matrix, by differences: a rounded diagonal swamps a thin cell's weak links."""
    own = load(x.packs, pack)
    coupled = product_of_rises(levels.earlier, pack, x, own)
    return coupled + product_of_rises(levels.rest, pack, x, own) + load(levels.row_sum, pack) * own


@inlined
def packs_of(levels: Levels, level: int, mate: Teammate) -> range:
    first = levels.stripes[levels.first_stripe[level]]
    own = own_range(mate, levels.stripes[levels.first_stripe[level + 1]] - first)
    return range(first + own.start, first + own.stop)


@inner
def smooth(levels: Levels, work: Vectors, level: int, mate: Teammate, forwards: bool) -> None:
    """Gauss-Seidel over the even stripes and then the odd ones, from zero; or back again."""
    x = work.correction
    for turn in range(2):
        first = levels.first_stripe[level] + (turn if forwards else 1 - turn)
        for i in own_range(mate, (levels.first_stripe[level + 1] - first + 1) // 2):
            begin = levels.stripes[first + 2 * i]
            end = levels.stripes[first + 2 * i + 1]
            for step in range(end - begin):
                pack = begin + step if forwards else end - 1 - step
                left = load(work.source.packs, pack) - product(levels.earlier, pack, x)
                if not forwards:
                    left -= product(levels.rest, pack, x)
                store(x.packs, pack, left * load(levels.per_diagonal, pack))
        wait_for_team(mate)


@inner
def multiply(
    matrix: Sliced, x: Vector, y: Vector, packs: range, sign: np.float32, adds: bool
) -> None:
    for pack in packs:
        found = product(matrix, pack, x) * sign
        store(y.packs, pack, found + load(y.packs, pack) if adds else found)


@inner
def v_cycle(levels: Levels, work: Vectors, mate: Teammate) -> None:
    """From the finest level's source to its correction."""
    coarsest = len(levels.first_stripe) - 2
    one = np.float32(1)
    for level in range(coarsest):
        smooth(levels, work, level, mate, np.bool_(True))
        packs = packs_of(levels, level, mate)
        multiply(levels.rest, work.correction, work.residual, packs, -one, np.bool_(False))
        wait_for_team(mate)
        packs = packs_of(levels, level + 1, mate)
        multiply(levels.restriction, work.residual, work.source, packs, one, np.bool_(False))
        wait_for_team(mate)
    for level in range(coarsest, -1, -1):
        finer = level < coarsest
        known = work.correction if finer else work.source
        packs = packs_of(levels, level, mate)
        multiply(levels.prolongation, known, work.correction, packs, one, finer)
        wait_for_team(mate)
        if finer:
            smooth(levels, work, level, mate, np.bool_(False))


@inlined
def note(work: Vectors, stripe: int, which: int, by_row: Any) -> None:
    store(work.sums, SUMS * stripe + which, sum_rows(transpose(by_row)))


@inlined
def total_of(work: Vectors, which: int) -> Any:
    total = zeros_like(load(work.sums, 0))
    for index in range(which, len(work.sums), SUMS):
        total += load(work.sums, index)
    return total


@inlined
def ratio(above: Any, below: Any) -> Any:
    """Zero where nothing is left to solve."""
    return where_positive(below, above / below, 0)


@njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
def solve(
    levels: Levels,
    work: Vectors,
    given: Blocks,
    x: Vector,
    tolerance: float,
    mate: Teammate,
    goes_on: bool,
) -> int:
    """Improves `x`, and replaces the `given` source by it. Returns the number of cycles.

    A lane stops once a cycle has turned its residual into an rms change of less than `tolerance`
    times the solution's standard deviation. An `x` that `goes_on` in time is extrapolated.
    """
    residual = work.source.packs
    direction = work.direction.packs
    image = work.residual.packs  # of the direction, under the matrix
    stripes = own_range(mate, levels.first_stripe[1])
    packs = range(levels.stripes[stripes.start], levels.stripes[stripes.stop])
    nothing = zeros_like(load(given, 0))
    for pack in packs:
        last = load(x.packs, pack)
        if goes_on:
            store(x.packs, pack, last + load(work.trend, 0) * (last - load(work.older, pack)))
        store(work.older, pack, last)
    wait_for_team(mate)
    for pack in packs:
        store(residual, pack, load(given, pack) - applied(levels, pack, x))
        store(direction, pack, nothing)
    offset = load(x.rows, 0)  # keeps the pressure's level out of its variance
    wait_for_team(mate)
    before = first = zeros_like(offset)
    active = before + 1
    cycles = 0
    while cycles < MOST_CYCLES and any_positive(active):
        v_cycle(levels, work, mate)
        for stripe in stripes:
            alignment = nothing
            for pack in range(levels.stripes[stripe], levels.stripes[stripe + 1]):
                alignment += load(residual, pack) * load(work.correction.packs, pack)
            note(work, stripe, ALIGNMENT, alignment)
        wait_for_team(mate)
        now = total_of(work, ALIGNMENT)
        kept = ratio(now, before) * active
        for pack in packs:
            store(direction, pack, load(work.correction.packs, pack) + kept * load(direction, pack))
        wait_for_team(mate)

        for stripe in stripes:
            curvature = nothing
            for pack in range(levels.stripes[stripe], levels.stripes[stripe + 1]):
                store(image, pack, applied(levels, pack, work.direction))
                curvature += load(image, pack) * load(direction, pack)
            note(work, stripe, CURVATURE, curvature)
        wait_for_team(mate)
        length = ratio(now, total_of(work, CURVATURE)) * active
        for stripe in stripes:
            change = total = square = nothing
            for pack in range(levels.stripes[stripe], levels.stripes[stripe + 1]):
                store(residual, pack, load(residual, pack) - length * load(image, pack))
                moved = length * load(direction, pack)
                value = load(x.packs, pack) + moved
                store(x.packs, pack, value)
                excess = where_positive(load(levels.per_diagonal, pack), value - offset, 0)
                change += moved * moved
                total += excess
                square += excess * excess
            note(work, stripe, CHANGE, change)
            note(work, stripe, TOTAL, total)
            note(work, stripe, SQUARE, square)
        wait_for_team(mate)

        summed = total_of(work, TOTAL)
        variance = total_of(work, SQUARE) - summed * summed / levels.cells
        first = first if cycles else now
        active = where_positive(total_of(work, CHANGE) - variance * tolerance**2, active, 0)
        active = where_positive(now - first * LEAST_RESIDUAL, active, 0)
        if cycles == 0 and mate.rank == 0:
            store(work.trend, 0, active * TREND)
        before = now
        cycles += 1
    for pack in packs:
        # A source that is not finite must show in the solution.
        store(given, pack, load(x.packs, pack) + 0 * load(given, pack))
    wait_for_team(mate)
    return cycles
