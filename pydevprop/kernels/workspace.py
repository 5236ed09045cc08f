"""The kernel steps of one run, each made when it is first needed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.tuning import FLUX_SAMPLES
from ..physics.flow import Flow, FluxHistory, Inputs, Step
from ..solver.run_context import RunContext
from .observer import KernelObserver
from .similarity import SimilarityStep
from .step import KernelStep
from .tables import KernelTables


class KernelWorkspace:
    def __init__(self, tables: KernelTables, run: RunContext) -> None:
        self.tables = tables
        self.observer = KernelObserver(tables, run.recovery)
        self._run = run
        self._simulator = run.simulator
        self._steps: dict[tuple[bool, int], Step] = {}
        flux_of = tables.packed_mesh.solenoidal_flux
        # 200 states are two periods of a recording.
        self._recorded_flux = lru_cache(200)(lambda series, state: flux_of(series.velocity[state]))

    def _new_step(self, half_steps: bool, members: int) -> Step:
        step = KernelStep(self.tables, members, half_steps=half_steps)
        if not self._simulator.viscosity.varies:
            return step
        return SimilarityStep(self.tables.propagators, step, self.observer.nearest)

    def step(self, *, half_steps: bool) -> Step:
        """For any number of the run's members: the split step, or else the linear one."""

        def advance(flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]:
            if not flows:
                return []
            members = max(len(self._run.conditions), len(flows)) if len(flows) > 1 else 1
            if (half_steps, members) not in self._steps:
                self._steps[half_steps, members] = self._new_step(half_steps, members)
            later = self._steps[half_steps, members](flows, inputs)
            return list(map(self._simulator.viscosity.with_nut, later))

        return advance

    def with_flux_history(self, before: Flow, after: Flow) -> Flow:
        """If the run notes it: the recorded fluxes, plus a deviation that is linear in time."""
        if not self._run.notes_flux or not np.isfinite(after.velocity).all():
            return after
        packed_mesh = self.tables.packed_mesh
        first = self.observer.nearest(before)
        series = self.tables.propagators.segments[first.segment].series
        shares = np.linspace(0, 1, (series.stride or FLUX_SAMPLES) + 1)
        states = first.state + np.rint(shares * series.stride).astype(int)
        fluxes = np.array([self._recorded_flux(series, state) for state in states])
        start = packed_mesh.solenoidal_flux(before.velocity) - fluxes[0]
        end = packed_mesh.solenoidal_flux(after.velocity) - fluxes[-1]
        fluxes += start + shares[:, None] * (end - start)
        history = FluxHistory(shares, fluxes, packed_mesh.eddy_on_faces(before, after))
        return replace(after, flux_history=history)
