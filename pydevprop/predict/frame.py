"""What it takes to read a prediction's numbers. It holds no kernels, so it is light to send."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import InputError
from ..fv.loads import Readout
from ..fv.mesh import Mesh
from ..fv.scales import Scales
from .coefficients import Coefficients
from .legend import Legend

Points = Sequence[Sequence[float]] | np.ndarray


@dataclass(frozen=True, eq=False)
class Frame:
    mesh: Mesh
    readout: Readout
    scales: Scales
    step: float  # s
    witness: tuple[int, int]  # the cell and component that give the frequency where no wall does
    tolerance: float  # the error in mean force that the verdict allows

    @cached_property
    def legend(self) -> Legend:
        return Legend.of(self.mesh, self.scales)

    @property
    def coefficients(self) -> Coefficients:
        return self.legend.coefficients

    @cached_property
    def wall_faces(self) -> dict[str, slice]:
        """Each wall's rows of the shear stress."""
        ends = np.cumsum([0, *(wall.size for wall in self.mesh.walls)])
        return {wall.name: slice(ends[i], ends[i + 1]) for i, wall in enumerate(self.mesh.walls)}

    def wall_shear(
        self, velocity: np.ndarray, controls: np.ndarray, eddy: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """For each wall, (faces, 3)."""
        shear = self.shear(velocity, controls, eddy)
        return {name: self.mesh.expand(shear[faces]) for name, faces in self.wall_faces.items()}

    def peak_shear(
        self, velocity: np.ndarray, controls: np.ndarray, eddy: np.ndarray | None = None
    ) -> np.ndarray:
        """(walls,) the largest shear stress on each."""
        return self.peaks_of(self.shear(velocity, controls, eddy))

    def shear(
        self, velocity: np.ndarray, controls: np.ndarray, eddy: np.ndarray | None = None
    ) -> np.ndarray:
        """(faces of all walls, dim)"""
        return self.readout.wall_shear(velocity, self.mesh.viscosity(controls), eddy)

    @cached_property
    def wall_areas(self) -> np.ndarray:
        """(faces of all walls,) m2"""
        areas = [self.mesh.area[self.mesh.faces_of(wall)] for wall in self.mesh.walls]
        return np.linalg.norm(np.concatenate([self.mesh.area[:0], *areas]), axis=1)

    def peaks_of(self, shear: np.ndarray) -> np.ndarray:
        sizes = np.einsum("fi,fi->f", shear, shear)
        return np.sqrt([sizes[faces].max() for faces in self.wall_faces.values()])

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.mesh.points[: self.mesh.cells])

    def cells_at(self, points: Points) -> np.ndarray:
        if not len(points):
            return np.zeros(0, dtype=int)
        mesh, given = self.mesh, np.asarray(points, dtype=float)
        if given.ndim != 2 or given.shape[1] != 3 or not np.isfinite(given).all():
            raise InputError("Give points as [[x, y, z], ...].")
        cells = self._tree.query(given[:, mesh.axes])[1]
        for point, cell in zip(given, cells, strict=True):
            to_faces = (
                mesh.from_owner[mesh.owner == cell],
                mesh.from_neighbour[mesh.neighbour == cell],
            )
            size = np.linalg.norm(np.concatenate(to_faces), axis=1).max()
            if np.linalg.norm(point[mesh.axes] - mesh.points[cell]) > 2 * size:
                raise InputError(
                    f"The point {point.tolist()} is outside the mesh. Move it into the fluid."
                )
        return np.asarray(cells)
