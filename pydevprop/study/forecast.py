"""A build's time, from pisoFoam's speed over its first steps on this case and machine."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.tuning import AUDIT_STEPS, CHUNK, SHORT_HISTORY, STEPS_PER_PERIOD
from ..mesh.pressure import is_large
from ..recording.spinup import PROBE_STEPS, first_steps, initial_state
from ..reduced.forcing import batches_for
from .flows import StudyFlows

KERNEL_SECONDS = 9  # on one core for a segment of 10,000 cells
TRAINING_FLOW_TIMES = 1200  # of all runs in one batch of training, with its held-out points
TIMED_STEPS = 4  # on a large mesh. The first two absorb the start, and do not count
DIRECT_GAIN = 12  # the direct step's speed over pisoFoam's there
TURBULENCE_COST = 2  # a solved model's direct step, over a laminar one
ENSEMBLE_GAINS = {2: 100, 3: 24}  # the same as DIRECT_GAIN for each of many, by dimension
START_STEPS = 10  # as long as so many steps, a large run takes to start, split and join its fields
FURTHER_CORE = 0.5  # what each core after the first adds to the speed of one large run


class Pace(NamedTuple):
    time_step: float  # s of flow
    seconds: float  # of one core, for that step


class Course(NamedTuple):
    """How a flow may turn out."""

    chunks: float  # of pisoFoam's spin-up on a small mesh
    direct_chunks: float  # of the direct step's on a large one
    segments: int


STEADY = Course(chunks=1, direct_chunks=2, segments=1)
SHEDDING = Course(chunks=2.5, direct_chunks=10, segments=STEPS_PER_PERIOD)


def _pace(flows: StudyFlows) -> Pace:
    piso = flows.piso
    case = piso.case
    start = initial_state(case)
    controls = flows.waveform(flows.first).first
    if is_large(case.mesh):
        alone = replace(piso, ranks=1)
        steps = TIMED_STEPS
        run = alone.run("Timing pisoFoam", start, controls, case.time_step, steps, every=steps)
        seconds = float(np.mean(run.step_seconds[1:]))
    else:
        _, run = first_steps(piso, flows.first, start, controls)
        seconds = run.facts["cpu_seconds"] / PROBE_STEPS
    return Pace(case.fitting_step(case.time_step, run.facts["courant"]), seconds)


def _recording_seconds(flows: StudyFlows, pace: Pace, course: Course) -> float:
    """For one reference."""
    case = flows.piso.case
    settings = flows.settings
    flow_time = case.scales.time
    step = settings.propagator.step or flow_time / 2
    recorded = settings.reference.duration or course.segments * step
    is_spared = is_large(case.mesh) and not case.problem.replays_eddy
    spin_up = settings.reference.spin_up
    if spin_up is None:
        spin_up = (course.direct_chunks if is_spared else course.chunks) * CHUNK * flow_time
    if is_spared:
        checked = AUDIT_STEPS * step
        if settings.reference.spin_up is not None:  # it will hardly repeat by then
            checked = min(recorded, SHORT_HISTORY * step)
        by_direct_step = (spin_up + checked) / pace.time_step / DIRECT_GAIN
        by_direct_step *= TURBULENCE_COST if case.problem.turbulence else 1
        steps = by_direct_step + (recorded + step) / pace.time_step + PROBE_STEPS
    else:
        steps = (spin_up + recorded) / pace.time_step
    if not is_large(case.mesh):
        return steps * pace.seconds
    speed = 1 + FURTHER_CORE * (flows.piso.most_ranks - 1)
    return (steps / speed + 2 * START_STEPS) * pace.seconds


def forecast(flows: StudyFlows, references: int, jobs: int) -> str:
    mesh = flows.piso.case.mesh
    settings = flows.settings
    pace = _pace(flows)
    flow_time = flows.piso.case.scales.time / pace.time_step * pace.seconds
    training = 0.0
    if settings.inputs:
        batches = batches_for(len(settings.inputs))
        is_solved = flows.piso.case.problem.turbulence is not None
        gain = ENSEMBLE_GAINS[3] / TURBULENCE_COST if is_solved else ENSEMBLE_GAINS[mesh.dim]
        training = (TRAINING_FLOW_TIMES / gain * flow_time + 30) * batches / min(jobs, 2)
    minutes = []
    for course in (STEADY, SHEDDING):
        kernels = KERNEL_SECONDS * (mesh.cells / 1e4) ** 1.2 * (course.segments / jobs + 3)
        kernels *= {"full": 6, "compact": 1}.get(settings.propagator.kernel, 0)
        kernels *= (mesh.dim - 1) ** 2
        each = _recording_seconds(flows, pace, course) + kernels
        minutes.append((references * each + training) / 60)
    low = max(1, round(minutes[0]))
    high = math.ceil(minutes[1])
    span = f"{low} to {high} minutes" if high > low else f"about {high} minute{'s' * (high > 1)}"
    return (
        f"The build should take {span} on an idle machine, if the flow repeats soon. The spin-up "
        "says after each of pisoFoam's runs how long it still needs."
    )
