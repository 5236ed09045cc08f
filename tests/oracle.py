"""The prediction step in plain SciPy and float64, for the compiled one to be checked against."""

import numpy as np
from scipy.sparse.linalg import splu

from pydevprop.fv.operators import Operators
from pydevprop.predict.field import COURANT


class Oracle:
    """Velocities are (sources, dim)."""

    def __init__(self, model):
        self.model, self.mesh, self.ops = model, model.mesh, Operators(model.mesh)
        self.solve = splu(self.ops.poisson[0].tocsc()).solve

    def slope(self, u):
        return np.stack([g @ self.ops.fill(u) for g in self.ops.gradient], axis=1)

    def e_lin(self, u, state):
        d = u - state
        term = np.einsum("ci,cij->cj", d[: self.mesh.cells], self.slope(d))
        return np.linalg.norm(term, axis=1) @ self.mesh.volume

    def project(self, u):
        mesh = self.mesh
        source = -mesh.volume * np.einsum("cii->c", self.slope(u))
        if mesh.closed:
            source -= source.sum() * mesh.volume / mesh.volume.sum()
        q = np.append(self.solve(source), np.zeros(mesh.nodes))[self.ops.pressure_nodes]
        u = u.copy()
        u[: mesh.cells] -= np.stack([g @ q for g in self.ops.gradient], axis=1)
        return u

    def convection(self, u):
        mesh, ops, full, slope = (
            self.mesh,
            self.ops,
            self.ops.fill(u),
            self.slope(u)[self.mesh.host],
        )
        flux = ((ops.interpolate @ full) * mesh.area).sum(axis=1)
        forward, backward = (
            full[node] + np.einsum("fi,fij->fj", offset, slope[node])
            for node, offset in (
                (mesh.owner, mesh.from_owner),
                (mesh.neighbour, mesh.from_neighbour),
            )
        )
        upwind = (flux > 0) & (mesh.neighbour < mesh.cells)
        carried = ops.outward @ (flux[:, None] * np.where(upwind[:, None], forward, backward))
        return (u[: mesh.cells] * (ops.outward @ flux)[:, None] - carried) / mesh.volume[:, None]

    def half_step(self, u):
        mesh, full, seconds = self.mesh, self.ops.fill(u), self.model.step / 2
        weighted = [g.tocoo() for g in self.ops.gradient]
        terms = sum(
            type(g)(
                (g.data * (full[g.row, a] + full[g.col, a]), (g.row, g.col)), shape=g.shape
            ).tocsr()
            for a, g in enumerate(weighted)
        )
        count = max(1, int(np.ceil(seconds * abs(terms).sum(axis=1).max() / 2 / COURANT)))
        for _ in range(count):
            u = u.copy()
            u[: mesh.cells] += seconds / count * self.convection(u)
            u = self.project(u)
        return u

    def _evolve(self, segment, u, linear):
        d = u - segment.series.velocity[segment.first]
        d = d if linear else self.half_step(d)
        d[: self.mesh.cells] = (segment.kernel.operator(self.mesh) @ d.ravel()).reshape(
            -1, self.mesh.dim
        )
        d = self.project(d)
        return d if linear else self.half_step(d)

    def step(self, u, linear):
        segment = min(self.model.segments, key=lambda s: self.e_lin(u, s.series.velocity[s.first]))
        states = segment.series.velocity.astype(float)
        if linear:
            return states[segment.first + segment.series.stride] + self._evolve(segment, u, True)
        nearest = min(segment.analogues, key=lambda i: self.e_lin(u, states[i]))
        change = self._evolve(segment, u, False) - self._evolve(segment, states[nearest], False)
        return states[nearest + segment.series.stride] + change
