"""Pictures of the walls of a 3D flow."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..openfoam.output import read_wall_polygons
from .pictures import Panel, colours
from .scene import Scene

_ELEVATION = 30.0  # degrees
_TURN = 50.0  # degrees about z, from looking along the stream


def _faces_to_draw(scene: Scene) -> np.ndarray:
    """(faces of all walls,) whether each is on a body; or all, if there is none."""
    nodes = scene.case.mesh.wall_nodes
    return np.isin(nodes, np.concatenate(scene.bodies) if scene.bodies else nodes)


def walls_figure(scene: Scene, fields: Sequence[tuple[str, np.ndarray, str]]) -> Figure:
    """Each field has a title, a value for each face of all walls, and a colour map.

    Only wetted sides are drawn, so a passage is cut open. A body is seen from both ends.
    """
    case = scene.case
    mesh = case.mesh
    drawn = _faces_to_draw(scene)
    polygons = read_wall_polygons(case)
    corners = np.vstack([polygons[face] for face in np.flatnonzero(drawn)])
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    # A flat wall still needs a box.
    size = np.maximum(high - low, 0.05 * (high - low).max())
    into_fluid = -mesh.normals(mesh.wall_nodes + mesh.inner_faces - mesh.cells)
    direction = case.scales.direction
    upstream = np.degrees(np.arctan2(-direction[1], -direction[0])) + _TURN
    # A stream along z comes from above or from below.
    elevation = -_ELEVATION if direction[2] > 0.7 else _ELEVATION
    opposite = -elevation if abs(direction[2]) > 0.7 else elevation
    views = {"": (elevation, upstream)}
    if scene.bodies:
        views = {", from upstream": views[""], ", from downstream": (opposite, upstream + 180)}

    figure = Figure((13, 4.8 * len(views)), dpi=90, layout="constrained")
    grid = figure.subplots(
        len(views),
        len(fields),
        squeeze=False,
        subplot_kw={"projection": "3d"},
        gridspec_kw={"hspace": 0.12},  # the layout does not see the labels under a tall body
    )
    panels = [
        Panel(title, values, colours(name, values[drawn].min(), values[drawn].max()))
        for title, values, name in fields
    ]
    for row, (side, angles) in zip(grid, views.items(), strict=True):
        up, around = np.radians(angles)
        to_eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
        seen = np.flatnonzero(drawn & (into_fluid @ to_eye > 0))
        if not len(seen):
            seen = np.flatnonzero(drawn)
        for axes, panel in zip(row, panels, strict=True):
            shades = panel.colours.to_rgba(panel.values[seen])
            shapes = [polygons[face] for face in seen]
            axes.add_collection3d(
                Poly3DCollection(shapes, facecolors=shades, edgecolors=shades, linewidths=0.3)
            )
            axes.set_proj_type("ortho")
            axes.view_init(*angles)
            axes.set_box_aspect(tuple(size), zoom=0.92)
            for index, axis in enumerate("xyz"):
                limits = (low[index], low[index] + size[index])
                axes.set(**{f"{axis}lim": limits})
                getattr(axes, f"set_{axis}label")(f"{axis} [m]", labelpad=12)
                # No ticks at the ends, where those of two axes would meet.
                ticks = MaxNLocator(max(2, round(5 * size[index] / size.max())), prune="both")
                getattr(axes, f"{axis}axis").set_major_locator(ticks)
            axes.grid(False)
            axes.tick_params(labelsize=8)
            axes.set_title(panel.title + side, fontsize=10)
            figure.colorbar(panel.colours, ax=axes, shrink=0.7, pad=0.1)
    return figure
