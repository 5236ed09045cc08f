"""What a wall's heat or mass flux says, and how mixed a patch is. docs/scalars.md defines each."""

from collections.abc import Collection


def across_enclosure(mean: float, walls: Collection[float], average: float) -> float:
    """The reference of a wall in free convection: the mean of the wall that differs most from it.

    Without another wall it is the volume's `average`.
    """
    return max([average, *walls], key=lambda other: abs(other - mean))


def wall_transfer(
    flux_per_area: float, mean: float, reference: float, conductance: float, rounding: float
) -> dict[str, float | None]:
    """`conductance` is the diffusivity over the flow's length. No excess is below `rounding`."""
    excess = mean - reference
    transfer = flux_per_area / excess if abs(excess) > rounding + 1e-12 * abs(reference) else None
    return {
        "flux_per_area": flux_per_area,
        "reference_value": reference,
        "transfer_coefficient": transfer,
        "nusselt": transfer / conductance if transfer is not None and conductance else None,
    }


def variation(deviation: float, mean: float, size: float) -> float | None:
    """The coefficient of variation; none if the mean is zero beside the scalar's `size`."""
    return float(deviation / abs(mean)) if abs(mean) > 1e-6 * size else None
