"""What it takes to read a prediction's numbers. It is light to send."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.errors import InputError
from ..mesh.bodies import coefficients_of
from ..mesh.mesh import Mesh
from ..mesh.points import CellFinder
from ..mesh.scales import Scales
from ..outputs.coefficients import Coefficients, ShearStatistics
from ..outputs.moments import Sample
from ..outputs.names import OutputNames
from ..physics.flow import Flow
from ..physics.readout import TermReadout

STAND_INS = 200  # cells in which the error at a probe is measured
Points = Sequence[Sequence[float]] | np.ndarray


def frequency_probe_of(velocity: np.ndarray) -> tuple[int, int]:
    """The cell and component of (states, cells, dim) fields that swing most."""
    return divmod(int(np.ptp(velocity, axis=0).argmax()), velocity.shape[2])


@dataclass(frozen=True, eq=False)
class Monitors:
    mesh: Mesh
    readout: TermReadout
    scales: Scales
    step: float  # s
    frequency_probe: tuple[int, int]  # a cell and component, for where there is no wall

    @cached_property
    def legend(self) -> OutputNames:
        wetted = float(self.mesh.face_size[self.mesh.inner_faces :].sum())
        return OutputNames(
            coefficients_of(self.mesh, self.scales, self.readout.bodies),
            [patch.name for patch in self.mesh.boundary],
            least_flow=1e-7 * self.scales.speed * wetted,
            terms=self.readout.term_names,
        )

    @property
    def coefficients(self) -> Coefficients:
        return self.legend.coefficients

    @cached_property
    def wall_faces(self) -> dict[str, slice]:
        """Each wall's rows of the shear stress."""
        ends = np.cumsum([0, *(wall.size for wall in self.mesh.walls)])
        return {wall.name: slice(ends[i], ends[i + 1]) for i, wall in enumerate(self.mesh.walls)}

    @cached_property
    def body_faces(self) -> dict[str, np.ndarray]:
        """The same for each name of the loads. A body has those of the walls among its patches."""
        found = {}
        for body in self.readout.bodies:
            rows = [np.r_[self.wall_faces[patch.name]] for patch in body.patches if patch.wall]
            found[body.name] = np.concatenate([np.zeros(0, dtype=int), *rows])
        return found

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
        mesh = self.mesh
        return mesh.face_size[mesh.wall_nodes + mesh.inner_faces - mesh.cells]

    def peaks_of(self, shear: np.ndarray) -> np.ndarray:
        sizes = np.einsum("fi,fi->f", shear, shear)
        return np.sqrt([sizes[faces].max(initial=0) for faces in self.body_faces.values()])

    def shear_statistics(self, name: str, tawss: np.ndarray, osi: np.ndarray) -> ShearStatistics:
        """A wall's or body's means by area and peaks, from values on the faces of all walls."""
        faces = self.body_faces[name]
        shares = self.wall_areas[faces] / self.wall_areas[faces].sum()
        return {
            "tawss": float(tawss[faces] @ shares),
            "osi": float(osi[faces] @ shares),
            "peak_tawss": float(tawss[faces].max(initial=0)),
            "peak_osi": float(osi[faces].max(initial=0)),
        }

    def stand_ins(self, velocity: np.ndarray) -> np.ndarray:
        """The velocity in cells that stand for any probe. They are as dense as the mesh is."""
        cells = self.mesh.cells
        return velocity[: cells : max(1, cells // STAND_INS) | 1].astype(float)

    def change(self, before: np.ndarray, after: np.ndarray) -> float:
        """The rms distance between two sets of `stand_ins`, over the case's speed."""
        return float(np.linalg.norm(after - before) / np.sqrt(len(after)) / self.scales.speed)

    def read(self, flow: Flow, pressure: np.ndarray) -> np.ndarray:
        """The readings of a flow by itself, with its (cells,) pressure."""
        return self.readout(flow.velocity, pressure, flow.controls, flow.eddy, flow.fields)

    def sample(self, flow: Flow, readings: np.ndarray) -> Sample:
        peak = self.peak_shear(flow.velocity, flow.controls, flow.eddy).max(initial=0)
        frequency_probe = float(flow.velocity[self.frequency_probe])
        return Sample(readings, float(peak), frequency_probe, self.stand_ins(flow.velocity))

    @cached_property
    def _finder(self) -> CellFinder:
        return CellFinder(self.mesh)

    def cells_at(self, points: Points) -> np.ndarray:
        if not len(points):
            return np.zeros(0, dtype=int)
        given = np.asarray(points, dtype=float)
        if given.ndim != 2 or given.shape[1] != 3 or not np.isfinite(given).all():
            raise InputError("Give points as [[x, y, z], ...].")
        cells = [self._finder.cell_at(point) for point in given]
        for point, cell in zip(given, cells, strict=True):
            if cell is None:
                raise InputError(
                    f"The point {point.tolist()} is outside the mesh. Move it into the fluid."
                )
        return np.asarray(cells)
