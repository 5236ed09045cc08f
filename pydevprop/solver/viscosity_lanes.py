"""A viscosity that varies from node to node, on the arrays of the compiled loops."""

from functools import cached_property

import numpy as np

from ..linalg.compiled.simd import blocks, padded_size, zeros
from ..linalg.compiled.team import team_of
from .compiled import arrays, viscosity
from .direct_mesh import DirectMesh, Packed


class ViscosityLanes:
    """Attributes:
    velocity: (nodes, at least dim, lanes) that of `Lanes`, which also gives it the `flux`.
    work: What the compiled loops have.
    """

    work: arrays.Work

    def __init__(
        self, laid_out: DirectMesh, packed: Packed, velocity: np.ndarray, flux: np.ndarray
    ) -> None:
        self.velocity = velocity
        self.flux = flux
        self.lanes = flux.shape[1]
        self.alone = team_of(1)[0]
        self._laid_out = laid_out
        self._packed = packed
        self._mesh = laid_out.packed_mesh.mesh

    @cached_property
    def _gradients(self) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Those, the strain rates, and both as blocks."""
        mesh = self._mesh
        shape = (mesh.dim, mesh.dim, self.lanes)
        size = mesh.dim**2 * self.lanes
        padded = zeros(mesh.nodes, padded_size(size))
        rates = zeros(mesh.nodes, self.lanes)
        as_blocks = (blocks(padded, *shape, padded=True), blocks(rates, 1, 1, self.lanes))
        return padded[:, :size].reshape(-1, *shape), rates, as_blocks

    def strain_rates(self) -> np.ndarray:
        """(nodes, lanes) of the present velocity, but for the nodes of coupled faces."""
        laid_out = self._laid_out
        _, rates, as_blocks = self._gradients
        given = (self._packed.cells, laid_out.edges, laid_out.scheme, self.work.velocity)
        viscosity.strain_rates(*given, self.alone, *as_blocks)
        return rates

    def gradients(self) -> np.ndarray:
        """(nodes, dim, dim, lanes) the same."""
        self.strain_rates()
        return self._gradients[0]

    @cached_property
    def _spreading(self) -> tuple[viscosity.Conductances, np.ndarray]:
        mesh = self._mesh
        both = np.column_stack([mesh.stiff_conductance, self._laid_out.packed_mesh.explicit])
        tables = self._laid_out.on_faces(both, self._packed.pack, as_row=True)
        sums = blocks(zeros(mesh.cells, 2, self.lanes), 1, 2, self.lanes)
        return viscosity.Conductances(*tables), sums

    def spread(self, excess: np.ndarray) -> None:
        """Gives the loops a (nodes, lanes) viscosity beyond that of the controls."""
        conductances, sums = self._spreading
        viscosity.spread_viscosity(
            self._packed.cells.per_volume,
            self._packed.faces,
            self._laid_out.edges.faces,
            conductances,
            blocks(excess, 1, 1, self.lanes),
            (self.work.inner.eddy, self.work.edge.eddy, self.work.eddy_rates),
            sums,
        )
