"""pisoFoam as its user would run it: from the case's own start, until the means have settled."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..base.tuning import SETTLED
from ..openfoam.piso import Run, Start
from ..outputs.drift import LOOKS, Drift, drift
from ..recording.recording import Clock
from ..solver.monitors import Monitors
from ..solver.starts import own_start
from ..study.flows import StudyFlows
from .statistics import Fields, Measured, joined, read_off
from .truth import RUN_STEPS, Truth, runs_from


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


def from_own_start(flows: StudyFlows, name: str, monitors: Monitors) -> OwnStart:
    """For a condition that is constant or repeats. It stops by the same rule as `predict`."""
    condition = flows.condition(name)
    case = flows.piso.case
    wanted = flows.settings.predict
    step = monitors.step
    clock = Clock.of(step, flows.settled(name).time_step, 1)
    start = Start(own_start(case.problem), case.part["pressure"])
    runs: list[Run] = []
    parts = []
    changes: list[float] = []
    for run in runs_from(flows, name, start, clock, LOOKS[-1]):
        before = RUN_STEPS * len(runs)
        steps = before + len(run.loads)
        runs.append(run)
        loads = Truth([run], start, clock).body_loads(monitors, condition)
        fields = Fields(run.velocity, run.pressure, loads, run.eddy, run.trace, run.states)
        times = step * np.arange(before + 1, steps + 1)
        parts.append(read_off(monitors, condition, fields, times, wanted.probes))
        stand_ins = map(monitors.stand_ins, run.velocity)
        changes += itertools.starmap(monitors.change, itertools.pairwise(stand_ins))
        if not any(before < look <= steps for look in LOOKS):
            continue
        whole = joined(parts)
        rows_in_step = (len(whole.readings) - 1) // steps
        spacing = step / rows_in_step
        measured = Measured.of(monitors.legend, whole, spacing)
        frequency = measured.statistics["frequency"]
        period = condition.period or (frequency and 1 / frequency)
        period_rows = period and period / spacing
        moving = drift(monitors.legend, whole, period_rows, rows_in_step, changes=changes)
        if moving.has_stopped(wanted.tolerance) and not moving.creeps:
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
