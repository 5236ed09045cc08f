"""The flux and the pressure on mixed faces, as of a far field. solver/statement.py states them."""

from typing import Any

from ...base.tuning import MOST_DROPPED
from ...linalg.compiled.packs import ALL, gather, scatter_add
from ...linalg.compiled.simd import larger, load, smaller, store, sum_rows, transpose, zeros_like
from ...linalg.compiled.team import Teammate, wait_for_team
from .arrays import Edges, Work
from .stencils import DT, FORGETTING, TINY, inlined, inner


@inlined
def mobility_at(edges: Edges, work: Work, f: int) -> Any:
    """That of the face's cell."""
    found = zeros_like(load(work.weights, DT)) + 1
    if len(work.forcing.mobility):
        found = gather(work.forcing.mobility, edges.faces.owner, f, ALL)
    return found


@inner
def mixed_sources(edges: Edges, work: Work, mate: Teammate) -> None:
    """Completes their flux before its projection, which `pressure_sources` has begun."""
    faces = edges.faces
    mixed = work.mixed
    dt = load(work.weights, DT)
    for i in range(len(mixed.face) if mate.rank == 0 else 0):
        f = mixed.face[i]
        mobility = mobility_at(edges, work, f)
        coupling = dt * mobility * load(mixed.coupling, i)
        follows_cell = load(mixed.follows_cell, i)
        pressure = gather(work.last_pressure, faces.owner_slot, f, ALL)
        across = sum_rows(load(faces.area, f) * transpose(gather(work.grad_p, faces.owner, f, ALL)))
        answer = 1 / (
            load(work.weights, FORGETTING) / dt + gather(work.damping, faces.owner, f, ALL)
        )
        per_pressure = answer * load(mixed.share, i) * load(faces.conductance, f)
        wanted = follows_cell * answer * across - per_pressure * (load(mixed.ambient, i) - pressure)
        fastest = smaller(dt * mobility / answer, (coupling + TINY) / (per_pressure + TINY))
        mismatch = load(work.edge.flux_mismatch, f)
        mismatch += smaller(fastest, MOST_DROPPED) * (wanted - mismatch)
        of_cell = larger(1 - load(mixed.fraction, i), follows_cell)
        more = mismatch * load(mixed.yields, i) - dt * mobility * of_cell * across
        more -= coupling * pressure
        store(work.edge.flux, f, load(work.edge.flux, f) + more)
        scatter_add(work.pressure, faces.owner_slot, f, ALL, 0 - more / dt)
    wait_for_team(mate)


@inner
def mixed_pressures(edges: Edges, work: Work, mate: Teammate) -> None:
    """Gives them the new pressure, and its part of their flux."""
    mixed = work.mixed
    first = len(work.pressure) - len(mixed.face)
    for i in range(len(mixed.face) if mate.rank == 0 else 0):
        f = mixed.face[i]
        coupling = load(work.weights, DT) * mobility_at(edges, work, f) * load(mixed.coupling, i)
        pressure = gather(work.pressure, edges.faces.owner_slot, f, ALL)
        store(work.edge.flux, f, load(work.edge.flux, f) + coupling * pressure)
        on_face = pressure + load(mixed.share, i) * (load(mixed.ambient, i) - pressure)
        store(work.pressure, first + i, on_face)
    wait_for_team(mate)
