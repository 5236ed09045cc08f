"""The compiled loops of the direct step. fv/direct.py states what they compute.

Cells are numbered front by front, and inner faces by their later cell. So one sweep finds the
gradients, the face fluxes and the new values of a stage, each a little behind the one before.
Gradients and rates live in small rings that stay in the cache.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ...base.tuning import DIRECT_STABILITY, LEAST_KEEP
from .loops import sparse_product, transposed_solve
from .simd import larger, load, smaller, store, sum_rows, transpose, where_positive, zeros_like

# Without reference counts, handing arrays to another loop costs nothing.
compiled = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
inlined = njit(inline="always")
Blocks = np.ndarray
Index = np.ndarray
TINY = 1e-30
NO_LIMITER, CELL_LIMITED, CELL_MD_LIMITED = 0, 1, 2
DT, END, NEWEST, OLDER, KEPT, FORGETTING = range(6)  # the order of Weights


class Cells(NamedTuple):
    start: Index  # of each cell's sides
    node: Index  # beyond each side
    weights: Blocks  # of the velocity's gradient
    reach: Blocks  # to each side's centre
    direction: Blocks  # the reach over its square
    side_slot: Index  # of the pressure beyond each side
    pressure_weights: Blocks
    slot: Index  # of each node's pressure
    per_volume: Blocks
    conductance: Blocks  # the sum over each cell's faces
    # For each stretch of the sweep, where these end: its cells, its inner faces, its boundary
    # faces among `Edges.by_owner`, and the cells that it completes.
    stretches: Index


class Faces(NamedTuple):
    owner: Index
    neighbour: Index
    weight: Blocks  # 1 on an open face, whose flux is that of its cell's velocity
    conductance: Blocks
    area: Blocks
    skew: Blocks
    from_owner: Blocks
    from_neighbour: Blocks


class Edges(NamedTuple):
    """The boundary faces."""

    by_owner: Index
    normal_over_size: Blocks
    leaving: Blocks  # for each open and slip face, takes its cell's velocity to its own
    entering: Blocks  # the same where the flow enters
    given: Blocks  # and what is added there
    loses_pressure: Blocks  # for each open face, 1 or 0
    keeps_gap: Blocks  # for each boundary face, 1 or 0
    identity: Blocks
    level: int  # the slot at which the pressure is zero, or -1
    first_open: int  # slot


class Scheme(NamedTuple):
    central: np.float32
    along: np.float32
    bounded: bool
    is_tvd: bool
    tvd: tuple[np.float32, ...]
    limiter: int
    widening: np.float32
    limits_convection: bool
    limits_stress: bool
    upwind_share: np.float32


class Work(NamedTuple):
    velocity: Blocks  # on the nodes
    guess: Blocks  # the same, after the first stage
    push: Blocks  # the pressure's gradient
    pressure: Blocks  # by slot
    pressure_rows: Blocks  # the same, as the factor takes it
    flux: Blocks
    lagging: Blocks
    gap: Blocks  # the flux less that of the interpolated velocity
    damping: Blocks  # in the cells
    stiffness: Blocks  # the same: the Courant number per second, and the rate of diffusion
    slopes: Blocks  # rings
    stresses: Blocks
    rates: Blocks
    weights: Blocks
    fixed: Blocks  # the controls of each substep's start, and of the last one's end
    pressures: Blocks
    nu: Blocks


@inlined
def dot(a: Any, b: Any) -> Any:
    return sum_rows(transpose(a * b))


@inlined
def size_of(value: Any) -> Any:
    return larger(value, 0 - value)


@inlined
def interpolated_flux(faces: Faces, f: Any, velocity: Blocks) -> Any:
    there = load(velocity, faces.neighbour[f])
    between = there + load(faces.weight, f) * (load(velocity, faces.owner[f]) - there)
    return sum_rows(load(faces.area, f) * transpose(between))


@inlined
def viscous_flux(area: Any, gradient: Any, identity: Any) -> Any:
    """Of the transposed part of the stress, over the viscosity."""
    divergence = sum_rows(transpose(sum_rows(gradient * identity)))
    return sum_rows(area * transpose(gradient)) - transpose(area) * (divergence * (2 / 3))


@compiled
def fill_edges(faces: Faces, edges: Edges, flux: Blocks, velocity: Blocks) -> None:
    """The velocity on the open and slip faces, which come last."""
    count = len(edges.leaving)
    for i in range(count):
        f = len(faces.owner) - count + i
        inside = transpose(load(velocity, faces.owner[f]))
        leaving = sum_rows(load(edges.leaving, i) * inside)
        entering = sum_rows(load(edges.entering, i) * inside) + load(edges.given, i)
        store(velocity, faces.neighbour[f], where_positive(0 - load(flux, f), entering, leaving))


@compiled
def gradients(cells: Cells, scheme: Scheme, work: Work, u: Blocks, first: int, last: int) -> None:
    ring = np.uint64(len(work.rates) - 1)
    for cell in range(np.uint64(first), np.uint64(last)):
        own, sides = load(u, cell), range(cells.start[cell], cells.start[cell + np.uint64(1)])
        plain = zeros_like(load(work.slopes, 0))
        high = low = zeros_like(own)
        for side in sides:
            excess = load(u, cells.node[side]) - own
            plain += load(cells.weights, side) * excess
            high, low = larger(high, excess), smaller(low, excess)
        margin = (high - low) * scheme.widening
        high, low, limited = high + margin, low - margin, plain
        if scheme.limiter == CELL_MD_LIMITED:
            for side in sides:
                reached = sum_rows(load(cells.reach, side) * limited)
                allowed = larger(smaller(reached, high), low)
                limited += load(cells.direction, side) * (allowed - reached)
        elif scheme.limiter == CELL_LIMITED:
            most, least = zeros_like(own) + TINY, zeros_like(own) - TINY
            for side in sides:
                reached = sum_rows(load(cells.reach, side) * plain)
                most, least = larger(most, reached), smaller(least, reached)
            limited = plain * smaller(smaller((high + TINY) / most, (low - TINY) / least), 1)
        store(work.slopes, cell & ring, limited if scheme.limits_convection else plain)
        store(work.stresses, cell & ring, limited if scheme.limits_stress else plain)
        store(work.rates, cell & ring, zeros_like(own))


@inlined
def convecting_flux(faces: Faces, work: Work, f: Any, second: bool) -> Any:
    """The second stage also leaves in `lagging` all that is known of its next value."""
    if not second:
        return load(work.lagging, f)
    w = work.weights
    remembered = load(w, OLDER) * load(work.flux, f) + load(w, KEPT) * load(work.lagging, f)
    store(work.lagging, f, remembered)
    guessed = interpolated_flux(faces, f, work.guess) + load(work.gap, f)
    return remembered + load(w, NEWEST) * guessed


@compiled
def inner_fluxes(
    faces: Faces,
    edges: Edges,
    scheme: Scheme,
    work: Work,
    stage: int,
    first: int,
    last: int,
    now: int,
) -> None:
    ring, u = np.uint64(len(work.rates) - 1), work.guess if stage else work.velocity
    nu, identity = load(work.nu, now + stage), load(edges.identity, 0)
    for f in range(np.uint64(first), np.uint64(last)):
        a, b = faces.owner[f], faces.neighbour[f]
        jump, weight = load(u, b) - load(u, a), load(faces.weight, f)
        flux = convecting_flux(faces, work, f, stage == 1)
        backwards = 0 - flux
        to_upwind = where_positive(backwards, jump, 0)  # from the owner's value
        central = jump - weight * jump - to_upwind
        slope = where_positive(backwards, load(work.slopes, b & ring), load(work.slopes, a & ring))
        from_owner, from_neighbour = load(faces.from_owner, f), load(faces.from_neighbour, f)
        if scheme.is_tvd:
            across = dot(sum_rows((from_owner - from_neighbour) * slope), jump)
            r = smaller(larger(2 * across / (dot(jump, jump) + TINY) - 1, 0), 1000)
            steep, level, rise, most = scheme.tvd
            share = (
                smaller(smaller(steep * r, level + rise * r), most) if steep else 2 * r / (1 + r)
            )
            excess = to_upwind + share * central
        else:
            along = sum_rows(where_positive(backwards, from_neighbour, from_owner) * slope)
            if scheme.bounded:
                along = along * smaller(
                    larger(dot(along, central) / (dot(along, along) + TINY), 0), 1
                )
            excess = to_upwind + scheme.central * central + scheme.along * along
        beyond = load(work.stresses, b & ring)
        gradient = beyond + weight * (load(work.stresses, a & ring) - beyond)
        stress = load(faces.conductance, f) * jump + sum_rows(load(faces.skew, f) * gradient)
        gained = (
            nu * (stress + viscous_flux(load(faces.area, f), gradient, identity)) - flux * excess
        )
        store(work.rates, a & ring, load(work.rates, a & ring) + gained)
        store(work.rates, b & ring, load(work.rates, b & ring) - gained - flux * jump)


@compiled
def edge_fluxes(
    faces: Faces, edges: Edges, work: Work, stage: int, first: int, last: int, now: int
) -> None:
    ring, u = np.uint64(len(work.rates) - 1), work.guess if stage else work.velocity
    inner = len(faces.owner) - len(edges.by_owner)
    for i in range(first, last):
        f = edges.by_owner[i]
        a, area = faces.owner[f], load(faces.area, f)
        jump, gradient = load(u, faces.neighbour[f]) - load(u, a), load(work.stresses, a & ring)
        compact = load(faces.conductance, f) * jump
        gradient += load(edges.normal_over_size, f - inner) * (compact - sum_rows(area * gradient))
        stress = compact + viscous_flux(area, gradient, load(edges.identity, 0))
        gained = (
            load(work.nu, now + stage) * stress - convecting_flux(faces, work, f, stage == 1) * jump
        )
        store(work.rates, a & ring, load(work.rates, a & ring) + gained)


@compiled
def complete(cells: Cells, work: Work, stage: int, first: int, last: int) -> None:
    """The first stage leaves its guess and its share of the new velocity; the second adds on."""
    ring, dt = np.uint64(len(work.rates) - 1), load(work.weights, DT)
    for cell in range(np.uint64(first), np.uint64(last)):
        change = load(work.rates, cell & ring) * (dt * load(cells.per_volume, cell))
        own = load(work.velocity, cell)
        stable_end = DIRECT_STABILITY * 0.5 / (dt * load(work.stiffness, cell) + TINY)
        end = larger(smaller(load(work.weights, END), stable_end), 0.5)
        if stage == 0:
            store(work.guess, cell, own + change - dt * load(work.push, cell))
        store(work.velocity, cell, own + (end if stage else 1 - end) * change)


@compiled
def sweep(
    cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, work: Work, stage: int, now: int
) -> None:
    u = work.guess if stage else work.velocity
    fill_edges(faces, edges, work.flux, u)
    for i in range(1, len(cells.stretches)):
        done, ends = cells.stretches[i - 1], cells.stretches[i]
        gradients(cells, scheme, work, u, done[0], ends[0])
        inner_fluxes(faces, edges, scheme, work, stage, done[1], ends[1], now)
        edge_fluxes(faces, edges, work, stage, done[2], ends[2], now)
        complete(cells, work, stage, done[3], ends[3])


@compiled
def pressure_sources(cells: Cells, faces: Faces, edges: Edges, work: Work, now: int) -> None:
    """The flux before its projection, and the right-hand side for the pressure."""
    w, p, inner = work.weights, work.pressure, len(faces.owner) - len(edges.by_owner)
    dt, end, per_dt = load(w, DT), load(w, END), 1 / load(w, DT)
    for slot in range(len(p)):
        store(p, slot, zeros_like(dt))
    opens, first_open = len(edges.loses_pressure), len(faces.owner) - len(edges.leaving)
    for i in range(opens):
        f = first_open + i
        before, after = (
            load(work.pressures, now * opens + i),
            load(work.pressures, (now + 1) * opens + i),
        )
        on_face = load(work.guess, faces.neighbour[f])
        loss = where_positive(0 - load(work.flux, f), dot(on_face, on_face) * 0.5, 0)
        given = before + end * (after - before) - load(edges.loses_pressure, i) * loss
        store(p, edges.first_open + i, given)
        slot = cells.slot[faces.owner[f]]
        store(p, slot, load(p, slot) + load(faces.conductance, f) * given)
    for f in range(np.uint64(len(faces.owner))):
        a, b, gap = faces.owner[f], faces.neighbour[f], load(work.gap, f)
        flux, damping = interpolated_flux(faces, f, work.velocity), load(work.damping, a)
        if f < inner:
            weight, beyond = load(faces.weight, f), load(work.push, b)
            push = beyond + weight * (load(work.push, a) - beyond)
            flux -= dt * sum_rows(load(faces.skew, f) * transpose(push))
            damping = load(work.damping, b) + weight * (damping - load(work.damping, b))
        else:
            gap = gap * load(edges.keeps_gap, f - np.uint64(inner))
        relative = smaller(size_of(gap) / (size_of(load(work.flux, f)) + TINY), 1)
        flux += gap * larger(1 - dt * damping - load(w, FORGETTING) * relative, LEAST_KEEP)
        store(work.flux, f, flux)
        store(p, cells.slot[a], load(p, cells.slot[a]) - flux * per_dt)
        if f < inner:
            store(p, cells.slot[b], load(p, cells.slot[b]) + flux * per_dt)


@compiled
def find_push(cells: Cells, work: Work, first: int, last: int, apply: bool) -> None:
    dt = load(work.weights, DT)
    for cell in range(np.uint64(first), np.uint64(last)):
        own, push = load(work.pressure, cells.slot[cell]), transpose(zeros_like(load(work.push, 0)))
        for side in range(cells.start[cell], cells.start[cell + np.uint64(1)]):
            excess = load(work.pressure, cells.side_slot[side]) - own
            push += load(cells.pressure_weights, side) * excess
        store(work.push, cell, push)
        if apply:
            store(work.velocity, cell, load(work.velocity, cell) - dt * transpose(push))


@compiled
def correct_fluxes(cells: Cells, faces: Faces, work: Work, first: int, last: int) -> None:
    dt, newest, p = load(work.weights, DT), load(work.weights, NEWEST), work.pressure
    for f in range(np.uint64(first), np.uint64(last)):
        rise = load(p, cells.slot[faces.neighbour[f]]) - load(p, cells.slot[faces.owner[f]])
        flux = load(work.flux, f) - dt * load(faces.conductance, f) * rise
        store(work.flux, f, flux)
        store(work.lagging, f, load(work.lagging, f) + newest * flux)
        store(work.gap, f, flux - interpolated_flux(faces, f, work.velocity))


@compiled
def project(cells: Cells, faces: Faces, edges: Edges, factor: Any, work: Work) -> None:
    sparse_product(*factor, 1.0, work.pressure_rows, work.pressure_rows)
    transposed_solve(*factor, work.pressure_rows)
    if edges.level >= 0:
        level = load(work.pressure, edges.level)
        for slot in range(len(work.pressure)):
            store(work.pressure, slot, load(work.pressure, slot) - level)
    for i in range(1, len(cells.stretches)):
        done, ends = cells.stretches[i - 1], cells.stretches[i]
        find_push(cells, work, done[0], ends[0], True)
        correct_fluxes(cells, faces, work, done[1], ends[1])
    fill_edges(faces, edges, work.flux, work.velocity)
    correct_fluxes(cells, faces, work, len(faces.owner) - len(edges.by_owner), len(faces.owner))


@compiled
def substep(
    cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, factor: Any, work: Work, now: int
) -> None:
    """`now` is the row of the controls at its start."""
    fixed = len(edges.by_owner) - len(edges.leaving)
    for stage in range(2):
        sweep(cells, faces, edges, scheme, work, stage, now)
        for i in range(fixed):
            given = load(work.fixed, (now + 1) * fixed + i)
            store(work.velocity if stage else work.guess, len(cells.per_volume) + i, given)
    fill_edges(faces, edges, work.flux, work.velocity)
    pressure_sources(cells, faces, edges, work, now)
    project(cells, faces, edges, factor, work)


@compiled
def resume(cells: Cells, faces: Faces, edges: Edges, work: Work) -> None:
    """What follows from the velocity, the pressure and the flux."""
    fill_edges(faces, edges, work.flux, work.velocity)
    find_push(cells, work, 0, len(cells.per_volume), False)
    for f in range(np.uint64(len(faces.owner))):
        store(work.gap, f, load(work.flux, f) - interpolated_flux(faces, f, work.velocity))


@compiled
def rates(
    cells: Cells,
    faces: Faces,
    scheme: Scheme,
    flux: Blocks,
    damping: Blocks,
    stiffness: Blocks,
    out: Blocks,
) -> None:
    """Sets the damping. `out` has the largest viscosity, and gets two maxima over the cells.

    Those are the Courant number per second, and that plus the rate of diffusion.
    """
    count, nu = len(cells.per_volume), load(out, 0)
    for cell in range(count):
        store(damping, cell, zeros_like(nu))
    for f in range(np.uint64(len(faces.owner))):
        through = size_of(load(flux, f)) * 0.5
        for cell in (faces.owner[f], faces.neighbour[f]):
            if cell < count:
                store(damping, cell, load(damping, cell) + through)
    courant = fastest = poison = zeros_like(nu)
    for cell in range(count):
        convective = load(damping, cell) * load(cells.per_volume, cell)
        viscous = nu * load(cells.conductance, cell) * load(cells.per_volume, cell)
        courant, fastest = larger(courant, convective), larger(fastest, convective + viscous)
        store(damping, cell, convective * scheme.upwind_share + viscous)
        store(stiffness, cell, convective + viscous)
        poison += convective
    store(out, 0, courant)
    store(out, 1, where_positive(3e38 - poison, fastest, poison))


@compiled
def advance(
    cells: Cells,
    faces: Faces,
    edges: Edges,
    scheme: Scheme,
    factor: Any,
    work: Work,
    readout: Any,
    first: int,
    last: int,
    held: bool,
) -> None:
    """Take substeps, and note each one's readings. Controls that are `held` have two rows."""
    of_pressure, of_velocity, flat, from_pressure, from_velocity = readout
    for index in range(first, last):
        substep(cells, faces, edges, scheme, factor, work, 0 if held else index)
        sparse_product(*of_pressure, 1.0, work.pressure, from_pressure[index])
        sparse_product(*of_velocity, 1.0, flat, from_velocity[index])
