"""Pictures of fields: a plane through the flow, drawn by PyVista or else by Matplotlib."""

import functools
import io
import os
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image
from scipy.spatial import KDTree

from ..base.files import to_json
from ..base.parsing import load_array
from ..base.processes import capture
from ..openfoam.case import Case
from .scene import Plane, Scene

WIDTH = 720  # pixels
FLATTEST = 0.25  # height over width; a longer channel is drawn stretched


def _with_pyvista(job: dict[str, Any], shades: np.ndarray) -> np.ndarray | None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job.json").write_text(to_json(job))
        np.save(folder / "shades.npy", shades)
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        command = [sys.executable, "-m", f"{__package__}.render", name]
        # Without X11's library, VTK crashes before it thinks of OSMesa.
        for window in ({}, {"VTK_DEFAULT_OPENGL_WINDOW": "vtkOSOpenGLRenderWindow"}):
            if capture(command, folder, os.environ | window | {"PYTHONPATH": paths})[0] == 0:
                return load_array(folder / "pixels.npy")
        return None


@functools.cache
def renderer() -> str:
    job: dict[str, Any] = {
        "case": None,
        "axes": [0, 1],
        "extent": [0, 1, 0, 1],
        "depth": 0.5,
        "size": [32, 32],
    }
    job["stretch"] = 1
    if _with_pyvista(job, np.zeros((1, 1, 3), np.uint8)) is not None:
        return "PyVista"
    return "Matplotlib. PyVista needs EGL or OSMesa (Debian: apt install libosmesa6)"


@dataclass(frozen=True)
class Panel:
    title: str
    values: np.ndarray  # (cells,)
    colours: ScalarMappable
    marks: Sequence[np.ndarray] = ()  # (3,) points


def colours(name: str, low: float, high: float) -> ScalarMappable:
    return ScalarMappable(Normalize(low, high if high > low else low + 1), name)


class View:
    """One plane of a flow: by default, the most telling."""

    def __init__(self, case: Case, plane: Plane | None = None) -> None:
        plane = plane or Scene(case).planes[0]
        self._case = case
        self.mesh = case.mesh
        self._depth = plane.depth
        self.axes = plane.axes
        self.extent = plane.extent
        self.where = plane.where
        aspect = (self.extent[3] - self.extent[2]) / (self.extent[1] - self.extent[0])
        self.stretch = max(1, round(FLATTEST / aspect))  # of the second axis
        self.aspect = aspect * self.stretch
        self.size = [
            round(WIDTH / max(self.aspect, 1)),
            max(16, round(WIDTH * min(self.aspect, 1))),
        ]

    def _pixels(self) -> np.ndarray:
        """(height, width, dim) their positions."""
        (left, right, bottom, top) = self.extent
        points = np.full((self.size[1], self.size[0], 3), self._depth)
        points[..., self.axes[0]] = np.linspace(left, right, self.size[0])
        points[..., self.axes[1]] = np.linspace(top, bottom, self.size[1])[:, None]
        return points[..., self.mesh.axes]

    def is_fluid(self) -> np.ndarray:
        """(height, width) whether each pixel is on the inner side of the nearest boundary face."""
        mesh = self.mesh
        points = self._pixels()
        faces = mesh.points[mesh.cells : mesh.coupled_nodes.start]
        if not len(faces):
            return np.ones(points.shape[:2], bool)
        nearest = KDTree(faces).query(points)[1]
        return ((points - faces[nearest]) * mesh.area[mesh.inner_faces + nearest]).sum(axis=2) <= 0

    def _with_nearest_cells(self, shades: np.ndarray) -> np.ndarray:
        pixels = shades[:, KDTree(self.mesh.points[: self.mesh.cells]).query(self._pixels())[1]]
        pixels[:, ~self.is_fluid()] = 216
        return pixels

    def paint(self, panels: Sequence[Panel]) -> np.ndarray:
        """(panels, height, width, 3)"""
        shades = np.array(
            [panel.colours.to_rgba(panel.values, bytes=True)[:, :3] for panel in panels]
        )
        job = {
            "case": str(self._case.part.path.absolute()),
            "axes": self.axes,
            "extent": self.extent,
            "depth": self._depth,
            "size": self.size,
            "stretch": self.stretch,
        }
        pixels = _with_pyvista(job, shades)
        return self._with_nearest_cells(shades) if pixels is None else pixels

    def figure(self, panels: Sequence[Panel], pixels: np.ndarray, columns: int) -> Figure:
        rows = -(-len(panels) // columns)
        width = 9 if columns == 1 else 13
        height = rows * (0.72 * width / columns * min(self.aspect, 1) + 0.9) + 0.3
        figure = Figure((width, height), dpi=90, layout="compressed")
        for index, (panel, image) in enumerate(zip(panels, pixels, strict=True)):
            self.draw(figure.add_subplot(rows, columns, index + 1), panel, image)
        if self.where:
            figure.suptitle(f"In {self.where}", fontsize=10, parse_math=False)
        return figure

    def draw(self, axes: Any, panel: Panel, image: np.ndarray) -> None:
        axes.imshow(image, extent=self.extent, aspect=self.stretch)
        axes.locator_params(nbins=4)
        stretched = f" (height \u00d7 {self.stretch})" if self.stretch > 1 else ""
        axes.set_title(panel.title + stretched, fontsize=10, parse_math=False)
        axes.set(xlabel=f"{'xyz'[self.axes[0]]} [m]", ylabel=f"{'xyz'[self.axes[1]]} [m]")
        for mark in panel.marks:
            axes.plot(*mark[list(self.axes)], "D", color="red", markersize=5, mec="white")
        bar = axes.figure.colorbar(panel.colours, cax=axes.inset_axes((1.02, 0, 0.025, 1)))
        if type(panel.colours.norm) is Normalize:
            bar.locator = MaxNLocator(4)


def planes_figure(views: Sequence[View], panels: Sequence[Panel]) -> Figure:
    """A row for each plane, and a column for each field."""
    heights = [min(4.7 * view.aspect, 3.2) for view in views]
    figure = Figure((13, sum(heights) + 1.2 * len(views)), dpi=90, layout="constrained")
    rows = figure.subfigures(len(views), squeeze=False, height_ratios=np.add(heights, 1.2))
    for view, row in zip(views, rows.flat, strict=True):
        row.suptitle(f"In {view.where}", fontsize=10, parse_math=False)
        for index, (panel, image) in enumerate(zip(panels, view.paint(panels), strict=True)):
            view.draw(row.add_subplot(1, len(panels), index + 1), panel, image)
    return figure


def animation(pixels: np.ndarray) -> bytes:
    """A looping GIF."""
    frames = [Image.fromarray(frame).quantize(64) for frame in pixels]
    buffer = io.BytesIO()
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=150, loop=0)
    return buffer.getvalue()
