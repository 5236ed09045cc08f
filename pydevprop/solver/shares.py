"""The stretches in which the direct step sweeps the mesh, and their division among threads."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..linalg.compiled.packs import PACK
from .compiled.arrays import CELL_PACKS, CELLS, FACE_PACKS

# Cells that the sweep takes at a time, by the size of a pack. An ensemble fills the cache sooner.
STRETCH = {PACK: 192, 1: 96}
CELLS_FOR_A_THREAD = 20_000  # at least; on fewer, the threads mostly wait for one another


def useful_threads(cells: int, wanted: int) -> int:
    return max(1, min(wanted, cells // CELLS_FOR_A_THREAD))


@dataclass(frozen=True)
class Stretches:
    """`ends` has the columns of a `Share`, for packs of one, and a first row of zeros."""

    ends: np.ndarray
    complete: np.ndarray  # for each row, the cells whose faces have all been passed

    @classmethod
    def of(cls, cells: int, sides: np.ndarray, edge_owners: np.ndarray, pack: int) -> "Stretches":
        """`sides` has the (2, faces) cells of the inner faces, all in the sweep's order."""
        ends = np.r_[0 : cells : STRETCH[pack], cells]
        faces = np.searchsorted(sides.max(axis=0), ends) // PACK * PACK
        edges = np.searchsorted(np.sort(edge_owners), ends)
        last_face = np.zeros(cells, dtype=int)
        for side in sides:
            np.maximum.at(last_face, side, np.arange(len(side)))
        complete = np.minimum(np.searchsorted(np.maximum.accumulate(last_face), faces), ends)
        return cls(np.column_stack([ends, faces, edges, ends]), complete)

    @property
    def ring(self) -> int:
        """The cells that a ring must hold: a power of two."""
        in_flight = int((self.ends[1:, CELLS] - self.complete[:-1]).max()) + 2 * PACK
        return 1 << (in_flight - 1).bit_length()

    def _halves(self, threads: int) -> np.ndarray:
        """The rows that bound them."""
        return np.linspace(0, len(self.ends) - 1, 2 * threads + 1).round().astype(int)

    def most_threads(self, wanted: int) -> int:
        """No half may reach back beyond the one before it."""
        for threads in range(useful_threads(self.ends[-1, CELLS], wanted), 1, -1):
            rows = self._halves(threads)
            if (self.complete[rows[1:]] >= self.ends[rows[:-1], CELLS]).all():
                return threads
        return 1

    def shared(self, threads: int, pack: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each thread's `stretches` and `halves`."""
        in_packs = self.ends.copy()
        in_packs[:, [CELL_PACKS, FACE_PACKS]] = -(-in_packs[:, [CELL_PACKS, FACE_PACKS]] // pack)
        rows = self._halves(threads)
        shares = []
        for rank, (first, last) in enumerate(itertools.pairwise(rows[::2])):
            final = np.searchsorted(self.complete, self.ends[last, CELLS])
            stretches = in_packs[first : final + 1].copy()
            stretches[:, CELLS] = self.complete[first : final + 1]
            stretches[0, CELL_PACKS] = self.complete[first] // pack
            shares.append((stretches, in_packs[rows[2 * rank : 2 * rank + 3]]))
        return shares
