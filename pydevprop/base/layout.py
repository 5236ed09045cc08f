"""Names for the stretches of a flat vector."""

import math
from collections.abc import Mapping

import numpy as np


class Layout:
    """Arrays of the given shapes, one after another along the last axis of a vector."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes = dict(shapes)
        self.size = 0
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
