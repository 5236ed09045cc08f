"""The strain rate, and a viscosity that varies from node to node."""

from typing import Any, NamedTuple

from ...linalg.compiled.packs import ALL, gather, scatter, scatter_add
from ...linalg.compiled.simd import load, sqrt, store, transpose, zeros_like
from ...linalg.compiled.team import Teammate
from .arrays import Blocks, Cells, Edges, Faces, Scheme
from .momentum import fill_coupled
from .stencils import compiled, double_dot, edge_gradient, gradient_of, inlined, interpolated


class Conductances(NamedTuple):
    """(1, 2) for each face: the part that sets the stiffness, and what the lines leave of that."""

    inner: Blocks
    edge: Blocks


@inlined
def strain_rate(gradient: Any) -> Any:
    twice = gradient + transpose(gradient)
    return sqrt(double_dot(twice, twice) * 0.5)


@compiled
def strain_rates(
    cells: Cells,
    edges: Edges,
    scheme: Scheme,
    velocity: Blocks,
    alone: Teammate,
    gradients: Blocks,
    out: Blocks,
) -> None:
    """On the nodes, but for those of coupled faces. So are the `gradients`."""
    fill_coupled(edges, velocity, alone)
    for pack in range(len(cells.own)):
        own = gather(velocity, cells.own, pack, ALL)
        plain, limited = gradient_of(
            cells, pack, cells.weights, velocity, own, cells.node, scheme.limiter
        )
        gradient = limited if scheme.limits_stress else plain
        scatter(gradients, cells.own, pack, ALL, gradient)
        scatter(out, cells.own, pack, ALL, strain_rate(gradient))
    faces = edges.faces
    for f in range(len(edges.by_owner)):
        jump = gather(velocity, faces.neighbour, f, ALL) - gather(velocity, faces.owner, f, ALL)
        in_cell = gather(gradients, faces.owner, f, ALL)
        on_face = edge_gradient(edges, f, in_cell, load(faces.conductance, f) * jump)
        scatter(gradients, faces.neighbour, f, ALL, on_face)
        scatter(out, faces.neighbour, f, ALL, strain_rate(on_face))


@compiled
def spread_viscosity(
    per_volume: Blocks,
    faces: Faces,
    edges: Faces,
    conductances: Conductances,
    excess: Blocks,
    out: tuple[Blocks, Blocks, Blocks],
    sums: Blocks,
) -> None:
    """From the nodes' `excess` over the controls' viscosity. `sums` is (1, 2) zeros in the cells.

    `out` gets it on the inner faces and on the boundary's, and then the `eddy_rates` of `Work`.
    """
    on_faces, on_edges, in_cells = out
    for f in range(len(faces.owner)):
        eddy = interpolated(faces, f, excess, ALL)
        store(on_faces, f, eddy)
        diffusion = eddy * load(conductances.inner, f)
        scatter_add(sums, faces.owner, f, ALL, diffusion)
        scatter_add(sums, faces.neighbour, f, ALL, diffusion)
    for f in range(len(edges.owner)):
        on_edge = gather(excess, edges.neighbour, f, ALL)
        store(on_edges, f, on_edge)
        scatter_add(sums, edges.owner, f, ALL, on_edge * load(conductances.edge, f))
    for cell in range(len(per_volume)):
        rates = load(sums, cell) * load(per_volume, cell)
        store(sums, cell, zeros_like(rates))
        store(in_cells, cell, rates)
