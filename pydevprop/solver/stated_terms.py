"""The terms' `Workspace` in the NumPy statement of a substep, with the heat equation."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..physics.advection import BACKFLOW, VALUE
from ..physics.buoyancy import NAME, Buoyancy
from ..physics.equations import dot
from ..physics.schemes import convected
from ..physics.terms import Places, Workspace, strain_rate

if TYPE_CHECKING:
    from .statement import Direct, Fields, Weights


class StatedWorkspace(Workspace):
    def __init__(self, direct: "Direct", old: "Fields", ends: np.ndarray, w: "Weights") -> None:
        """`ends` are the controls before and after."""
        states = {
            name: old.carried.get(name, np.zeros(size))
            for term in direct.terms
            for name, size in term.states.items()
        }
        super().__init__(direct.operators, old.velocity, ends[0], states)
        self.after = ends[1:]
        self.dt, self.end, self.cfd_step = (np.full((1, 1), x) for x in (w.dt, w.end, w.cfd_step))
        on_nodes = direct.on_nodes(old.velocity, old.flux, old.carried)
        self.velocity = Places(on_nodes[:, :, None], self.mesh.dim)
        self.flux = Places(old.flux[:, None])
        self._direct = direct
        self._old = old
        self._weights = w
        self.carried: dict[str, np.ndarray] = {}

    def values(self, name: str) -> np.ndarray:
        """Of one of its fields, as the statement has those: (places,) or (places, dim)."""
        return getattr(self, name).array[..., 0]

    def set_viscosity(self, law: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        mesh = self.mesh
        in_cells, on_faces = self._direct.stress_gradients(self.values("velocity"))
        rates = strain_rate(np.concatenate([in_cells, on_faces[mesh.inner_faces :]]))
        rates[mesh.coupled_nodes] = rates[mesh.adjacent_cell[mesh.coupled_nodes]]
        self.values("viscosity")[:] = law(rates, self.parameter("nu")[0])

    def carry_heat(self, buoyancy: Buoyancy) -> None:
        mesh = self.mesh
        direct = self._direct
        old = self._old
        w = self._weights
        edge = slice(mesh.inner_faces, mesh.coupled_faces.start)
        entering = old.flux[mesh.inner_faces :] < 0
        is_fixed = (buoyancy.kinds == VALUE) | ((buoyancy.kinds == BACKFLOW) & entering)
        fixes = np.r_[np.zeros(mesh.inner_faces, bool), is_fixed]
        diffusivity = buoyancy.fluid.diffusivity + direct.eddy / buoyancy.fluid.turbulent_prandtl

        def on_nodes(values: np.ndarray, share: float) -> np.ndarray:
            given = buoyancy.given(self.now[0] + share * (self.after[0] - self.now[0]))
            found = values[mesh.adjacent_cell]
            found[mesh.cells :] = np.where(
                is_fixed, given, found[mesh.cells :] + buoyancy.reach * given
            )
            return found

        def change(values: np.ndarray, stage: int) -> np.ndarray:
            whole = on_nodes(values, stage)[:, None]
            flux = old.lagging + stage * w.dt / w.cfd_step * (old.flux - old.lagging)
            slope = direct.sides.gradient(whole, direct.schemes.least_squares)
            schemes = buoyancy.schemes
            carried = convected(mesh, schemes, whole, flux, direct.operators.to_nodes(slope, 1))
            jump = (whole[mesh.neighbour] - whole[mesh.owner])[:, 0]
            skewed = dot(direct.skew, direct.operators.to_faces(slope[:, :, 0]))
            conducted = diffusivity * (mesh.conductance * jump + skewed)
            on_faces = carried.values
            on_faces[edge] = whole[mesh.owner[edge]]
            against_flow = np.maximum(diffusivity * mesh.conductance - flux, 0) * jump
            conducted = np.where(fixes, against_flow, conducted)
            rate = direct.equations.transport(flux, on_faces, whole)[:, 0] + self.values("heating")
            rate += direct.operators.outward @ conducted / mesh.volume
            coupling = w.dt * diffusivity * mesh.conductance * direct.implicit
            coupling[mesh.inner_faces :] *= is_fixed
            coupling[mesh.fixed_faces.stop :] = 0
            return w.dt * direct.along_lines(mesh.volume, coupling, mesh.volume * rate)

        start = old.carried[NAME] - buoyancy.fluid.reference
        first = change(start, 0)
        rates = direct.rates(old.flux, buoyancy.fluid.diffusivity)
        end = direct.share_of_end(rates[0] + rates[2], w)
        whole_change = (1 - end) * first + end * change(start + first, 1)
        self.carried[NAME] = old.carried[NAME] + whole_change
        acting = on_nodes(start + w.end * whole_change, float(w.end))
        of_owner, of_neighbour = buoyancy.lifts
        self.values("jump")[:] = (
            of_owner * acting[mesh.owner] + of_neighbour * acting[mesh.neighbour]
        )
