"""The direct step's pressure equation: its source, and what its solution does to the flow."""

from typing import Any

from ...base.tuning import LEAST_DROPPED, MOST_DROPPED
from ...linalg.compiled.packs import ALL, gather, scatter, scatter_add
from ...linalg.compiled.simd import (
    larger,
    load,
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
from .momentum import fill_edges
from .stencils import (
    DT,
    END,
    FORGETTING,
    NEWEST,
    TINY,
    dot,
    edge_flux_of,
    flux_of,
    half_of,
    inlined,
    inner,
    interpolated,
    limited_gradient,
    remembered_flux,
    size_of,
    vector_beyond,
    vector_on,
    whole_of,
)


@inlined
def wanted_drop(fluxes: Fluxes, work: Work, f: int, damping: Any) -> Any:
    """The share of the flux mismatch that pisoFoam would drop. A rotating zone has no ddtCorr."""
    size = size_of(load(fluxes.flux_mismatch, f))
    relative = smaller(size / (size_of(load(fluxes.flux, f)) + TINY), 1)
    if len(fluxes.frame):
        relative = larger(relative, load(fluxes.in_frame, f))
    return load(work.weights, DT) * damping + load(work.weights, FORGETTING) * relative


@inlined
def dropped(faces: Faces, f: int, wanted: Any) -> Any:
    return smaller(smaller(wanted, MOST_DROPPED), 1 - load(faces.least_keep, f))


@inlined
def rhie_chow(faces: Faces, scheme: Scheme, work: Work, f: int, rise: Any) -> Any:
    """What the flux has beyond that of the interpolated velocity, but for the new pressure's part.

    `rise` is that of the last pressure across the face, times the conductance.
    """
    dt = load(work.weights, DT)
    grad_p = vector_on(faces, f, work.grad_p)
    opening = rise - sum_rows(load(faces.area, f) * grad_p)
    found = load(work.inner.flux_mismatch, f)
    wanted = wanted_drop(work.inner, work, f, interpolated(faces, f, work.damping, ALL))
    lost = dropped(faces, f, wanted)
    found = found * (1 - lost)
    if scheme.is_skewed:
        sideways = sum_rows(load(faces.skew, f) * grad_p)
        opening += sideways
        found -= dt * sideways
    return found + dt * opening * (wanted - lost) / (wanted + TINY)


@inlined
def resisted_rhie_chow(faces: Faces, work: Work, f: int, rise: Any) -> Any:
    """The same where a drag makes one cell answer the pressure far less than the next."""
    dt = load(work.weights, DT)
    per_step = load(work.weights, FORGETTING) / dt
    of_owner = load(faces.weight, f)
    here = transpose(gather(work.grad_p, faces.owner, f, ALL)) * of_owner
    there = transpose(vector_beyond(faces, f, work.grad_p)) * (1 - of_owner)
    across_here = sum_rows(load(faces.area, f) * here)
    across_there = sum_rows(load(faces.area, f) * there)
    answer_here = 1 / (per_step + gather(work.damping, faces.owner, f, ALL))
    answer_there = 1 / (per_step + gather(work.damping, faces.neighbour, f, ALL))
    per_answer = 1 / (answer_there + of_owner * (answer_here - answer_there))
    opening = rise + sum_rows(load(faces.skew, f) * (here + there))
    opening -= (answer_here * across_here + answer_there * across_there) * per_answer
    mobility = load(work.inner.mobility, f)
    wanted = wanted_drop(work.inner, work, f, larger(per_answer - per_step, 0)) + LEAST_DROPPED
    lost = dropped(faces, f, wanted * mobility)
    pushed = gather(work.forcing.mobility, faces.owner, f, ALL) * across_here
    pushed += gather(work.forcing.mobility, faces.neighbour, f, ALL) * across_there
    kept = load(work.inner.flux_mismatch, f) * (1 - lost)
    return kept + dt * (mobility * rise - pushed - opening * lost / wanted)


@inlined
def conductance_of(faces: Faces, fluxes: Fluxes, work: Work, f: int) -> Any:
    """For the pressure, and times the substep."""
    found = load(work.weights, DT) * load(faces.conductance, f)
    if len(fluxes.mobility):
        found = found * load(fluxes.mobility, f)
    return found


@inlined
def store_flux(faces: Faces, fluxes: Fluxes, work: Work, f: int, flux: Any) -> Any:
    """With the parts of a frame and of a jump. Returns it."""
    if len(fluxes.frame):
        flux -= load(fluxes.frame, f)
    if len(fluxes.jump):
        flux += conductance_of(faces, fluxes, work, f) * load(fluxes.jump, f)
    store(fluxes.lagging, f, remembered_flux(fluxes, work.weights, f))
    store(fluxes.flux, f, flux)
    return flux


@inner
def open_pressures(edges: Edges, work: Work, mate: Teammate, now: int) -> None:
    """Puts the pressure aside, sets it on the open faces, and gives their cells its share."""
    faces = edges.faces
    p = work.pressure
    count = len(edges.loses_pressure)
    for slot in own_range(mate, len(p)):
        store(work.last_pressure, slot, load(p, slot))
        store(p, slot, zeros_like(load(p, slot)))
    wait_for_team(mate)
    for i in range(count if mate.rank == 0 else 0):
        f = len(edges.by_owner) - len(edges.leaving) + i
        before = load(work.pressures, now * count + i)
        given = before + load(work.weights, END) * (
            load(work.pressures, (now + 1) * count + i) - before
        )
        on_face = gather(work.guess, faces.neighbour, f, ALL)
        loss = where_positive(0 - load(work.edge.flux, f), dot(on_face, on_face) * 0.5, 0)
        given -= load(edges.loses_pressure, i) * loss
        if len(work.forcing.raised):
            given += load(work.forcing.raised, i)
        store(p, edges.first_open_slot + i, given)
        if len(work.edge.mobility):
            given = given * load(work.edge.mobility, f)
        scatter_add(p, faces.owner_slot, f, ALL, load(edges.open_conductance, i) * given)
    wait_for_team(mate)


@inner
def pressure_sources(faces: Faces, edges: Edges, scheme: Scheme, work: Work, share: Share) -> None:
    """The flux before its projection, and its divergence. `lagging` gets all but the new flux."""
    per_dt = 1 / load(work.weights, DT)
    last = work.last_pressure
    for half in range(2):
        for f in half_of(share, half, FACE_PACKS):
            beyond = gather(last, faces.neighbour_slot, f, ALL)
            rise = beyond - gather(last, faces.owner_slot, f, ALL)
            if len(work.inner.jump):
                rise -= load(work.inner.last_jump, f)
            rise = rise * load(faces.conductance, f)
            flux = flux_of(faces, f, work.velocity)
            if len(work.inner.mobility):
                flux += resisted_rhie_chow(faces, work, f, rise)
            else:
                flux += rhie_chow(faces, scheme, work, f, rise)
            flux = store_flux(faces, work.inner, work, f, flux)
            scatter_add(work.pressure, faces.owner_slot, f, ALL, 0 - flux * per_dt)
            scatter_add(work.pressure, faces.neighbour_slot, f, ALL, flux * per_dt)
        for i in half_of(share, half, EDGES):
            f = edges.by_owner[i]
            wanted = wanted_drop(
                work.edge, work, f, gather(work.damping, edges.faces.owner, f, ALL)
            )
            kept = load(work.edge.flux_mismatch, f) * (1 - dropped(edges.faces, f, wanted))
            outflow = edge_flux_of(edges.faces, f, work.velocity)
            outflow += load(edges.keeps_mismatch, f) * kept
            outflow = store_flux(edges.faces, work.edge, work, f, outflow)
            scatter_add(work.pressure, edges.faces.owner_slot, f, ALL, 0 - outflow * per_dt)
        wait_for_team(share.mate)


@inner
def set_level(pressure: Blocks, zero_at: int, mate: Teammate) -> None:
    level = load(pressure, zero_at)
    wait_for_team(mate)
    for slot in own_range(mate, len(pressure)):
        store(pressure, slot, load(pressure, slot) - level)
    wait_for_team(mate)


@inlined
def correct_flux(faces: Faces, fluxes: Fluxes, work: Work, f: int, apply: bool, plain: Any) -> Any:
    """Finds the mismatch too, against the `plain` flux of the velocity. Returns the flux's size."""
    flux = load(fluxes.flux, f)
    if apply:
        p = work.pressure
        rise = gather(p, faces.neighbour_slot, f, ALL) - gather(p, faces.owner_slot, f, ALL)
        flux -= conductance_of(faces, fluxes, work, f) * rise
        store(fluxes.flux, f, flux)
        store(fluxes.lagging, f, load(fluxes.lagging, f) + load(work.weights, NEWEST) * flux)
    mismatch = flux - plain
    if len(fluxes.frame):
        mismatch += load(fluxes.frame, f)
    store(fluxes.flux_mismatch, f, mismatch)
    return size_of(flux)


@inlined
def pressure_gradient(cells: Cells, scheme: Scheme, work: Work, pack: int) -> Any:
    """As `gradient_of`, without the jumps."""
    own = gather(work.pressure, cells.own_slot, pack, ALL)
    sides = range(cells.start[pack], cells.start[pack + 1])
    plain = zeros_like(load(cells.pressure_weights, 0) * own)
    high = zeros_like(own)
    low = zeros_like(own)
    for side in sides:
        excess = gather(work.pressure, cells.side_slot, side, ALL) - own
        if len(cells.side_face):
            jump = gather(work.forcing.jumps, cells.side_face, side, ALL)
            excess -= load(cells.side_sign, side) * jump
        plain += load(cells.pressure_weights, side) * excess
        high = larger(high, excess)
        low = smaller(low, excess)
    return transpose(limited_gradient(cells, sides, plain, high, low, scheme.pressure_limiter))


@inner
def project(
    cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, work: Work, share: Share, apply: bool
) -> None:
    """Finds the pressure's gradient, the flux mismatch and the throughput.

    If it is to `apply` the pressure, it first corrects the velocity and the flux.
    """
    dt = load(work.weights, DT)
    for pack in whole_of(share, CELL_PACKS):
        grad_p = pressure_gradient(cells, scheme, work, pack)
        scatter(work.grad_p, cells.own, pack, ALL, grad_p)
        if apply:
            if len(work.forcing.mobility):
                grad_p = grad_p * gather(work.forcing.mobility, cells.own, pack, ALL)
            velocity = gather(work.velocity, cells.own, pack, ALL) - dt * grad_p
            scatter(work.velocity, cells.own, pack, ALL, velocity)
    for cell in whole_of(share, CELLS):
        store(work.throughput, cell, zeros_like(dt))
    wait_for_team(share.mate)
    fill_edges(edges, work, work.velocity, share.mate)
    for half in range(2):
        for f in half_of(share, half, FACE_PACKS):
            size = correct_flux(faces, work.inner, work, f, apply, flux_of(faces, f, work.velocity))
            scatter_add(work.throughput, faces.owner, f, ALL, size)
            scatter_add(work.throughput, faces.neighbour, f, ALL, size)
        for i in half_of(share, half, EDGES):
            f = edges.by_owner[i]
            plain = edge_flux_of(edges.faces, f, work.velocity)
            on_edge = correct_flux(edges.faces, work.edge, work, f, apply, plain)
            scatter_add(work.throughput, edges.faces.owner, f, ALL, on_edge)
        wait_for_team(share.mate)
