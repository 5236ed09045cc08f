"""The compiled loops of the direct step. solver/statement.py states what they compute.

Cells are numbered front by front, and inner faces by their later cell. So one sweep finds the
gradients, the face fluxes and the new values of a stage, each a little behind the one before.
Gradients and rates live in small rings that stay in the cache.

The SIMD lanes hold the members of an ensemble. For a single member they hold a *pack* of
consecutive cells or inner faces instead, and the same loops run over packs.
"""

from typing import Any

from ...base.tuning import EULER_STABILITY, MOST_DROPPED
from ...linalg.compiled.loops import solve_in_place, sparse_product
from ...linalg.compiled.simd import (
    gather,
    larger,
    load,
    scatter,
    scatter_add,
    smaller,
    store,
    sum_rows,
    transpose,
    where_positive,
    zeros_like,
)
from .arrays import Blocks, Cells, Edges, Faces, Fluxes, Scheme, Work
from .lines import solve_lines
from .stencils import (
    ALL,
    CFD_STEP,
    DT,
    END,
    FORGETTING,
    KEPT,
    NEWEST,
    OLDER,
    TINY,
    compiled,
    dot,
    flux_of,
    gradient_of,
    inlined,
    inner,
    interpolated,
    size_of,
    transposed_stress,
)


@inlined
def convecting_flux(faces: Faces, fluxes: Fluxes, work: Work, f: int, stage: int) -> Any:
    """The second stage also leaves in `lagging` all that is known of its next value."""
    if stage == 0:
        return load(fluxes.lagging, f)
    w = work.weights
    remembered = load(w, OLDER) * load(fluxes.flux, f) + load(w, KEPT) * load(fluxes.lagging, f)
    store(fluxes.lagging, f, remembered)
    return remembered + load(w, NEWEST) * (
        flux_of(faces, f, work.guess) + load(fluxes.flux_mismatch, f)
    )


@inlined
def kept_mismatch(
    faces: Faces, fluxes: Fluxes, work: Work, f: int, damping: Any, opening: Any
) -> Any:
    """The Rhie-Chow term: what pisoFoam keeps of the flux mismatch, and what is held back."""
    flux_mismatch = load(fluxes.flux_mismatch, f)
    w = work.weights
    relative = smaller(size_of(flux_mismatch) / (size_of(load(fluxes.flux, f)) + TINY), 1)
    wanted = load(w, DT) * damping + load(w, FORGETTING) * relative
    lost = smaller(smaller(wanted, MOST_DROPPED), 1 - load(faces.least_keep, f))
    return flux_mismatch * (1 - lost) + load(w, DT) * opening * (wanted - lost) / (wanted + TINY)


@inner
def fill_edges(edges: Edges, work: Work, velocity: Blocks) -> None:
    """The velocity on the open and slip faces, which come last."""
    first = len(edges.by_owner) - len(edges.leaving)
    for i in range(len(edges.leaving)):
        inside = transpose(gather(velocity, edges.faces.owner, first + i, ALL))
        leaving = sum_rows(load(edges.leaving, i) * inside)
        entering = sum_rows(load(edges.entering, i) * inside) + load(edges.given, i)
        value = where_positive(0 - load(work.edge.flux, first + i), entering, leaving)
        scatter(velocity, edges.faces.neighbour, first + i, ALL, value)


@inner
def gradients(cells: Cells, scheme: Scheme, work: Work, u: Blocks, first: int, last: int) -> None:
    ring = len(work.rates) - 1
    for pack in range(first, last):
        own = gather(u, cells.own, pack, ALL)
        plain, limited = gradient_of(cells, pack, cells.weights, u, own, cells.node, scheme.limiter)
        scatter(work.slopes, cells.own, pack, ring, limited if scheme.limits_convection else plain)
        scatter(work.stresses, cells.own, pack, ring, limited if scheme.limits_stress else plain)


