"""How far each cell and face answers a change in the pressure, as the pressure's matrix has it.

A stiff drag lets a cell answer far less than the fluid beside it. The matrix acts only on the
pressure's change in a substep, so a steady flow does not depend on it, and a power of two for each
zone is near enough. Few matrices then serve all conditions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..mesh.operators import Operators
from ..physics.terms import MixedFaces, Term, Workspace

# A zone takes the next level at 2^-0.25 of that inertia, which keeps within MOST_OVER_MOBILITY.
_EARLY = 0.25
_HIGHEST = 60


def resisting(terms: Sequence[Term]) -> list[np.ndarray]:
    """The cells of each term that adds inertia."""
    return [term.cells for term in terms if "inertia" in term.writes]


def levels_of(zones: Sequence[np.ndarray], work: Workspace) -> np.ndarray:
    """(zones, members) the powers of two that are nearest to their inertia."""
    means = [np.add.reduce(1 / (1 + work.inertia[cells]), axis=1) / len(cells) for cells in zones]
    return np.fmin(_EARLY - np.log2(means), _HIGHEST).astype(int)


class Mobility(NamedTuple):
    in_cells: np.ndarray
    on_faces: np.ndarray
    conductance: np.ndarray | None  # of the matrix; none if that is the mesh's own

    @classmethod
    def of(cls, operators: Operators, terms: Sequence[Term], levels: Sequence[int]) -> "Mobility":
        mesh = operators.mesh
        in_cells = np.ones(mesh.cells)
        for cells, level in zip(resisting(terms), levels, strict=True):
            in_cells[cells] = np.minimum(in_cells[cells], 2.0**-level)
        on_faces = operators.to_faces(in_cells)
        mixed = MixedFaces.of(terms)
        if not (any(levels) or mixed.mobility.any()):
            return cls(in_cells, on_faces, None)
        conductance = mesh.conductance * on_faces
        faces = mixed.nodes + mesh.inner_faces - mesh.cells
        of_mixed = conductance[faces] * mixed.mobility
        conductance[mesh.fixed_faces] = 0
        conductance[faces] = of_mixed
        return cls(in_cells, on_faces, conductance)
