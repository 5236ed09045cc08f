"""The audits of the split step that a build makes, under constant controls."""

import dataclasses
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.parts import Arrays
from ..outputs.errors import Errors
from ..physics.flow import recorded_flow
from ..physics.similarity import at_speed
from ..solver.check import against_recording
from ..solver.run_context import RunContext
from ..store.series import Series
from .audit import Audit, AuditInProgress, run_audits
from .tables import KernelTables
from .workspace import KernelWorkspace

AUDITED_SPEEDS = (0.9, 0.95, 1.05, 1.1)  # the build audits these, so that a run within needs none


def audit_arrays(audits: Sequence[Audit]) -> dict[str, np.ndarray]:
    return {
        field.name: np.array([getattr(audit, field.name) for audit in audits])
        for field in dataclasses.fields(Audit)
    }


def load_audits(arrays: Arrays) -> list[Audit]:
    rows = zip(*(arrays[field.name] for field in dataclasses.fields(Audit)), strict=True)
    return [Audit(Errors.load(errors), *rest) for errors, *rest in rows]


def _is_between(origin: np.ndarray, controls: np.ndarray, end: np.ndarray) -> bool:
    reach = end - origin
    change = controls - origin
    share = change @ reach / (reach @ reach) if reach.any() else 0.0
    return 0 < share < 1 and np.allclose(change, share * reach, 1e-6, 1e-9 * np.abs(reach).max())


def audits_for(audits: Sequence[Audit], controls: np.ndarray, first: Series) -> list[Audit]:
    """Those of these controls, and of any that lie beyond them as seen from the first recording.

    Those that were made at just these controls come last.
    """
    beyond = []
    exact = []
    for audit in audits:
        if audit.allows(controls):
            exact.append(audit)
        elif not first.waveform.varies and _is_between(first.controls, controls, audit.low):
            beyond.append(replace(audit, low=controls, high=controls))
    return beyond + exact


def _along_recording(run: RunContext, workspace: KernelWorkspace, series: Series) -> Audit:
    """Here pisoFoam itself is at hand, so the direct step has no part in it."""
    monitors = run.simulator.monitors
    observer = workspace.observer
    start = recorded_flow(series, 0)
    audit = AuditInProgress(monitors, observer, run.tolerance, Errors(), start, start)
    step = workspace.step(half_steps=True)
    with np.errstate(all="ignore"):
        errors = against_recording(monitors, series, step, observer, run.tolerance, audit.note)
    for state in range(len(series.segment_of)):
        audit.note(recorded_flow(series, state))
    audit.finish(errors)
    assert audit.result
    return audit.result


def audit_ahead(
    run: RunContext, tables: KernelTables, declared: Sequence[np.ndarray]
) -> list[Audit]:
    """`declared` holds constant controls that are likely to be asked for."""
    simulator = run.simulator
    workspace = KernelWorkspace(tables, run)
    held = [each for each in simulator.recordings if each.repeats and not each.waveform.varies]
    recorded = [_along_recording(run, workspace, series) for series in held]
    rescales = simulator.viscosity.varies and bool(recorded)
    if rescales and simulator.first in held:
        nearby = [at_speed(simulator.mesh, simulator.first.controls, s) for s in AUDITED_SPEEDS]
        declared = [*declared, *nearby]
    others = [each for each in declared if not any(audit.allows(each) for audit in recorded)]
    starts = [run.starter.recorded(0, controls) for controls in others]
    under_way = [
        AuditInProgress(
            simulator.monitors, workspace.observer, run.tolerance, run.check.direct, flow, flow
        )
        for flow in starts
    ]
    split = workspace.step(half_steps=True)
    found = run_audits(under_way, [None] * len(under_way), split, run.direct_step)
    if rescales:  # a rescaled flow goes on to pass through every recorded state
        found = [replace(a, largest=np.maximum(a.largest, recorded[0].largest)) for a in found]
    return [*recorded, *found]
