"""A stage of the direct step's momentum equation. `direct` explains the sweep."""

from typing import Any

from ...base.tuning import DIRECT_STABILITY, EULER_STABILITY
from ...linalg.compiled.packs import ALL, gather, gather_where_positive, scatter, scatter_add
from ...linalg.compiled.simd import (
    larger,
    load,
    product,
    smaller,
    store,
    sum_rows,
    transpose,
    where_positive,
    zeros_like,
)
from ...linalg.compiled.team import Teammate, own_range, wait_for_team
from .arrays import (
    CELL_PACKS,
    CELLS,
    EDGES,
    FACE_PACKS,
    Blocks,
    Cells,
    Edges,
    Faces,
    Fluxes,
    Scheme,
    Share,
    Work,
)
from .stencils import (
    CFD_STEP,
    DT,
    END,
    NEWEST,
    TINY,
    dot,
    edge_flux_of,
    edge_gradient,
    gradient_of,
    inlined,
    inner,
    per_inertia,
    remembered_flux,
    size_of,
    transposed_stress,
    turned_gradient,
    vector_beyond,
)


@inner
def fill_edges(edges: Edges, work: Work, velocity: Blocks, mate: Teammate) -> None:
    """The velocity on the open and slip faces, and then on the mixed ones."""
    first = len(edges.by_owner) - len(edges.leaving)
    for i in own_range(mate, len(edges.leaving)):
        inside = transpose(gather(velocity, edges.faces.owner, first + i, ALL))
        leaving = sum_rows(load(edges.leaving, i) * inside)
        entering = sum_rows(load(edges.entering, i) * inside) + load(edges.given, i)
        value = where_positive(0 - load(work.edge.flux, first + i), entering, leaving)
        scatter(velocity, edges.faces.neighbour, first + i, ALL, value)
    wait_for_team(mate)
    mixed = work.mixed
    if len(mixed.face):
        for i in own_range(mate, len(mixed.face)):
            own = gather(velocity, edges.faces.owner, mixed.face[i], ALL)
            blend = own + load(mixed.fraction, i) * (load(mixed.given, i) - own)
            scatter(velocity, edges.faces.neighbour, mixed.face[i], ALL, blend)
        wait_for_team(mate)


@inner
def fill_coupled(edges: Edges, velocity: Blocks, mate: Teammate) -> None:
    """Only gradients read those nodes."""
    first = len(velocity) - len(edges.beyond)
    for i in own_range(mate, len(edges.beyond)):
        store(velocity, first + i, product(load(velocity, edges.beyond[i]), load(edges.turn, i)))
    wait_for_team(mate)


@inlined
def convecting_flux(fluxes: Fluxes, work: Work, f: int, of_guess: Any) -> Any:
    """That of the second stage, from the flux of the interpolated guess."""
    newest = of_guess + load(fluxes.flux_mismatch, f)
    if len(fluxes.frame):
        newest -= load(fluxes.frame, f)
    return remembered_flux(fluxes, work.weights, f) + load(work.weights, NEWEST) * newest


@inlined
def has_own_slopes(scheme: Scheme) -> bool:
    """Whether convection takes another gradient than the stress does."""
    return scheme.uses_slope and scheme.limits_convection != scheme.limits_stress


@inner
def gradients(cells: Cells, scheme: Scheme, share: Share, u: Blocks, packs: range) -> None:
    ring = len(share.rates) - 1
    for pack in packs:
        own = gather(u, cells.own, pack, ALL)
        plain, limited = gradient_of(cells, pack, cells.weights, u, own, cells.node, scheme.limiter)
        scatter(share.stresses, cells.own, pack, ring, limited if scheme.limits_stress else plain)
        if has_own_slopes(scheme):
            scatter(share.slopes, cells.own, pack, ring, plain if scheme.limits_stress else limited)


@inlined
def limited_share(scheme: Scheme, across: Any, jump: Any) -> Any:
    """A TVD scheme's share of the central value. `across` is the jump by the upwind gradient."""
    r = smaller(larger(2 * dot(across, jump) / (dot(jump, jump) + TINY) - 1, 0), 1000)
    steep, level, rise, most = scheme.tvd
    return smaller(smaller(steep * r, level + rise * r), most) if steep else 2 * r / (1 + r)


@inlined
def blended_share(faces: Faces, scheme: Scheme, work: Work, f: int, flux: Any) -> Any:
    """CoBlended's share of its second scheme."""
    area = load(faces.area, f)
    per_flux = load(faces.conductance, f) / (sum_rows(area * area) + TINY)
    courant = load(work.weights, CFD_STEP) * size_of(flux) * per_flux
    low, high = scheme.blend
    return smaller(larger((courant - low) / (high - low), 0), 1)


