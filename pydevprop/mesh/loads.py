"""What engineers read off a flow, as linear functions of its velocity and pressure.

Forces follow OpenFOAM's `forces` function object, and the shear stress its `wallShearStress`.
Both are per unit density.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..outputs.readings import readings_layout
from .bodies import Tables, bodies_on
from .mesh import Mesh, Patch
from .operators import Operators

Matrix: TypeAlias = sparse.csr_array
PRESSURE, VISCOUS = range(2)  # the parts of a wall's force; its torque's two follow them


def _rows(chosen: np.ndarray, width: int) -> Matrix:
    return Matrix((np.ones(len(chosen)), (np.arange(len(chosen)), chosen)), (len(chosen), width))


class Readout:
    """readings = of_pressure @ p + (nu of_stress + of_velocity) @ u

    `p` is in the cells and then on the open faces, and `u` is flat, on the velocity nodes.
    A turbulent flow adds the stress of its (nodes,) `eddy` viscosity on the walls.

    Attributes:
        bodies: One for each row of the loads.
        stressed: The patches whose stress is taken: the walls, and then the bodies' others.
        viscosity_varies: Whether it does so without an eddy viscosity.
    """

    viscosity_varies = False

    def __init__(self, mesh: Mesh, tables: Tables | None = None, terms: int = 0) -> None:
        """It leaves room for so many readings of further `terms`."""
        self._mesh = mesh
        self._operators = Operators(mesh)
        self.bodies = bodies_on(mesh, tables or {})
        parts = [patch for body in self.bodies for patch in body.patches]
        others = [patch for patch in mesh.boundary if patch in parts and patch not in mesh.walls]
        self.stressed = [*mesh.walls, *others]
        self.layout = readings_layout(len(self.bodies), len(mesh.boundary), terms)

    @cached_property
    def stressed_nodes(self) -> np.ndarray:
        stretches = [np.r_[self._mesh.nodes_of(patch)] for patch in self.stressed]
        return np.concatenate([np.zeros(0, dtype=int), *stretches])

    @cached_property
    def _components(self) -> list[Matrix]:
        """For each direction, (nodes, velocity nodes * dim): that component on every node."""
        mesh = self._mesh
        dim = mesh.dim
        width = mesh.velocity_nodes * mesh.dim
        adjacent = mesh.adjacent_cell[mesh.velocity_nodes :] * dim
        mirror = self._operators.mirror
        return [
            sparse.vstack(
                [
                    _rows(np.arange(mesh.velocity_nodes) * dim + i, width),
                    sum(_rows(adjacent + j, width) * mirror[:, i, j, None] for j in range(dim)),
                ],
                format="csr",
            )
            for i in range(dim)
        ]

    def _shear(self, wall: Patch) -> list[Matrix]:
        """For each direction, the shear stress on a wall's faces over the viscosity."""
        mesh = self._mesh
        faces = mesh.faces_of(wall)
        directions = range(mesh.dim)
        size = mesh.face_size[faces, None]
        cells = mesh.owner[faces]
        normal = mesh.normals(faces).T[:, :, None]
        # The cell's gradient, with the slope between cell and wall along the normal.
        gradient = [[g[cells] @ u for u in self._components] for g in self._operators.gradient]
        for j, u in enumerate(self._components):
            slope = (u[mesh.nodes_of(wall)] - u[cells]) * (mesh.conductance[faces, None] / size)
            missing = slope - sum(gradient[i][j] * normal[i] for i in directions)
            for i in directions:
                gradient[i][j] = gradient[i][j] + missing * normal[i]
        trace = sum(gradient[i][i] for i in directions)
        return [
            sum((gradient[i][j] + gradient[j][i]) * normal[i] for i in directions)
            - 2 / 3 * trace * normal[j]
            for j in directions
        ]

    @cached_property
    def _shears(self) -> list[list[Matrix]]:
        return [self._shear(patch) for patch in self.stressed]

    @cached_property
    def of_shear(self) -> Matrix:
        """(dim * stressed nodes, velocity nodes * dim) the stress over the viscosity."""
        mesh = self._mesh
        stacks = [sparse.vstack([wall[j] for wall in self._shears]) for j in range(mesh.dim)]
        return sparse.vstack(stacks, format="csr", dtype=np.float32)

    @cached_property
    def of_traction(self) -> Matrix:
        """The readings of a stress that is laid out as the rows of `of_shear`."""
        mesh = self._mesh
        count = len(self.stressed_nodes)
        first = 0
        forces = {}
        for patch in self.stressed:
            size = mesh.sizes_of(patch)[:, None]
            own = first + np.arange(patch.size)
            first += patch.size
            forces[patch.name] = [
                _rows(j * count + own, mesh.dim * count) * -size for j in range(mesh.dim)
            ]
        return self._padded(self._loads(forces, VISCOUS), 0, mesh.dim * count)

    def _stress(self, velocity: np.ndarray, nu: float, eddy: np.ndarray | None) -> np.ndarray:
        """(stressed nodes, dim) m2/s2"""
        if not self.stressed:
            return np.zeros((0, self._mesh.dim))
        shear = (self.of_shear @ velocity.ravel()).reshape(self._mesh.dim, -1)
        on_walls = None if eddy is None else eddy[self.stressed_nodes]
        return ((nu + self.added_viscosity(shear, nu, on_walls)) * shear).T

    def added_viscosity(self, shear: np.ndarray, nu: Any, eddy: np.ndarray | None) -> Any:
        """(..., stressed nodes) beyond `nu`, under a (..., dim, stressed nodes) shear."""
        return 0.0 if eddy is None else eddy

    def wall_shear(
        self, velocity: np.ndarray, nu: float, eddy: np.ndarray | None = None
    ) -> np.ndarray:
        """(faces of all walls, dim) m2/s2. As in OpenFOAM, it is the stress on the fluid."""
        return self._stress(velocity, nu, eddy)[: len(self._mesh.wall_nodes)]

    def _about(self, centre: np.ndarray, patch: Patch, forces: list[Matrix], part: int) -> Matrix:
        """(12, columns) a patch's loads, from the force on each face by direction."""
        mesh = self._mesh
        arm = mesh.position[mesh.nodes_of(patch)] - centre
        total = Matrix((12, forces[0].shape[1]))
        for unit, force in zip(np.eye(3)[mesh.axes], forces, strict=True):
            weights = np.zeros((4, 3, patch.size))
            weights[part] = unit[:, None]
            weights[2 + part] = np.cross(arm, unit).T
            total = total + Matrix(weights.reshape(12, -1)) @ force
        return total

    def _loads(self, forces: Mapping[str, list[Matrix]], part: int) -> list[Matrix]:
        """Each body's rows, from the forces by patch."""
        return [
            sum(self._about(body.centre, patch, forces[patch.name], part) for patch in body.patches)
            for body in self.bodies
        ]

    def _padded(self, blocks: list[Matrix], first: int, width: int) -> Matrix:
        after = self.layout.size - first - sum(block.shape[0] for block in blocks)
        return sparse.vstack(
            [Matrix((first, width)), *blocks, Matrix((after, width))], format="csr"
        )

    @cached_property
    def of_face_pressure(self) -> Matrix:
        """The readings of a pressure on all boundary faces."""
        mesh = self._mesh
        width = mesh.nodes - mesh.cells
        forces = {}
        means = []
        for patch in mesh.boundary:
            on_faces = _rows(np.r_[mesh.nodes_of(patch)] - mesh.cells, width)
            size = mesh.sizes_of(patch)
            means.append(Matrix(size[None] / size.sum()) @ on_faces)
            if patch in self.stressed:
                areas = mesh.area[mesh.faces_of(patch)].T
                forces[patch.name] = [on_faces * area[:, None] for area in areas]
        return self._padded([*self._loads(forces, PRESSURE), *means], 0, width)

    @cached_property
    def of_pressure(self) -> Matrix:
        mesh = self._mesh
        index = self._operators.pressure_nodes.copy()
        for nodes in (mesh.nodes_of(patch) for patch in mesh.boundary if patch.floats):
            index[nodes] = mesh.adjacent_cell[nodes]
        width = mesh.cells + mesh.controls.shapes["pressure"][0]
        return (self.of_face_pressure @ _rows(index[mesh.cells :], width)).sorted_indices()

    @cached_property
    def of_open(self) -> np.ndarray:
        return self.of_pressure[:, self._mesh.cells :].toarray()

    @cached_property
    def of_stress(self) -> Matrix:
        mesh = self._mesh
        forces = {}
        for patch, shear in zip(self.stressed, self._shears, strict=True):
            size = mesh.sizes_of(patch)[:, None]
            forces[patch.name] = [part * -size for part in shear]
        return self._padded(self._loads(forces, VISCOUS), 0, mesh.velocity_nodes * mesh.dim)

    @cached_property
    def of_velocity(self) -> Matrix:
        """The cells along the open faces miss a little flow. Those faces share it by area."""
        mesh = self._mesh
        width = mesh.velocity_nodes * mesh.dim
        rates = []
        open_area = np.zeros((len(mesh.boundary), 1))
        for row, patch in enumerate(mesh.boundary):
            area = mesh.area[mesh.faces_of(patch)] * (patch.role != "coupled")
            nodes = mesh.nodes_of(patch)
            rates.append(
                sum(
                    Matrix(a[None]) @ u[nodes]
                    for a, u in zip(area.T, self._components, strict=True)
                )
            )
            if patch.role == "open":
                open_area[row] = mesh.sizes_of(patch).sum()
        balance = np.eye(len(rates)) - open_area / (open_area.sum() or 1)
        blocks = [Matrix(balance) @ sparse.vstack(rates)] if rates else []
        return self._padded(blocks, self.layout["flow_rate"].start, width)

    @cached_property
    def _of_flow(self) -> Matrix:
        return sparse.vstack([self.of_stress, self.of_velocity], format="csr")

    def without_pressure(
        self, velocity: np.ndarray, nu: float, eddy: np.ndarray | None = None
    ) -> np.ndarray:
        viscous, convective = (self._of_flow @ velocity.ravel()).reshape(2, -1)
        if self.stressed and (eddy is not None or self.viscosity_varies):
            return convective + self.of_traction @ self._stress(velocity, nu, eddy).T.ravel()
        return nu * viscous + convective

    def __call__(
        self,
        velocity: np.ndarray,
        pressure: np.ndarray,
        controls: np.ndarray,
        eddy: np.ndarray | None = None,
    ) -> np.ndarray:
        """The readings of a (velocity nodes, dim) velocity and a (cells,) pressure."""
        mesh = self._mesh
        given = mesh.controls.view(controls, "pressure")
        on_open = given - self._operators.dynamic_pressure(velocity)
        viscous = self.without_pressure(velocity, mesh.viscosity(controls), eddy)
        return self.of_pressure @ np.concatenate([pressure, on_open]) + viscous
