"""Implicit diffusion across thin cells, for the direct step. solver/statement.py states it."""

from ...linalg.compiled.simd import load, store, zeros_like
from .arrays import Work
from .stencils import DT, inner


@inner
def solve_lines(work: Work, stage: int, now: int, fixed: int) -> None:
    """Solves (V + dt L) y = V change along the lines, and takes y for a stage's change."""
    lines = work.lines
    own = work.line_work
    dt = load(work.weights, DT)
    nu = load(work.nu, now)
    for i, cell in enumerate(lines.cell):
        store(own.sums, i, load(own.change, cell) * load(lines.volume, i))
        store(own.pivots, i, zeros_like(dt) + load(lines.volume, i))
    for k, i in enumerate(lines.wall_link):
        coupling = dt * (nu + load(own.eddy, lines.wall_face[k])) * load(lines.wall_conductance, k)
        before = now * fixed + lines.wall[k]
        moved = load(work.fixed, before + fixed) - load(work.fixed, before)
        store(own.sums, i, load(own.sums, i) + coupling * moved)
        store(own.pivots, i, load(own.pivots, i) + coupling)
    for i, parent in enumerate(lines.parent):
        coupling = dt * (nu + load(own.eddy, lines.face[i])) * load(lines.conductance, i)
        pivot = load(own.pivots, i)
        total = load(own.sums, i)
        inverse = 1 / (pivot + coupling)
        share = coupling * inverse
        store(own.pivots, parent, load(own.pivots, parent) + share * pivot)
        store(own.sums, parent, load(own.sums, parent) + share * total)
        store(own.sums, i, total * inverse)
        store(own.shares, i, share)
    for i in range(len(lines.cell) - 1, -1, -1):
        cell = lines.cell[i]
        value = load(own.sums, i) + load(own.shares, i) * load(own.sums, lines.parent[i])
        store(own.sums, i, value)
        correction = value - load(own.change, cell)
        if stage == 0:
            store(work.guess, cell, load(work.guess, cell) + correction)
        else:
            store(work.velocity, cell, load(work.velocity, cell) + 0.5 * correction)
