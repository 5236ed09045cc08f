"""A run of `transport`: its cached cycle and kernels, its steps, and its verdict."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.executor import Executor
from ..base.files import digest
from ..base.machine import memory_limit
from ..base.parts import Part, is_cached
from ..base.progress import bar, log
from ..base.tuning import REPEATS
from ..conditions.condition import Condition
from ..conditions.scalars import Scalar
from ..outputs.averages import Running, settled_span
from ..outputs.verdict import Evidence, judge, ruled_out
from ..solver.run_context import RunContext
from ..solver.simulator import Simulator
from . import kernels
from .audits import Auditor
from .carrier import Carrier
from .cycle import Cycle, settle
from .errors import ScalarErrors, worst
from .kinetics import Kinetics, ScalarStates, started
from .stepping import Mover, Stepper
from .system import System
from .tally import Tally

MOST_TRANSPORT_STEPS = 100_000_000  # some hours on a mesh of 10,000 cells
WIDEST_SPREAD = {2: 16, 3: 4}  # a step's mean diffusion number: some 400 entries in a row
SCALAR_AUDIT_STEPS = 20  # two periods, at each end of a run, and where its inputs change
VERSION = 1  # of summary.json
ALGORITHM = 3  # raise it when the same inputs would give another cycle or kernel
EARLY_ROWS = 2000  # steps that each have a row of history; as many rows again cover the rest
SMALL_MESH = 1000  # cells, on which even a dense kernel is cheap
EXPLICIT_WORK = 2e8  # cells times substeps: some ten seconds
MOST_LEAD = 1000  # steps before the pattern on which a limiter is frozen
SCATTER_SAMPLES = 400  # steps at which the scatter on the patches is read
GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over the phases of any period


def require_duration(duration: float, step: float) -> None:
    if not 0 < duration <= MOST_TRANSPORT_STEPS * step:
        raise InputError(
            f"The duration must be positive, and at most {MOST_TRANSPORT_STEPS:,} steps or "
            f"{MOST_TRANSPORT_STEPS * step:.4g} s, not {duration}."
        )


def _longest_step(simulator: Simulator, scalars: Sequence[Scalar]) -> float:
    """s: beyond it, diffusion would fill the kernels."""
    mesh = simulator.mesh
    most = max(scalar.diffusivity for scalar in scalars)
    rates = abs(simulator.packed_mesh.operators.outward) @ mesh.stiff_conductance / mesh.volume
    if (eddy := simulator.first.eddy) is not None:
        most += float(eddy.mean()) / min(scalar.turbulent_schmidt for scalar in scalars)
    widest = simulator.step * most * np.minimum(rates, np.quantile(rates, 0.75)).mean()
    halvings = math.ceil(math.log2(max(widest / WIDEST_SPREAD[mesh.dim], 1)))
    return simulator.step / 2**halvings if halvings and mesh.cells > SMALL_MESH else math.inf


class Transport:
    """`cache` is a folder, and `stamp` names the database."""

    def __init__(
        self,
        run: RunContext,
        condition: Condition,
        scalars: Sequence[Scalar],
        cache: Path,
        stamp: str,
        executor: Executor,
    ) -> None:
        if (waveform := condition.cycle) is None:
            raise InputError(
                "'transport' needs a flow that settles, and this condition varies in time without "
                "repeating. Give its final values or a period, or use 'predict'."
            )
        simulator = run.simulator
        self._run = run
        longest = _longest_step(simulator, scalars)
        key = digest(ALGORITHM, stamp, waveform.outline, str(longest))
        path = cache / f"cycle-{key}"
        self.cycle = (
            Cycle(Part(path)) if is_cached(path) else settle(path, simulator, waveform, longest)
        )
        self.cycle.part.hold()
        self.scalars = scalars
        self._carrier = Carrier(simulator.packed_mesh.operators, scalars, simulator.scales)
        movers = {scalar.name: self._mover(scalar, cache, key, executor) for scalar in scalars}
        kinetics = Kinetics(scalars, simulator.scales)
        self._start = self._carrier.read(started(scalars), 0.0, self.cycle.flux_history(-1))
        self._stepper = Stepper(movers, kinetics, self._carrier, self.cycle)
        self.tally = Tally(simulator.monitors)
        self._means = defaultdict[str, Running](Running)

    def _affordable(self, scalars: Iterable[Scalar]) -> int:
        """The steps that explicit substeps may take."""
        flux_history = self.cycle.flux_history(0)
        mesh = self._run.simulator.mesh
        courant = self._carrier.courant_rates(flux_history.fluxes)
        rates = (
            self._carrier.substeps_per_second(s, courant, flux_history.eddy_at(0)) for s in scalars
        )
        return int(EXPLICIT_WORK / (mesh.cells * max(self.cycle.step * sum(rates), 100)))

    def _pattern(self, scalar: Scalar) -> Sequence[np.ndarray | None]:
        """For each step, the scalar at its samples, once the flow has flushed the domain twice."""
        cycle = self.cycle
        mesh = scalar.mesh
        scalar_states = started([scalar])
        flow = np.abs(cycle.flux_history(0).fluxes[0, mesh.inner_faces :]).sum() / 2 + 1e-300
        lead = min(2 * mesh.volume.sum() / flow / cycle.step, self._affordable([scalar]), MOST_LEAD)
        carrier = Carrier(self._carrier.advection.operators, [scalar], self._run.simulator.scales)
        found = []
        for index in range(-int(lead), cycle.steps):
            flux_history = cycle.flux_history(index)
            rows = [scalar_states[scalar.name].values]
            for i in range(len(flux_history.shares) - 1):
                piece = replace(
                    flux_history,
                    shares=flux_history.shares[i : i + 2],
                    fluxes=flux_history.fluxes[i : i + 2],
                )
                scalar_states = carrier(scalar_states, 0.0, cycle.step, piece)
                rows.append(scalar_states[scalar.name].values)
            found += [np.array(rows)] if index >= 0 else []
        return found

    def _mover(self, scalar: Scalar, cache: Path, key: str, executor: Executor) -> Mover:
        cycle = self.cycle
        system = System(self._carrier.advection, scalar, self.cycle.step)
        paths = [cache / f"kernel-{key}-{system.stamp}-{i}" for i in range(cycle.steps)]
        if missing := [i for i, path in enumerate(paths) if not is_cached(path)]:
            log.info("Building %d kernel(s) for %s", len(missing), scalar.name)
            need = (
                scalar.mesh.cells
                * 100
                * (scalar.mesh.dim - 1) ** 3
                * (8 * cycle.steps + 100 * executor.jobs)
            )
            if need > memory_limit():
                raise InputError(
                    f"The kernels of '{scalar.name}' need about {need / 1e9:.1f} GB of memory, and "
                    f"the machine has {memory_limit() / 1e9:.1f} GB. Use 'predict'."
                )
            seen = self._pattern(scalar) if system.freezes else [None] * cycle.steps
            tasks = [
                partial(
                    kernels.build, paths[i], system, cycle.flux_history(i), cycle.steady, seen[i]
                )
                for i in missing
            ]
            executor.map(f"Kernels of {scalar.name}", tasks)
        return Mover(system, [Part(path) for path in paths])

    def count(self, duration: float) -> int:
        """The steps that cover a duration."""
        require_duration(duration, self.cycle.step)
        return max(1, math.ceil(duration / self.cycle.step - 1e-6))

    @property
    def _period(self) -> int | None:
        return None if self.cycle.steady else self.cycle.steps

    def steps(self) -> Iterator[ScalarStates]:
        """The start, and then each step without end and without audits."""
        return itertools.chain([self._start], self._stepper(self._start))

    def means(self) -> dict[str, np.ndarray]:
        return {name: running.settled(self._period) for name, running in self._means.items()}

    def _scatter_steps(self, count: int) -> set[int]:
        """Within the end of the run that means cover."""
        span = max(1, round(settled_span(count, self._period)))
        if span <= SCATTER_SAMPLES:
            return set(range(count - span + 1, count + 1))
        return {count - int(span * (i * GOLDEN % 1)) for i in range(SCATTER_SAMPLES)}

    def _evidence(self, errors: Mapping[str, tuple[ScalarErrors, range]]) -> list[Evidence]:
        """On the flow, and then on each scalar."""
        check = self._run.check
        facts = self.cycle.part.meta
        found = [check.evidence, *check.eddy_evidence(facts["distance"], facts["speed"])]
        if self.cycle.mismatch > REPEATS:
            objection = (
                "the flow does not repeat under this condition, so a stretch of "
                f"{self.cycle.steps * self.cycle.step:.4g} s stands for it. Compare with 'predict'."
            )
            found.append(ruled_out(objection))
        for name, (own, steps) in errors.items():
            objection = (
                f"the kernels of '{name}' do not follow its own scheme: {{error}}. Its fronts are "
                "too sharp for the mesh, or its reaction too fast. Use 'predict'."
            )
            start, end = (index * self.cycle.step for index in (steps.start, steps.stop))
            where = f"against explicit substeps, from t = {start:.6g} to {end:.6g} s"
            found.append(Evidence(own.measures, objection, where, scalar=name))
        return found + self.tally.evidence()

    def run(self, count: int, each: Callable[[int, ScalarStates], None]) -> dict[str, Any]:
        """`each` sees every step. Returns the summary."""
        step = self.cycle.step
        affordable = self._affordable(a.scalar for a in self._start.values())
        audited = min(count, SCALAR_AUDIT_STEPS, max(2, affordable))
        spacing = self.cycle.steps * math.ceil(count / EARLY_ROWS / self.cycle.steps)
        auditor = Auditor(self._stepper, self._start, count, audited, self._run.tolerance)
        scatter_steps = self._scatter_steps(count)
        with bar("Transport", count) as progress:
            for index, scalar_states in enumerate(auditor.steps()):
                for name, scalar_state in scalar_states.items():
                    self._means[name].add(scalar_state.values)
                if index <= EARLY_ROWS or index % spacing == 0 or index == count:
                    self.tally.add(index * step, scalar_states)
                    progress.update(index - progress.n)
                else:
                    self.tally.see(index * step, scalar_states)
                if index in scatter_steps:
                    flux_history = self.cycle.flux_history(index - 1)
                    read = self._carrier.read(scalar_states, index * step, flux_history)
                    self.tally.see(index * step, read)
                each(index, scalar_states)
        errors = auditor.errors()
        verdict = judge(
            self._evidence(errors), self._run.tolerance, "transport", scalars=list(errors)
        )
        return {
            "format_version": VERSION,
            "method": "transport",
            "steps": count,
            "step": step,
            "duration": count * step,
            "statistics_from": step * (count - settled_span(count, self._period)),
            "period": self._period and self._period * step,
            "scalars": self.tally.summary(self._period and self._period * step),
            **verdict,
            "errors": verdict["errors"] | worst(own for own, _ in errors.values()),
        }