@inlined
def carried_excess(
    faces: Faces, scheme: Scheme, work: Work, share: Share, f: int, flux: Any, jump: Any
) -> Any:
    """The convected value on a face, less its owner's; and the share of the central one in it."""
    backwards = 0 - flux
    of_central = zeros_like(flux) + scheme.central
    to_upwind = where_positive(backwards, jump, 0)
    central = jump - load(faces.weight, f) * jump - to_upwind
    excess = to_upwind + scheme.central * central
    if scheme.uses_slope:
        slopes = share.slopes if has_own_slopes(scheme) else share.stresses
        ring = len(slopes) - 1
        slope = gather_where_positive(backwards, slopes, faces.neighbour, faces.owner, f, ring)
        if len(faces.turn):
            slope = where_positive(backwards, turned_gradient(faces, f, slope), slope)
        from_owner = load(faces.from_owner, f)
        from_neighbour = load(faces.from_neighbour, f)
        if scheme.is_blended or not scheme.is_tvd:
            along = sum_rows(where_positive(backwards, from_neighbour, from_owner) * slope)
            if scheme.bounded:
                kept = dot(along, central) / (dot(along, along) + TINY)
                along = along * smaller(larger(kept, 0), 1)
            excess += scheme.along * along
        if scheme.is_tvd:
            across = sum_rows((from_owner - from_neighbour) * slope)
            of_central = limited_share(scheme, across, jump)
            limited = to_upwind + of_central * central
            if scheme.is_blended:
                of_plain = blended_share(faces, scheme, work, f, flux)
                limited += of_plain * (excess - limited)
                of_central += of_plain * (scheme.central - of_central)
            excess = limited
    if len(faces.turn):
        excess = where_positive(load(faces.is_wedge, f), to_upwind + central, excess)
        of_central = where_positive(load(faces.is_wedge, f), 1, of_central)
    return excess, of_central


@inlined
def add_to_diagonals(faces: Faces, share: Share, f: int, flux: Any, of_central: Any) -> None:
    """What a TVD scheme puts on the diagonal of pisoFoam's momentum matrix."""
    ring = len(share.diagonals) - 1
    is_upwind = where_positive(0 - flux, 0, 1)
    of_owner = is_upwind + of_central * (load(faces.weight, f) - is_upwind)
    scatter_add(share.diagonals, faces.owner, f, ring, flux * (of_owner - 1))
    scatter_add(share.diagonals, faces.neighbour, f, ring, flux * of_owner)


@inner
def inner_fluxes(
    faces: Faces, scheme: Scheme, work: Work, share: Share, stage: int, packs: range, now: int
) -> None:
    ring = len(share.rates) - 1
    u = work.guess if stage else work.velocity
    nu = load(work.nu, now + stage)
    for f in packs:
        gradient = gather(share.stresses, faces.neighbour, f, ring)
        if len(faces.turn):
            gradient = turned_gradient(faces, f, gradient)
        gradient += load(faces.weight, f) * (
            gather(share.stresses, faces.owner, f, ring) - gradient
        )
        stress = transposed_stress(load(faces.area, f), gradient)
        if scheme.is_skewed:
            stress += sum_rows(load(faces.skew, f) * gradient)
        beyond = vector_beyond(faces, f, u)
        jump = beyond - gather(u, faces.owner, f, ALL)
        stress += load(faces.conductance, f) * jump
        flux = load(work.inner.lagging, f)
        if stage:
            on_face = transpose(beyond - load(faces.weight, f) * jump)
            flux = convecting_flux(work.inner, work, f, sum_rows(load(faces.area, f) * on_face))
        excess, of_central = carried_excess(faces, scheme, work, share, f, flux, jump)
        if scheme.is_tvd and stage == 0:
            add_to_diagonals(faces, share, f, flux, of_central)
        gained = (nu + load(work.inner.eddy, f)) * stress - flux * excess
        scatter_add(share.rates, faces.owner, f, ring, gained)
        gained = 0 - flux * jump - gained
        if len(faces.turn):
            gained = product(gained, transpose(load(faces.turn, f)))
        scatter_add(share.rates, faces.neighbour, f, ring, gained)


