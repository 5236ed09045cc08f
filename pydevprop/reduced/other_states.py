"""The held-out points at which the case's own start leads to another flow."""

import numpy as np

from ..base.tuning import STEPS_PER_PERIOD
from ..outputs.drift import Drift, drift
from ..outputs.moments import Samples
from ..outputs.signals import settled
from ..outputs.states import beyond_drift, differences_at_end
from ..rom.outputs import Outputs


def other_states(
    outputs: Outputs, held_out: np.ndarray, from_own_start: np.ndarray, cycle: int, tolerance: float
) -> dict[str, list[float]]:
    """As `Checks` has them, from two (points, substeps, layout) runs with `cycle` substeps."""
    legend = outputs.legend

    def drift_of(samples: Samples) -> Drift:
        readings, peak_shear, frequency_probe, _ = map(settled, samples)
        rate = legend.statistics(readings, peak_shear, frequency_probe, 1.0)["frequency"]
        return drift(legend, samples, rate and 1 / rate, cycle / STEPS_PER_PERIOD)

    found = {}
    for index, runs in enumerate(zip(held_out, from_own_start, strict=True)):
        pair = [outputs.samples(run) for run in runs]
        differences = differences_at_end(legend, *pair)
        if errors := beyond_drift(differences, list(map(drift_of, pair)), tolerance):
            found[str(index)] = list(errors)
    return found
