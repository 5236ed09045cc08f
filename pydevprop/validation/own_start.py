"""pisoFoam as its user would run it: from the case's own start, until the means have settled."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.tuning import SETTLED
from ..openfoam.case import Case
from ..openfoam.piso import Run, Start
from ..outputs.drift import LOOKS, Drift, drift
from ..recording.recording import Clock
from ..recording.spinup import initial_state
from ..solver.monitors import Monitors
from ..study.flows import StudyFlows
from .statistics import Fields, Measured, joined, read_off
from .truth import RUN_STEPS, Truth, runs_from

# Of the spin-up's push. A symmetric start would look settled while it waits on rounding errors, and
# the whole push might choose another state than the user's own run does.
NUDGE = 0.01


@dataclass(frozen=True)
class OwnStart:
    end: Truth  # the runs after the transient
    measured: Measured
    drift: Drift
    settled: bool
    duration: float  # s
    cpu_seconds: float

    @property
    def facts(self) -> dict[str, float]:
        return {"settled": self.settled, "duration": self.duration, "cpu_seconds": self.cpu_seconds}


def _nudged_start(case: Case) -> Start:
    pushed = initial_state(case)
    own = case.part["velocity"]
    return replace(pushed, velocity=own + NUDGE * (pushed.velocity - own))


def from_own_start(flows: StudyFlows, name: str, monitors: Monitors) -> OwnStart:
    """For a condition that is constant or repeats. It stops by the same rule as a prediction."""
    condition = flows.condition(name)
    wanted = flows.settings.predict
    step = monitors.step
    clock = Clock.of(step, flows.settled(name).time_step, 1)
    start = _nudged_start(flows.piso.case)
    runs: list[Run] = []
    parts = []
    for run in runs_from(flows, name, start, clock, LOOKS[-1]):
        before = RUN_STEPS * len(runs)
        steps = before + len(run.loads)
        runs.append(run)
        loads = Truth([run], start, clock).body_loads(monitors, condition)
        fields = Fields(run.velocity, run.pressure, loads, run.eddy, run.trace)
        times = step * np.arange(before + 1, steps + 1)
        parts.append(read_off(monitors, condition, fields, times, wanted.probes))
        if not any(before < look <= steps for look in LOOKS):
            continue
        whole = joined(parts)
        rows_in_step = (len(whole.readings) - 1) // steps
        spacing = step / rows_in_step
        measured = Measured.of(monitors.legend, whole, spacing)
        frequency = measured.statistics["frequency"]
        period = condition.period or (frequency and 1 / frequency)
        moving = drift(monitors.legend, whole, period and period / spacing, rows_in_step)
        if moving.has_stopped(wanted.tolerance):
            break
    transient = int((1 - SETTLED) * len(runs))
    return OwnStart(
        Truth(runs[transient:], runs[transient - 1].end, clock),
        measured,
        moving,
        moving.evidence()[0].holds(wanted.tolerance),
        steps * step,
        Truth(runs, start, clock).cpu_seconds,
    )
