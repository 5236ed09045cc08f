"""The finite-volume operators as SciPy matrices, in the same discretisation as the solver's."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.pressure_solver import PressureSolver
from .mesh import Mesh

ORTHOGONAL = 1e-7  # a non-orthogonal part of a unit normal that is only rounding
MOST_ASSEMBLED = 100_000  # cells, up to which the non-orthogonal part is a matrix: 1 kB each in 3D


class Operators:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        ones = np.ones(len(mesh.owner))
        self.interpolate = self._pair(mesh.weight, 1 - mesh.weight)  # (faces, nodes)
        self.outward = self._pair(ones, -ones).T.tocsr()[: mesh.cells]  # (cells, faces)
        self.per_volume = sparse.diags_array(1 / mesh.volume)

    @property
    def _difference(self) -> sparse.csr_array:
        return self._pair(-self.mesh.conductance, self.mesh.conductance)

    def _pair(self, of_owner: np.ndarray, of_neighbour: np.ndarray) -> sparse.csr_array:
        mesh = self.mesh
        columns = np.column_stack([mesh.owner, mesh.neighbour]).astype(np.int32).ravel()
        starts = np.arange(0, len(columns) + 1, 2, dtype=np.int32)
        entries = (np.column_stack([of_owner, of_neighbour]).ravel(), columns, starts)
        matrix = sparse.csr_array(entries, shape=(len(mesh.owner), mesh.nodes))
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def gradient(self) -> list[sparse.csr_array]:
        """One (cells, nodes) matrix for each direction. They give the divergence too."""
        return [
            (self.per_volume @ self.outward @ sparse.diags_array(area) @ self.interpolate).tocsr()
            for area in self.mesh.area.T
        ]

    @cached_property
    def _skew_flux(self) -> sparse.csr_array:
        """(faces, nodes) the non-orthogonal part of area times normal gradient."""
        return sum(s @ g for s, g in zip(self._along_skew, self.gradient, strict=True))

    @property
    def _along_skew(self) -> Iterator[sparse.csr_array]:
        """For each direction, (faces, cells): what that part of the cells' gradient adds."""
        mesh = self.mesh
        skew = np.where(np.abs(mesh.skew) > ORTHOGONAL, mesh.skew, 0) * mesh.face_size[:, None]
        beyond = skew.copy()
        beyond[mesh.coupled_faces] = np.einsum("fi,fij->fj", skew[mesh.coupled_faces], self.turns)
        rows = np.tile(np.arange(len(skew), dtype=np.int32), 2)
        cells = np.r_[mesh.owner, mesh.adjacent_cell[mesh.neighbour]].astype(np.int32)
        for ours, theirs in zip(skew.T, beyond.T, strict=True):
            values = np.r_[mesh.weight * ours, (1 - mesh.weight) * theirs]
            used = values != 0
            entries = (values[used], (rows[used], cells[used]))
            yield sparse.csr_array(entries, (len(skew), mesh.cells))

    @cached_property
    def _skew_outflow(self) -> sparse.csr_array:
        return (self.outward @ self._skew_flux).tocsr()

    def skew_outflow(self, on_nodes: np.ndarray) -> np.ndarray:
        """(cells, columns) from (nodes, columns): the non-orthogonal part of V laplacian."""
        mesh = self.mesh
        if mesh.cells <= MOST_ASSEMBLED or len(mesh.twins):
            return np.asarray(self._skew_outflow @ on_nodes)
        slope = np.zeros(on_nodes.shape)
        flux = np.zeros((len(mesh.owner), on_nodes.shape[1]))
        for skew, gradient in zip(mesh.skew.T, self.gradient, strict=True):
            slope[: mesh.cells] = gradient @ on_nodes
            sized = np.where(np.abs(skew) > ORTHOGONAL, skew * mesh.face_size, 0)
            flux += sized[:, None] * (self.interpolate @ slope)
        return np.asarray(self.outward @ flux)

    def laplacian_of(self, on_nodes: np.ndarray) -> np.ndarray:
        """(cells, columns): `laplacian` applied to (nodes, columns), also on a large mesh."""
        skewed = self.skew_outflow(on_nodes) / self.mesh.volume[:, None]
        return np.asarray(self.compact_laplacian @ on_nodes + skewed)

    @cached_property
    def normal_slope(self) -> sparse.csr_array:
        """(faces, nodes) area times normal gradient."""
        return (self._difference + self._skew_flux).tocsr()

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """(cells, nodes)"""
        return (self.per_volume @ self.outward @ self.normal_slope).tocsr()

    @cached_property
    def compact_laplacian(self) -> sparse.csr_array:
        """(cells, nodes) without the non-orthogonal part."""
        return (self.per_volume @ self.outward @ self._difference).tocsr()

    @cached_property
    def diffusion_rate(self) -> float:
        """1/m2: times the viscosity, the inverse of the longest stable Euler step."""
        return float((abs(self.outward) @ self.mesh.stiff_conductance / self.mesh.volume).max())

    @cached_property
    def mirror(self) -> np.ndarray:
        """(nodes - velocity nodes, dim, dim) takes a cell's velocity to such a node's."""
        mesh = self.mesh
        normal = mesh.normals(mesh.faces_at(slice(mesh.velocity_nodes, mesh.nodes)))
        along_normal = normal[:, :, None] * normal[:, None, :]
        found = np.eye(mesh.dim) - along_normal
        for patch in mesh.with_role("open", "coupled"):
            own = np.r_[mesh.nodes_of(patch)] - mesh.velocity_nodes
            if patch.turn:
                found[own] = np.reshape(patch.turn, (3, 3))[np.ix_(mesh.axes, mesh.axes)]
            elif patch.velocity_type == "pressureInletVelocity":
                found[own] = along_normal[own]
            else:
                found[own] = np.eye(mesh.dim)
        return found

    @property
    def turns(self) -> np.ndarray:
        """(coupled faces, dim, dim)"""
        return self.mirror[self.mesh.coupled_nodes.start - self.mesh.velocity_nodes :]

    def to_nodes(self, in_cells: np.ndarray, rank: int | None = None) -> np.ndarray:
        """Of (cells, ...) values, with `rank` axes that are directions; by default all."""
        on_nodes = in_cells[self.mesh.adjacent_cell]
        beyond = on_nodes[self.mesh.coupled_nodes]
        for axis in range(1, in_cells.ndim if rank is None else 1 + rank):
            moved = beyond.swapaxes(1, axis)
            moved[:] = np.einsum("fij,fj...->fi...", self.turns, moved)
        return on_nodes

    def to_faces(self, in_cells: np.ndarray, rank: int | None = None) -> np.ndarray:
        """The same, interpolated. A boundary face has its cell's value."""
        flat = self.interpolate @ self.to_nodes(in_cells, rank).reshape(self.mesh.nodes, -1)
        return flat.reshape(-1, *in_cells.shape[1:])

    def fill(self, velocity: np.ndarray) -> np.ndarray:
        """(velocity nodes, dim) to (nodes, dim)."""
        inside = velocity[self.mesh.adjacent_cell[self.mesh.velocity_nodes :]]
        return np.concatenate([velocity, np.einsum("fij,fj->fi", self.mirror, inside)])

    def flux(self, velocity: np.ndarray) -> np.ndarray:
        """(faces,) m3/s out of each face's owner, from a (velocity nodes, dim) velocity."""
        return np.einsum("fi,fi->f", self.interpolate @ self.fill(velocity), self.mesh.area)

    def courant_rates(self, flux: np.ndarray) -> np.ndarray:
        """(cells,) the Courant number of a step of one second."""
        return abs(self.outward) @ np.abs(flux) / self.mesh.volume / 2

    def solvable(self, source: np.ndarray) -> np.ndarray:
        """The pressure equation of a closed domain takes a (cells,) source with no total."""
        volume = self.mesh.volume
        return source - source.sum() * volume / volume.sum() if self.mesh.closed else source

    def solenoidal(self, flux: np.ndarray, solver: PressureSolver) -> np.ndarray:
        """(faces,) less the potential flow that holds its divergence."""
        mesh = self.mesh
        in_cells = solver.solve(self.solvable(-(self.outward @ flux)))
        potential = np.append(in_cells, np.zeros(mesh.nodes - mesh.cells))[self.pressure_nodes]
        return flux - mesh.conductance * (potential[mesh.neighbour] - potential[mesh.owner])

    def with_backflow(
        self, on_faces: np.ndarray, entering: np.ndarray, given: bool = True
    ) -> np.ndarray:
        """(faces, dim) velocities, with each open patch's rule where the flow enters.

        A deviation has no `given` values.
        """
        mesh = self.mesh
        result = on_faces.copy()
        for patch in mesh.with_role("open"):
            faces = np.r_[mesh.faces_of(patch)][entering[mesh.faces_of(patch)]]
            if patch.backflow is not None:
                result[faces] = np.array(patch.backflow)[mesh.axes] if given else 0
            elif patch.velocity_type == "pressureInletOutletVelocity":
                normal = mesh.normals(faces)
                result[faces] = normal * (normal * on_faces[faces]).sum(axis=1, keepdims=True)
        return result

    def dynamic_pressure(
        self, velocity: np.ndarray, entering: np.ndarray | None = None
    ) -> np.ndarray:
        """(open faces,) what a total pressure loses where the flow enters."""
        mesh = self.mesh
        loss = np.zeros(mesh.nodes)
        for patch in (p for p in mesh.with_role("open") if p.fixes_total_pressure):
            if entering is None:
                entering = (velocity[mesh.owner] * mesh.area).sum(axis=1) < 0
            on_faces = self.fill(velocity[: mesh.velocity_nodes])[mesh.neighbour]
            square = (self.with_backflow(on_faces, entering) ** 2).sum(axis=1)
            loss[mesh.nodes_of(patch)] = np.where(entering, square / 2, 0)[mesh.faces_of(patch)]
        return loss[mesh.open_nodes]

    @cached_property
    def pressure_nodes(self) -> np.ndarray:
        """(nodes,) where each node's pressure is, among the cells followed by the open faces."""
        mesh = self.mesh
        index = mesh.adjacent_cell.copy()
        index[mesh.open_nodes] = mesh.cells + np.arange(mesh.open_nodes.stop - mesh.velocity_nodes)
        return index

    def pressure_matrix(self, conductance: np.ndarray | None = None) -> sparse.csr_array:
        """A in A p = -V div(a) + C (p, open faces' p), for the pressure of an acceleration.

        It is compact, symmetric and positive. Another `conductance` than the mesh's may also
        let a flux through faces that fix the velocity.
        """
        mesh = self.mesh
        difference = self._difference
        if conductance is not None:
            beyond = conductance.copy()
            beyond[mesh.fixed_faces] = 0
            difference = self._pair(-conductance, beyond)
        matrix = -(self.outward @ difference @ self._spread_pressure)[:, : mesh.cells]
        if mesh.closed:
            pinned = np.zeros(mesh.cells)
            pinned[mesh.order[-1]] = mesh.conductance[0]
            matrix = matrix + sparse.diags_array(pinned)
        return matrix.tocsr()

    @cached_property
    def pressure_coupling(self) -> sparse.csr_array:
        """C in that equation. It holds the open faces and the non-orthogonal part."""
        skewed = self._skew_outflow @ self._spread_pressure
        coupling = (skewed + self.open_coupling).tocsr()
        coupling.eliminate_zeros()
        return coupling

    @cached_property
    def _spread_pressure(self) -> sparse.csr_array:
        nodes = np.arange(self.mesh.nodes)
        return sparse.csr_array((np.ones(len(nodes)), (nodes, self.pressure_nodes)))

    @cached_property
    def open_coupling(self) -> sparse.csr_array:
        """The compact part of C: that of the open faces."""
        compact = self.outward @ self._difference @ self._spread_pressure
        is_open = np.arange(compact.shape[1]) >= self.mesh.cells
        return compact @ sparse.diags_array(is_open.astype(float))
