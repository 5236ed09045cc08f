"""From a velocity field to the coefficients of the modes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Encoder:
    """a = matrix @ u - offset @ [1, c], for the flat velocity u in the cells."""

    matrix: np.ndarray  # (modes, cells * dim)
    offset: np.ndarray  # (modes, 1 + inputs)

    def __call__(self, velocity: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """From (..., cells * dim) and (..., inputs)."""
        return velocity @ self.matrix.T - self.offset[:, 0] - inputs @ self.offset[:, 1:].T
