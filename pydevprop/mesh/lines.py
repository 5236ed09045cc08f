"""The faces across which diffusion is implicit: a forest, which is solved without fill."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

from .operators import Operators

LINES_GAIN = 3  # times fewer substeps, at which implicit lines are worth their error of first order


@dataclass(frozen=True, eq=False)
class Lines:
    share: np.ndarray  # (faces,) of each one's conductance that is implicit
    cell: np.ndarray  # (links,) each before its parent
    parent: np.ndarray  # a link; a root is its own
    face: np.ndarray  # between the two; -1 for a root

    @classmethod
    def none(cls, faces: int) -> "Lines":
        no_links = np.zeros(0, int)
        return cls(np.zeros(faces), no_links, no_links, no_links)


def _forest(operators: Operators, excess: np.ndarray) -> np.ndarray:
    """The inner faces with the largest excess that close no loop."""
    mesh = operators.mesh
    faces = np.flatnonzero(excess[: mesh.inner_faces] > 0)
    faces = faces[np.argsort(-excess[faces], kind="stable")]
    ends = np.sort([mesh.owner[faces], mesh.neighbour[faces]], axis=0)
    ranks = np.unique(ends, axis=1, return_index=True)[1]
    graph = sparse.csr_array(
        (ranks + 1.0, tuple(ends[:, ranks].astype(np.int32))), (mesh.cells,) * 2
    )
    return faces[minimum_spanning_tree(graph).data.astype(int) - 1]


def find_lines(operators: Operators, viscosity: np.ndarray, rate: float) -> Lines:
    """`viscosity` is the largest on each face. What stays explicit is about `rate` [1/s]."""
    mesh = operators.mesh
    around = operators.per_volume @ abs(operators.outward)
    diffusion = viscosity * mesh.stiff_conductance
    if (around @ diffusion).max() < (LINES_GAIN - 1) * rate:
        return Lines.none(len(diffusion))
    smaller = np.minimum(mesh.volume[mesh.owner], mesh.volume[mesh.adjacent_cell[mesh.neighbour]])
    excess = np.maximum(diffusion - rate / 8 * smaller, 0)
    tree = _forest(operators, excess)
    share = np.zeros(len(diffusion))
    chosen = np.r_[tree, mesh.inner_faces : mesh.coupled_faces.start]
    share[chosen] = excess[chosen] / diffusion[chosen]
    left = (around @ ((1 - share) * diffusion)).max()
    if rate + (around @ diffusion).max() < LINES_GAIN * (rate + left):
        return Lines.none(len(diffusion))
    ends = (mesh.owner[tree], mesh.neighbour[tree])
    graph = sparse.csr_array((tree + 1.0, ends), (mesh.cells,) * 2)
    graph += graph.T
    used = np.flatnonzero(around @ share > 0)
    roots = used[np.unique(connected_components(graph)[1][used], return_index=True)[1]]
    depth, before, _ = dijkstra(
        graph, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )
    # Level by level, so that neighbouring links do not wait for each other.
    cell = used[np.argsort(-depth[used], kind="stable")]
    place = np.zeros(mesh.cells, int)
    place[cell] = np.arange(len(cell))
    above = np.where(before[cell] < 0, cell, before[cell])
    return Lines(share, cell, place[above], np.ravel(graph[cell, above]).astype(int) - 1)
