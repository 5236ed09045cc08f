"""The kernel step in float64, put together from the plain statement of the equations."""

import numpy as np

from pydevprop.physics.equations import Equations


class Oracle:
    """Velocities are (sources, dim)."""

    def __init__(self, model):
        self.model, self.mesh, self.equations = model, model.mesh, Equations(model.mesh)

    def e_lin(self, u, state):
        d = u - state
        slope = self.equations.gradient(self.equations.operators.fill(d))
        term = np.einsum("ci,cij->cj", d[: self.mesh.cells], slope)
        return np.linalg.norm(term, axis=1) @ self.mesh.volume

    def _evolve(self, segment, u, offsets, method):
        """`offsets` holds the controls less the reference's, at the start, middle and end."""
        mesh, (held, middle, end) = self.mesh, offsets

        def half_step(d, offset):
            seconds, nu = self.model.step / 2, mesh.viscosity(offset)
            return d if method == "linear" else self.equations.neglected_terms(d, seconds, nu)

        d, drive = half_step(u - segment.series.velocity[segment.first], held), segment.kernel.drive
        amounts = np.concatenate(
            [
                drive.shapes[-drive.held :] @ held,
                drive.shapes @ (end - held),
                drive.shapes @ (middle - (held + end) / 2),
            ]
        )
        driven = drive.response.dense()[: mesh.cells * mesh.dim, : len(amounts)] @ amounts
        cells = (segment.kernel.operator(mesh) @ d.ravel() + driven).reshape(-1, mesh.dim)
        return half_step(self.equations.project(mesh.with_boundary(cells, end)), end)

    def step(self, u, controls, method):
        """`controls` is (3, controls): at the step's start, middle and end."""
        segment = min(self.model.segments, key=lambda s: self.e_lin(u, s.series.velocity[s.first]))
        series, offsets = segment.series, controls - segment.series.controls
        states, nearest = series.velocity.astype(float), segment.first
        if method == "split":
            nearest = min(segment.analogues, key=lambda i: self.e_lin(u, states[i]))
        change = self._evolve(segment, u, offsets, method)
        change -= self._evolve(segment, states[nearest], 0 * offsets, method)
        return states[nearest + series.stride] + change
