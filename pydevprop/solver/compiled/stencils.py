"""What the direct step's loops share: settings, values on faces, and gradients."""

from typing import Any

from numba import njit

from ...linalg.compiled.packs import ALL, gather
from ...linalg.compiled.simd import larger, load, smaller, sum_rows, trace, transpose, zeros_like
from .arrays import Blocks, Cells, Faces, Fluxes, Limiter, Share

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
def size_of(value: Any) -> Any:
    return larger(value, 0 - value)


@inlined
def interpolated(faces: Faces, f: int, values: Blocks, mask: int) -> Any:
    there = gather(values, faces.neighbour, f, mask)
    return there + load(faces.weight, f) * (gather(values, faces.owner, f, mask) - there)


@inlined
def flux_of(faces: Faces, f: int, velocity: Blocks) -> Any:
    return sum_rows(load(faces.area, f) * transpose(interpolated(faces, f, velocity, ALL)))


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
        most = zeros_like(own) + TINY
        least = zeros_like(own) - TINY
        for side in sides:
            reached = sum_rows(load(cells.reach, side) * plain)
            most = larger(most, reached)
            least = smaller(least, reached)
        limited = plain * smaller(smaller((high + TINY) / most, (low - TINY) / least), 1)
    return plain, limited
