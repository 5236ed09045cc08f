"""A reduced model's fields on one plane, in the few bytes that a web page can hold."""

import io
from dataclasses import dataclass

import matplotlib
import numpy as np
from PIL import Image
from scipy.spatial import Delaunay

from ..mesh.operators import Operators
from ..openfoam.case import Case
from ..report.pictures import View
from ..report.scene import Scene
from ..rom import running
from ..rom.model import ReducedModel
from ..rom.run import fields_of

MOST_VALUES = 2_000_000  # of a byte each; the page then has under 5 MB
MOST_POINTS = 20_000  # which a phone still draws smoothly
SHOWN_CYCLES = 10  # of the run that sets the colours' ranges
MARGIN = 0.2  # of the view: points beyond it carry the triangles to its edge


@dataclass(frozen=True)
class MovingPicture:
    facts: dict[str, object]  # as JSON
    arrays: dict[str, np.ndarray]
    mask: bytes  # a PNG, which is clear where there is fluid


def _thinned(pixels: np.ndarray, most: int) -> np.ndarray:
    """Some of (points, 2): one in each square, of the least size that leaves no more."""
    size = 1.0
    while len(kept := np.unique(pixels // size, axis=0, return_index=True)[1]) > most:
        size *= 1.2
    return kept


def _modes(case: Case, model: ReducedModel, view: View, cells: np.ndarray) -> np.ndarray:
    """(vorticity, pressure and each velocity, variables, cells) by [1, c, dc, a]."""
    mesh = case.mesh
    fields = fields_of(model)
    velocity = fields.velocity.reshape(len(fields.velocity), mesh.cells, mesh.dim)
    gradient = Operators(mesh).gradient

    def slope(component: int, direction: int) -> np.ndarray:
        matrix = gradient[mesh.axes.index(direction)][cells]
        along = mesh.axes.index(component)
        return np.array([matrix @ each[mesh.adjacent_cell, along] for each in velocity])

    right, up = view.axes
    vorticity = slope(up, right) - slope(right, up)
    return np.array([vorticity, fields.pressure[:, cells], *np.moveaxis(velocity[:, cells], 2, 0)])


def _ranges(model: ReducedModel, modes: np.ndarray, shares: np.ndarray) -> list[list[float]]:
    """Of the vorticity, the pressure and the speed, over nearly all of the picture's area."""
    plan = model.plan
    seconds = SHOWN_CYCLES * plan.cycle * plan.substep
    run = running.run(model, plan.ranges.named(plan.resting), seconds)
    state = run.coefficients[-1, : len(fields_of(model).encoder)]
    vorticity, pressure, *velocity = np.r_[1, plan.resting, 0 * plan.resting, state] @ modes

    def quantiles(values: np.ndarray, *wanted: float) -> list[float]:
        return np.quantile(values, wanted, weights=shares, method="inverted_cdf").tolist()

    [swirl] = quantiles(np.abs(vorticity), 0.98)
    [speed] = quantiles(np.linalg.norm(velocity, axis=0), 0.999)
    return [[-swirl, swirl], quantiles(pressure, 0.002, 0.998), [0, 1.15 * speed]]


def _mask(view: View) -> bytes:
    pixels = np.full((*view.size[::-1], 4), 150, np.uint8)
    pixels[..., 3] = np.where(view.is_fluid(), 0, 255)
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG", optimize=True)
    return file.getvalue()


def moving_picture(case: Case, model: ReducedModel) -> MovingPicture:
    mesh = case.mesh
    scene = Scene(case)
    view = View(case, scene.planes[0])
    left, right, bottom, top = view.extent
    nodes = np.flatnonzero(np.isin(mesh.adjacent_cell, scene.cells_on(scene.planes[0])))
    nodes = nodes[nodes < mesh.coupled_nodes.start]
    shares = (mesh.position[nodes][:, view.axes] - [left, top]) / [right - left, bottom - top]
    is_shown = (np.abs(shares - 0.5) <= 0.5 + MARGIN).all(axis=1)
    pixels = shares[is_shown] * view.size
    variables = len(fields_of(model).velocity)
    kept = _thinned(pixels, min(MOST_POINTS, MOST_VALUES // (variables * (2 + mesh.dim))))
    pixels = pixels[kept]
    triangles = Delaunay(pixels).simplices
    first, second = (pixels[triangles[:, i]] - pixels[triangles[:, 0]] for i in (1, 2))
    areas = np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
    modes = _modes(case, model, view, mesh.adjacent_cell[nodes[is_shown][kept]])
    ranges = _ranges(model, modes, np.bincount(triangles.ravel(), areas.repeat(3), len(pixels)))

    # Rounding the roots of the sizes keeps a faint wake beside a strong boundary layer.
    largest = np.abs(modes).max(axis=2, keepdims=True) + 1e-30
    rounded = np.round(127 * np.sign(modes) * np.sqrt(np.abs(modes) / largest))
    palettes = [matplotlib.colormaps[name] for name in ("RdBu_r", "cividis", "viridis")]
    return MovingPicture(
        {"size": view.size, "where": view.where, "stretch": view.stretch}
        | {"ranges": ranges, "variables": variables},
        {
            "pixels": pixels.astype(np.float32),
            "triangles": triangles.astype(np.uint16),
            "modes": rounded.astype(np.int8),
            "scales": (largest / 127**2).astype(np.float32),
            "palettes": np.array([each(np.arange(256), bytes=True) for each in palettes]),
        },
        _mask(view),
    )
