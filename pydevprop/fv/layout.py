"""Names for the stretches of a flat vector, and for the fields of a flow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


class Layout:
    """Arrays of the given shapes, one after another along the last axis of a vector."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes, self.size = dict(shapes), 0
        self._slices = {}
        for name, shape in self.shapes.items():
            self._slices[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def view(self, vectors: np.ndarray, name: str) -> np.ndarray:
        """The named part of (..., size) vectors, in its own shape."""
        return vectors[..., self[name]].reshape((*vectors.shape[:-1], *self.shapes[name]))

    def join(self, **parts: np.ndarray | float) -> np.ndarray:
        """One vector from all its parts."""
        return np.concatenate([np.ravel(parts[name]) for name in self.shapes])


@dataclass(frozen=True)
class FieldKind:
    is_vector: bool
    metres: int  # the exponents of its unit
    seconds: int


# By their names in OpenFOAM. A field that is listed here can be written to a result.
FIELDS = {
    "U": FieldKind(is_vector=True, metres=1, seconds=-1),
    "UMean": FieldKind(is_vector=True, metres=1, seconds=-1),
    "p": FieldKind(is_vector=False, metres=2, seconds=-2),
    "wallShearStress": FieldKind(is_vector=True, metres=2, seconds=-2),
    "nut": FieldKind(is_vector=False, metres=2, seconds=-1),
    "TAWSS": FieldKind(is_vector=False, metres=2, seconds=-2),
    "OSI": FieldKind(is_vector=False, metres=0, seconds=0),
    "kernelNorm": FieldKind(is_vector=False, metres=-3, seconds=0),
}
