"""A zone that is solved in its own rotating frame (MRF), with the velocity in the fixed one.

There the flux relative to the frame carries the momentum, and -omega x u is added to du/dt.
The walls of the zone turn with it.
"""

from collections.abc import Collection, Sequence

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.scales import Scales
from .terms import NEGLIGIBLE, Rows, Term, Workspace


class RotatingZone(Term):
    """Its readings are the torque and the power with which its walls drive the fluid.

    Attributes:
        faces: Those of its cells.
        swept: (faces,) m3 that the frame carries through each in turning by one radian.
        patches: Those that turn with it, wholly or in part.
        turning: The nodes of those that fix the velocity.
    """

    kind = "rotating zones"
    writes = ("su", "frame")

    def __init__(
        self,
        mesh: Mesh,
        name: str,
        cells: np.ndarray,
        origin: np.ndarray,
        axis: np.ndarray,
        resting: Collection[str],
    ) -> None:
        """`resting` names the patches that do not turn."""
        self.name = name
        self.key = f"zones.{name}.omega"
        self._mesh = mesh
        self._cells = cells
        self._origin = origin
        self._axis = axis
        is_inside = np.zeros(mesh.cells, bool)
        is_inside[cells] = True
        touches = is_inside[mesh.owner] | is_inside[mesh.adjacent_cell[mesh.neighbour]]
        self.faces = np.flatnonzero(touches)
        centres = mesh.position[mesh.owner[self.faces]] + mesh.expand(mesh.from_owner[self.faces])
        self.swept = (self._unit_velocity(centres) * mesh.area[self.faces]).sum(axis=1)
        self.patches = [
            patch
            for patch in mesh.with_role("fixed", "open", "slip")
            if touches[mesh.faces_of(patch)].any()
            and (patch.far_field or patch.name) not in resting
        ]
        fixed = [np.r_[mesh.nodes_of(patch)] for patch in self.patches if patch.role == "fixed"]
        nodes = np.concatenate([np.zeros(0, int), *fixed])
        self.turning = nodes[is_inside[mesh.adjacent_cell[nodes]]]
        crossing = np.cross(axis, np.eye(3)).T[np.ix_(mesh.axes, mesh.axes)]
        self._crossing = crossing.astype(np.float32)  # times u, it is axis x u

    def _unit_velocity(self, points: np.ndarray) -> np.ndarray:
        return np.cross(self._axis, points - self._origin)[:, self._mesh.axes]

    def omega(self, controls: np.ndarray) -> np.ndarray:
        return controls[..., self._mesh.controls[self.key].start]

    def act(self, work: Workspace) -> None:
        omega = work.parameter(self.key, at_end=True)
        if work.has_changed(self.key):
            work.frame[self.faces] = omega * self.swept
        velocity = work.velocity[self._cells]
        crossed = (self._crossing @ velocity.reshape(len(velocity), -1)).reshape(velocity.shape)
        work.su[self._cells] -= omega * crossed

    def adjust(self, controls: np.ndarray) -> None:
        mesh = self._mesh
        velocity = self.omega(controls) * self._unit_velocity(mesh.position[self.turning])
        mesh.controls.view(controls, "velocity")[self.turning - mesh.cells] = velocity

    def observe(self, work: Workspace) -> None:
        return None

    def readings(self, scales: Scales) -> list[tuple[str, float]]:
        area = sum(self._mesh.sizes_of(patch).sum() for patch in self.patches if patch.wall)
        power = NEGLIGIBLE**2 * scales.speed**3 * (area or 1)
        torque = power * scales.time
        return [(f"zones.{self.name}.torque", torque), (f"zones.{self.name}.power", power)]

    def complete(self, rows: Rows) -> None:
        loads = rows.readout.layout.view(rows.readings, "loads")
        names = [patch.name for patch in self.patches if patch.wall]
        torque = np.zeros(len(loads))
        for index, body in enumerate(rows.readout.bodies):
            if body.name in names:
                force = loads[:, index, :2].sum(axis=1)
                about_centre = loads[:, index, 2:].sum(axis=1)
                torque -= (about_centre + np.cross(body.centre - self._origin, force)) @ self._axis
                names = [name for name in names if name not in (p.name for p in body.patches)]
        rows.own[:, 0] = torque
        rows.own[:, 1] = torque * self.omega(rows.controls)

    def driven_velocity(self, controls: np.ndarray) -> np.ndarray:
        """That of the tips of its walls, or else of its rim."""
        places = self.turning if len(self.turning) else self._cells
        reach = np.linalg.norm(self._unit_velocity(self._mesh.position[places]), axis=1).max()
        across = np.eye(self._mesh.dim)[np.abs(self._axis[self._mesh.axes]).argmin()]
        return abs(self.omega(controls)) * reach * across

    def describe(self, controls: np.ndarray) -> str:
        walls = ", ".join(patch.name for patch in self.patches if patch.role == "fixed")
        return (
            f"Zone {self.name}: turns at {self.omega(controls):.4g} rad/s, in "
            f"{len(self._cells):,} cells" + (f", with {walls}" if walls else "")
        )


def frame_flux(terms: Sequence[Term], mesh: Mesh, controls: np.ndarray) -> np.ndarray | float:
    """(faces,) m3/s of all zones; zero if there is none."""
    zones = [term for term in terms if isinstance(term, RotatingZone)]
    if not zones:
        return 0.0
    flux = np.zeros(len(mesh.owner))
    for zone in zones:
        flux[zone.faces] = zone.omega(controls) * zone.swept
    return flux
