"""A dense matrix, laid out for the compiled product."""

from dataclasses import dataclass

import numpy as np

from ..base.parts import Arrays

TILE = 16  # rows in a tile: a register of floats


@dataclass(frozen=True, eq=False)
class Tiled:
    """A dense matrix as small integers with a scale for each row and each column.

    A product is bound by memory traffic, so a quarter of the bytes is nearly a quarter of the time.
    """

    tiles: np.ndarray  # (rows / TILE, columns, TILE) int8 or int16; both sizes padded to TILE
    row_scale: np.ndarray  # (rows,) float32, padded
    column_scale: np.ndarray  # (columns,) float32, padded

    @classmethod
    def of(cls, matrix: np.ndarray, kind: type[np.signedinteger]) -> "Tiled":
        matrix = np.pad(matrix.astype(np.float32), [(0, -size % TILE) for size in matrix.shape])
        # The short side is the modes. Level them first, then fill the range along the long side.
        scales = {}
        for axis in np.argsort(matrix.shape)[::-1]:
            scales[axis] = np.maximum(np.abs(matrix).max(axis=axis), np.float32(1e-18))
            matrix /= np.expand_dims(scales[axis], axis)
        top = np.iinfo(kind).max
        tiles = np.rint(matrix * top).astype(kind).reshape(-1, TILE, matrix.shape[1])
        return cls(
            np.ascontiguousarray(tiles.transpose(0, 2, 1)), scales[1] / np.float32(top), scales[0]
        )

    @classmethod
    def load(cls, arrays: Arrays, name: str) -> "Tiled":
        return cls(
            arrays[f"{name}.tiles"], arrays[f"{name}.row_scale"], arrays[f"{name}.column_scale"]
        )

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        return {f"{name}.{key}": value for key, value in vars(self).items()}

    def dense(self) -> np.ndarray:
        """With its padding of zeros."""
        matrix = self.tiles.transpose(0, 2, 1).reshape(len(self.row_scale), -1)
        return matrix * self.row_scale[:, None] * self.column_scale