@inner
def inner_fluxes(
    faces: Faces, scheme: Scheme, work: Work, stage: int, first: int, last: int, now: int
) -> None:
    ring = len(work.rates) - 1
    u = work.guess if stage else work.velocity
    nu = load(work.nu, now + stage)
    identity = load(scheme.identity, 0)
    for f in range(first, last):
        jump = gather(u, faces.neighbour, f, ALL) - gather(u, faces.owner, f, ALL)
        flux = convecting_flux(faces, work.inner, work, f, stage)
        backwards = 0 - flux
        to_upwind = where_positive(backwards, jump, 0)  # from the owner's value
        central = jump - load(faces.weight, f) * jump - to_upwind
        beyond = gather(work.slopes, faces.neighbour, f, ring)
        here = gather(work.slopes, faces.owner, f, ring)
        slope = where_positive(backwards, beyond, here)
        from_owner = load(faces.from_owner, f)
        from_neighbour = load(faces.from_neighbour, f)
        excess = to_upwind
        if scheme.is_tvd:
            across = dot(sum_rows((from_owner - from_neighbour) * slope), jump)
            r = smaller(larger(2 * across / (dot(jump, jump) + TINY) - 1, 0), 1000)
            steep, level, rise, most = scheme.tvd
            share = (
                smaller(smaller(steep * r, level + rise * r), most) if steep else 2 * r / (1 + r)
            )
            excess = to_upwind + share * central
        if scheme.is_blended or not scheme.is_tvd:
            along = sum_rows(where_positive(backwards, from_neighbour, from_owner) * slope)
            if scheme.bounded:
                share = dot(along, central) / (dot(along, along) + TINY)
                along = along * smaller(larger(share, 0), 1)
            plain = to_upwind + scheme.central * central + scheme.along * along
            if scheme.is_blended:
                per_flux = load(faces.conductance, f) / (
                    sum_rows(load(faces.area, f) * load(faces.area, f)) + TINY
                )
                courant = load(work.weights, CFD_STEP) * size_of(flux) * per_flux
                (low, high) = scheme.blend
                plain = excess + smaller(larger((courant - low) / (high - low), 0), 1) * (
                    plain - excess
                )
            excess = plain
        gradient = interpolated(faces, f, work.stresses, ring)
        stress = load(faces.conductance, f) * jump + sum_rows(load(faces.skew, f) * gradient)
        stress += transposed_stress(load(faces.area, f), gradient, identity)
        gained = (nu + load(work.inner.eddy, f)) * stress - flux * excess
        scatter_add(work.rates, faces.owner, f, ring, gained)
        scatter_add(work.rates, faces.neighbour, f, ring, backwards * jump - gained)


@inner
def edge_fluxes(
    edges: Edges, scheme: Scheme, work: Work, stage: int, first: int, last: int, now: int
) -> None:
    faces = edges.faces
    ring = len(work.rates) - 1
    u = work.guess if stage else work.velocity
    for i in range(first, last):
        f = edges.by_owner[i]
        jump = gather(u, faces.neighbour, f, ALL) - gather(u, faces.owner, f, ALL)
        area = load(faces.area, f)
        compact = load(faces.conductance, f) * jump
        gradient = gather(work.stresses, faces.owner, f, ring)
        gradient += load(edges.normal_over_size, f) * (compact - sum_rows(area * gradient))
        stress = compact + transposed_stress(area, gradient, load(scheme.identity, 0))
        carried = convecting_flux(faces, work.edge, work, f, stage) * jump
        nu = load(work.nu, now + stage) + load(work.edge.eddy, f)
        scatter_add(work.rates, faces.owner, f, ring, nu * stress - carried)


@inlined
def with_sources(work: Work, cell: int, stage: int, change: Any) -> Any:
    """A stage's change, with Su + Sp u added. Where Sp damps, it is implicit."""
    dt = load(work.weights, DT)
    sp = load(work.sp, cell)
    velocity = load(work.guess if stage else work.velocity, cell)
    by_pressure = dt * load(work.grad_p, cell)
    explicit = change + dt * (load(work.su, cell) + sp * velocity) - by_pressure
    return explicit / (1 - dt * smaller(sp, 0)) + by_pressure


@inner
def complete(cells: Cells, work: Work, stage: int, first: int, last: int) -> None:
    """The first stage leaves its guess and its share of the new velocity; the second adds on."""
    ring = len(work.rates) - 1
    dt = load(work.weights, DT)
    for cell in range(first, last):
        change = load(work.rates, cell & ring) * (dt * load(cells.per_volume, cell))
        store(work.rates, cell & ring, zeros_like(change))
        if len(work.sp):
            change = with_sources(work, cell, stage, change)
        own = load(work.velocity, cell)
        stable_end = (EULER_STABILITY / 2) / (dt * load(work.stiffness, cell) + TINY)
        if len(work.lines.cell):
            store(work.line_work.change, cell, change - dt * load(work.grad_p, cell))
            stable_end = stable_end * load(cells.is_thick, cell)
        end = larger(smaller(load(work.weights, END), stable_end), 0.5)
        if stage == 0:
            store(work.guess, cell, own + change - dt * load(work.grad_p, cell))
        store(work.velocity, cell, own + (end if stage else 1 - end) * change)


