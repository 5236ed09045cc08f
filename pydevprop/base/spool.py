"""Arrays that the memory does not hold, in a temporary file that goes with the last of them."""

import os
import tempfile
from collections.abc import Iterable

import numpy as np


class Spool:
    """Room for so many rows of one shape. Each is written once, and read from the file."""

    def __init__(self, length: int, like: np.ndarray) -> None:
        self._file = tempfile.TemporaryFile(prefix="pydevprop-")  # noqa: SIM115
        self._file.truncate(length * like.nbytes)
        self._filled = 0
        mapped = np.memmap(self._file, like.dtype, "r", shape=(length, *like.shape))
        self.array = np.asarray(mapped)

    def add(self, row: np.ndarray) -> np.ndarray:
        """Returns the stored row."""
        self._file.seek(self._filled * self.array[0].nbytes, os.SEEK_SET)
        self._file.write(np.ascontiguousarray(row, self.array.dtype).data)
        self._file.flush()
        self._filled += 1
        return np.asarray(self.array[self._filled - 1])

    def close(self) -> None:
        """Its rows can still be read."""
        self._file.close()


def spooled(length: int, rows: Iterable[np.ndarray]) -> np.ndarray:
    """A read-only stack of the rows."""
    remaining = iter(rows)
    first = next(remaining)
    spool = Spool(length, first)
    spool.add(first)
    for row in remaining:
        spool.add(row)
    spool.close()
    return spool.array
