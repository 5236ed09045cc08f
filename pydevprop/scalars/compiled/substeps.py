"""The loops of a passive scalar, in float64. physics/advection.py states the linear terms."""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...physics.advection import BACKFLOW, FLUX, GRADIENT, VALUE

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nsz"})
Array = np.ndarray
MOST_VISITED = 400  # cells around one that is beyond its bounds


class Grid(NamedTuple):
    """Vectors have three components, whatever the mesh."""

    owner: Array
    neighbour: Array
    weight: Array
    conductance: Array
    area: Array
    skew: Array  # times the face's size
    from_owner: Array
    from_neighbour: Array
    per_volume: Array
    sizes: Array  # of the boundary faces, as are the next two
    is_crossed: Array
    least_weight: Array
    beyond: Array  # the cell at each coupled face; those faces come last


class Law(NamedTuple):
    """What one scalar obeys."""

    kinds: Array
    diffusivity: Array  # on the faces
    rate: Array
    central: float
    along: float
    is_tvd: bool
    tvd: tuple[float, ...]


@njit(inline="always")
def _dot(vectors: Array, i: int, others: Array, j: int) -> float:
    return (
        vectors[i, 0] * others[j, 0] + vectors[i, 1] * others[j, 1] + vectors[i, 2] * others[j, 2]
    )


@compiled
def _edges(
    grid: Grid, law: Law, flux: Array, given: Array, u: Array, out: tuple, dt: float
) -> None:
    slope, gain, sums = out
    first = len(grid.owner) - len(grid.sizes)
    for i in range(len(grid.sizes)):
        f = first + i
        cell = grid.owner[first + i]
        conductance = law.diffusivity[f] * grid.conductance[f]
        jump = 0.0
        gained = 0.0
        if law.kinds[i] == VALUE or (law.kinds[i] == BACKFLOW and flux[f] < 0):
            jump = given[i] - u[cell]
            gained = max(conductance - flux[f], 0.0) * jump
        elif law.kinds[i] == FLUX:
            gained = given[i] * grid.sizes[i]
            jump = gained / conductance if conductance > 0 else 0.0
        elif law.kinds[i] == GRADIENT:
            jump = given[i] * grid.sizes[i] / grid.conductance[f]
            gained = conductance * jump
        gain[cell] += gained
        for axis in range(3):
            slope[cell, axis] += grid.area[f, axis] * jump * grid.per_volume[cell]
        weight = grid.is_crossed[i] * abs(flux[f]) + grid.least_weight[i]
        sums[0, i] += dt * (flux[f] * u[cell] - gained)
        sums[1, i] += dt * weight * (u[cell] + jump)
        sums[2, i] += dt * weight
        sums[3, i] += dt * flux[f]
    for f, other in enumerate(grid.beyond, len(grid.owner) - len(grid.beyond)):
        cell = grid.owner[f]
        jump = u[other] - u[cell]
        share = 1 - grid.weight[f]
        central = law.diffusivity[f] * grid.conductance[f] - flux[f] * share
        gain[cell] += max(central, -flux[f], 0.0) * jump
        for axis in range(3):
            slope[cell, axis] += grid.area[f, axis] * share * jump * grid.per_volume[cell]


@compiled
def _inner(grid: Grid, law: Law, flux: Array, u: Array, slope: Array, gain: Array) -> None:
    count = len(grid.owner) - len(grid.sizes)
    for f in range(count):
        a = grid.owner[f]
        b = grid.neighbour[f]
        jump = u[b] - u[a]
        here = (1 - grid.weight[f]) * jump * grid.per_volume[a]
        there = grid.weight[f] * jump * grid.per_volume[b]
        for axis in range(3):
            slope[a, axis] += grid.area[f, axis] * here
            slope[b, axis] += grid.area[f, axis] * there
    steep, level, rise, most = law.tvd
    for f in range(count):
        a = grid.owner[f]
        b = grid.neighbour[f]
        weight = grid.weight[f]
        jump = u[b] - u[a]
        forward = flux[f] >= 0
        upwind, to_upwind = (a, 0.0) if forward else (b, jump)
        central = (1 - weight) * jump - to_upwind
        here = _dot(grid.from_owner, f, slope, upwind)
        there = _dot(grid.from_neighbour, f, slope, upwind)
        if law.is_tvd:
            r = min(max(2 * (here - there) * jump / (jump * jump + 1e-200) - 1, 0.0), 1000.0)
            share = min(steep * r, level + rise * r, most) if steep else 2 * r / (1 + r)
            excess = to_upwind + share * central
        else:
            excess = to_upwind + law.central * central + law.along * (here if forward else there)
        skewed = weight * _dot(grid.skew, f, slope, a) + (1 - weight) * _dot(grid.skew, f, slope, b)
        gained = law.diffusivity[f] * (grid.conductance[f] * jump + skewed) - flux[f] * excess
        gain[a] += gained
        gain[b] -= gained + flux[f] * jump


