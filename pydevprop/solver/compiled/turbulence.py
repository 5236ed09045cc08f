"""What a turbulence model needs of the gradients, and the transport of its fields.

The transport is implicit, as pisoFoam's is. Its residual has the case's own schemes, and its matrix
upwind values, so a steady state is OpenFOAM's. Two Gauss-Seidel sweeps and the lines solve it.
All loops go cell by cell, so none adds to another cell. An array of fields is (fields, ...).
"""

from typing import Any, NamedTuple

import numpy as np

from ...linalg.compiled.packs import ALL, gather, scatter
from ...linalg.compiled.simd import (
    larger,
    load,
    product,
    smaller,
    store,
    sum_rows,
    trace,
    transpose,
    where_positive,
    zeros_like,
)
from ...linalg.compiled.team import Teammate
from .arrays import Blocks, Cells, Edges, Index, Lines, Packs, Scheme
from .lines import eliminate
from .momentum import fill_coupled, limited_share
from .stencils import TINY, compiled, double_dot, gradient_of, inlined, inner, size_of

STRETCH = 32  # packs that each field takes in turn, while their sides are in the cache
LEAST_KEPT = 0.1  # of a value in one update, which keeps it positive
# An update's timing: one over its seconds, and the weights of the implicit sink and transport.
PER_SECOND, OF_SINK, IMPLICIT = range(3)


class SideTables(NamedTuple):
    """For each side of `Cells`."""

    face: Packs
    sign: Blocks  # 1 where the face's flux leaves the cell, and -1 where it enters
    share: Blocks  # of the node beyond, in linear interpolation
    conductance: Blocks
    span: Blocks  # to that node; this and the next two are empty unless a scheme takes them
    reach: Blocks  # to the face's centre, but zero on the boundary
    skew: Blocks


class Invariants(NamedTuple):
    """On the nodes; see `physics.turbulence.model.Local`. Each is empty unless it is needed."""

    shear2: Blocks
    trace: Blocks
    rotation2: Blocks
    shear_cubed: Blocks
    squared_gradient: Blocks
    cross: Blocks


class Boundary(NamedTuple):
    """Arrays of fields on the boundary faces, with the eddy viscosity as the last."""

    given: Blocks
    is_value: Blocks  # 1 or 0
    is_backflow: Blocks
    is_calculated: Blocks
    flux: Blocks  # the rest is the same for all fields
    cell: Index
    beyond: Index  # for each coupled face, the cell that its node is


class Transport(NamedTuple):
    """Arrays of fields on the nodes, up to `couplings`."""

    values: Blocks  # with the eddy viscosity as the last
    slopes: Blocks
    diffusivities: Blocks
    sources: Blocks  # become the right-hand sides
    sinks: Blocks  # become the diagonals
    changes: Blocks
    couplings: Blocks  # side by side
    flux: Blocks  # on all faces, one by one
    timing: Blocks
    sums: Blocks  # link by link, as are the next two
    pivots: Blocks
    shares: Blocks
    least: np.float32
    most_skew: np.float32  # the non-orthogonal correction, over the rest of a slope; 0 if free


@inlined
def is_fixed(boundary: Boundary, field: int, f: int) -> Any:
    entering = where_positive(0 - load(boundary.flux, f), load(boundary.is_backflow[field], f), 0)
    return entering + load(boundary.is_value[field], f)


@inner
def fill_beyond(boundary: Boundary, values: Blocks) -> None:
    """The nodes of coupled faces."""
    for node, cell in enumerate(boundary.beyond, len(values) - len(boundary.beyond)):
        store(values, node, load(values, cell))


@inlined
def first_node(boundary: Boundary, values: Blocks) -> int:
    return len(values) - len(boundary.beyond) - len(boundary.cell)


@inner
def fill_field(boundary: Boundary, values: Blocks, field: int) -> None:
    first = first_node(boundary, values)
    for f, cell in enumerate(boundary.cell):
        is_calculated = load(boundary.is_calculated[field], f)
        found = where_positive(is_calculated, load(values, first + f), load(values, cell))
        given = load(boundary.given[field], f)
        store(values, first + f, where_positive(is_fixed(boundary, field, f), given, found))
    fill_beyond(boundary, values)


@compiled
def fill_boundary(boundary: Boundary, values: Blocks, first: int, last: int) -> None:
    """Of the fields from the first to before the last."""
    for field in range(first, last):
        fill_field(boundary, values[field], field)


@inner
def copy_to_boundary(edges: Edges, values: Blocks) -> None:
    faces = edges.faces
    for f in range(len(faces.owner) if len(values) else 0):
        scatter(values, faces.neighbour, f, ALL, gather(values, faces.owner, f, ALL))


