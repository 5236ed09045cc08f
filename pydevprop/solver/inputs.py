"""How the controls go on during a step."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..base.tuning import FAST_INPUTS
from ..mesh.mesh import Mesh
from ..physics.flow import Flow, Inputs


def remembered(at: Callable[[float], np.ndarray], step: float) -> Callable[[float], np.ndarray]:
    """The same inputs, evaluated once for the times that several steps and checks ask for."""
    cached = lru_cache(maxsize=16)(lambda steps: at(steps * step))
    return lambda time: cached(round(time / step, 9))


def parabola(samples: list[np.ndarray], start: float, step: float) -> Callable[[float], np.ndarray]:
    """Through the controls at a step's start, middle and end."""
    first, middle, last = samples

    def at(time: float) -> np.ndarray:
        share = (time - start) / step
        return (
            first + share * (last - first) + 4 * share * (1 - share) * (middle - (first + last) / 2)
        )

    return at


def rate_after(inputs: Inputs, flow: Flow, step: float) -> np.ndarray:
    """The controls' derivative in time at the end of a step; or at its start, if `step` < 0."""
    if inputs is None:
        return np.zeros_like(flow.controls)
    return (3 * flow.controls - 4 * inputs(flow.time - step / 2) + inputs(flow.time - step)) / step


def too_fast(inputs: Inputs, flow: Flow, step: float, mesh: Mesh, speed: float) -> bool:
    """Whether the inputs stray from the parabola that a kernel step takes for them."""
    if inputs is None:
        return False
    samples = [flow.controls, inputs(flow.time + step / 2), inputs(flow.time + step)]
    assumed = parabola(samples, flow.time, step)
    # No frequency has a node at all of these.
    times = flow.time + step * np.array([0.1458980, 0.3819660, 0.7639320])
    misses = np.abs([inputs(time) - assumed(time) for time in times])
    return bool((misses > FAST_INPUTS * mesh.control_sizes(speed, flow.controls)).any())
