"""The distances between a prediction and pisoFoam, for one condition."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import DivergedError
from ..base.progress import with_bar
from ..conditions.condition import Condition
from ..mesh.pressure import is_large
from ..openfoam.piso import Trace
from ..outputs.averages import ShearAverage
from ..outputs.coefficients import leading_wall
from ..outputs.signals import settled, time_average
from ..physics.flow import Flow, recorded_flow
from ..solver.direct_step import LANES
from ..solver.monitors import Points
from ..solver.simulator import RecordedState
from ..store.series import at_sample
from ..study.history import History
from ..study.methods import Method, Stage
from ..study.predictor import Member, Predictor
from ..study.state import State
from .statistics import (
    Fields,
    Measured,
    compare,
    joined,
    lift_swings,
    read_off,
    relative,
    wall_errors,
)
from .truth import Truth

STARTS = 61
HORIZON = 20
ON_LARGE_MESH = 3  # starts, and steps from each


_OF_VERDICT = (
    "trusted verdict warning tolerance settled other_state trusted_share direct_steps strain "
    "largest_error_estimate"
).split()


def verdict_of(summary: Mapping[str, Any]) -> dict[str, Any]:
    """What a prediction says of itself."""
    found = {key: summary[key] for key in _OF_VERDICT if key in summary}
    return found | {"estimated_errors": summary["errors"]}


@dataclass(frozen=True)
class Comparison:
    predictor: Predictor
    condition: Condition
    velocity: np.ndarray  # pisoFoam's (samples, cells, dim), from t = 0
    loads: np.ndarray  # pisoFoam's (samples - 1, walls, 4, 3)
    samples: int = 2  # in a prediction step
    pressure: np.ndarray | None = None  # pisoFoam's (samples, cells)
    eddy: np.ndarray | None = None  # pisoFoam's (samples, nodes)
    trace: Trace | None = None
    probes: Points = ()
    states: Mapping[str, np.ndarray] = field(default_factory=dict)  # pisoFoam's (samples, ...)

    @classmethod
    def of(
        cls, predictor: Predictor, condition: Condition, truth: Truth, probes: Points = ()
    ) -> "Comparison":
        loads = truth.body_loads(predictor.monitors, condition)
        fields = (truth.velocity, loads, truth.clock.stride, truth.pressure, truth.eddy)
        return cls(predictor, condition, *fields, truth.trace, probes, truth.states)

    def flow(self, sample: int, controls: np.ndarray) -> Flow:
        """pisoFoam's."""
        fields = {"U": self.predictor.mesh.with_boundary(self.velocity[sample], controls)}
        if self.eddy is not None:
            fields["nut"] = self.eddy[sample]
        return Flow(
            sample * self._step / self.samples, controls, fields | at_sample(self.states, sample)
        )

    def member(self, sample: int) -> Member:
        """One that starts from that flow."""
        time = sample * self._step / self.samples
        states = at_sample(self.states, sample)
        return Member(self.condition, self.velocity[sample], time, states=states)

    @property
    def steps(self) -> int:
        return (len(self.velocity) - 1) // self.samples

    @property
    def _step(self) -> float:
        return self.predictor.step

    @cached_property
    def exact_mean(self) -> np.ndarray:
        return time_average(self.velocity[:: self.samples])

    @cached_property
    def exact(self) -> Measured:
        assert self.pressure is not None
        monitors = self.predictor.monitors
        fields = Fields(
            self.velocity, self.pressure, self.loads, self.eddy, self.trace, self.states
        )
        times = self._step / self.samples * np.arange(1, len(self.velocity))
        samples = read_off(monitors, self.condition, fields, times, self.probes)
        return Measured.of(monitors.legend, joined([samples]), times[-1] / len(samples.readings))

    @property
    def exact_walls(self) -> dict[str, Any]:
        return dict(self.exact.statistics["walls"])

    @cached_property
    def fluctuation(self) -> float:
        """The flow's own departure from its mean, on the scale of E_pred."""
        return float(self.predictor.mesh.relative_error(self.exact_mean, self.velocity).mean())

    def field_errors(self, mean: np.ndarray) -> dict[str, Any]:
        """Of a run's mean velocity."""
        error = float(self.predictor.mesh.relative_error(mean, self.exact_mean))
        found: dict[str, Any] = {"mean_velocity": error}
        found["mean_velocity_to_fluctuation"] = (
            error / self.fluctuation if self.fluctuation > 1e-4 else None
        )
        return found

    def errors(self, mean: np.ndarray, loads: np.ndarray) -> dict[str, Any]:
        """Of a run's mean velocity, and of its loads at each step after the start."""
        found = self.field_errors(mean)
        if (name := leading_wall(self.exact_walls)) is None:
            return found
        coefficients = self.predictor.monitors.coefficients
        exact = self.exact_walls[name]
        found |= wall_errors(coefficients.statistics(settled(loads), self._step)[name], exact)
        if self.condition.varies and lift_swings(exact):
            sampled = self.loads[self.samples - 1 :: self.samples]
            found["lift_history"] = relative(
                coefficients(loads)[name]["cl"], coefficients(sampled)[name]["cl"]
            )
        return found

    def tawss_error(self, states: Sequence[State]) -> float | None:
        """The integral of the error over the walls, relative to that of pisoFoam's own field."""
        monitors = self.predictor.monitors
        ours = ShearAverage()
        theirs = ShearAverage()
        for index, state in enumerate(states):
            flows = (state.flow, self.flow(index * self.samples, state.controls))
            for average, flow in zip((ours, theirs), flows, strict=True):
                average.add(monitors.shear(flow.velocity, flow.controls, flow.eddy))
        wall = leading_wall(self.exact_walls)
        rate = self.exact_walls[wall]["frequency"] if wall else None
        period = self.condition.period or (rate and 1 / rate)
        found, exact = (each.settled(period and period / self._step)[0] for each in (ours, theirs))
        whole = exact @ monitors.wall_areas
        return float(np.abs(found - exact) @ monitors.wall_areas / whole) if whole else None

    def growth(self, method: Method, horizon: int = HORIZON) -> dict[str, Any]:
        """Errors after each step, starting from each of pisoFoam's first samples."""
        mesh = self.predictor.mesh
        horizon = min(horizon, self.steps // 2)
        count = STARTS if method.needs is Stage.KERNELS else LANES  # direct steps are dearer
        if is_large(mesh):
            count, horizon = ON_LARGE_MESH, min(horizon, ON_LARGE_MESH)
        starts = range(min(count, len(self.velocity) - horizon * self.samples))
        members = list(map(self.member, starts))
        errors = np.full((horizon + 1, len(members)), np.nan)
        rolled = itertools.islice(self.predictor.roll(members, method), horizon + 1)
        for step, states in enumerate(with_bar("Comparing single steps", rolled, horizon + 1)):
            if step == 0:
                e_lin = [getattr(state.deviation, "e_lin", np.nan) for state in states if state]
            for index, state in enumerate(states):
                if state is not None:
                    errors[step, index] = mesh.relative_error(
                        state.solved_velocity, self.velocity[index + step * self.samples]
                    )
        return {
            "time": self._step * np.arange(1, horizon + 1),
            "mean": errors[1:].mean(axis=1),
            "scatter": errors[1:].std(axis=1),
            "single_step": errors[1],
            "e_lin": e_lin,
        }

    def _averages(self, velocity: np.ndarray) -> dict[str, np.ndarray]:
        share = self.predictor.mesh.volume / self.predictor.mesh.volume.sum()
        return {
            "u": velocity @ self.predictor.scales.direction @ share,
            "u2": (velocity**2).sum(axis=2) @ share,
        }

    def _histories(self, velocity: np.ndarray, loads: np.ndarray, spacing: float) -> dict[str, Any]:
        found = {"time": spacing * np.arange(1, len(velocity)), **self._averages(velocity[1:])}
        if name := leading_wall(self.exact_walls):
            found |= {
                key: self.predictor.monitors.coefficients(loads)[name][key] for key in ("cd", "cl")
            }
        return found

    def prediction(self, method: Method) -> tuple[dict[str, Any], np.ndarray | None]:
        """All measures, and the predicted mean velocity unless the run diverged."""
        growth = self.growth(method)
        diverged = False
        member = self.member(0)
        try:
            run = self.predictor.steps(member, method, self.steps * self._step)
            states = list(itertools.islice(run, self.steps + 1))
        except DivergedError:
            diverged = True
        found: dict[str, Any] = {
            "diverged": diverged,
            "wall": leading_wall(self.exact_walls),
            "pisofoam": self.exact_walls,
            "fluctuation": self.fluctuation,
            "growth": growth,
            "errors": {"single_step": float(growth["single_step"].mean())},
        }
        if diverged:
            growth["estimate"] = np.full(len(growth["single_step"]), np.nan)
            return found | {"trusted": False}, None
        velocity = np.array([s.solved_velocity for s in states])
        loads = np.array([s.wall_loads for s in states[1:]])
        mean = time_average(velocity)
        found["errors"] |= self.errors(mean, loads)
        if self.fluctuation > 1e-4:
            found["errors"]["single_step_to_fluctuation"] = (
                found["errors"]["single_step"] / self.fluctuation
            )
        found["errors"]["tawss"] = self.tawss_error(states)
        monitors = self.predictor.monitors
        history = History(
            monitors,
            self.predictor.tolerance,
            method,
            self.probes,
            period=self.condition.period,
            needed=self.predictor.quantities,
            brief=True,
        )
        for state in states:
            history.add(state)
        summary = history.summary()
        compared = compare(monitors.legend, Measured(history.settled_samples, summary), self.exact)
        found |= compared | verdict_of(summary) | {"errors": found["errors"] | compared["errors"]}
        growth["estimate"] = np.full(len(growth["single_step"]), summary["largest_error_estimate"])
        found["cpu_seconds"] = (
            self.predictor.cost(member, method, self.steps) * self.steps * self._step
        )
        found["history"] = self._histories(velocity, loads, self._step)
        found["history"]["validity_ratio"] = [
            getattr(state.deviation, "validity_ratio", np.nan) for state in states[1:]
        ]
        found["exact_history"] = self._histories(
            self.velocity, self.loads, self._step / self.samples
        )
        return found, mean

    def nearest_neighbour(self) -> dict[str, Any]:
        """The errors of the method of analogues alone: the nearest segment's end, as recorded."""
        simulator = self.predictor.simulator
        mesh = simulator.mesh
        readout = simulator.monitors.readout
        starts = [
            RecordedState(series, segment * series.stride)
            for series in simulator.recordings
            for segment in range(series.segments)
        ]

        def follow(
            velocity: np.ndarray, controls: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            series, index = simulator.nearest_state(mesh.with_boundary(velocity, controls), starts)
            flow = recorded_flow(series, index + series.stride)
            pressure = series.pressure[index + series.stride]
            readings = simulator.monitors.read(flow, pressure)
            return (
                flow.velocity[: mesh.cells],
                flow.controls,
                readout.layout.view(readings, "loads"),
            )

        controls = self.condition.at(0.0)
        single = [
            mesh.relative_error(follow(start, controls)[0], end)
            for start, end in zip(
                self.velocity[:STARTS], self.velocity[self.samples :], strict=False
            )
        ]
        fields = [self.velocity[0]]
        loads = []
        for _ in range(self.steps):
            velocity, controls, wall_loads = follow(fields[-1], controls)
            fields.append(velocity)
            loads.append(wall_loads)
        return {
            "single_step": float(np.mean(single)),
            **self.errors(time_average(np.array(fields)), np.array(loads)),
        }
