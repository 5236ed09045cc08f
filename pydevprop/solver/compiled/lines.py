"""Implicit diffusion across thin cells, for the direct step. solver/statement.py states it."""

from ...linalg.compiled.simd import load, store, zeros_like
from .arrays import Blocks, Index, Work
from .stencils import DT, inner, per_inertia


@inner
def eliminate(parents: Index, sums: Blocks, pivots: Blocks, couplings: Blocks) -> None:
    """Leaves the solution in `sums`. Each link is coupled to its parent, which comes later."""
    for i, parent in enumerate(parents):
        coupling = load(couplings, i)
        pivot = load(pivots, i)
        total = load(sums, i)
        inverse = 1 / (pivot + coupling)
        share = coupling * inverse
        store(pivots, parent, load(pivots, parent) + share * pivot)
        store(sums, parent, load(sums, parent) + share * total)
        store(sums, i, total * inverse)
        store(couplings, i, share)
    for i in range(len(parents) - 1, -1, -1):
        store(sums, i, load(sums, i) + load(couplings, i) * load(sums, parents[i]))


@inner
def solve_lines(work: Work, stage: int, now: int, fixed: int) -> None:
    """Solves (V + dt L) y = V change along the lines, and takes y for a stage's change."""
    lines = work.lines
    own = work.line_work
    dt = load(work.weights, DT)
    nu = load(work.nu, now)
    for i, cell in enumerate(lines.cell):
        mass = zeros_like(dt) + load(lines.volume, i)
        if len(work.forcing.inertia):
            mass = mass / per_inertia(work.forcing, cell)
        store(own.sums, i, load(own.change, cell) * mass)
        store(own.pivots, i, mass)
        store(own.shares, i, dt * (nu + load(own.eddy, lines.face[i])) * load(lines.conductance, i))
    for k, i in enumerate(lines.wall_link):
        coupling = dt * (nu + load(own.eddy, lines.wall_face[k])) * load(lines.wall_conductance, k)
        before = now * fixed + lines.wall[k]
        moved = load(work.fixed, before + fixed) - load(work.fixed, before)
        store(own.sums, i, load(own.sums, i) + coupling * moved)
        store(own.pivots, i, load(own.pivots, i) + coupling)
    eliminate(lines.parent, own.sums, own.pivots, own.shares)
    for i, cell in enumerate(lines.cell):
        correction = load(own.sums, i) - load(own.change, cell)
        if stage == 0:
            store(work.guess, cell, load(work.guess, cell) + correction)
        else:
            store(work.velocity, cell, load(work.velocity, cell) + 0.5 * correction)
