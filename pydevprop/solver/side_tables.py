"""Each cell's sides, in the packs that the compiled loops take."""

from typing import TYPE_CHECKING

import numpy as np

from ..linalg.compiled.simd import blocks, single
from ..mesh.gradients import Sides
from .compiled import arrays
from .compiled.turbulence import SideTables

if TYPE_CHECKING:
    from .direct_mesh import DirectMesh


def indices(values: np.ndarray, pack: int) -> np.ndarray:
    return blocks(np.ascontiguousarray(values, dtype=np.uint32), pack)


def columns(values: np.ndarray, pack: int, shape: tuple[int, int] | None = None) -> np.ndarray:
    """(count, rows) as blocks of (rows, 1, pack), or of another `shape` of that size."""
    rows = values.shape[1]
    return single(values.reshape(-1, pack, rows).swapaxes(1, 2), *(shape or (rows, 1)), pack)


class PackedSides:
    """A cell with fewer sides than others of its pack has blank ones, which lead to itself.

    Attributes:
        own: The place of each cell; the last fills its pack.
        cells: (packs, pack) the same in the case's numbers.
        start: Of each pack's sides.
        node: Beyond each side, in the case's numbers, as is `face`.
    """

    def __init__(self, laid_out: "DirectMesh", pack: int) -> None:
        mesh = laid_out.packed_mesh.mesh
        self.sides = sides = Sides(mesh, np.float32)
        self._laid_out = laid_out
        self._pack = pack
        self.own = np.minimum(np.arange(mesh.cells + -mesh.cells % pack), mesh.cells - 1)
        self.cells = cells = laid_out.node_at[self.own].reshape(-1, pack)
        counts = np.diff(sides.start)[cells]
        self.start = np.concatenate([[0], np.cumsum(counts.max(axis=1))])
        of_pack = np.repeat(np.arange(len(cells)), np.diff(self.start))
        rank = (np.arange(self.start[-1]) - self.start[of_pack])[:, None]
        self._blank = (rank >= counts[of_pack]).ravel()
        self._side = np.where(self._blank, 0, (sides.start[cells[of_pack]] + rank).ravel())
        self.node = np.where(self._blank, cells[of_pack].ravel(), sides.node[self._side])

    def table(self, values: np.ndarray) -> np.ndarray:
        """From (sides, ...) values in the order of `Sides`."""
        chosen = values.reshape(len(values), -1)[self._side]
        chosen[self._blank] = 0
        return columns(chosen, self._pack)

    def faces(self) -> tuple[np.ndarray, np.ndarray]:
        """The place of each side's face; and 1 where its flux leaves the cell, or else -1."""
        laid_out = self._laid_out
        signs = self.sides.sign
        if laid_out.sign_of_face is not None:
            signs = signs * laid_out.sign_of_face[self.sides.face]
        places = laid_out.place_of_face[self.sides.face[self._side]]
        return indices(places, self._pack), self.table(signs)


def side_tables(
    laid_out: "DirectMesh", cells: arrays.Cells, pack: int, schemes: tuple[arrays.Scheme, ...]
) -> tuple[arrays.Cells, SideTables]:
    """For the transport of scalars by those schemes. The cells get what a limiter needs."""
    mesh = laid_out.packed_mesh.mesh
    packed = PackedSides(laid_out, pack)
    sides = packed.sides
    face = sides.face
    none = cells.weights[:0]
    if any(each.limiter.by_cell or each.limiter.by_face for each in schemes):
        cells = cells._replace(reach=packed.table(sides.reach))
    is_inside = ((sides.node < mesh.cells) | (sides.node >= mesh.coupled_nodes.start))[:, None]
    span = reach = skew = none
    if any(each.uses_slope for each in schemes):
        span = packed.table(sides.span)
    if any(each.uses_slope and not each.is_tvd for each in schemes):
        reach = packed.table(sides.reach * is_inside)
    if any(each.is_skewed for each in schemes):
        skew = packed.table((sides.sign * mesh.face_size[face])[:, None] * mesh.skew[face])
    share = packed.table(sides.share)
    conductance = packed.table(mesh.stiff_conductance[face])
    return cells, SideTables(*packed.faces(), share, conductance, span, reach, skew)
