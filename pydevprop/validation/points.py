"""Compares the reduced model with pisoFoam, at steady inputs that it was not trained on."""

from typing import Any

import numpy as np

from ..outputs.moments import Samples
from ..outputs.signals import settled
from ..reduced.forcing import corners
from ..reduced.held_out import MOST_CYCLES
from ..rom import running
from ..rom.model import ReducedModel
from ..values.ranges import Ranges
from . import statistics
from .measures import Comparison
from .own_start import OwnStart


def points(ranges: Ranges, count: int) -> dict[str, dict[str, float]]:
    """By their description: two opposite corners, and then random ones, always the same."""
    inner = np.random.default_rng(14).uniform(-1, 1, (count, len(ranges)))
    scaled = np.concatenate([corners(len(ranges))[:2], inner])[:count]
    return {ranges.describe(point): ranges.named(point) for point in scaled}


def compare(
    model: ReducedModel,
    inputs: dict[str, float],
    comparison: Comparison,
    own_start: OwnStart | None,
) -> dict[str, Any]:
    """Both have settled first."""
    plan = model.plan
    step = comparison.predictor.step
    long = MOST_CYCLES * plan.cycle * plan.substep
    settling = running.run(model, inputs, long)
    run = running.run(model, inputs, max(long, comparison.steps * step), settling.coefficients[-1])
    summary = run.summary
    ours = statistics.Measured(Samples(*map(settled, run.samples)), summary)
    exact = own_start.measured if own_start else comparison.exact
    found = statistics.compare(model.outputs.legend, ours, exact, mirror_counts=bool(own_start))
    found["errors"] |= comparison.field_errors(run.mean_velocity[:, comparison.predictor.mesh.axes])
    return found | {
        "inputs": inputs,
        "diverged": False,
        "trusted": bool(settling.trusted.all() and summary["trusted"]),
        "verdict": summary["verdict"],
        "warning": settling.warning or summary["warning"],
        "estimated_errors": summary["errors"],
        "own_start": own_start and own_start.facts,
    }
