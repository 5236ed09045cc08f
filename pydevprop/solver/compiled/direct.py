"""The compiled substep of the direct step. solver/statement.py states what it computes.

Cells are numbered front by front, and inner faces by their later cell. So one sweep finds the
gradients, the face fluxes and the new values of a stage, each a little behind the one before.
Gradients and rates live in small rings that stay in the cache.

The SIMD lanes hold the members of an ensemble. For a single member they hold a *pack* of
consecutive cells or inner faces instead, and the same loops run over packs.

Each thread of a team makes the same calls, with its own `Share` of the mesh.
"""

from typing import Any

import numpy as np

from ...linalg.compiled.loops import solve_in_place, sparse_product
from ...linalg.compiled.simd import larger, load, store, where_positive, zeros_like
from ...linalg.compiled.team import own_range, wait_for_team
from .arrays import CELLS, Blocks, Cells, Edges, Faces, Scheme, Share, Work
from .lines import solve_lines
from .mixed import mixed_pressures, mixed_sources
from .momentum import fill_edges, sweep
from .projection import open_pressures, pressure_sources, project, set_level
from .stencils import compiled, inner, whole_of

# The parts of a substep. Multigrid solves between the two; a factor is used in the second.
PREDICTOR = 1
CORRECTOR = 2
RESUMPTION = 4  # no substep, but what follows from a velocity, a pressure and a flux


@inner
def find_damping(cells: Cells, scheme: Scheme, work: Work, chosen: range, nu: Any) -> None:
    """And the stiffness."""
    for cell in chosen:
        convective = load(work.throughput, cell) * load(cells.per_volume, cell) * 0.5
        per_conductance = nu * load(cells.per_volume, cell)
        viscous = per_conductance * load(cells.conductance, cell) + load(work.eddy_rate, 2 * cell)
        diagonal = convective * scheme.upwind_share + viscous
        if len(work.forcing.diagonal):
            diagonal += load(work.forcing.diagonal, cell)
        store(work.damping, cell, diagonal)
        explicit = per_conductance * load(cells.explicit, cell) + load(work.eddy_rate, 2 * cell + 1)
        store(work.stiffness, cell, convective + explicit)


@compiled
def advance(
    cells: Cells,
    faces: Faces,
    edges: Edges,
    scheme: Scheme,
    factor: Any,
    work: Work,
    share: Share,
    readout: Any,
    first: int,
    last: int,
    held: bool,
    parts: int,
) -> None:
    """Take substeps, and note each one's readings. Controls that are `held` have two rows."""
    of_pressure, of_velocity, flat, from_pressure, from_velocity = readout
    fixed = len(edges.by_owner) - len(edges.leaving)
    mate = share.mate
    for index in range(first, last):
        now = 0 if held else index
        if parts & PREDICTOR:
            find_damping(cells, scheme, work, whole_of(share, CELLS), load(work.nu, now))
            for stage in range(2):
                sweep(cells, faces, edges, scheme, work, share, stage, now)
                if mate.rank == 0:
                    solve_lines(work, stage, now, fixed)
                for i in own_range(mate, fixed):
                    given = load(work.fixed, (now + 1) * fixed + i)
                    store(work.velocity if stage else work.guess, len(cells.per_volume) + i, given)
                wait_for_team(mate)
            fill_edges(edges, work, work.velocity, mate)
            open_pressures(edges, work, mate, now)
            pressure_sources(faces, edges, scheme, work, share)
            if len(work.mixed.face):
                mixed_sources(edges, work, mate)
            if edges.level >= 0:  # as multigrid's guess, it must have the matrix's own level
                set_level(work.last_pressure, edges.pinned, mate)
        if parts & CORRECTOR:
            if mate.rank == 0:
                solve_in_place(factor, work.pressure_rows)
            wait_for_team(mate)
            if edges.level >= 0:
                set_level(work.pressure, edges.level, mate)
            if len(work.mixed.face):
                mixed_pressures(edges, work, mate)
        if parts & (CORRECTOR | RESUMPTION):
            project(cells, faces, edges, scheme, work, share, np.bool_(parts & CORRECTOR))
        if parts & CORRECTOR:
            if mate.rank == 0:
                sparse_product(*of_pressure, 1.0, work.pressure, from_pressure[index])
            if mate.rank == mate.size - 1:
                sparse_product(*of_velocity, 1.0, flat, from_velocity[index])
            wait_for_team(mate)


@compiled
def rates(cells: Cells, scheme: Scheme, work: Work, out: Blocks) -> None:
    """`out` has the viscosity, and gets the largest Courant number per second and stiffness."""
    nu = load(out, 0)
    find_damping(cells, scheme, work, range(len(work.stiffness)), nu)
    courant = fastest = poison = zeros_like(nu)
    for cell in range(len(work.stiffness)):
        stiffness = load(work.stiffness, cell)
        courant = larger(courant, load(work.throughput, cell) * load(cells.per_volume, cell) * 0.5)
        fastest = larger(fastest, stiffness)
        poison += stiffness
    store(out, 0, courant)
    store(out, 1, where_positive(3e38 - poison, fastest, poison))
