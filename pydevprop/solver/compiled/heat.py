"""A buoyant flow's temperature through one substep. solver/stated_terms.py states it."""

from typing import Any, NamedTuple

import numpy as np

from ...linalg.compiled.packs import ALL, gather, scatter, scatter_add
from ...linalg.compiled.simd import (
    larger,
    load,
    product,
    store,
    sum_rows,
    transpose,
    where_positive,
    zeros_like,
)
from .arrays import Blocks, Cells, Edges, Faces, Scheme, Work
from .direct import find_damping
from .lines import eliminate
from .momentum import limited_share, share_of_end
from .stencils import CFD_STEP, DT, END, compiled, inlined, inner


class Heat(NamedTuple):
    values: Blocks  # on the nodes, above the reference temperature
    guess: Blocks
    slopes: Blocks  # in the cells
    changes: Blocks
    heating: Blocks  # empty without a source
    sums: Blocks  # link by link
    given: Blocks  # on the boundary faces at the substep's start, and then at its end
    is_value: Blocks  # 1 or 0, on the boundary faces
    is_backflow: Blocks
    reach: Blocks  # see physics.buoyancy, for this and the lifts
    owner_lift: Blocks
    neighbour_lift: Blocks
    edge_owner_lift: Blocks
    edge_neighbour_lift: Blocks
    diffusivity: np.float32
    per_prandtl: np.float32  # of the eddy viscosity


@inlined
def carrying_flux(fluxes: Any, f: int, lead: Any) -> Any:
    """The lagging flux, which gains on the flux by its difference in each CFD step."""
    lagging = load(fluxes.lagging, f)
    return lagging + lead * (load(fluxes.flux, f) - lagging)


@inlined
def is_fixed(work: Work, heat: Heat, f: int) -> Any:
    entering = where_positive(0 - load(work.edge.flux, f), load(heat.is_backflow, f), 0)
    return entering + load(heat.is_value, f)


@inner
def fill_boundary(edges: Edges, work: Work, heat: Heat, values: Blocks, share: Any) -> None:
    """With the given values of that share of the substep."""
    count = len(edges.by_owner)
    for f in range(count):
        given = load(heat.given, f) + share * (load(heat.given, count + f) - load(heat.given, f))
        free = gather(values, edges.faces.owner, f, ALL) + load(heat.reach, f) * given
        on_face = where_positive(is_fixed(work, heat, f), given, free)
        scatter(values, edges.faces.neighbour, f, ALL, on_face)
    for node, cell in enumerate(edges.beyond, len(values) - len(edges.beyond)):
        store(values, node, load(values, cell))


@inner
def find_slopes(cells: Cells, values: Blocks, slopes: Blocks) -> None:
    for pack in range(len(cells.own)):
        own = gather(values, cells.own, pack, ALL)
        slope = zeros_like(load(cells.weights, 0) * own)
        for side in range(cells.start[pack], cells.start[pack + 1]):
            slope += load(cells.weights, side) * (gather(values, cells.node, side, ALL) - own)
        scatter(slopes, cells.own, pack, ALL, slope)


@inlined
def slopes_at(faces: Faces, heat: Heat, f: int) -> Any:
    """The owner's and the neighbour's, as the owner sees them."""
    there = gather(heat.slopes, faces.neighbour, f, ALL)
    if len(faces.turn):
        there = product(transpose(load(faces.turn, f)), there)
    return gather(heat.slopes, faces.owner, f, ALL), there


