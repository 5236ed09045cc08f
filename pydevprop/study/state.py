"""What a user sees of a flow at one time."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arguments import Numbers, checked
from ..kernels.observer import Deviation
from ..outputs.verdict import Verdict, judge
from ..physics.flow import Flow
from ..scalars.kinetics import ScalarStates
from ..scalars.tally import patch_values
from ..solver.monitors import Monitors
from ..solver.recovery import Observer
from ..solver.run_context import LazyTrust, StepTrust


class Readers(NamedTuple):
    """What the states of one run share. The last two own work space, which a copy leaves behind."""

    monitors: Monitors
    tolerance: float
    quantities: Sequence[str]  # as predict.quantities
    observer: Observer
    deviation: Callable[[Flow], Deviation | None]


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
        readers: Readers,
        flow: Flow,
        rate: np.ndarray,
        trust: LazyTrust,
        made_by: str | None,
        scalar_states: ScalarStates,
        distance_to_recording: float | None = None,
    ) -> None:
        """`rate` is the derivative of the controls in time."""
        self.time = flow.time
        self.flow = flow
        self.made_by = made_by
        self.scalar_states = scalar_states
        self.distance_to_recording = distance_to_recording  # if turbulent, over the last steps
        self._monitors = readers.monitors
        self._tolerance = readers.tolerance
        self._quantities = readers.quantities
        self._observer = readers.observer
        self._deviation = readers.deviation
        self._rate = rate
        self._trust = trust

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds every number, and no work space."""
        numbers = {name: getattr(self, name) for name in self._LAZY}
        return vars(self) | numbers | dict.fromkeys(("_observer", "_deviation", "_trust"))

    def stored_by(self, store: Callable[[str, np.ndarray], np.ndarray]) -> "State":
        """A copy, which has each field as `store` returns it from its name and its values."""
        kept = copy(self)
        fields = {name: store(name, values) for name, values in self.flow.fields.items()}
        kept.flow = replace(self.flow, fields=fields)
        kept.pressure = fields["p"] if "p" in fields else store("recovered p", self.pressure)
        kept.scalar_states = {
            name: replace(each, values=store(f"scalar {name}", each.values))
            for name, each in self.scalar_states.items()
        }
        return kept

    @cached_property
    def trust(self) -> StepTrust:
        return self._trust()

    @cached_property
    def deviation(self) -> Deviation | None:
        """From the nearest segment; none without kernels."""
        return self._deviation(self.flow)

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
        return self._monitors.readout.layout.view(self.readings, "loads")

    @property
    def controls(self) -> np.ndarray:
        return self.flow.controls

    @property
    def error_estimate(self) -> float:
        """The measured relative error that a step adds to the velocity here."""
        return max(each.step_error for each in self.trust.evidence)

    @property
    def trusted(self) -> bool:
        return all(each.holds(self._tolerance, self._quantities) for each in self.trust.evidence)

    @property
    def velocity(self) -> np.ndarray:
        """(cells, 3) m/s"""
        return self._monitors.mesh.expand(self.solved_velocity)

    @property
    def solved_velocity(self) -> np.ndarray:
        """(cells, dim)"""
        return self.flow.velocity[: self._monitors.mesh.cells]

    @property
    def loads(self) -> dict[str, dict[str, np.ndarray]]:
        """For each wall: force and torque, their pressure and viscous parts, cd, cl and cm."""
        return self._monitors.coefficients(self.wall_loads)

    @property
    def forces(self) -> dict[str, np.ndarray]:
        """For each wall, the (3,) force per unit density."""
        loads = self.wall_loads
        return dict(zip(self._monitors.body_faces, loads[:, 0] + loads[:, 1], strict=True))

    @property
    def wall_shear(self) -> dict[str, np.ndarray]:
        """For each wall, (faces, 3) m2/s2: the stress on the fluid, as OpenFOAM gives it."""
        return self._monitors.wall_shear(self.flow.velocity, self.controls, self.flow.eddy)

    @property
    def patches(self) -> dict[str, dict[str, np.ndarray]]:
        """For each patch, its mean "pressure" [m2/s2] and its outward "flow_rate" [m3/s].

        A scalar T adds its outward "T.flux", and its flow-weighted "T.mean".
        """
        found = self._monitors.legend.patches(self.readings)
        for name, scalar_state in self.scalar_states.items():
            for values, own in zip(
                found.values(), patch_values(name, scalar_state.rates), strict=True
            ):
                values |= own
        return found

    @property
    def scalars(self) -> dict[str, np.ndarray]:
        """For each passive scalar, (cells,)."""
        return {
            name: scalar_state.values.copy() for name, scalar_state in self.scalar_states.items()
        }

    @property
    def term_states(self) -> dict[str, np.ndarray]:
        """By name, all that may be a term's recorded field: its fields, scalars and readings."""
        readings = self._monitors.legend.term_columns(self.readings)
        numbers = {name: np.atleast_1d(value) for name, value in readings.items()}
        return {**self.flow.fields, **self.scalars, **numbers}

    @property
    def terms(self) -> dict[str, float]:
        """The readings of sources and zones, by their columns in history.csv."""
        readings = self._monitors.legend.term_columns(self.readings)
        return {name: float(value) for name, value in readings.items()}

    @checked
    def probe(self, points: Numbers) -> np.ndarray:
        """(points, 4): U_x, U_y, U_z and p in the cell nearest to each of (points, 3) positions."""
        return self.in_cells(self._monitors.cells_at(points))

    def in_cells(self, cells: np.ndarray) -> np.ndarray:
        """(cells, 4): U_x, U_y, U_z and p."""
        velocity = self._monitors.mesh.expand(self.solved_velocity[cells])
        return np.column_stack([velocity, self.pressure[cells]])


def verdict_on(
    trusts: Iterable[StepTrust], tolerance: float, needed: Sequence[str] = ()
) -> Verdict:
    """On a run's steps alone, whether or not its means have settled."""
    return judge((each for trust in trusts for each in trust.evidence), tolerance, needed=needed)
