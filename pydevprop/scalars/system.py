"""A scalar's linear terms as one system, dx/dt = G x, whose exponential is a step's propagator.

x holds the cells' values, the inputs, the inputs' rise over the step, and the accounts. The inputs
are the boundary faces' given values, and the amounts of the source's shapes.
"""

import numpy as np
from scipy import sparse

from ..base.files import digest
from ..base.layout import Layout
from ..conditions.scalars import Scalar
from ..physics.advection import FLUX, GRADIENT, NONE, THIRD_ORDER, Advection, Blend
from .carrier import diffusivity_of

MOST_SHAPES = 6


def _shapes(scalar: Scalar, step: float) -> np.ndarray:
    """(count, cells) orthonormal. They must not depend on a run's length, or kernels would."""
    times = step * np.r_[0, np.geomspace(0.01, 1e6, 120)] if scalar.source_varies else np.zeros(1)
    made = scalar.made(times)
    sizes = np.linalg.norm(made, axis=1)
    if not sizes.any():
        return made[:0]
    _, weights, shapes = np.linalg.svd(made[sizes > 0] / sizes[sizes > 0, None], False)
    shapes = shapes[weights > 1e-7 * weights[0]][:MOST_SHAPES]
    return shapes * np.sign(shapes[np.arange(len(shapes)), np.abs(shapes).argmax(axis=1), None])


class System:
    def __init__(self, advection: Advection, scalar: Scalar, step: float) -> None:
        self.advection = advection
        self.scalar = scalar
        self.step = step
        mesh = advection.mesh
        self.faces = np.flatnonzero(scalar.kinds != NONE)
        self.shapes = _shapes(scalar, step)
        inputs = len(self.faces) + len(self.shapes)
        patches = len(mesh.boundary)
        self.varies = bool(scalar.varying or scalar.source_varies)
        self.layout = Layout(
            {
                "cells": (mesh.cells,),
                "inputs": (inputs,),
                "rises": (inputs * self.varies,),
                "accounts": (
                    2 * patches + 1,
                ),  # each patch's flux and weighted value; what is made
            }
        )
        # Each input is scaled to the rise in a step that it would cause where nothing left.
        is_flux = np.isin(scalar.kinds[self.faces], (FLUX, GRADIENT))
        to_rise = step * advection.sizes / mesh.volume[advection.edge_cells]
        # A gradient's flux depends on the flow, so that is scaled to the rise from cell to face.
        to_face = advection.sizes / mesh.conductance[advection.edge]
        to_rise = np.where(scalar.kinds == GRADIENT, to_face, to_rise)
        self.units = np.r_[
            np.where(is_flux, to_rise[self.faces], 1), step * np.abs(self.shapes).max(axis=1)
        ]
        # The columns that are all 1 if the scalar is.
        self.is_level = np.zeros(self.layout.size, dtype=bool)
        self.is_level[: mesh.cells + len(self.faces)] = np.r_[np.ones(mesh.cells), ~is_flux]

    @property
    def freezes(self) -> bool:
        """Whether the scalar has a limiter, and settles into a pattern on which to freeze that."""
        scalar = self.scalar
        given = self.scalar.given(np.zeros(1))[0, self.faces]
        is_value = self.is_level[self.layout["inputs"]][: len(given)]
        kept_up = len(set(given[is_value])) > 1 or given[~is_value].any() or len(self.shapes)
        kept_up = kept_up or (scalar.rate.any() and given.any())
        return bool(scalar.schemes.tvd and scalar.is_plain and kept_up)

    @property
    def stamp(self) -> str:
        """Of all that its kernels depend on, apart from the flow."""
        scalar = self.scalar
        numbers: list[object] = [
            scalar.diffusivity,
            scalar.turbulent_schmidt,
            scalar.scheme,
            self.varies,
        ]
        numbers += [scalar.table] if self.freezes else []
        return digest(numbers, scalar.kinds, scalar.rate, self.shapes.round(9) + 0.0)

    def generator(
        self, flux: np.ndarray, eddy: np.ndarray | float, seen: np.ndarray | None
    ) -> sparse.csr_array:
        """A limiter is not linear. It is frozen on the values `seen`, or else of third order."""
        advection = self.advection
        scalar = self.scalar
        mesh = self.advection.mesh
        size = self.layout.size
        cells = mesh.cells
        count = len(self.faces)
        diffusivity = diffusivity_of(scalar, eddy)
        edges = np.arange(len(advection.edge_cells))
        exchange = advection.exchange(scalar.kinds, flux, diffusivity * mesh.conductance)

        def on_edges(own: np.ndarray, other: np.ndarray) -> sparse.csr_array:
            entries = np.r_[own, other[self.faces] / self.units[:count]]
            places = np.r_[edges, self.faces], np.r_[advection.edge_cells, cells + np.arange(count)]
            return sparse.csr_array((entries, places), (len(edges), size))

        schemes = scalar.schemes
        blend: Blend = THIRD_ORDER if schemes.tvd else (schemes.central, schemes.along)
        if seen is not None:
            given = scalar.given(np.zeros(1))[0]
            outside = exchange.face[0] * seen[advection.edge_cells] + exchange.face[1] * given
            blend = advection.frozen(schemes, flux, np.r_[seen, outside])
        own = sparse.eye_array(cells, size, format="csr")
        gain = on_edges(*exchange.gain)
        face = on_edges(*exchange.face)
        on_boundary = face[: mesh.coupled_nodes.start - cells]
        on_nodes = sparse.vstack([own, on_boundary, own[mesh.adjacent_cell[mesh.coupled_nodes]]])
        inner = advection.inner(blend, flux, diffusivity) @ on_nodes
        shapes = sparse.csr_array(self.shapes.T / self.units[count:])
        source = sparse.diags_array(scalar.rate) @ own
        source += shapes @ sparse.eye_array(len(self.shapes), size, k=cells + count)
        coupled = mesh.owner[mesh.coupled_faces]
        lack = own[mesh.adjacent_cell[mesh.coupled_nodes]] - own[coupled]
        coupling = sparse.diags_array(advection.coupling(flux, diffusivity * mesh.conductance))
        gained = inner + own[advection.edge_cells, :cells].T @ gain
        gained += own[coupled, :cells].T @ coupling @ lack
        inputs = len(self.units)
        rises = self.layout["rises"]
        leaving = sparse.diags_array(flux[advection.edge]) @ own[advection.edge_cells] - gain
        rows = [
            advection.operators.per_volume @ gained + source,
            sparse.eye_array(inputs, size, k=rises.start) * (self.varies / self.step),
            sparse.csr_array((rises.stop - rises.start, size)),
            advection.by_patch @ leaving,
            advection.by_patch @ sparse.diags_array(exchange.weight) @ face,
            sparse.csr_array(mesh.volume[None]) @ source,
        ]
        matrix = sparse.vstack(rows, format="csr")
        matrix.eliminate_zeros()
        return matrix
