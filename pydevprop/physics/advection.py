"""The equation of a passive scalar on a given flux, as matrices. The manual explains it.

`given` has a value, a flux or a gradient for each boundary face, and `kinds` says which.
`conductance` is that of each face times the diffusivity there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..mesh.mesh import Mesh
from ..mesh.operators import Operators
from .equations import Equations
from .schemes import Schemes, convected, frozen_blend

NONE, VALUE, FLUX, BACKFLOW, GRADIENT = range(5)
KINDS = {"value": VALUE, "flux": FLUX, "gradient": GRADIENT, "backflow": BACKFLOW}
# What is summed over each patch: the scalar's outward flux, its weighted value, that weight, and
# the outward flow rate.
OUTFLUX, WEIGHTED, WEIGHT, VOLUME = range(4)

# The shares of the central increment and of that along the upwind gradient, on the inner faces.
Blend = tuple[np.ndarray | float, np.ndarray | float]
THIRD_ORDER = (1 / 3, 2 / 3)


def _diagonal(values: np.ndarray) -> sparse.dia_array:
    return sparse.diags_array(values)


@dataclass(frozen=True)
class Exchange:
    """What the boundary faces do: each quantity is own * its cell's value + other * given."""

    gain: tuple[np.ndarray, np.ndarray]  # of the cell, beyond what flows through at its own value
    face: tuple[np.ndarray, np.ndarray]  # the face's value
    weight: np.ndarray  # in its patch's mean


class Advection:
    def __init__(self, operators: Operators, speed: float) -> None:
        self.operators = operators
        mesh: Mesh = operators.mesh
        self.mesh = mesh
        self.edge = slice(mesh.inner_faces, None)
        self.edge_cells = mesh.owner[self.edge]
        self.sizes = mesh.face_size[self.edge]
        counts = [patch.size for patch in mesh.boundary]
        self.patch_of = np.repeat(np.arange(len(counts)), counts)
        self.by_patch = sparse.csr_array(
            (np.ones(len(self.edge_cells)), (self.patch_of, np.arange(len(self.edge_cells)))),
            (len(counts), len(self.edge_cells)),
        )
        # A patch's mean is by flow rate; and by area on a wall, or where nothing flows.
        self.is_crossed = np.repeat([float(p.is_crossed) for p in mesh.boundary], counts)
        self.least_weight = 1e-6 * speed * self.sizes

    def exchange(self, kinds: np.ndarray, flux: np.ndarray, conductance: np.ndarray) -> Exchange:
        """A fixed value cannot act against a flow that leaves faster than it diffuses."""
        flux = flux[self.edge]
        conductance = conductance[self.edge]
        fixed = (kinds == VALUE) | ((kinds == BACKFLOW) & (flux < 0))
        coupling = np.where(fixed, np.maximum(conductance - flux, 0), 0)
        imposed = np.where(kinds == FLUX, self.sizes, 0)
        rise = np.divide(imposed, conductance, out=np.zeros_like(imposed), where=conductance > 0)
        sloped = kinds == GRADIENT
        rise[sloped] = (self.sizes / self.mesh.conductance[self.edge])[sloped]
        imposed[sloped] = (conductance * rise)[sloped]
        return Exchange(
            (-coupling, coupling + imposed), (1.0 - fixed, fixed + rise), self._weight(flux)
        )

    def _weight(self, on_edges: np.ndarray) -> np.ndarray:
        return self.is_crossed * np.abs(on_edges) + self.least_weight

    def patch_flows(self, flux: np.ndarray) -> np.ndarray:
        """(2, patches) the last two rows of `patch_rates`."""
        return np.array(
            [self.by_patch @ v for v in (self._weight(flux[self.edge]), flux[self.edge])]
        )

    def patch_rates(
        self, exchange: Exchange, flux: np.ndarray, values: np.ndarray, given: np.ndarray
    ) -> np.ndarray:
        """(4, patches) per second."""
        own = values[self.edge_cells]
        gain, face = (a * own + b * given for a, b in (exchange.gain, exchange.face))
        rows = (flux[self.edge] * own - gain, exchange.weight * face)
        return np.vstack([*(self.by_patch @ row for row in rows), self.patch_flows(flux)])

    @cached_property
    def _sides(self) -> list[tuple[sparse.csr_array, sparse.csr_array]]:
        """For a flow from the owner, and from the neighbour, two (inner faces, nodes) matrices.

        They give the upwind value, and the increment along its gradient.
        """
        mesh = self.mesh
        inner = slice(0, mesh.inner_faces)
        found = []
        nodes = sparse.eye_array(mesh.nodes, format="csr")
        for cells, reach in ((mesh.owner, mesh.from_owner), (mesh.neighbour, mesh.from_neighbour)):
            pairs = zip(reach[inner].T, self.operators.gradient, strict=True)
            found.append(
                (nodes[cells[inner]], sum(_diagonal(r) @ g[cells[inner]] for r, g in pairs))
            )
        return found

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.mesh)

    def frozen(self, schemes: Schemes, flux: np.ndarray, on_nodes: np.ndarray) -> Blend:
        """The blend that comes nearest to what a limiter makes of these values."""
        equations = self._equations
        inner = slice(0, self.mesh.inner_faces)
        values = on_nodes[:, None]
        upwind, *increments = equations.increments(values, flux)
        gradient = self.operators.to_nodes(equations.gradient(values), rank=1)
        excess = convected(self.mesh, schemes, values, flux, gradient).values - upwind
        flat = np.full_like(upwind, 1e-3 * np.ptp(values) + 1e-100)  # what counts as no slope
        along, central = frozen_blend((flat, *increments), flat + excess, np.zeros(len(flux)))
        return central[inner], along[inner]

    def inner(self, blend: Blend, flux: np.ndarray, diffusivity: np.ndarray) -> sparse.csr_array:
        """(cells, nodes) each cell's gain through its inner faces."""
        inner = slice(0, self.mesh.inner_faces)
        operators = self.operators
        central, along = blend
        flux = flux[inner]
        outward = operators.outward[:, inner]
        through = _diagonal(central * flux) @ operators.interpolate[inner]
        for part, (upwind, increment) in zip(
            (np.maximum(flux, 0), np.minimum(flux, 0)), self._sides, strict=True
        ):
            through += (
                _diagonal(part * (1 - central)) @ upwind + _diagonal(part * along) @ increment
            )
        through -= _diagonal(diffusivity[inner]) @ operators.normal_slope[inner]
        own = sparse.diags_array(outward @ flux, shape=(self.mesh.cells, self.mesh.nodes))
        return (own - outward @ through).tocsr()

    def coupling(self, flux: np.ndarray, conductance: np.ndarray) -> np.ndarray:
        """(coupled faces,) a cell gains this times its lack against the cell beyond.

        It is Spalding's hybrid scheme (1972): central where that is bounded, and otherwise upwind.
        """
        faces = self.mesh.coupled_faces
        central = conductance[faces] - flux[faces] * (1 - self.mesh.weight[faces])
        return np.maximum(central, np.maximum(-flux[faces], 0))
