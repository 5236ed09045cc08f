"""Revises the estimate of a spin-up's time after each of its runs."""

import math
from collections.abc import Sequence


def runs_to_go(mismatches: Sequence[float], target: float, most: int) -> int:
    """Until the mismatch is down to `target`, if it goes on falling at its last rate.

    One that does not fall takes the `most`. The first one shows no rate, so one more may do.
    """
    if len(mismatches) < 2:
        return min(1, most)
    before, last = mismatches[-2:]
    if not 0 < last < before:
        return most
    return min(max(1, math.ceil(math.log(target / last) / math.log(last / before))), most)


def time_left(likely: float, longest: float) -> str:
    """Both are in seconds on the clock."""
    unit, seconds = ("s", 1) if longest < 120 else ("min", 60)
    low, high = (math.ceil(each / seconds) for each in (likely, longest))
    span = f"another {low} to {high}" if low < high else f"up to another {high}"
    return f"at this pace it takes {span} {unit}"