@inner
def sweep(
    cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, work: Work, stage: int, now: int
) -> None:
    u = work.guess if stage else work.velocity
    fill_edges(edges, work, u)
    for i in range(1, len(cells.stretches)):
        done = cells.stretches[i - 1]
        ends = cells.stretches[i]
        gradients(cells, scheme, work, u, done[0], ends[0])
        inner_fluxes(faces, scheme, work, stage, done[1], ends[1], now)
        edge_fluxes(edges, scheme, work, stage, done[2], ends[2], now)
        complete(cells, work, stage, done[3], ends[3])


@inner
def open_pressures(edges: Edges, work: Work, now: int) -> None:
    """Puts the pressure aside, sets it on the open faces, and gives their cells its share."""
    faces = edges.faces
    p = work.pressure
    count = len(edges.loses_pressure)
    for slot in range(len(p)):
        store(work.last_pressure, slot, load(p, slot))
        store(p, slot, zeros_like(load(p, 0)))
    for i in range(count):
        f = len(edges.by_owner) - len(edges.leaving) + i
        before = load(work.pressures, now * count + i)
        given = before + load(work.weights, END) * (
            load(work.pressures, (now + 1) * count + i) - before
        )
        on_face = gather(work.guess, faces.neighbour, f, ALL)
        loss = where_positive(0 - load(work.edge.flux, f), dot(on_face, on_face) * 0.5, 0)
        given -= load(edges.loses_pressure, i) * loss
        scatter(p, faces.neighbour_slot, f, ALL, given)
        scatter_add(p, faces.owner_slot, f, ALL, load(faces.conductance, f) * given)


@inner
def pressure_sources(faces: Faces, edges: Edges, work: Work) -> None:
    """The flux before its projection, and its divergence."""
    dt = load(work.weights, DT)
    per_dt = 1 / load(work.weights, DT)
    last = work.last_pressure
    for f in range(len(faces.owner)):
        grad_p = transpose(interpolated(faces, f, work.grad_p, ALL))
        sideways = sum_rows(load(faces.skew, f) * grad_p)
        rise = gather(last, faces.neighbour_slot, f, ALL) - gather(last, faces.owner_slot, f, ALL)
        opening = (
            load(faces.conductance, f) * rise + sideways - sum_rows(load(faces.area, f) * grad_p)
        )
        damping = interpolated(faces, f, work.damping, ALL)
        flux = flux_of(faces, f, work.velocity) - dt * sideways
        flux += kept_mismatch(faces, work.inner, work, f, damping, opening)
        store(work.inner.flux, f, flux)
        scatter_add(work.pressure, faces.owner_slot, f, ALL, 0 - flux * per_dt)
        scatter_add(work.pressure, faces.neighbour_slot, f, ALL, flux * per_dt)
    for f in range(len(edges.by_owner)):
        damping = gather(work.damping, edges.faces.owner, f, ALL)
        kept = kept_mismatch(edges.faces, work.edge, work, f, damping, 0.0)
        outflow = flux_of(edges.faces, f, work.velocity) + load(edges.keeps_mismatch, f) * kept
        store(work.edge.flux, f, outflow)
        scatter_add(work.pressure, edges.faces.owner_slot, f, ALL, 0 - outflow * per_dt)


@inner
def find_grad_p(
    cells: Cells, scheme: Scheme, work: Work, first: int, last: int, apply: bool
) -> None:
    p = work.pressure
    weights = cells.pressure_weights
    dt = load(work.weights, DT)
    for pack in range(first, last):
        own = gather(p, cells.own_slot, pack, ALL)
        _, grad_p = gradient_of(
            cells, pack, weights, p, own, cells.side_slot, scheme.pressure_limiter
        )
        scatter(work.grad_p, cells.own, pack, ALL, transpose(grad_p))
        if apply:
            velocity = gather(work.velocity, cells.own, pack, ALL) - dt * transpose(grad_p)
            scatter(work.velocity, cells.own, pack, ALL, velocity)


@inner
def correct_fluxes(faces: Faces, fluxes: Fluxes, work: Work, first: int, last: int) -> None:
    dt = load(work.weights, DT)
    newest = load(work.weights, NEWEST)
    p = work.pressure
    for f in range(first, last):
        rise = gather(p, faces.neighbour_slot, f, ALL) - gather(p, faces.owner_slot, f, ALL)
        flux = load(fluxes.flux, f) - dt * load(faces.conductance, f) * rise
        store(fluxes.flux, f, flux)
        store(fluxes.lagging, f, load(fluxes.lagging, f) + newest * flux)
        store(fluxes.flux_mismatch, f, flux - flux_of(faces, f, work.velocity))


