"""What pisoFoam says about a condition: the data that predictions are compared with."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import FoamError, InputError
from ..conditions.condition import Condition
from ..openfoam.piso import Run, Start, Trace
from ..openfoam.scalars import TransportedScalars
from ..recording.recording import Clock, record_run
from ..solver.monitors import Monitors
from ..store.series import at_sample
from ..study.flows import StudyFlows

RUN_STEPS = 20  # prediction steps in one cached run


@dataclass(frozen=True)
class Truth:
    runs: list[Run]
    start: Start
    clock: Clock

    @property
    def steps(self) -> int:
        return sum(len(run.loads) for run in self.runs) // self.clock.stride

    @property
    def velocity(self) -> np.ndarray:
        """(samples, cells, dim)"""
        return np.concatenate([self.runs[0].velocity[:1], *(run.velocity[1:] for run in self.runs)])

    @property
    def pressure(self) -> np.ndarray:
        """(samples, cells)"""
        return np.concatenate([self.runs[0].pressure[:1], *(run.pressure[1:] for run in self.runs)])

    @property
    def loads(self) -> np.ndarray:
        """(samples - 1, walls, 4, 3), after the start."""
        return np.concatenate([run.loads for run in self.runs])

    def body_loads(self, monitors: Monitors, condition: Condition) -> np.ndarray:
        """The same, with a row for each body too.

        A wall's are those that pisoFoam reported. A body's follow from pisoFoam's fields, so a new
        body needs no new run.
        """
        if not monitors.coefficients.bodies:
            return self.loads
        readout = monitors.readout
        velocity = self.velocity
        pressure = self.pressure
        eddy = self.eddy
        states = self.states
        readings = []
        for sample in range(1, len(velocity)):
            controls = condition.at(sample * self.runs[0].facts["spacing"])
            whole = monitors.mesh.with_boundary(velocity[sample], controls)
            nut = None if eddy is None else eddy[sample]
            readings.append(
                readout(whole, pressure[sample], controls, nut, at_sample(states, sample))
            )
        loads = readout.layout.view(np.array(readings), "loads")
        walls = [row for row, body in enumerate(readout.bodies) if not body.table]
        loads[:, walls] = self.loads[:, walls]
        return loads

    @property
    def trace(self) -> Trace | None:
        """Of a condition that varies in time."""
        parts = [trace for run in self.runs if (trace := run.trace)]
        return Trace(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

    @property
    def eddy(self) -> np.ndarray | None:
        """(samples, nodes)"""
        parts = [run.eddy[i > 0 :] for i, run in enumerate(self.runs) if run.eddy is not None]
        return np.concatenate(parts) if parts else None

    @property
    def states(self) -> dict[str, np.ndarray]:
        """(samples, ...) as `Run.states`."""
        return {name: self.scalar(name) for name in self.runs[0].states}

    def scalar(self, name: str) -> np.ndarray:
        """(samples, cells)"""
        first, *rest = (run.scalar(name) for run in self.runs)
        return np.concatenate([first, *(values[1:] for values in rest)])

    @property
    def cpu_seconds(self) -> float:
        return float(sum(run.facts["cpu_seconds"] for run in self.runs))


def runs_from(
    flows: StudyFlows, name: str, start: Start, clock: Clock, steps: int
) -> Iterator[Run]:
    """One after the other, over so many prediction steps."""
    condition = flows.condition(name)
    begin = start
    for first in range(0, steps, RUN_STEPS):
        count = min(RUN_STEPS, steps - first)
        controls = condition.at(0.0)
        if condition.varies:
            times = clock.step * np.linspace(
                first, first + count, min(clock.cfd_steps, 200) * count + 1
            )
            controls = np.array([condition.at(time) for time in times])
            if np.ptp(flows.piso.case.mesh.controls.view(controls, "nu")):
                raise InputError(
                    f"pisoFoam cannot vary nu in time, so '{name}' cannot be validated."
                )
        run = flows.piso.run(
            f"pisoFoam on {name}",
            begin,
            controls,
            clock.time_step,
            count * clock.cfd_steps,
            clock.cfd_steps // clock.stride,
            traced=condition.varies,
        )
        yield run
        begin = run.end
        if start.transported:
            values = {key: run.scalar(key)[-1] for key in start.transported.values}
            aboard = replace(start.transported, values=values, time=(first + count) * clock.step)
            begin = replace(begin, transported=aboard)


def _follow(flows: StudyFlows, name: str, start: Start, clock: Clock, steps: int) -> Truth:
    return Truth(list(runs_from(flows, name, start, clock, steps)), start, clock)


def truth(flows: StudyFlows, name: str, step: float, steps: int) -> Truth:
    """Samples at every half step, from the condition's own settled state.

    A reference goes on where its recording ended, so that no sample is in the database.
    A driven one starts where its recording began, and any other condition that varies in time
    where the first reference's did.
    """
    condition = flows.condition(name)
    recorded = name in flows.settings.reference.conditions
    settled = flows.settled(flows.first if condition.varies and not recorded else name)
    start = settled.start
    time_step = settled.time_step
    if condition.varies and flows.piso.case.courant_limit and not recorded:
        given = flows.piso.case.mesh.controls["velocity"]
        times = step * np.arange(2 * steps) / 2
        peak, own = (
            max(np.abs(at(time)[given]).max(initial=0) for time in times)
            for at in (condition.at, flows.waveform(flows.first))
        )
        time_step /= max(1, peak / (own or peak or 1))
    elif recorded and not condition.varies:
        duration = flows.settings.reference.duration
        start = record_run(flows.piso, name, settled, flows.waveform(name), step, duration).end
    if scalars := [each for each in flows.scalars(name) if not each.acts_on_flow]:
        start = replace(
            start, transported=TransportedScalars(scalars, {s.name: s.start for s in scalars})
        )
    return _follow(flows, name, start, Clock.of(step, time_step, 2), steps)


def with_larger_step(
    flows: StudyFlows, name: str, start: Start, step: float, steps: int, cfd_steps: int
) -> Truth | None:
    """The same run in fewer CFD steps, sampled at every step; none if that blows up."""
    try:
        return _follow(
            flows, name, replace(start, transported=None), Clock(step, cfd_steps, 1), steps
        )
    except FoamError:
        return None
