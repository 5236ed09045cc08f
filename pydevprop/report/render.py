"""Renders cell fields with PyVista. It runs as its own process: without OpenGL, VTK segfaults."""

import json
import sys
from pathlib import Path

import numpy as np


def render(folder: Path) -> None:
    """Reads job.json and shades.npy (pictures, cells, 3), and writes pixels.npy."""
    import pyvista

    from ..base.parts import Part
    from ..openfoam.case import Case
    from ..openfoam.output import read_grid

    job = json.loads((folder / "job.json").read_text())
    (across, up) = job["axes"]
    (left, right, bottom, top) = job["extent"]
    normal = np.cross(np.eye(3)[across], np.eye(3)[up])
    grid = (
        read_grid(Case(Part(Path(job["case"]))))
        if job["case"]
        else pyvista.ImageData(dimensions=(2, 2, 2))
    )
    grid.cell_data["cell"] = np.arange(grid.n_cells)
    centre = np.array(job["depth"] * np.abs(normal))
    centre[[across, up]] = (left + right) / 2, (bottom + top) / 2
    plane = grid.slice(normal=normal, origin=centre)
    plane.points[:, up] = centre[up] + job["stretch"] * (plane.points[:, up] - centre[up])
    cells = np.array(plane.cell_data["cell"])

    shades = np.load(folder / "shades.npy")
    plane.cell_data["shade"] = shades[0, cells]
    plotter = pyvista.Plotter(off_screen=True, window_size=job["size"])
    plotter.set_background("#d8d8d8")
    plotter.add_mesh(plane, scalars="shade", rgb=True, lighting=False)
    plotter.enable_parallel_projection()
    plotter.camera_position = [centre + normal * (right - left), centre, np.eye(3)[up]]
    plotter.camera.parallel_scale = job["stretch"] * (top - bottom) / 2
    plotter.show(auto_close=False)
    pixels = []
    for shade in shades:
        plane.cell_data["shade"][:] = shade[cells]
        plotter.render()
        pixels.append(plotter.screenshot(return_img=True))
    np.save(folder / "pixels.npy", np.array(pixels))


if __name__ == "__main__":
    render(Path(sys.argv[1]))
