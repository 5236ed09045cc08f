"""A finished prediction."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arguments import Location, Numbers, checked
from ..base.errors import InputError
from ..base.spool import spooled
from ..openfoam import output
from ..outputs.summary import Summary
from ..scalars.tally import patch_values
from ..solver.monitors import Points
from ..study.between_steps import finer
from ..study.history import History
from ..study.mean_velocity import MeanVelocity
from ..study.methods import Method
from ..study.settled_runs import recorded
from .contents import Contents
from .kept_states import KeptStates
from .writing import write_case


class Result:
    """Arrays have one row for the start and one for each step. Cells are in the case's order.

    It may be read from several threads, copied and pickled. A copy needs no database.
    If its fields would fill a quarter of the memory, they are read-only, in a temporary file.
    """

    def __init__(
        self,
        contents: Contents,
        kept: KeptStates,
        method: Method,
        samples: int,
        period: float | None,
        diverged: bool = False,
    ) -> None:
        self._case = contents.case
        self._monitors = contents.predictor.monitors
        self._tolerance = contents.manifest.tolerance
        self._quantities = contents.manifest.quantities
        self._states = kept.states
        self._is_on_disk = kept.is_on_disk
        self._method = method
        self._samples = samples
        self._period = period
        self._diverged = diverged

    def _history(self, probes: Points | None = None) -> History:
        history = History(
            self._monitors,
            self._tolerance,
            self._method,
            probes,
            self._samples,
            self._period,
            needed=self._quantities,
        )
        history.diverged = self._diverged
        return history

    def _stacked(self, fields: Iterable[np.ndarray]) -> np.ndarray:
        return spooled(len(self._states), fields) if self._is_on_disk else np.array(list(fields))

    @cached_property
    def times(self) -> np.ndarray:
        """(steps + 1,) s"""
        return np.array([state.time for state in self._states])

    @cached_property
    def velocity(self) -> np.ndarray:
        """(steps + 1, cells, 3) m/s"""
        return self._stacked(state.velocity for state in self._states)

    @cached_property
    def mean_velocity(self) -> np.ndarray:
        """(cells, 3), by the trapezoidal rule."""
        mean = MeanVelocity()
        for state in self._states:
            mean.add(state.solved_velocity)
        return self._case.mesh.expand(mean.mean.astype(float))

    @cached_property
    def reynolds_stress(self) -> np.ndarray:
        """(cells, 6) m2/s2: xx, xy, xz, yy, yz and zz of the mean of u'u', over the same time."""
        mean = MeanVelocity(with_stress=True)
        for state in self._states:
            mean.add(state.solved_velocity)
        return mean.stress(self._case.mesh.axes)

    @cached_property
    def pressure(self) -> np.ndarray:
        """(steps + 1, cells) m2/s2"""
        return self._stacked(state.pressure for state in self._states)

    @cached_property
    def _readings(self) -> np.ndarray:
        return np.array([state.readings for state in self._states])

    @property
    def force_times(self) -> np.ndarray:
        """s: those of the rows of `loads` and `forces`. Without `sample`, they are `times`."""
        return np.linspace(self.times[0], self.times[-1], (len(self.times) - 1) * self._samples + 1)

    @cached_property
    def loads(self) -> dict[str, dict[str, np.ndarray]]:
        """For each wall: force and torque, their pressure and viscous parts, cd, cl and cm."""
        rows = finer(self._readings, [state.flow.trace for state in self._states], self._samples)
        return self._monitors.coefficients(self._monitors.readout.layout.view(rows, "loads"))

    @cached_property
    def terms(self) -> dict[str, np.ndarray]:
        """(steps + 1,) for each output of a source or zone, such as "zones.rotor.power"."""
        return self._monitors.legend.term_columns(self._readings)

    @cached_property
    def wall_shear(self) -> dict[str, np.ndarray]:
        """For each wall, (steps + 1, faces, 3) m2/s2: the stress on the fluid, as in OpenFOAM."""
        each = [state.wall_shear for state in self._states]
        return {name: np.array([shear[name] for shear in each]) for name in each[0]}

    @property
    def patches(self) -> dict[str, dict[str, np.ndarray]]:
        """For each patch, (steps + 1,): its mean "pressure", and its outward "flow_rate".

        A scalar T adds its outward "T.flux", and its flow-weighted "T.mean".
        """
        found = self._monitors.legend.patches(self._readings)
        for name in self._states[0].scalar_states:
            rates = np.array([state.scalar_states[name].rates for state in self._states])
            for values, own in zip(found.values(), patch_values(name, rates), strict=True):
                values |= own
        return found

    @cached_property
    def scalars(self) -> dict[str, np.ndarray]:
        """For each passive scalar of study.toml, (steps + 1, cells)."""
        states = self._states
        return {
            name: self._stacked(state.scalar_states[name].values for state in states)
            for name in states[0].scalar_states
        }

    @property
    def forces(self) -> dict[str, np.ndarray]:
        """For each wall, the (steps + 1, 3) force per unit density."""
        return {name: wall["force"] for name, wall in self.loads.items()}

    @property
    def trusted(self) -> np.ndarray:
        """(steps + 1,) whether each follows the flow. `summary` also judges the means."""
        return np.array([state.trusted for state in self._states])

    @property
    def error_estimate(self) -> np.ndarray:
        """(steps + 1,) the measured relative error that each step adds to the velocity."""
        return np.array([state.error_estimate for state in self._states])

    @cached_property
    def _whole(self) -> History:
        history = self._history()
        for state in self._states:
            history.add(state)
        return history

    @cached_property
    def summary(self) -> Summary:
        """What summary.json holds."""
        return self._whole.summary()

    @property
    def tawss(self) -> dict[str, np.ndarray]:
        """For each wall, (faces,) m2/s2: the mean size of the shear over the last whole periods."""
        return self._whole.shear_averages(self.frequency)["TAWSS"]

    @property
    def osi(self) -> dict[str, np.ndarray]:
        """For each wall, (faces,) the oscillatory shear index over the same time, from 0 to 0.5."""
        return self._whole.shear_averages(self.frequency)["OSI"]

    @property
    def frequency(self) -> float | None:
        """Hz; none if the flow is steady, or the run too short."""
        return self.summary["frequency"]

    @checked
    def probe(self, points: Numbers) -> np.ndarray:
        """(steps + 1, points, 4): U_x, U_y, U_z and p in the cells nearest to (points, 3)."""
        cells = self._monitors.cells_at(points)
        return np.array([state.in_cells(cells) for state in self._states])

    @checked
    def write(self, folder: Location, every: int = 1, probes: Numbers = ()) -> None:
        """Write an OpenFOAM case, with history.csv and summary.json.

        Args:
            folder: New, empty, or an earlier prediction. Files that you added to that are kept.
            every: Steps between time folders.
            probes: (points, 3) positions whose U and p go into history.csv.
        """
        steps = len(self._states) - 1
        history = self._history(probes)
        states = recorded(history, self._states, steps, "Writing")
        write_case(Path(folder), self._case, history, states, steps, every, {})

    @checked
    def to_pyvista(self, index: int = -1) -> Any:
        """The mesh, with U and p of one step as cell data."""
        if not -len(self._states) <= index < len(self._states):
            raise InputError(f"There is no step {index}. Choose from 0 to {len(self._states) - 1}.")
        grid = output.read_grid(self._case)
        state = self._states[index]
        grid.cell_data["U"] = state.velocity
        grid.cell_data["p"] = state.pressure
        grid.cell_data.update(state.scalars)
        return grid