@compiled
def _between(ends: Array, share: float, out: Array) -> None:
    for i in range(len(out)):
        out[i] = ends[0, i] + share * (ends[1, i] - ends[0, i])


@compiled
def carry(
    grid: Grid, law: Law, ends: tuple, seconds: float, count: int, u: Array, sums: Array
) -> float:
    """Heun's method, in so many substeps. Returns what the source made.

    `ends` has the flux, the given values and what is made, each at the start and at the end.
    `sums` gains the (4, boundary faces) integrals over that time.
    """
    fluxes, givens, mades = ends
    flux = fluxes[0].copy()
    given = givens[0].copy()
    dt = seconds / count
    total = 0.0
    slope = np.zeros((len(u), 3))
    gain = np.zeros(len(u))
    guess = u.copy()
    for index in range(count):
        for stage in range(2):
            share = (index + stage) / count
            if stage:
                _between(fluxes, share, flux)
                _between(givens, share, given)
            _edges(grid, law, flux, given, guess, (slope, gain, sums), dt / 2)
            _inner(grid, law, flux, guess, slope, gain)
            for i in range(len(u)):
                made = mades[0, i] + share * (mades[1, i] - mades[0, i]) + law.rate[i] * guess[i]
                total += dt / 2 * made / grid.per_volume[i]
                value = guess[i] + dt * (gain[i] * grid.per_volume[i] + made)
                if stage:
                    value = u[i] = (u[i] + value) / 2
                guess[i] = value if abs(value) > 1e-100 else 0.0  # no denormals
                gain[i] = slope[i, 0] = slope[i, 1] = slope[i, 2] = 0.0
    return total


@compiled
def _share_out(links: tuple, volume: Array, u: Array, cell: int, ends: tuple, queue: Array) -> None:
    """Bring a cell back to a bound, and give the difference to the nearest cells with room."""
    start, beside, seen = links
    bound, sign = ends
    left = sign * (u[cell] - bound) * volume[cell]
    u[cell] = bound
    queue[0] = cell
    seen[cell] = True
    done = 0
    count = 1
    while left > 0 and done < count:
        ring = count
        room = 0.0
        for inner in queue[done:ring]:
            for other in beside[start[inner] : start[inner + 1]]:
                if not seen[other] and count < len(queue):
                    queue[count] = other
                    seen[other] = True
                    count = count + 1
                    room += max(sign * (bound - u[other]), 0.0) * volume[other]
        done = ring
        share = min(left / room, 1.0) if room > 0 else 0.0
        for other in queue[ring:count]:
            u[other] += sign * share * max(sign * (bound - u[other]), 0.0)
        left = max(left - room, 0.0)
    u[cell] += sign * left / volume[cell]
    for other in queue[:count]:
        seen[other] = False


@compiled
def confine(
    start: Array, beside: Array, volume: Array, u: Array, bounds: tuple, slack: float
) -> None:
    """Keep values within `slack` of their bounds, and keep their total."""
    links = (start, beside, np.zeros(len(u), np.bool_))
    queue = np.empty(MOST_VISITED, np.int64)
    for cell in range(len(u)):
        if u[cell] < bounds[0] - slack:
            _share_out(links, volume, u, cell, (bounds[0], -1.0), queue)
        elif u[cell] > bounds[1] + slack:
            _share_out(links, volume, u, cell, (bounds[1], 1.0), queue)


@compiled
def clip_keeping_total(volume: Array, u: Array, bounds: tuple) -> bool:
    """Clip to the bounds, and share the difference among all cells. Says whether they had room.

    It goes first to the cells that are far from both bounds, so that what is unmixed stays so.
    """
    low, high = bounds
    outside = 0
    for i in range(len(u)):
        outside += (u[i] < low) | (u[i] > high)
    if not outside:
        return True
    if low == -np.inf:
        low = min(u.min(), high)
    if high == np.inf:
        high = max(u.max(), low)
    excess = 0.0
    above = 0.0
    below = 0.0
    mixed = 0.0
    for i in range(len(u)):
        clipped = min(max(u[i], low), high)
        excess += volume[i] * (u[i] - clipped)
        above += volume[i] * (high - clipped)
        below += volume[i] * (clipped - low)
        mixed += volume[i] * (high - clipped) * (clipped - low)
    room = above if excess > 0 else below
    if abs(excess) >= room and excess != 0:
        return False
    # With more than this factor, a cell near a bound would cross it.
    factor = min(abs(excess) / mixed, 1 / (high - low)) if mixed > 0 else 0.0
    left = abs(excess) - factor * mixed
    share = left / (room - factor * mixed) if left > 1e-12 * abs(excess) else 0.0
    factor *= np.sign(excess)
    goal = high if excess > 0 else low
    for i in range(len(u)):
        value = min(max(u[i], low), high)
        value += factor * (high - value) * (value - low)
        u[i] = min(max(value + share * (goal - value), low), high)
    return True