@inner
def edge_fluxes(
    edges: Edges, scheme: Scheme, work: Work, share: Share, stage: int, chosen: range, now: int
) -> None:
    faces = edges.faces
    ring = len(share.rates) - 1
    u = work.guess if stage else work.velocity
    for i in chosen:
        f = edges.by_owner[i]
        jump = gather(u, faces.neighbour, f, ALL) - gather(u, faces.owner, f, ALL)
        area = load(faces.area, f)
        compact = load(faces.conductance, f) * jump
        gradient = edge_gradient(edges, f, gather(share.stresses, faces.owner, f, ring), compact)
        stress = compact + transposed_stress(area, gradient)
        flux = load(work.edge.lagging, f)
        if stage:
            flux = convecting_flux(work.edge, work, f, edge_flux_of(faces, f, u))
        elif scheme.is_tvd:
            scatter_add(share.diagonals, faces.owner, f, ring, larger(0 - flux, 0))
        nu = load(work.nu, now + stage) + load(work.edge.eddy, f)
        scatter_add(share.rates, faces.owner, f, ring, nu * stress - flux * jump)


@inlined
def share_of_end(cells: Cells, work: Work, cell: int) -> Any:
    """Of the second stage. A cell leans towards it, as Euler's scheme does, as far as is stable."""
    stable = (EULER_STABILITY / 2) / (load(work.weights, DT) * load(work.stiffness, cell) + TINY)
    if len(work.lines.cell):
        stable = stable * load(cells.is_thick, cell)
    return larger(smaller(load(work.weights, END), stable), 0.5)


@inner
def complete(
    cells: Cells, scheme: Scheme, work: Work, share: Share, stage: int, chosen: range
) -> None:
    """The first stage gives the guess, and the second the velocity before its projection."""
    ring = len(share.rates) - 1
    dt = load(work.weights, DT)
    first = share.halves[0, CELLS]
    last = share.halves[2, CELLS]
    for cell in chosen:
        change = load(share.rates, cell & ring) * (dt * load(cells.per_volume, cell))
        store(share.rates, cell & ring, zeros_like(change))
        if scheme.is_tvd and stage == 0:
            diagonal = larger(load(share.diagonals, cell & ring), 0) * load(cells.per_volume, cell)
            store(share.diagonals, cell & ring, zeros_like(diagonal))
            if first <= cell < last:
                store(work.damping, cell, load(work.damping, cell) + diagonal)
        if not first <= cell < last:
            continue
        own = load(work.velocity, cell)
        by_pressure = dt * load(work.grad_p, cell)
        if len(work.forcing.su):
            change += dt * load(work.forcing.su, cell)
        if len(work.forcing.inertia):
            change = (change - by_pressure) * per_inertia(work.forcing, cell)
            by_pressure = by_pressure * load(work.forcing.mobility, cell)
            change += by_pressure
        if scheme.adds_inertia:
            inertia = larger(dt * load(work.stiffness, cell) * (1 / DIRECT_STABILITY), 1)
            change = by_pressure + (change - by_pressure) / inertia
        if len(work.lines.cell):
            store(work.line_work.change, cell, change - by_pressure)
        if stage == 0:
            store(work.guess, cell, own + (change - by_pressure))
            continue
        end = share_of_end(cells, work, cell)
        first_change = load(work.guess, cell) - own + by_pressure
        store(work.velocity, cell, own + ((1 - end) * first_change + end * change))


@inner
def sweep(
    cells: Cells,
    faces: Faces,
    edges: Edges,
    scheme: Scheme,
    work: Work,
    share: Share,
    stage: int,
    now: int,
) -> None:
    u = work.guess if stage else work.velocity
    fill_edges(edges, work, u, share.mate)
    if len(edges.beyond):
        fill_coupled(edges, u, share.mate)
    for i in range(1, len(share.stretches)):
        done = share.stretches[i - 1]
        ends = share.stretches[i]
        gradients(cells, scheme, share, u, range(done[CELL_PACKS], ends[CELL_PACKS]))
        face_packs = range(done[FACE_PACKS], ends[FACE_PACKS])
        inner_fluxes(faces, scheme, work, share, stage, face_packs, now)
        edge_fluxes(edges, scheme, work, share, stage, range(done[EDGES], ends[EDGES]), now)
        complete(cells, scheme, work, share, stage, range(done[CELLS], ends[CELLS]))
    if share.mate.size > 1:  # the next share's first cells have left their rates
        for place in range(len(share.rates)):
            store(share.rates, place, zeros_like(load(share.rates, 0)))
            store(share.diagonals, place, zeros_like(load(share.diagonals, 0)))
    wait_for_team(share.mate)