@compiled
def find_invariants(
    cells: Cells, edges: Edges, scheme: Scheme, velocity: Blocks, alone: Teammate, out: Invariants
) -> None:
    """Those of the velocity's gradient. A boundary face gets its cell's."""
    fill_coupled(edges, velocity, alone)
    for pack in range(len(cells.own)):
        own = gather(velocity, cells.own, pack, ALL)
        plain, limited = gradient_of(
            cells, pack, cells.weights, velocity, own, cells.node, scheme.limiter
        )
        gradient = limited if scheme.limits_stress else plain
        strain = (gradient + transpose(gradient)) * 0.5
        strain2 = double_dot(strain, strain)
        spread = trace(strain)
        scatter(out.trace, cells.own, pack, ALL, spread)
        shear2 = larger(2 * strain2 - spread * spread * (2 / 3), 0)
        scatter(out.shear2, cells.own, pack, ALL, shear2)
        if len(out.rotation2):
            spin = gradient - strain
            scatter(out.rotation2, cells.own, pack, ALL, 2 * double_dot(spin, spin))
        if len(out.shear_cubed):
            cubed = double_dot(product(strain, strain), strain)
            cubed += spread * (spread * spread * (2 / 9) - strain2)
            scatter(out.shear_cubed, cells.own, pack, ALL, cubed)
        if len(out.squared_gradient):
            square = product(gradient, gradient)
            square = (square + transpose(square)) * 0.5
            size = double_dot(square, square) - trace(square) * trace(square) * (1 / 3)
            scatter(out.squared_gradient, cells.own, pack, ALL, larger(size, 0))
    for values in out:
        copy_to_boundary(edges, values)


@compiled
def find_slopes(
    cells: Cells, edges: Edges, schemes: tuple[Scheme, ...], work: Transport, cross: Blocks
) -> None:
    """Of the fields, and the product of the first and the last."""
    for pack in range(len(cells.own)):
        first = zeros_like(gather(work.slopes[0], cells.own, pack, ALL))
        for field in range(len(work.slopes)):
            scheme = schemes[field]
            values = work.values[field]
            own = gather(values, cells.own, pack, ALL)
            plain, limited = gradient_of(
                cells, pack, cells.weights, values, own, cells.node, scheme.limiter
            )
            slope = limited if scheme.limits_convection else plain
            scatter(work.slopes[field], cells.own, pack, ALL, slope)
            if len(cross):
                slope = limited if scheme.limits_stress else plain
                if field == 0:
                    first = slope
                if field == len(work.slopes) - 1:
                    scatter(cross, cells.own, pack, ALL, sum_rows(first * slope))
    for field in range(len(work.slopes)):
        slopes = work.slopes[field]
        for i, cell in enumerate(edges.beyond):
            turned = product(transpose(load(edges.turn, i)), load(slopes, cell))
            store(slopes, len(slopes) - len(edges.beyond) + i, turned)


@inlined
def across_side(
    sides: SideTables, scheme: Scheme, work: Transport, side: int, at_side: Any
) -> tuple[Any, Any]:
    """The convected value less the cell's, and the slope across the face times its area."""
    jump, inflow, own_slope, beyond = at_side
    share = load(sides.share, side)
    to_upwind = where_positive(inflow, jump, 0)
    central = share * jump - to_upwind
    excess = to_upwind + scheme.central * central
    slope = where_positive(inflow, beyond, own_slope)
    if scheme.is_tvd:
        across = sum_rows(load(sides.span, side) * slope)
        excess = to_upwind + limited_share(scheme, across, jump) * central
    elif scheme.uses_slope:
        reach = load(sides.reach, side) - where_positive(inflow, load(sides.span, side), 0)
        excess += scheme.along * sum_rows(reach * slope)
    rise = load(sides.conductance, side) * jump
    if scheme.is_skewed:
        sideways = sum_rows(load(sides.skew, side) * (own_slope + share * (beyond - own_slope)))
        if work.most_skew:
            most = work.most_skew * size_of(rise)
            sideways = larger(smaller(sideways, most), 0 - most)
        rise += sideways
    return excess, rise


