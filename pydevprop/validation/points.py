"""Compares the reduced model with pisoFoam, at steady inputs that it was not trained on."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.errors import TrustWarning
from ..conditions.scalars import Scalar
from ..outputs.moments import Samples
from ..outputs.signals import settled
from ..outputs.verdict import BOUNDS
from ..reduced.forcing import corners
from ..reduced.held_out import MOST_CYCLES
from ..rom import running
from ..rom.model import ReducedModel
from ..rom.run import Run
from ..rom.scalars import means_of
from ..scalars.kinetics import started
from ..study.scalar_step import outputs_of
from ..values.ranges import Ranges
from . import statistics
from .measures import Comparison
from .own_start import OwnStart
from .scalars import exact_states
from .truth import Truth

STILL_TO_COME = 2  # times a scalar's change between the halves of a run's end


def points(ranges: Ranges, count: int) -> dict[str, dict[str, float]]:
    """By their description: two opposite corners, and then random ones, always the same."""
    inner = np.random.default_rng(14).uniform(-1, 1, (count, len(ranges)))
    scaled = np.concatenate([corners(len(ranges))[:2], inner])[:count]
    return {ranges.describe(point): ranges.named(point) for point in scaled}


def _settled_run(model: ReducedModel, inputs: dict[str, float], least: float) -> tuple[Run, Run]:
    """The transient, and the run of at least so many seconds that follows it."""
    long = MOST_CYCLES * model.plan.cycle * model.plan.substep
    settling = running.run(model, inputs, long)
    return settling, running.run(model, inputs, max(long, least), settling.coefficients[-1])


def compare_scalars(
    model: ReducedModel,
    inputs: dict[str, float],
    comparison: Comparison,
    truth: Truth,
    scalars: Sequence[Scalar],
) -> tuple[dict[str, float], list[str]]:
    """The largest errors against scalarTransport, and the trusted ones that are beyond a bound.

    There the scalars begin with their own start, so what they still change is added to the bound.
    """
    _, run = _settled_run(model, inputs, 0)
    states = list(exact_states(comparison, truth, started(scalars)))
    errors: dict[str, float] = {}
    missed = []
    for reader in model.outputs.readers:
        rows = settled(np.array([outputs_of(each[reader.name]) for each in states]))
        exact = means_of(rows)
        early, late = map(means_of, np.array_split(rows, 2))
        unsettled = reader.errors(STILL_TO_COME * (late - early), exact)
        ours = np.zeros(len(exact))
        for column, place in reader.places.items():
            ours[place] = means_of(settled(run.table[column]))
        for key, error in reader.errors(ours - exact, exact).items():
            errors[key] = max(error, errors.get(key, 0.0))
            bound = BOUNDS[key].factor * model.checks.tolerance
            if run.summary["verdict"][reader.name]["trusted"] and error > bound + unsettled[key]:
                missed.append(
                    f"the {BOUNDS[key].words} of {reader.name} is {error:.3g} off scalarTransport, "
                    f"and its bound {bound:g}; it is trusted"
                )
    return errors, missed


def compare(
    model: ReducedModel,
    inputs: dict[str, float],
    comparison: Comparison,
    own_start: OwnStart | None,
) -> dict[str, Any]:
    """Both have settled first."""
    settling, run = _settled_run(model, inputs, comparison.steps * comparison.predictor.step)
    summary = run.summary
    ours = statistics.Measured(Samples(*map(settled, run.samples)), summary)
    exact = own_start.measured if own_start else comparison.exact
    found = statistics.compare(model.outputs.legend, ours, exact, mirror_counts=bool(own_start))
    with warnings.catch_warnings(action="ignore", category=TrustWarning):
        mean = run.mean_velocity[:, comparison.predictor.mesh.axes]
    found["errors"] |= comparison.field_errors(mean)
    return found | {
        "inputs": inputs,
        "diverged": False,
        "trusted": bool(settling.trusted.all() and summary["trusted"]),
        "verdict": summary["verdict"],
        "warning": settling.warning or summary["warning"],
        "estimated_errors": summary["errors"],
        "own_start": own_start and own_start.facts,
    }
