"""A run of `transport`: its cached cycle and kernels, its steps, and its verdict."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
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
from ..base.tuning import (
    MOST_TRANSPORT_STEPS,
    REPEATS,
    SCALAR_AUDIT_STEPS,
    STRAIN_LIMIT,
    TRUSTED_SHARE,
    WIDEST_SPREAD,
)
from ..conditions.condition import Condition
from ..conditions.scalars import Scalar
from ..predict.averages import Running, settled_span
from ..predict.kinetics import Amounts, Kinetics, started
from ..predict.rollout import Predictor
from ..predict.scalar_errors import Mean, ScalarErrors, scalar_errors, worst
from ..predict.tally import Tally
from ..predict.trust import EDDY_WARNING, direct_warning
from . import kernels
from .cycle import Cycle, settle
from .stepping import Mover, Stepper
from .system import System

VERSION = 1  # of summary.json
ALGORITHM = 2  # raise it when the same inputs would give another cycle or kernel
EARLY_ROWS = 2000  # steps that each have a row of history; as many rows again cover the rest
SMALL_MESH = 1000  # cells, on which even a dense kernel is cheap
EXPLICIT_WORK = 2e8  # cells times substeps: some ten seconds
MOST_LEAD = 1000  # steps before the pattern on which a limiter is frozen
LARGEST_MISFIT = 0.1  # of the inputs' variation; a sine has that at five steps a period


def require_duration(duration: float, step: float) -> None:
    if not 0 < duration <= MOST_TRANSPORT_STEPS * step:
        raise InputError(
            f"The duration must be positive, and at most {MOST_TRANSPORT_STEPS:,} steps or "
            f"{MOST_TRANSPORT_STEPS * step:.4g} s, not {duration}."
        )


def _longest_step(predictor: Predictor, scalars: Sequence[Scalar]) -> float:
    """s: beyond it, diffusion would fill the kernels."""
    mesh, most = predictor.model.mesh, max(scalar.diffusivity for scalar in scalars)
    rates = abs(predictor.engine.geometry.operators.outward) @ mesh.conductance / mesh.volume
    if (eddy := predictor.model.references[0].series.eddy) is not None:
        most += float(eddy.mean()) / min(scalar.turbulent_schmidt for scalar in scalars)
    widest = predictor.model.step * most * np.minimum(rates, np.quantile(rates, 0.75)).mean()
    halvings = math.ceil(math.log2(max(widest / WIDEST_SPREAD[mesh.dim], 1)))
    return predictor.model.step / 2**halvings if halvings and mesh.cells > SMALL_MESH else math.inf


class Transport:
    """`cache` is a folder, and `stamp` names the database."""

    def __init__(
        self,
        predictor: Predictor,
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
        self._predictor, self._start = predictor, started(scalars)
        longest = _longest_step(predictor, scalars)
        key = digest(ALGORITHM, stamp, waveform.outline, str(longest))
        path = cache / f"cycle-{key}"
        self.cycle = (
            Cycle(Part(path)) if is_cached(path) else settle(path, predictor, waveform, longest)
        )
        self.cycle.part.hold()
        self._carrier = predictor.carrier(self._start)
        movers = {scalar.name: self._mover(scalar, cache, key, executor) for scalar in scalars}
        self._stepper = Stepper(movers, Kinetics(scalars, predictor.scales), self.cycle.step)
        self.tally, self._means = Tally(predictor.frame), defaultdict[str, Running](Running)

    def _affordable(self, scalars: Iterable[Scalar]) -> int:
        """The steps that explicit substeps may take."""
        passage, mesh = self.cycle.passage(0), self._predictor.model.mesh
        courant = self._carrier.courant_rates(passage.fluxes)
        rates = (self._carrier.substeps_per_second(s, courant, passage.eddy_at(0)) for s in scalars)
        return int(EXPLICIT_WORK / (mesh.cells * max(self.cycle.step * sum(rates), 100)))

    def _pattern(self, scalar: Scalar) -> Sequence[np.ndarray | None]:
        """For each step, the scalar at its samples, once the flow has flushed the domain twice."""
        cycle, mesh, amounts = self.cycle, scalar.mesh, started([scalar])
        flow = np.abs(cycle.passage(0).fluxes[0, mesh.inner_faces :]).sum() / 2 + 1e-300
        lead = min(2 * mesh.volume.sum() / flow / cycle.step, self._affordable([scalar]), MOST_LEAD)
        carrier, found = self._predictor.carrier(amounts), []
        for index in range(-int(lead), cycle.steps):
            passage, rows = cycle.passage(index), [amounts[scalar.name].values]
            for i in range(len(passage.shares) - 1):
                piece = replace(
                    passage, shares=passage.shares[i : i + 2], fluxes=passage.fluxes[i : i + 2]
                )
                amounts = carrier(amounts, 0.0, cycle.step, piece)
                rows.append(amounts[scalar.name].values)
            found += [np.array(rows)] if index >= 0 else []
        return found

    def _mover(self, scalar: Scalar, cache: Path, key: str, executor: Executor) -> Mover:
        cycle, system = self.cycle, System(self._carrier.advection, scalar, self.cycle.step)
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
                partial(kernels.build, paths[i], system, cycle.passage(i), cycle.steady, seen[i])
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

    def steps(self) -> Iterator[Amounts]:
        """The start, and then each step without end."""
        first = self._carrier.read(self._start, 0.0, self.cycle.passage(-1))
        return itertools.chain([first], self._stepper(first))

    def means(self) -> dict[str, np.ndarray]:
        return {name: running.settled(self._period) for name, running in self._means.items()}

    def _audited(self, amounts: Amounts, first: int, steps: int) -> dict[str, tuple[Mean, Mean]]:
        """The means over some steps, by the kernels and by explicit substeps."""
        step, exact, totals = self.cycle.step, amounts, defaultdict[str, Any](int)
        for index, ours in zip(
            range(first, first + steps), self._stepper(amounts, first), strict=False
        ):
            exact = self._carrier(exact, index * step, step, self.cycle.passage(index))
            for name in amounts:
                totals[name] += np.array([ours[name].values, exact[name].values]) / steps
        return {
            name: (
                Mean(totals[name][0], (ours[name].sums - amount.sums) / (steps * step)),
                Mean(totals[name][1], (exact[name].sums - amount.sums) / (steps * step)),
            )
            for name, amount in amounts.items()
        }

    def _errors(self, late: tuple[int, Amounts], steps: int) -> dict[str, ScalarErrors]:
        audits = [self._audited(self._start, 0, steps), self._audited(late[1], late[0], steps)]
        return {
            name: scalar_errors(amount.scalar, [audit[name] for audit in audits])
            for name, amount in self._start.items()
        }

    def _warning(self, errors: dict[str, ScalarErrors], misfits: dict[str, float]) -> str | None:
        tolerance, direct = self._predictor.tolerance, self._predictor.calibration.direct
        if not direct.within(tolerance):
            return direct_warning(direct, tolerance)
        if self.cycle.part.meta["strain"] > STRAIN_LIMIT:
            return EDDY_WARNING
        if self.cycle.mismatch > REPEATS:
            return (
                "the flow does not repeat under this condition, so a stretch of "
                f"{self.cycle.steps * self.cycle.step:.4g} s stands for it. Compare with 'predict'."
            )
        for name, found in errors.items():
            if misfits[name] > LARGEST_MISFIT:
                return (
                    f"what '{name}' is given changes too fast for a step of {self.cycle.step:.4g} "
                    "s, or its source moves. Use 'predict'."
                )
            if not found.share_of(tolerance) <= TRUSTED_SHARE:
                return (
                    f"the kernels of '{name}' are about {max(filter(None, found)):.0%} off its "
                    "own scheme. Its fronts are too sharp for the mesh, or its reaction too fast. "
                    "Use 'predict'."
                )
        return None

    def run(self, count: int, each: Callable[[int, Amounts], None]) -> dict[str, Any]:
        """`each` sees every step. Returns the summary."""
        step, affordable = self.cycle.step, self._affordable(a.scalar for a in self._start.values())
        audited = min(count, SCALAR_AUDIT_STEPS, max(2, affordable))
        spacing = self.cycle.steps * math.ceil(count / EARLY_ROWS / self.cycle.steps)
        with bar("Transport", count) as progress:
            for index, amounts in zip(range(count + 1), self.steps(), strict=False):
                for name, amount in amounts.items():
                    self._means[name].add(amount.values)
                if index <= EARLY_ROWS or index % spacing == 0 or index == count:
                    self.tally.add(index * step, amounts)
                    progress.update(index - progress.n)
                else:
                    self.tally.see(amounts)
                if index == count - audited:
                    late = index, amounts
                each(index, amounts)
        misfits = {name: mover.misfit for name, mover in self._stepper.movers.items()}
        errors = self._errors(late, audited)
        warning = self._warning(errors, misfits)
        return {
            "format_version": VERSION,
            "method": "transport",
            "steps": count,
            "step": step,
            "duration": count * step,
            "statistics_from": step * (count - settled_span(count, self._period)),
            "period": self._period and self._period * step,
            "scalars": self.tally.summary(self._period and self._period * step),
            "tolerance": self._predictor.tolerance,
            "trusted": warning is None,
            "errors": worst(errors.values()),
            "warning": warning and f"Do not trust this transport: {warning}",
        }
