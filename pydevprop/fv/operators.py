"""The finite-volume operators as SciPy matrices, in the same discretisation as the solver's."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .mesh import Mesh


class Operators:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        ones = np.ones(len(mesh.owner))
        self.interpolate = self._pair(mesh.weight, 1 - mesh.weight)  # (faces, nodes)
        self.outward = self._pair(ones, -ones).T.tocsr()[: mesh.cells]  # (cells, faces)
        self.per_volume = sparse.diags_array(1 / mesh.volume)
        self._difference = self._pair(-mesh.conductance, mesh.conductance)

    def _pair(self, of_owner: np.ndarray, of_neighbour: np.ndarray) -> sparse.csr_array:
        mesh, faces = self.mesh, np.arange(len(self.mesh.owner))
        columns = np.concatenate([mesh.owner, mesh.neighbour])
        entries = (np.concatenate([of_owner, of_neighbour]), (np.tile(faces, 2), columns))
        return sparse.csr_array(entries, shape=(len(faces), mesh.nodes))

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
        mesh = self.mesh
        skew = np.where(np.abs(mesh.skew) > 1e-7, mesh.skew, 0)
        skew = skew * np.linalg.norm(mesh.area, axis=1, keepdims=True)
        to_faces = self.interpolate[:, : mesh.cells]
        return sum(
            sparse.diags_array(s) @ to_faces @ g for s, g in zip(skew.T, self.gradient, strict=True)
        )

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """(cells, nodes)"""
        return (self.per_volume @ self.outward @ (self._difference + self._skew_flux)).tocsr()

    @cached_property
    def mirror(self) -> np.ndarray:
        """(nodes - sources, dim, dim) takes a cell's velocity to its open or slip face."""
        mesh = self.mesh
        area = mesh.area[mesh.faces_at(slice(mesh.sources, mesh.nodes))]
        normal = area / np.linalg.norm(area, axis=1, keepdims=True)
        normal[: mesh.open_nodes.stop - mesh.sources] = 0
        return np.eye(mesh.dim) - normal[:, :, None] * normal[:, None, :]

    def fill(self, velocity: np.ndarray) -> np.ndarray:
        """(sources, dim) to (nodes, dim)."""
        inside = velocity[self.mesh.host[self.mesh.sources :]]
        return np.concatenate([velocity, np.einsum("fij,fj->fi", self.mirror, inside)])

    def dynamic_pressure(self, velocity: np.ndarray) -> np.ndarray:
        """(open faces,) what a total pressure loses where the (cells, dim) flow enters."""
        mesh = self.mesh
        loss = np.zeros(mesh.nodes)
        for patch in (p for p in mesh.with_role("open") if p.pressure_type == "totalPressure"):
            faces = mesh.faces_of(patch)
            inside, area = velocity[mesh.owner[faces]], mesh.area[faces]
            outward = (inside * area).sum(axis=1) / np.linalg.norm(area, axis=1)
            if patch.backflow is not None:
                square = np.square(patch.backflow).sum()
            elif patch.velocity_type == "pressureInletOutletVelocity":
                square = outward**2
            else:
                square = (inside**2).sum(axis=1)
            loss[mesh.nodes_of(patch)] = (outward < 0) * square / 2
        return loss[mesh.open_nodes]

    @cached_property
    def pressure_nodes(self) -> np.ndarray:
        """(nodes,) where each node's pressure is, among the cells followed by the open faces."""
        mesh = self.mesh
        index = mesh.host.copy()
        index[mesh.open_nodes] = mesh.cells + np.arange(mesh.open_nodes.stop - mesh.sources)
        return index

    @cached_property
    def poisson(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A and C in A p = -V div(a) + C (p, open faces' p), for the pressure of an acceleration.

        A is compact, symmetric and positive. C holds the open faces and the non-orthogonal part.
        """
        mesh = self.mesh
        entries = (np.ones(mesh.nodes), (np.arange(mesh.nodes), self.pressure_nodes))
        spread = sparse.csr_array(entries)
        compact = (self.outward @ self._difference @ spread).tocsc()
        matrix = -compact[:, : mesh.cells]
        if mesh.closed:
            pinned = np.zeros(mesh.cells)
            pinned[mesh.order[-1]] = mesh.conductance[0]
            matrix = matrix + sparse.diags_array(pinned)
        edge = compact @ sparse.diags_array(1.0 * (np.arange(spread.shape[1]) >= mesh.cells))
        coupling = (self.outward @ self._skew_flux @ spread + edge).tocsr()
        coupling.eliminate_zeros()
        return matrix.tocsr(), coupling
