"""The direct step's pressure equation: its source, and what its solution does to the flow."""

from typing import Any

from ...base.tuning import MOST_DROPPED
from ...linalg.compiled.packs import ALL, gather, scatter, scatter_add
from ...linalg.compiled.simd import (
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
    flux_of,
    gradient_of,
    half_of,
    inlined,
    inner,
    interpolated,
    remembered_flux,
    size_of,
    whole_of,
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
        scatter(p, faces.neighbour_slot, f, ALL, given)
        scatter_add(p, faces.owner_slot, f, ALL, load(faces.conductance, f) * given)
    wait_for_team(mate)


@inner
def pressure_sources(faces: Faces, edges: Edges, scheme: Scheme, work: Work, share: Share) -> None:
    """The flux before its projection, and its divergence. `lagging` gets all but the new flux."""
    dt = load(work.weights, DT)
    per_dt = 1 / load(work.weights, DT)
    last = work.last_pressure
    for half in range(2):
        for f in half_of(share, half, FACE_PACKS):
            grad_p = transpose(interpolated(faces, f, work.grad_p, ALL))
            beyond = gather(last, faces.neighbour_slot, f, ALL)
            rise = beyond - gather(last, faces.owner_slot, f, ALL)
            opening = load(faces.conductance, f) * rise - sum_rows(load(faces.area, f) * grad_p)
            flux = flux_of(faces, f, work.velocity)
            if scheme.is_skewed:
                sideways = sum_rows(load(faces.skew, f) * grad_p)
                opening += sideways
                flux -= dt * sideways
            damping = interpolated(faces, f, work.damping, ALL)
            flux += kept_mismatch(faces, work.inner, work, f, damping, opening)
            store(work.inner.lagging, f, remembered_flux(work.inner, work.weights, f))
            store(work.inner.flux, f, flux)
            scatter_add(work.pressure, faces.owner_slot, f, ALL, 0 - flux * per_dt)
            scatter_add(work.pressure, faces.neighbour_slot, f, ALL, flux * per_dt)
        for i in half_of(share, half, EDGES):
            f = edges.by_owner[i]
            in_cell = gather(work.damping, edges.faces.owner, f, ALL)
            kept = kept_mismatch(edges.faces, work.edge, work, f, in_cell, 0.0)
            outflow = flux_of(edges.faces, f, work.velocity) + load(edges.keeps_mismatch, f) * kept
            store(work.edge.lagging, f, remembered_flux(work.edge, work.weights, f))
            store(work.edge.flux, f, outflow)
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
def correct_flux(faces: Faces, fluxes: Fluxes, work: Work, f: int, apply: bool) -> Any:
    """Finds the mismatch too. Returns the flux's size."""
    flux = load(fluxes.flux, f)
    if apply:
        p = work.pressure
        rise = gather(p, faces.neighbour_slot, f, ALL) - gather(p, faces.owner_slot, f, ALL)
        flux -= load(work.weights, DT) * load(faces.conductance, f) * rise
        store(fluxes.flux, f, flux)
        store(fluxes.lagging, f, load(fluxes.lagging, f) + load(work.weights, NEWEST) * flux)
    store(fluxes.flux_mismatch, f, flux - flux_of(faces, f, work.velocity))
    return size_of(flux)


@inner
def project(
    cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, work: Work, share: Share, apply: bool
) -> None:
    """Finds the pressure's gradient, the flux mismatch and the throughput.

    If it is to `apply` the pressure, it first corrects the velocity and the flux.
    """
    p = work.pressure
    weights = cells.pressure_weights
    dt = load(work.weights, DT)
    for pack in whole_of(share, CELL_PACKS):
        own = gather(p, cells.own_slot, pack, ALL)
        _, grad_p = gradient_of(
            cells, pack, weights, p, own, cells.side_slot, scheme.pressure_limiter
        )
        scatter(work.grad_p, cells.own, pack, ALL, transpose(grad_p))
        if apply:
            velocity = gather(work.velocity, cells.own, pack, ALL) - dt * transpose(grad_p)
            scatter(work.velocity, cells.own, pack, ALL, velocity)
    for cell in whole_of(share, CELLS):
        store(work.throughput, cell, zeros_like(dt))
    wait_for_team(share.mate)
    fill_edges(edges, work, work.velocity, share.mate)
    for half in range(2):
        for f in half_of(share, half, FACE_PACKS):
            size = correct_flux(faces, work.inner, work, f, apply)
            scatter_add(work.throughput, faces.owner, f, ALL, size)
            scatter_add(work.throughput, faces.neighbour, f, ALL, size)
        for i in half_of(share, half, EDGES):
            f = edges.by_owner[i]
            on_edge = correct_flux(edges.faces, work.edge, work, f, apply)
            scatter_add(work.throughput, edges.faces.owner, f, ALL, on_edge)
        wait_for_team(share.mate)
