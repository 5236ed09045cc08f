"""What the direct step asks of a fluid's viscosity. The molecular one is among the controls."""

from collections.abc import Hashable
from typing import NamedTuple, Protocol

import numpy as np

from ..mesh.mesh import Mesh
from ..store.series import Series
from .flow import Flow


class Eddy(NamedTuple):
    """A viscosity beyond the molecular one: `factor` times `pattern`, but for the walls."""

    key: Hashable  # names the pattern, so that what follows from it can be kept
    pattern: np.ndarray  # (nodes,) m2/s
    factor: float
    on_walls: np.ndarray  # (faces of all walls,) m2/s


class Viscosity(Protocol):
    """Shared by all runs, and only read.

    Attributes:
        varies: Whether it has an eddy viscosity at all.
        is_replayed: Whether the direct step takes that, since it does not solve the model.
        cells: Those on whose velocity that depends.
        interval: Seconds after which the direct step asks for it again.
    """

    varies: bool
    is_replayed: bool
    cells: np.ndarray
    interval: float

    def eddy(self, velocity: np.ndarray, controls: np.ndarray, ahead: float = 0.0) -> Eddy:
        """From the velocity in `cells`: now, or as expected so many seconds ahead."""

    def with_nut(self, flow: Flow) -> Flow:
        """With its eddy viscosity as the field "nut", and the fields of a solved model."""

    def speed_ratio(self, series: Series, controls: np.ndarray) -> float:
        """The factor by which a recorded state is scaled, to start a flow under these controls."""


class ConstantViscosity:
    """That of a laminar, Newtonian flow."""

    varies = False
    is_replayed = False
    cells = np.zeros(0, dtype=int)
    interval = np.inf

    def __init__(self, mesh: Mesh) -> None:
        self._none = Eddy(None, np.zeros(mesh.nodes), 0.0, np.zeros(len(mesh.wall_nodes)))

    def eddy(self, velocity: np.ndarray, controls: np.ndarray, ahead: float = 0.0) -> Eddy:
        return self._none

    def with_nut(self, flow: Flow) -> Flow:
        return flow

    def speed_ratio(self, series: Series, controls: np.ndarray) -> float:
        return 1.0
