"""Tiny cases on which every term of the equations counts, and fields to put on them."""

import numpy as np
from support import box, meshed, replace_text

OUTLET = "right { type zeroGradient; }"
SHAPES = {
    "2D": {},
    "3D": {"cells": (6, 4, 4), "back": "cyclic", "front": "cyclic", "top": "slip"},
    "closed": {"left": "wall", "right": "wall", "top": "lid", "start": "(0 0 0)"},
    "backflow": {},
    "total pressure": {},
}


def sheared_box(folder, shape):
    """Not orthogonal, so that every term counts."""
    case = box(folder, **SHAPES[shape])
    replace_text(case / "system/fvSchemes", "linearUpwindV limited", "linearUpwind grad(U)")
    if shape == "backflow":
        entries = "type inletOutlet; inletValue uniform (-0.1 0.1 0);"
        replace_text(case / "0/U", OUTLET, f"right {{ {entries} }}")
    if shape == "total pressure":
        entries = "type pressureInletOutletVelocity; value uniform (0 0 0);"
        replace_text(case / "0/U", OUTLET, f"right {{ {entries} }}")
        replace_text(case / "0/p", "type fixedValue;", "type totalPressure; p0 uniform 0;")
    replace_text(case / "system/blockMeshDict", "(2 1 ", "(2.3 1 ")
    return meshed(case)


def thin_box(folder):
    """Its cells are so thin at the bottom that diffusion across them is implicit."""
    case = box(folder, cells=(12, 14, 1))
    replace_text(case / "system/blockMeshDict", "simpleGrading (1 1 1)", "simpleGrading (1 40 1)")
    return case


def uneven_eddy(mesh, phase=0.0):
    """(nodes,) An eddy viscosity about as large as the boxes' own, with a slope along each axis."""
    eddy = 0.04 + 0.03 * np.sin(mesh.points @ np.array([3, 5, 4])[: mesh.dim] + phase)
    eddy[mesh.velocity_nodes :] = eddy[mesh.adjacent_cell[mesh.velocity_nodes :]]
    return eddy
