"""Porous zones: the drag of Darcy and Forchheimer, and a power law."""

import numpy as np

from ..mesh.scales import Scales
from ..outputs.verdict import Evidence
from .sources import Zone, resist
from .terms import Rows, Term, Workspace, length_of

_MAY_RIPPLE = Evidence(
    {"frequency": 1.0, "amplitude": 1.0},
    "Darcy's drag with a viscosity law can ripple from cell to cell, in OpenFOAM too, and not in "
    "the same way. Judge by the means, with predict.quantities.",
    "nowhere: it is not known",
)


class PorousZone(Term):
    """Its readings are the force on it. Bodies that ask for it get that too, and its torque."""

    kind = "porous zones"
    writes = ("su", "inertia")
    _nu_varies = False

    def __init__(self, zone: Zone) -> None:
        mesh = zone.mesh
        self.zone = zone
        self.cells = zone.cells
        self.positive = (zone.key("scale"),)
        self._scale = zone.key("scale")
        self._centre = zone.shares @ mesh.position[zone.cells]
        arms = np.column_stack([np.ones(len(zone.cells)), mesh.position[zone.cells] - self._centre])
        self._moments = (mesh.volume[zone.cells, None] * arms).astype(np.float32)
        self.notes = 4 * mesh.dim

    def drag(self, work: Workspace, velocity: np.ndarray) -> tuple[np.ndarray, ...]:
        """The deceleration, and the `slope`, `steepest` and `diagonal` of `resist`."""
        raise NotImplementedError

    def act(self, work: Workspace) -> np.ndarray:
        cells = self.zone.cells
        drag, slope, steepest, diagonal = self.drag(work, work.velocity[cells])
        work.su[cells] -= drag
        resist(work, cells, slope, steepest, diagonal, self._nu_varies)
        return (drag @ self._moments).swapaxes(0, 1).reshape(-1, self.notes)

    def readings(self, scales: Scales) -> list[tuple[str, float]]:
        return [(self.zone.key(f"force_{axis}"), self.zone.least_force(scales)) for axis in "xyz"]

    def complete(self, rows: Rows) -> None:
        moments = self.zone.mesh.expand(rows.notes.reshape(len(rows.notes), -1, 4).swapaxes(1, 2))
        rows.own[:] = force = moments[:, 0]
        loads = rows.readout.layout.view(rows.readings, "loads")
        for index, body in enumerate(rows.readout.bodies):
            if body.table.get("porosity"):
                own_torque = np.cross(np.eye(3), moments[:, 1:]).sum(axis=1)
                loads[:, index, 0] += force
                loads[:, index, 2] += own_torque + np.cross(self._centre - body.centre, force)


class _Resistance:
    """A tensor in each cell, or one for all, from its values along some axes."""

    def __init__(self, principal: np.ndarray, axes: np.ndarray, solved: list[int]) -> None:
        tensors = np.einsum("cik,k,cjk->cij", axes, principal, axes)[:, solved][:, :, solved]
        along = np.linalg.eigvalsh(tensors)
        self.least = np.float32(along.min())
        self.most = np.float32(along.max())
        self.trace = np.float32(principal.sum())
        self._is_isotropic = self.most - self.least <= 1e-6 * self.most
        self._columns = np.ascontiguousarray(tensors.T[:, :, None], np.float32)

    def times(self, velocity: np.ndarray) -> np.ndarray:
        if self._is_isotropic:
            return self.most * velocity
        return np.add.reduce(self._columns * velocity[:, None])


class DarcyForchheimer(PorousZone):
    """du/dt = ... - (nu D + |u| F / 2) u"""

    def __init__(
        self, zone: Zone, d: np.ndarray, f: np.ndarray, axes: np.ndarray, nu_varies: bool = False
    ) -> None:
        """`d` [1/m2] and `f` [1/m] are along the columns of the (cells or 1, 3, 3) `axes`."""
        super().__init__(zone)
        self._viscous = _Resistance(d, axes, zone.mesh.axes)
        self._inertial = _Resistance(f / 2, axes, zone.mesh.axes)
        self._nu_varies = nu_varies

    def drag(self, work: Workspace, velocity: np.ndarray) -> tuple[np.ndarray, ...]:
        viscous = self._viscous
        inertial = self._inertial
        scale = work.parameter(self._scale)
        nu = scale * (work.viscosity[self.zone.cells] if self._nu_varies else work.parameter("nu"))
        drag = nu * viscous.times(velocity)
        if not inertial.trace:
            return drag, nu * viscous.least, nu * viscous.most, nu * viscous.trace
        speed = scale * length_of(velocity)
        return (
            drag + speed * inertial.times(velocity),
            nu * viscous.least + speed * (2 * inertial.least),
            nu * viscous.most + speed * (2 * inertial.most),
            nu * viscous.trace + speed * inertial.trace,
        )

    def doubt(self, notes: np.ndarray) -> Evidence | None:
        return _MAY_RIPPLE if self._nu_varies and self._viscous.trace else None

    def describe(self, controls: np.ndarray) -> str:
        return self.zone.line("porous, by Darcy and Forchheimer")


class PowerLawPorosity(PorousZone):
    """du/dt = ... - C0 |u|^(C1 - 1) u"""

    def __init__(self, zone: Zone, factor: float, power: float) -> None:
        super().__init__(zone)
        self._factor = factor
        self._power = power

    def drag(self, work: Workspace, velocity: np.ndarray) -> tuple[np.ndarray, ...]:
        speed = np.maximum(length_of(velocity), 1e-12)
        rate = self._factor * work.parameter(self._scale) * speed ** (self._power - 1)
        return rate * velocity, self._power * rate, max(self._power, 1) * rate, rate

    def describe(self, controls: np.ndarray) -> str:
        return self.zone.line("porous, by a power law")
