"""What a user sees of a flow at one time."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import InputError
from ..fv.mesh import Mesh
from ..fv.scales import Scales
from .coefficients import Coefficients
from .flow import Flow
from .observer import Observer
from .trust import Trust

Points = Sequence[Sequence[float]] | np.ndarray


@dataclass(frozen=True, eq=False)
class Frame:
    """What it takes to read a state's numbers. It holds no kernels, so it is light to send."""

    mesh: Mesh
    scales: Scales
    step: float  # s
    witness: tuple[int, int]  # the cell and component that give the frequency where no wall does

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.mesh, self.scales)

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.mesh.points[: self.mesh.cells])

    def cells_at(self, points: Points) -> np.ndarray:
        mesh, given = self.mesh, np.asarray(points, dtype=float)
        if given.ndim != 2 or given.shape[1] != 3 or not np.isfinite(given).all():
            raise InputError("Give points as [[x, y, z], ...].")
        cells = self._tree.query(given[:, mesh.axes])[1]
        for point, cell in zip(given, cells, strict=True):
            to_faces = (
                mesh.from_owner[mesh.owner == cell],
                mesh.from_neighbour[mesh.neighbour == cell],
            )
            size = np.linalg.norm(np.concatenate(to_faces), axis=1).max()
            if np.linalg.norm(point[mesh.axes] - mesh.points[cell]) > 2 * size:
                raise InputError(
                    f"The point {point.tolist()} is outside the mesh. Move it into the fluid."
                )
        return np.asarray(cells)


@dataclass(eq=False)
class Gauges:
    """A run's observer. Its states take turns with it, from whichever thread they are read."""

    observer: Observer
    lock: threading.RLock = field(default_factory=threading.RLock)


class State:
    """The flow at one time. Pressure, forces and trust are computed when first asked for.

    Attributes:
        time: Seconds since the prediction's start.
        flow: The fields and controls, as the next step takes them.
    """

    _LAZY = ("trust", "pressure", "wall_loads")

    def __init__(self, frame: Frame, gauges: Gauges, flow: Flow, rate: np.ndarray) -> None:
        """`rate` is the derivative of the controls in time."""
        self.time, self.flow = flow.time, flow
        self._frame, self._gauges, self._rate = frame, gauges, rate

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds every number, and no work space."""
        numbers = {name: getattr(self, name) for name in self._LAZY}
        return {**vars(self), **numbers, "_gauges": None}

    @cached_property
    def trust(self) -> Trust:
        with self._gauges.lock:
            return self._gauges.observer.trust(self.flow)

    @cached_property
    def pressure(self) -> np.ndarray:
        """(cells,) m2/s2"""
        with self._gauges.lock:
            return self._gauges.observer.pressure(self.flow, self._rate)

    @cached_property
    def wall_loads(self) -> np.ndarray:
        """(walls, 4, 3); see WallLoads."""
        nu = self._frame.mesh.viscosity(self.controls)
        return self._gauges.observer.geometry.loads(self.flow.velocity, self.pressure, nu)

    @property
    def controls(self) -> np.ndarray:
        return self.flow.controls

    @property
    def error_estimate(self) -> float:
        """The estimated relative error that a step adds to the velocity here."""
        return self.trust.error_estimate

    @property
    def trusted(self) -> bool:
        return self.trust.trusted

    @property
    def reference(self) -> str:
        """The name of the recorded condition that this state is nearest to."""
        return self.trust.reference

    @property
    def velocity(self) -> np.ndarray:
        """(cells, 3) m/s"""
        return self._frame.mesh.expand(self.solved_velocity)

    @property
    def solved_velocity(self) -> np.ndarray:
        """(cells, dim)"""
        return self.flow.velocity[: self._frame.mesh.cells]

    @property
    def loads(self) -> dict[str, dict[str, np.ndarray]]:
        """For each wall: force and torque, their pressure and viscous parts, cd, cl and cm."""
        return self._frame.coefficients(self.wall_loads)

    @property
    def forces(self) -> dict[str, np.ndarray]:
        """For each wall, the (3,) force per unit density."""
        return {name: wall["force"] for name, wall in self.loads.items()}

    def probe(self, points: Points) -> np.ndarray:
        """(points, 4): U_x, U_y, U_z and p in the cell nearest to each of (points, 3) positions."""
        cells = self._frame.cells_at(points)
        velocity = self._frame.mesh.expand(self.solved_velocity[cells])
        return np.column_stack([velocity, self.pressure[cells]])
