"""What a user sees of a flow at one time."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arguments import Numbers, checked
from .flow import Flow
from .frame import Frame
from .kinetics import Amounts
from .observer import Deviation, Observer
from .tally import patch_values
from .trust import Trust


class State:
    """The flow at one time. Pressure, forces and trust are computed when first asked for.

    Attributes:
        time: Seconds since the prediction's start.
        flow: The velocity and the controls.
        made_by: "kernel" or "direct": the kind of step that led here; none at the start.
    """

    _LAZY = ("trust", "deviation", "pressure", "readings")

    def __init__(
        self,
        frame: Frame,
        observer: Observer,
        flow: Flow,
        rate: np.ndarray,
        judge: Callable[[], Trust],
        made_by: str | None,
        amounts: Amounts,
    ) -> None:
        """`rate` is the derivative of the controls in time."""
        self.time, self.flow, self.made_by = flow.time, flow, made_by
        self.amounts = amounts
        self._frame, self._observer, self._rate, self._judge = frame, observer, rate, judge

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds every number, and no work space."""
        numbers = {name: getattr(self, name) for name in self._LAZY}
        return {**vars(self), **numbers, "_observer": None, "_judge": None}

    @cached_property
    def trust(self) -> Trust:
        return self._judge()

    @cached_property
    def deviation(self) -> Deviation:
        return self._observer.deviation(self.flow)

    @cached_property
    def pressure(self) -> np.ndarray:
        """(cells,) m2/s2"""
        return self._observer.pressure(self.flow, self._rate)

    @cached_property
    def readings(self) -> np.ndarray:
        """Loads, patch pressures and flow rates; see `readings_layout`."""
        return self._observer.readings(self.flow, self._rate)

    @property
    def wall_loads(self) -> np.ndarray:
        """(walls, 4, 3)"""
        return self._frame.readout.layout.view(self.readings, "loads")

    @property
    def controls(self) -> np.ndarray:
        return self.flow.controls

    @property
    def error_estimate(self) -> float:
        """The measured relative error that a step adds to the velocity here."""
        return self.trust.errors.step

    @property
    def trusted(self) -> bool:
        return self.trust.trusted

    @property
    def reference(self) -> str:
        """The name of the recorded condition that this state is nearest to."""
        return self.deviation.reference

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
        loads = self.wall_loads
        return dict(zip(self._frame.wall_faces, loads[:, 0] + loads[:, 1], strict=True))

    @property
    def wall_shear(self) -> dict[str, np.ndarray]:
        """For each wall, (faces, 3) m2/s2: the stress on the fluid, as OpenFOAM gives it."""
        return self._frame.wall_shear(self.flow.velocity, self.controls, self.flow.eddy)

    @property
    def patches(self) -> dict[str, dict[str, np.ndarray]]:
        """For each patch, its mean "pressure" [m2/s2] and its outward "flow_rate" [m3/s].

        A scalar T adds its outward "T.flux", and its flow-weighted "T.mean".
        """
        found = self._frame.legend.patches(self.readings)
        for name, amount in self.amounts.items():
            for values, own in zip(found.values(), patch_values(name, amount.rates), strict=True):
                values |= own
        return found

    @property
    def scalars(self) -> dict[str, np.ndarray]:
        """For each passive scalar, (cells,)."""
        return {name: amount.values.copy() for name, amount in self.amounts.items()}

    @checked
    def probe(self, points: Numbers) -> np.ndarray:
        """(points, 4): U_x, U_y, U_z and p in the cell nearest to each of (points, 3) positions."""
        cells = self._frame.cells_at(points)
        velocity = self._frame.mesh.expand(self.solved_velocity[cells])
        return np.column_stack([velocity, self.pressure[cells]])
