"""The solver that suits a mesh's pressure equation."""

from collections.abc import Mapping

import numpy as np

from ..base.progress import activity
from ..linalg import multigrid
from ..linalg.cholesky import Cholesky
from .mesh import Mesh
from .operators import Operators

# Cells, by the mesh's dimensions, up to which the pressure is factorised. In 3D the two solvers are
# as quick at 60,000, where the factor already takes ten seconds and 0.7 GB to set up. In 2D its
# fill grows slowly, and the limit is for that memory alone.
MOST_FACTORED = {2: 300_000, 3: 50_000}


def is_large(mesh: Mesh) -> bool:
    """Such a mesh takes multigrid, and its build spares pisoFoam and outlives a kill."""
    return mesh.cells > MOST_FACTORED[mesh.dim]


def hierarchy_for(
    operators: Operators, conductance: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    with activity("Setting up multigrid for the pressure"):
        return multigrid.set_up(operators.pressure_matrix(conductance), operators.mesh.by_front)


def pressure_solver(
    operators: Operators,
    hierarchy: Mapping[str, np.ndarray] | None = None,
    conductance: np.ndarray | None = None,
) -> Cholesky | multigrid.Multigrid:
    """A `hierarchy` that was stored with the case spares the set-up. See `pressure_matrix`."""
    if hierarchy is not None:
        return multigrid.Multigrid(hierarchy)
    if is_large(operators.mesh):
        return multigrid.Multigrid(hierarchy_for(operators, conductance))
    return Cholesky(operators.pressure_matrix(conductance), operators.mesh.order)
