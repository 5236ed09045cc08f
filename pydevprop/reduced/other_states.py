"""The held-out points at which the case's own start leads to another flow."""

from ..outputs.errors import Errors
from ..outputs.states import beyond_drift, differences_at_end
from ..rom.outputs import Outputs
from .held_out import HeldOut, drift_of


def other_state(
    outputs: Outputs, as_recorded: HeldOut, from_own_start: HeldOut, cycle: int, tolerance: float
) -> Errors | None:
    """How far the two differ, if they are different flows."""
    pair = [outputs.samples(run.outputs) for run in (as_recorded, from_own_start)]
    drifts = [drift_of(outputs, samples, cycle) for samples in pair]
    return beyond_drift(differences_at_end(outputs.legend, *pair), drifts, tolerance)
