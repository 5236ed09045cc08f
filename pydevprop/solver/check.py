"""How well the direct step follows pisoFoam's recording. Every verdict rests on that."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import DivergedError
from ..base.parts import Arrays, release_pages
from ..base.progress import bar
from ..base.tuning import AUDIT_STEPS, DISTANCE_LIMIT, SHORT_HISTORY
from ..outputs.errors import FAR_OFF, Errors, discrepancy
from ..outputs.moments import Sample
from ..outputs.names import OutputNames
from ..outputs.verdict import BOUNDS, QUANTITIES, Evidence, direct_step_evidence, ruled_out
from ..physics.flow import Flow, Inputs, Step, recorded_flow, recorded_inputs
from ..store.series import Series
from .direct_mesh import DirectMesh
from .direct_step import DirectStep
from .inputs import rate_after
from .monitors import Monitors
from .recovery import Observer, PressureRecovery
from .settling import flows_after
from .simulator import Simulator

LONG_SAMPLES = ("long.readings", "long.peak_shear", "long.witness")  # of a series, as in `Sample`
# The error in mean force for each unit of distance from the recorded states.
EDDY_ERROR = 1 / 3
_RECORD_IT = (
    "Ramp a sudden change, or record the condition: by --refine, which serves the next run too, or "
    "in reference.conditions."
)
TOO_FAR = ruled_out(
    f"the flow is too far from the recorded states for their eddy viscosity to hold. {_RECORD_IT}"
)
_STRAINED = (
    "the flow is too far from the recorded states for their eddy viscosity to hold: {error}. "
    + _RECORD_IT
)
_HANGS_ON_TIME_STEP = (
    "the flow depends on the case's time step, and is so much faster than the recording that this "
    "matters. Lower deltaT, or record the condition: by --refine, or in reference.conditions."
)


@dataclass(frozen=True, eq=False)
class RecordingCheck:
    direct: Errors  # the largest over the references
    doubled: Errors  # the same for twice the CFD step

    @classmethod
    def load(cls, arrays: Arrays) -> "RecordingCheck":
        return cls(Errors.load(arrays["direct"]), Errors.load(arrays["doubled"]))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"direct": np.array(self.direct), "doubled": np.array(self.doubled)}

    @cached_property
    def evidence(self) -> Evidence:
        return direct_step_evidence(self.direct.measures, self.direct.step)

    def eddy_evidence(self, distance_to_recording: float, speed: float) -> list[Evidence]:
        """On a turbulent flow, so many times faster than the recording.

        Every step shares a replayed viscosity, so no audit sees its error; a solved model's
        distance is zero. And pisoFoam's fixed time step acts more on a faster flow, which the
        direct step follows only roughly.
        """
        if distance_to_recording > DISTANCE_LIMIT:
            found = [TOO_FAR]
        else:
            error = EDDY_ERROR * distance_to_recording
            errors = {name: error * BOUNDS[name].factor for name in QUANTITIES}
            found = [Evidence(errors, _STRAINED, "from this run's distance to the recording")]
        if speed > 1 and any(self.doubled):
            doublings = math.log2(speed)
            errors = {name: doublings * error for name, error in self.doubled.measures.items()}
            found.append(Evidence(errors, _HANGS_ON_TIME_STEP, "with a longer time step"))
        return found


def _recorded_samples(monitors: Monitors, series: Series) -> list[Sample]:
    """At each step after the first state. A cycle goes on for the longest audit."""
    facts = series.facts
    if "coverage" in facts:
        return list(map(Sample, *(series.part[name] for name in LONG_SAMPLES)))
    samples = []
    for state, pressure in enumerate(series.pressure):
        flow = recorded_flow(series, state)
        readings = monitors.read(flow, pressure)
        samples.append(monitors.sample(flow, readings))
        release_pages(series.velocity)
        release_pages(series.pressure)
    if facts["steady"]:
        return samples * AUDIT_STEPS
    if not series.repeats:  # two runs of such a flow part ways, so only its start says anything
        return samples[series.stride :: series.stride][:SHORT_HISTORY]
    cycle = (facts["period"] or 0) / monitors.step * series.stride
    places = series.stride * np.arange(1, 4 * AUDIT_STEPS + 1) % cycle
    columns = [
        scipy.interpolate.CubicSpline(np.arange(len(samples)), column)(places)
        for column in zip(*samples, strict=True)
    ]
    return [Sample(*row) for row in zip(*columns, strict=True)]


def _still_drifts(
    legend: OutputNames, ours: list[Sample], exact: list[Sample], tolerance: float
) -> bool:
    """Whether an error that matters has grown since the middle of the run."""
    before, now = (
        discrepancy(legend, ours[:count], exact[:count]).share_of(tolerance)
        for count in (len(ours) // 2, len(ours))
    )
    return max(0.2, 1.3 * before) < now < 1


def _beyond_chance(legend: OutputNames, errors: Errors, exact: list[Sample]) -> Errors:
    """Two halves of a run that never repeats differ by chance, and so may we."""
    half = len(exact) // 2
    chance = discrepancy(legend, exact[:half], exact[-half:])
    return Errors(*(max(error - by, error / 3) for error, by in zip(errors, chance, strict=True)))


def against_recording(
    monitors: Monitors,
    series: Series,
    step: Step,
    observer: Observer,
    tolerance: float,
    each_flow: Callable[[Flow], None] | None = None,
) -> Errors:
    """A step's errors, from the first recorded state on."""
    mesh = monitors.mesh
    never_repeats = "coverage" in series.facts
    walls_only = never_repeats and bool(monitors.coefficients.bodies)
    if walls_only:  # its long record holds the loads of no other body
        monitors = replace(monitors, readout=monitors.readout.of_walls())
    exact = _recorded_samples(monitors, series)
    inputs = recorded_inputs(series)
    looks = () if never_repeats else (AUDIT_STEPS, 2 * AUDIT_STEPS)
    ours: list[Sample] = []
    flows = itertools.islice(flows_after(recorded_flow(series, 0), step, inputs), len(exact))
    try:
        with bar("Following the recording", len(exact), at_most=True) as progress:
            for flow in flows:
                if not ours:
                    recorded = series.velocity[series.stride, : mesh.cells]
                    first_step = float(mesh.relative_error(flow.velocity[: mesh.cells], recorded))
                if each_flow:
                    each_flow(flow)
                rate = rate_after(inputs, flow, monitors.step)
                if walls_only:
                    pressure = observer.pressure(flow, rate)
                    readings = monitors.read(flow, pressure)
                else:
                    readings = observer.readings(flow, rate)
                ours.append(monitors.sample(flow, readings))
                progress.update()
                if len(ours) in looks and not _still_drifts(
                    monitors.legend, ours, exact, tolerance
                ):
                    break
    except DivergedError:
        return FAR_OFF
    errors = discrepancy(monitors.legend, ours, exact[: len(ours)])
    if never_repeats:
        errors = _beyond_chance(monitors.legend, errors, exact)
    return errors.plus(Errors(step=first_step))