@inner
def project(
    cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, solver: Any, work: Work
) -> None:
    solve_in_place(solver, work.pressure_rows)
    if edges.level >= 0:
        level = load(work.pressure, edges.level)
        for slot in range(len(work.pressure)):
            store(work.pressure, slot, load(work.pressure, slot) - level)
    for i in range(1, len(cells.stretches)):
        done = cells.stretches[i - 1]
        ends = cells.stretches[i]
        find_grad_p(cells, scheme, work, done[0], ends[0], True)
        correct_fluxes(faces, work.inner, work, done[1], ends[1])
    fill_edges(edges, work, work.velocity)
    correct_fluxes(edges.faces, work.edge, work, 0, len(edges.by_owner))


@inner
def find_damping(
    cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, work: Work, nu: Blocks, now: int
) -> None:
    """And the stiffness."""
    damping = work.damping
    for cell in range(len(damping)):
        store(damping, cell, zeros_like(load(damping, 0)))
    for f in range(len(faces.owner)):
        scatter_add(damping, faces.owner, f, ALL, size_of(load(work.inner.flux, f)))
        scatter_add(damping, faces.neighbour, f, ALL, size_of(load(work.inner.flux, f)))
    for f in range(len(edges.by_owner)):
        scatter_add(damping, edges.faces.owner, f, ALL, size_of(load(work.edge.flux, f)))
    for cell in range(len(damping)):
        convective = load(damping, cell) * load(cells.per_volume, cell) * 0.5
        per_conductance = load(nu, now) * load(cells.per_volume, cell)
        viscous = per_conductance * load(cells.conductance, cell) + load(work.eddy_rate, cell)
        diagonal = convective * scheme.upwind_share + viscous
        if len(work.sp):
            diagonal -= smaller(load(work.sp, cell), 0)
        store(damping, cell, diagonal)
        explicit = per_conductance * load(cells.explicit, cell) + load(work.eddy_explicit, cell)
        store(work.stiffness, cell, convective + explicit)


@compiled
def advance(
    cells: Cells,
    faces: Faces,
    edges: Edges,
    scheme: Scheme,
    solver: Any,
    work: Work,
    readout: Any,
    first: int,
    last: int,
    held: bool,
) -> None:
    """Take substeps, and note each one's readings. Controls that are `held` have two rows."""
    of_pressure, of_velocity, flat, from_pressure, from_velocity = readout
    fixed = len(edges.by_owner) - len(edges.leaving)
    for index in range(first, last):
        now = 0 if held else index
        find_damping(cells, faces, edges, scheme, work, work.nu, now)
        for stage in range(2):
            sweep(cells, faces, edges, scheme, work, stage, now)
            solve_lines(work, stage, now, fixed)
            for i in range(fixed):
                given = load(work.fixed, (now + 1) * fixed + i)
                store(work.velocity if stage else work.guess, len(cells.per_volume) + i, given)
        fill_edges(edges, work, work.velocity)
        open_pressures(edges, work, now)
        pressure_sources(faces, edges, work)
        project(cells, faces, edges, scheme, solver, work)
        sparse_product(*of_pressure, 1.0, work.pressure, from_pressure[index])
        sparse_product(*of_velocity, 1.0, flat, from_velocity[index])


@compiled
def resume(cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, work: Work) -> None:
    """What follows from the velocity, the pressure and the flux."""
    fill_edges(edges, work, work.velocity)
    find_grad_p(cells, scheme, work, 0, len(cells.own), False)
    for f in range(len(faces.owner)):
        store(
            work.inner.flux_mismatch, f, load(work.inner.flux, f) - flux_of(faces, f, work.velocity)
        )
    for f in range(len(edges.by_owner)):
        store(
            work.edge.flux_mismatch,
            f,
            load(work.edge.flux, f) - flux_of(edges.faces, f, work.velocity),
        )


@compiled
def rates(
    cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, work: Work, out: Blocks
) -> None:
    """`out` has the viscosity, and gets the largest Courant number per second and stiffness."""
    find_damping(cells, faces, edges, scheme, work, out, 0)
    nu = load(out, 0)
    courant = fastest = poison = zeros_like(nu)
    for cell in range(len(work.stiffness)):
        stiffness = load(work.stiffness, cell)
        viscous = nu * load(cells.explicit, cell) * load(cells.per_volume, cell)
        viscous += load(work.eddy_explicit, cell)
        courant = larger(courant, stiffness - viscous)
        fastest = larger(fastest, stiffness)
        poison += stiffness
    store(out, 0, courant)
    store(out, 1, where_positive(3e38 - poison, fastest, poison))
