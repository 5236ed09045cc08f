"""Gradients, projections and convection of `VelocityLanes`. None of these allocates."""

from typing import Any

from ...linalg.compiled.loops import Blocks, Index, compiled
from ...linalg.compiled.simd import (
    load,
    store,
    sum_rows,
    transpose,
    where_positive,
    zeros_like,
)


@compiled
def fill_boundary(host: Index, mirror: Blocks, u: Blocks) -> None:
    """The velocity on the open and slip faces, which come last."""
    first = len(u) - len(host)
    for i in range(len(host)):
        store(u, first + i, sum_rows(load(mirror, i) * transpose(load(u, host[i]))))


@compiled
def gradient(start: Index, node: Index, weights: Blocks, u: Blocks, out: Blocks) -> None:
    for cell in range(len(start) - 1):
        gathered = zeros_like(load(out, 0))
        for k in range(start[cell], start[cell + 1]):
            gathered += load(weights, k) * load(u, node[k])
        store(out, cell, gathered)


@compiled
def poisson_source(
    start: Index, node: Index, weights: Blocks, volume: Blocks, slot: Index, u: Blocks, q: Blocks
) -> None:
    """q[slot] = -V div(u)"""
    for cell in range(len(slot)):
        gathered = zeros_like(transpose(load(u, 0)))
        for k in range(start[cell], start[cell + 1]):
            gathered -= load(weights, k) * transpose(load(u, node[k]))
        store(q, slot[cell], sum_rows(gathered) * load(volume, cell))


@compiled
def subtract_gradient(
    start: Index, slot: Index, weights: Blocks, q: Blocks, mask: Blocks, u: Blocks
) -> None:
    for cell in range(len(start) - 1):
        gathered = zeros_like(transpose(load(u, 0)))
        for k in range(start[cell], start[cell + 1]):
            gathered += load(weights, k) * load(q, slot[k])
        store(u, cell, load(u, cell) - transpose(gathered) * load(mask, 0))


@compiled
def transport(faces: Any, inner: int, nu: Blocks, u: Blocks, slope: Blocks, out: Blocks) -> None:
    """out += V (-[D(phi u_f) - u D(phi)] + nu laplacian(u)), with linear-upwind face values."""
    owner, neighbour, weight, conductance, area, from_owner, from_neighbour = faces
    for f in range(len(owner)):
        a = owner[f]
        b = neighbour[f]
        here = load(u, a)
        there = load(u, b)
        jump = there - here
        flux = sum_rows(load(area, f) * transpose(there - load(weight, f) * jump))
        excess = jump  # the face's value less the owner's
        if f < inner:
            forward = sum_rows(load(from_owner, f) * load(slope, a))
            backward = sum_rows(load(from_neighbour, f) * load(slope, b)) + jump
            excess = where_positive(flux, forward, backward)
        friction = load(nu, 0) * load(conductance, f) * jump
        store(out, a, load(out, a) + friction - flux * excess)
        store(out, b, load(out, b) - friction + flux * (excess - jump))


@compiled
def euler(per_volume: Blocks, dt: Blocks, change: Blocks, u: Blocks) -> None:
    """u += dt change / V in the cells. Clears `change` for the next round."""
    for cell in range(len(per_volume)):
        store(u, cell, load(u, cell) + load(dt, 0) * load(per_volume, cell) * load(change, cell))
    for node in range(len(change)):
        store(change, node, zeros_like(load(change, 0)))


@compiled
def courant_rate(start: Index, node: Index, weights: Blocks, u: Blocks, out: Blocks) -> None:
    """The largest sum of |flux| / 2V that a cell's own velocity gives."""
    largest = zeros_like(load(out, 0))
    for cell in range(len(start) - 1):
        rate = zeros_like(largest)
        for k in range(start[cell], start[cell + 1]):
            flux = sum_rows(load(weights, k) * transpose(load(u, cell) + load(u, node[k])))
            rate += where_positive(flux, flux, 0 - flux)
        largest = where_positive(rate - largest, rate, largest)
    store(out, 0, largest * 0.5)
