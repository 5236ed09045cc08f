"""What the direct step's loops share: settings, values on faces, and gradients."""

from typing import Any

from numba import njit

from ...base.tuning import MOST_OVER_MOBILITY
from ...linalg.compiled.packs import ALL, gather
from ...linalg.compiled.simd import (
    larger,
    load,
    product,
    smaller,
    sum_rows,
    trace,
    transpose,
    zeros_like,
)
from .arrays import Blocks, Cells, Edges, Faces, Fluxes, Forcing, Limiter, Share

# Without reference counts, handing arrays to another loop costs nothing.
compiled = njit(cache=True, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
# For a loop that only other loops call. Unpacking its arguments from Python would take longer to
# compile than the loop itself.
inner = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = njit(inline="always")
TINY = 1e-30
DT, END, NEWEST, OLDER, KEPT, FORGETTING, CFD_STEP = range(7)  # the order of Weights


@inlined
def dot(a: Any, b: Any) -> Any:
    return sum_rows(transpose(a * b))


@inlined
def double_dot(a: Any, b: Any) -> Any:
    return sum_rows(transpose(sum_rows(a * b)))


@inlined
def size_of(value: Any) -> Any:
    return larger(value, 0 - value)


@inlined
def interpolated(faces: Faces, f: int, values: Blocks, mask: int) -> Any:
    there = gather(values, faces.neighbour, f, mask)
    return there + load(faces.weight, f) * (gather(values, faces.owner, f, mask) - there)


@inlined
def vector_beyond(faces: Faces, f: int, vectors: Blocks) -> Any:
    """The neighbour's, as the owner sees it."""
    there = gather(vectors, faces.neighbour, f, ALL)
    if len(faces.turn):
        there = product(there, load(faces.turn, f))
    return there


@inlined
def turned_gradient(faces: Faces, f: int, gradient: Any) -> Any:
    turn = load(faces.turn, f)
    return product(transpose(turn), product(gradient, turn))


@inlined
def vector_on(faces: Faces, f: int, vectors: Blocks) -> Any:
    """Interpolated, and as a column."""
    there = vector_beyond(faces, f, vectors)
    return transpose(there + load(faces.weight, f) * (gather(vectors, faces.owner, f, ALL) - there))


@inlined
def flux_of(faces: Faces, f: int, velocity: Blocks) -> Any:
    return sum_rows(load(faces.area, f) * vector_on(faces, f, velocity))


@inlined
def edge_flux_of(faces: Faces, f: int, velocity: Blocks) -> Any:
    return sum_rows(load(faces.area, f) * transpose(interpolated(faces, f, velocity, ALL)))


@inlined
def edge_gradient(edges: Edges, f: int, in_cell: Any, compact: Any) -> Any:
    """Its cell's, but along the normal. `compact` is the area times the slope there."""
    missing = compact - sum_rows(load(edges.faces.area, f) * in_cell)
    return in_cell + load(edges.normal_over_size, f) * missing


@inlined
def remembered_flux(fluxes: Fluxes, weights: Blocks, f: int) -> Any:
    """The next lagging flux, but for the share of the new flux in it."""
    older = load(weights, OLDER) * load(fluxes.flux, f)
    return older + load(weights, KEPT) * load(fluxes.lagging, f)


@inlined
def transposed_stress(area: Any, gradient: Any) -> Any:
    """Its flux through a face, over the viscosity."""
    return sum_rows(area * transpose(gradient)) - transpose(area) * (trace(gradient) * (2 / 3))


@inlined
def per_inertia(forcing: Forcing, cell: int) -> Any:
    most = load(forcing.mobility, cell) * MOST_OVER_MOBILITY
    return smaller(1 / (1 + load(forcing.inertia, cell)), most)


@inlined
def half_of(share: Share, half: int, column: int) -> range:
    return range(share.halves[half, column], share.halves[half + 1, column])


@inlined
def whole_of(share: Share, column: int) -> range:
    return range(share.halves[0, column], share.halves[2, column])


@inlined
def gradient_of(
    cells: Cells,
    pack: int,
    weights: Blocks,
    values: Blocks,
    own: Any,
    beyond: Any,
    limiter: Limiter,
) -> tuple[Any, Any]:
    """The plain gradient, and the limited one. `beyond` says where each side's value is."""
    sides = range(cells.start[pack], cells.start[pack + 1])
    plain = zeros_like(load(weights, 0) * own)
    high = zeros_like(own)
    low = zeros_like(own)
    for side in sides:
        excess = gather(values, beyond, side, ALL) - own
        plain += load(weights, side) * excess
        high = larger(high, excess)
        low = smaller(low, excess)
    return plain, limited_gradient(cells, sides, plain, high, low, limiter)


@inlined
def limited_gradient(
    cells: Cells, sides: range, plain: Any, high: Any, low: Any, limiter: Limiter
) -> Any:
    """`high` and `low` bound the neighbours' excess over the cell."""
    margin = (high - low) * limiter.widening
    high = high + margin
    low = low - margin
    limited = plain
    if limiter.by_face:
        for side in sides:
            reach = load(cells.reach, side)
            reached = sum_rows(reach * limited)
            allowed = larger(smaller(reached, high), low)
            limited += reach * (1 / (sum_rows(reach * reach) + TINY)) * (allowed - reached)
    elif limiter.by_cell:
        most = zeros_like(high) + TINY
        least = zeros_like(high) - TINY
        for side in sides:
            reached = sum_rows(load(cells.reach, side) * plain)
            most = larger(most, reached)
            least = smaller(least, reached)
        limited = plain * smaller(smaller((high + TINY) / most, (low - TINY) / least), 1)
    return limited
