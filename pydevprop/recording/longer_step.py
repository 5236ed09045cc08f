"""Whether the direct step follows what a longer time step does to a turbulent flow.

A flow that is sensitive to the time step is flagged at higher speeds. Often the direct step has
that effect right, which only a run of pisoFoam can show.
"""

import itertools
import math
from dataclasses import replace

from ..base.errors import DivergedError, FoamError
from ..mesh.pressure import is_large
from ..openfoam.piso import Piso, Start
from ..outputs.errors import Errors, discrepancy
from ..outputs.moments import Sample
from ..physics.flow import Flow, recorded_flow
from ..solver.check import RecordingCheck, step_with
from ..solver.settling import flows_after
from ..solver.simulator import Simulator
from ..store.series import at_sample

LONGER = 1.4  # than the case's time step, about; at twice that, pisoFoam often blows up
STEPS = 60  # prediction steps
KEPT = 1 / 3  # of the sensitivity, at least, since the run says little of still longer steps


def _by_pisofoam(piso: Piso, simulator: Simulator, cfd_steps: int) -> list[Sample]:
    series = simulator.first
    mesh = simulator.mesh
    monitors = simulator.monitors
    fields = (series.velocity[0, : mesh.cells], series.pressure[0])
    start = Start(*fields, turbulence=series.turbulence, states=at_sample(series.states, 0))
    timing = (simulator.step / cfd_steps, STEPS * cfd_steps, cfd_steps)
    run = piso.run("Trying a longer time step", start, series.controls, *timing)
    assert run.eddy is not None
    samples = []
    for index in range(1, STEPS + 1):
        own = {
            "U": mesh.with_boundary(run.velocity[index], series.controls),
            "nut": run.eddy[index],
        }
        flow = Flow(0.0, series.controls, own | at_sample(run.states, index))
        samples.append(monitors.sample(flow, monitors.read(flow, run.pressure[index])))
    return samples


def _by_direct_step(simulator: Simulator, cfd_steps: int) -> list[Sample]:
    step = step_with(simulator, simulator.step / cfd_steps)
    flows = itertools.islice(flows_after(recorded_flow(simulator.first, 0), step, None), STEPS)
    return [
        simulator.monitors.sample(flow, flow.trace[-1]) for flow in flows if flow.trace is not None
    ]


def narrowed(
    check: RecordingCheck, piso: Piso, simulator: Simulator, tolerance: float
) -> RecordingCheck:
    """With the direct step's error for a doubled time step, in the place of the whole effect.

    That costs four periods of pisoFoam, so it is done only where it matters and is cheap.
    """
    series = simulator.first
    usual = round(simulator.step / simulator.numerics.time_step)
    cfd_steps = max(1, round(usual / LONGER))
    doublings = math.log2(usual / cfd_steps)
    matters = not check.direct.plus(check.doubled.times(doublings)).within(tolerance)
    is_plain_cycle = (
        len(simulator.recordings) == 1 and series.repeats and not series.waveform.varies
    )
    if not (matters and check.direct.within(tolerance) and is_plain_cycle):
        return check
    if simulator.viscosity.is_replayed or is_large(simulator.mesh):
        return check
    try:
        pair = (_by_direct_step(simulator, cfd_steps), _by_pisofoam(piso, simulator, cfd_steps))
    except (DivergedError, FoamError):
        return check
    measured = discrepancy(simulator.monitors.legend, *pair).times(1 / doublings)
    return replace(check, doubled=Errors.largest([measured, check.doubled.times(KEPT)]))
