"""How far apart two histories of a scalar are."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..conditions.scalars import Scalar
from ..physics.advection import OUTFLUX, WEIGHT, WEIGHTED


class Mean(NamedTuple):
    """Over time."""

    values: np.ndarray  # (cells,)
    rates: np.ndarray  # (4, patches)


class ScalarErrors(NamedTuple):
    scalar_field: float  # the integral of the mean field's error, over that of the field
    scalar_flux: float | None  # of the walls that fix its value
    scalar_mean: float  # of the patches' means, over the scalar's range

    @property
    def measures(self) -> dict[str, float]:
        return {name: error for name, error in self._asdict().items() if error is not None}


def scalar_errors(scalar: Scalar, pairs: Sequence[tuple[Mean, Mean]]) -> ScalarErrors:
    """Each pair is ours and the exact one. All are held to the sizes of the largest.

    A field counts from the end of its range that is nearest to zero, or kelvins would flatter it.
    """
    mesh = scalar.mesh
    values, rates = (
        np.array([[getattr(each, key) for each in pair] for pair in pairs])
        for key in ("values", "rates")
    )
    means = rates[:, :, WEIGHTED] / rates[:, :, WEIGHT]
    seen = np.r_[values[:, 1].ravel(), means[:, 1].ravel(), scalar.start]
    base = np.clip(0, seen.min(), seen.max())
    floor = 1e-4 * np.abs(seen).max() + 1e-300
    size = (np.abs(np.vstack([values[:, 1], scalar.start]) - base) @ mesh.volume).max()
    size += floor * mesh.volume.sum()
    span = np.ptp(seen) + floor
    fixed = [patch.wall and scalar.keys.get(patch.name) == "value" for patch in mesh.boundary]
    fluxes = rates[:, :, OUTFLUX][:, :, fixed]
    # What would diffuse across the whole domain is too little to hold an error against.
    area = mesh.face_size[mesh.inner_faces :].sum()
    least = 1e-3 * scalar.diffusivity * span * area / np.ptp(mesh.points, axis=0).max() + 1e-300
    largest = np.abs(fluxes[:, 1]).max(axis=0)
    sizes = np.maximum(largest, 0.1 * largest.max(initial=0)) + least
    return ScalarErrors(
        float((np.abs(values[:, 0] - values[:, 1]) @ mesh.volume).max() / size),
        float((np.abs(fluxes[:, 0] - fluxes[:, 1]) / sizes).max()) if any(fixed) else None,
        float(np.abs(means[:, 0] - means[:, 1]).max(initial=0) / span),
    )


def worst(found: Iterable[ScalarErrors]) -> dict[str, float | None]:
    """The largest of each, by name; none if no scalar has it."""
    columns = ([error for error in each if error is not None] for each in zip(*found, strict=True))
    names = ("scalar_field", "scalar_flux", "scalar_mean")
    return {name: max(errors, default=None) for name, errors in zip(names, columns, strict=True)}
