"""Compares the reduced model with pisoFoam, at steady inputs that it was not trained on."""

from typing import Any

import numpy as np

from ..base.tuning import CHECK_CYCLES, FLUCTUATION_FACTOR
from ..reduced.forcing import corners
from ..rom import running
from ..rom.model import ReducedModel
from ..values.ranges import Ranges
from .measures import Comparison


def points(ranges: Ranges, count: int) -> dict[str, dict[str, float]]:
    """By their description: two opposite corners, and then random ones, always the same."""
    inner = np.random.default_rng(14).uniform(-1, 1, (count, len(ranges)))
    scaled = np.concatenate([corners(len(ranges))[:2], inner])[:count]
    return {ranges.describe(point): ranges.named(point) for point in scaled}


def promised(found: dict[str, Any], tolerance: float) -> dict[str, float]:
    """The bounds that a trusted run has to keep."""
    wider = FLUCTUATION_FACTOR * tolerance
    bounds = dict.fromkeys(("mean_force", "frequency"), tolerance)
    bounds |= dict.fromkeys(("rms_lift", "peak_shear"), wider)
    measured = (key for key in bounds if found["errors"].get(key) is not None)
    return {key: bounds[key] for key in measured} if found["trusted"] else {}


def compare(model: ReducedModel, inputs: dict[str, float], exact: Comparison) -> dict[str, Any]:
    """Both have settled first."""
    plan = model.plan
    step = exact.predictor.step
    long = 2 * CHECK_CYCLES * plan.cycle * plan.substep
    settling = running.run(model, inputs, long)
    run = running.run(model, inputs, max(long, exact.steps * step), settling.coefficients[-1])
    at_steps = slice(None, None, round(step / plan.substep))
    readings = run.samples.readings[at_steps]
    peaks = run.samples.peak_shear[at_steps]
    loads = model.outputs.legend.layout.view(readings[1:], "loads")
    mean = run.mean_velocity[:, exact.predictor.mesh.axes]
    controls = [exact.condition.at(0.0)] * (exact.steps + 1)
    values, errors = exact.shear_and_drop(controls, peaks, readings)
    return {
        "inputs": inputs,
        "diverged": False,
        "trusted": bool(settling.trusted.all() and run.trusted.all()),
        "warning": settling.warning or run.warning,
        "errors": exact.errors(mean, loads) | errors,
        "estimated_errors": run.summary["errors"],
        "values": values,
        "walls": run.summary["walls"],
        "pisofoam": exact.exact_walls,
    }