@inner
def add_fluxes(
    faces: Faces, edges: Faces, scheme: Scheme, work: Work, heat: Heat, values: Blocks, lead: Any
) -> None:
    for f in range(len(faces.owner)):
        jump = gather(values, faces.neighbour, f, ALL) - gather(values, faces.owner, f, ALL)
        flux = carrying_flux(work.inner, f, lead)
        backwards = 0 - flux
        to_upwind = where_positive(backwards, jump, 0)
        central = jump - load(faces.weight, f) * jump - to_upwind
        excess = to_upwind + scheme.central * central
        rise = load(faces.conductance, f) * jump
        if scheme.uses_slope or scheme.is_skewed:
            here, there = slopes_at(faces, heat, f)
            slope = where_positive(backwards, there, here)
            from_owner = load(faces.from_owner, f)
            from_neighbour = load(faces.from_neighbour, f)
            if scheme.is_tvd:
                across = sum_rows((from_owner - from_neighbour) * slope)
                excess = to_upwind + limited_share(scheme, across, jump) * central
            else:
                reach = where_positive(backwards, from_neighbour, from_owner)
                excess += scheme.along * sum_rows(reach * slope)
            rise += sum_rows(load(faces.skew, f) * (there + load(faces.weight, f) * (here - there)))
        diffusivity = heat.diffusivity + heat.per_prandtl * load(work.inner.eddy, f)
        gained = diffusivity * rise - flux * excess
        scatter_add(heat.changes, faces.owner, f, ALL, gained)
        scatter_add(heat.changes, faces.neighbour, f, ALL, 0 - flux * jump - gained)
    for f in range(len(edges.owner)):
        step = gather(values, edges.neighbour, f, ALL) - gather(values, edges.owner, f, ALL)
        on_edge = heat.diffusivity + heat.per_prandtl * load(work.edge.eddy, f)
        coupling = on_edge * load(edges.conductance, f)
        of_value = larger(coupling - carrying_flux(work.edge, f, lead), 0)
        coupling = where_positive(is_fixed(work, heat, f), of_value, coupling)
        scatter_add(heat.changes, edges.owner, f, ALL, coupling * step)


@inner
def conduct_along_lines(cells: Cells, work: Work, heat: Heat) -> None:
    """As `solve_lines`, on the changes times their cells' volumes."""
    lines = work.lines
    own = work.line_work
    dt = load(work.weights, DT)
    for i, cell in enumerate(lines.cell):
        store(heat.sums, i, load(heat.changes, cell))
        store(own.pivots, i, zeros_like(dt) + load(lines.volume, i))
        diffusivity = heat.diffusivity + heat.per_prandtl * load(own.eddy, lines.face[i])
        store(own.shares, i, dt * diffusivity * load(lines.conductance, i))
    for k, i in enumerate(lines.wall_link):
        diffusivity = heat.diffusivity + heat.per_prandtl * load(own.eddy, lines.wall_face[k])
        coupling = dt * diffusivity * load(lines.wall_conductance, k)
        store(own.pivots, i, load(own.pivots, i) + coupling * is_fixed(work, heat, lines.wall[k]))
    eliminate(lines.parent, heat.sums, own.pivots, own.shares)
    for i, cell in enumerate(lines.cell):
        store(heat.changes, cell, load(heat.sums, i) * load(lines.volume, i))


@compiled
def carry_heat(
    cells: Cells, faces: Faces, edges: Edges, scheme: Scheme, work: Work, heat: Heat
) -> None:
    """Heun's method. `scheme` is the temperature's. It also sets the jumps in the pressure."""
    dt = load(work.weights, DT)
    count = len(cells.per_volume)
    find_damping(cells, scheme, work, range(count), zeros_like(dt) + heat.diffusivity)
    for stage in range(2):
        values = heat.guess if stage else heat.values
        fill_boundary(edges, work, heat, values, zeros_like(dt) + stage)
        if scheme.uses_slope or scheme.is_skewed:
            find_slopes(cells, values, heat.slopes)
        lead = dt / load(work.weights, CFD_STEP) * stage
        add_fluxes(faces, edges.faces, scheme, work, heat, values, lead)
        for cell in range(len(heat.heating)):
            made = load(heat.heating, cell) / load(cells.per_volume, cell)
            store(heat.changes, cell, load(heat.changes, cell) + made)
        conduct_along_lines(cells, work, heat)
        for cell in range(count):
            own = load(heat.values, cell)
            change = load(heat.changes, cell) * (dt * load(cells.per_volume, cell))
            store(heat.changes, cell, zeros_like(change))
            if stage:
                end = share_of_end(cells, work, cell)
                change = (1 - end) * (load(heat.guess, cell) - own) + end * change
                store(heat.values, cell, own + change)
                change = change * load(work.weights, END)
            store(heat.guess, cell, own + change)
    fill_boundary(edges, work, heat, heat.guess, load(work.weights, END))
    for f in range(len(faces.owner)):
        jump = load(heat.owner_lift, f) * gather(heat.guess, faces.owner, f, ALL)
        jump += load(heat.neighbour_lift, f) * gather(heat.guess, faces.neighbour, f, ALL)
        store(work.inner.jump, f, jump)
    ends = edges.faces
    for f in range(len(ends.owner)):
        on_edge = load(heat.edge_owner_lift, f) * gather(heat.guess, ends.owner, f, ALL)
        on_edge += load(heat.edge_neighbour_lift, f) * gather(heat.guess, ends.neighbour, f, ALL)
        store(work.edge.jump, f, on_edge)