@inner
def assemble(
    cells: Cells, sides: SideTables, scheme: Scheme, work: Transport, field: int, packs: range
) -> None:
    """The rows of some packs, per volume, and their turn in the first sweep."""
    values = work.values[field]
    diffusivities = work.diffusivities[field]
    slopes = work.slopes[field]
    sources = work.sources[field]
    sinks = work.sinks[field]
    changes = work.changes[field]
    couplings = work.couplings[field]
    per_second = load(work.timing, PER_SECOND)
    for pack in packs:
        own = gather(values, cells.own, pack, ALL)
        own_diffusivity = gather(diffusivities, cells.own, pack, ALL)
        own_slope = gather(slopes, cells.own, pack, ALL)
        per_volume = gather(cells.per_volume, cells.own, pack, ALL)
        rate = diagonal = known = zeros_like(own)
        for side in range(cells.start[pack], cells.start[pack + 1]):
            jump = gather(values, cells.node, side, ALL) - own
            inflow = 0 - load(sides.sign, side) * gather(work.flux, sides.face, side, ALL)
            beyond = own_slope
            if scheme.uses_slope or scheme.is_skewed:
                beyond = gather(slopes, cells.node, side, ALL)
            excess, rise = across_side(sides, scheme, work, side, (jump, inflow, own_slope, beyond))
            share = load(sides.share, side)
            diffusivity = gather(diffusivities, cells.node, side, ALL)
            diffusivity = share * diffusivity + (1 - share) * own_diffusivity
            rate += diffusivity * rise + inflow * excess
            coupling = diffusivity * load(sides.conductance, side) + larger(inflow, 0)
            coupling = coupling * per_volume
            store(couplings, side, coupling)
            diagonal += coupling
            known += coupling * gather(changes, cells.node, side, ALL)
        sink = gather(sinks, cells.own, pack, ALL)
        if field:  # with the first field's new value
            first = gather(work.values[0], cells.own, pack, ALL)
            growth = 1 + gather(work.changes[0], cells.own, pack, ALL) / first
            sink = sink * larger(growth, LEAST_KEPT)
        residual = rate * per_volume + gather(sources, cells.own, pack, ALL) - sink * own
        # A stiff cell leans towards Euler's implicit scheme, as far as keeps it from swinging.
        per_weight = 1 / larger(load(work.timing, IMPLICIT), 1 - per_second / (diagonal + TINY))
        residual = residual * per_weight
        diagonal += (per_second + larger(sink, 0) * load(work.timing, OF_SINK)) * per_weight
        scatter(sources, cells.own, pack, ALL, residual)
        scatter(sinks, cells.own, pack, ALL, diagonal)
        scatter(changes, cells.own, pack, ALL, (residual + known) / diagonal)


@inlined
def right_side(cells: Cells, work: Transport, field: int, pack: int) -> Any:
    """With the neighbours' changes so far."""
    found = gather(work.sources[field], cells.own, pack, ALL)
    for side in range(cells.start[pack], cells.start[pack + 1]):
        beyond = gather(work.changes[field], cells.node, side, ALL)
        found += load(work.couplings[field], side) * beyond
    return found


@inner
def correct_along_lines(cells: Cells, lines: Lines, work: Transport, field: int) -> None:
    """Solves for what the sweeps have left, where diffusion across thin cells slows them."""
    changes = work.changes[field]
    diagonals = work.sinks[field]
    diffusivities = work.diffusivities[field]
    for pack in range(len(cells.own)):
        scatter(work.sources[field], cells.own, pack, ALL, right_side(cells, work, field, pack))
    for i, cell in enumerate(lines.cell):
        diagonal = load(diagonals, cell)
        residual = load(work.sources[field], cell) - diagonal * load(changes, cell)
        store(work.sums, i, residual * load(lines.volume, i))
        store(work.pivots, i, diagonal * load(lines.volume, i))
    for i, parent in enumerate(lines.parent):
        here = load(diffusivities, lines.cell[i])
        there = load(diffusivities, lines.cell[parent])
        coupling = (there + load(lines.weight, i) * (here - there)) * load(lines.conductance, i)
        store(work.shares, i, coupling)
        store(work.pivots, i, load(work.pivots, i) - coupling)
        store(work.pivots, parent, load(work.pivots, parent) - coupling)
    eliminate(lines.parent, work.sums, work.pivots, work.shares)
    for i, cell in enumerate(lines.cell):
        store(changes, cell, load(changes, cell) + load(work.sums, i))


@compiled
def transport(
    cells: Cells,
    sides: SideTables,
    lines: Lines,
    schemes: tuple[Scheme, ...],
    boundary: Boundary,
    work: Transport,
) -> None:
    """Takes the fields through one update, with their balances and their slopes."""
    fields = range(len(work.changes))
    for field in fields:
        diffusivities = work.diffusivities[field]
        first = first_node(boundary, diffusivities)
        for f in range(len(boundary.cell)):  # a face without a gradient must not hold its cell back
            on_face = load(diffusivities, first + f)
            store(
                diffusivities, first + f, where_positive(is_fixed(boundary, field, f), on_face, 0)
            )
        fill_beyond(boundary, diffusivities)
    for first in range(0, len(cells.own), STRETCH):
        packs = range(first, min(first + STRETCH, len(cells.own)))
        for field in fields:
            assemble(cells, sides, schemes[field], work, field, packs)
    for field in fields:
        values = work.values[field]
        changes = work.changes[field]
        fill_beyond(boundary, changes)
        for pack in range(len(cells.own) - 1, -1, -1):
            diagonal = gather(work.sinks[field], cells.own, pack, ALL)
            scatter(changes, cells.own, pack, ALL, right_side(cells, work, field, pack) / diagonal)
        if len(lines.cell):
            correct_along_lines(cells, lines, work, field)
        for node in range(len(values)):
            before = load(values, node)
            least = larger(before * LEAST_KEPT, work.least)
            store(values, node, larger(least, before + load(changes, node)))
            store(changes, node, zeros_like(before))
        fill_field(boundary, values, field)