def _errors_of(simulator: Simulator, step: Step, tolerance: float) -> Errors:
    observer = PressureRecovery(simulator)
    with np.errstate(all="ignore"):
        found = [
            against_recording(simulator.monitors, series, step, observer, tolerance)
            for series in simulator.recordings
        ]
    return Errors.largest(found)


def step_with(simulator: Simulator, time_step: float) -> DirectStep:
    """The direct step, as if the case had that time step."""
    numerics = replace(simulator.numerics, time_step=time_step)
    laid_out = DirectMesh(
        simulator.packed_mesh, numerics, simulator.viscosity, simulator.problem.terms
    )
    return DirectStep(laid_out, simulator.step, simulator.pressure_level)


def _doubled_errors(simulator: Simulator, tolerance: float) -> Errors:
    """Of a turbulent flow with a fixed time step, where twice the step is like twice the speed.

    A steady flow has none: the direct step's lag and damping, which are approximate, vanish there.
    """
    numerics = simulator.numerics
    steady = all(series.facts["steady"] for series in simulator.recordings)
    if steady or not simulator.viscosity.varies or numerics.courant_limit:
        return Errors()
    return _errors_of(simulator, step_with(simulator, 2 * numerics.time_step), tolerance)


class StepCost(NamedTuple):
    cpu_seconds: float
    substeps: float


def check_recording(
    simulator: Simulator, tolerance: float, threads: int = 1
) -> tuple[RecordingCheck, StepCost]:
    """And what one direct step costs on this machine, in the median."""
    step = simulator.direct_step(simulator.step, threads=threads)
    costs = []

    def timed(flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]:
        begin = time.process_time()
        [flow] = step(flows, inputs)
        assert flow.trace is not None
        costs.append(StepCost(time.process_time() - begin, len(flow.trace)))
        return [flow]

    direct = _errors_of(simulator, timed, tolerance)
    cost = StepCost(*np.median(costs, axis=0).tolist())
    return RecordingCheck(direct, _doubled_errors(simulator, tolerance)), cost
