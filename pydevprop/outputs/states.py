"""Whether two settled runs at one condition are different flows."""

from collections.abc import Sequence

from .drift import Drift
from .errors import Errors, errors_up_to_mirroring
from .moments import Samples
from .names import OutputNames
from .signals import settled
from .verdict import Evidence

WHERE = "against the run from the case's own start"


def differences_at_end(legend: OutputNames, ours: Samples, theirs: Samples) -> Errors:
    """Of two runs with one spacing, over the shorter of the spans that their statistics cover."""
    count = min(len(settled(each.readings)) for each in (ours, theirs))
    ends = (Samples(*(column[-count:] for column in each)) for each in (ours, theirs))
    return errors_up_to_mirroring(legend, *ends)


def beyond_drift(differences: Errors, drifts: Sequence[Drift], tolerance: float) -> Errors | None:
    """The differences, if the runs' own drift cannot explain them and they break a bound."""
    rest = {
        name: error - sum(each.errors.get(name, 0.0) for each in drifts)
        for name, error in differences.measures.items()
    }
    if Errors(**rest).share_of(tolerance) <= 1:
        return None
    return differences._replace(probes=max(differences.mean_force, differences.amplitude))


def two_states(differences: Errors, place: str = "at this condition") -> Evidence:
    objection = (
        f"the flow has two states {place}, and the case's own start leads to the other one, "
        "against which {error}. Which one you get depends on how the flow came about; see "
        "other_state, or sweep with --hysteresis."
    )
    return Evidence(differences.measures, objection, WHERE)
