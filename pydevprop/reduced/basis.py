"""The modes: a weighted proper orthogonal decomposition of what the inputs leave unexplained."""

from collections.abc import Mapping

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.tuning import SUDDEN
from ..linalg.subspace import leading_subspace
from ..mesh.mesh import Mesh
from ..mesh.scales import Scales, find_bodies, inflow
from ..rom.encoder import Encoder


def focus(mesh: Mesh, scales: Scales, controls: np.ndarray) -> np.ndarray:
    """(cells,) weights that favour the cells around the bodies, since those set the forces.

    They are per cell and not per volume, since a mesh is fine where its maker expects detail.
    """
    bodies = find_bodies(mesh, inflow(mesh, controls), scales.direction)
    if not bodies:
        return np.ones(mesh.cells)
    surface = scipy.spatial.KDTree(mesh.points[np.concatenate(bodies)])
    distance = surface.query(mesh.points[: mesh.cells])[0] / scales.length
    return 1 / np.sqrt(1 + (distance + 0.5) ** 4)


def _leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest singular values, and their right vectors, by a randomised range finder."""
    span = leading_subspace(lambda vectors: matrix @ (matrix.T @ vectors), len(matrix), count)
    _, values, vectors = np.linalg.svd(span.T @ matrix, full_matrices=False)
    return values[:count], vectors[:count]


def decompose(snapshots: Mapping[str, np.ndarray], weight: np.ndarray, count: int) -> dict:
    """The encoder's arrays, and the sums from which fields are fitted to any leading modes.

    The snapshots hold "velocity", "pressure", and the "inputs" with their "change" and "bend" in
    the last substep. Each coefficient has a spread of 1 over them. `weight` is for each column of
    the velocity. Modes that are only rounding are left out.
    """
    velocity = snapshots["velocity"]
    inputs = snapshots["inputs"]
    affine = np.column_stack([np.ones(len(inputs)), inputs]).astype(np.float32)
    lift = np.linalg.pinv(affine) @ velocity
    rest = affine @ -lift
    rest += velocity
    rest *= weight
    values, vectors = _leading(rest, count)
    size = np.linalg.norm(lift[0] * weight) * np.sqrt(len(rest))
    real = max(1, int(np.count_nonzero(values > 1e-5 * size)))
    spreads = values[:real, None] / np.sqrt(len(rest)) + 1e-20
    matrix = (vectors[:real] * weight / spreads).astype(np.float32)
    encoder = Encoder(matrix, matrix.astype(float) @ lift.T)
    slope = snapshots["change"] - 4 * snapshots["bend"]  # at the substep's end
    known = np.column_stack([affine, slope, encoder(velocity, inputs)]).astype(np.float32)
    # The pressure of a jump is far larger than any other, and would swamp the fit.
    sudden = np.linalg.norm([snapshots["change"], 4 * snapshots["bend"]], axis=(0, 2)) / SUDDEN
    counted = (known / (1 + sudden[:, None] ** 2) ** 2).astype(np.float32)
    energy = np.einsum("ij,ij->i", rest, rest, dtype=float)
    held = (known[:, -real:].astype(float) * spreads.T) ** 2
    return {
        "matrix": encoder.matrix,
        "offset": encoder.offset,
        "weight": weight,
        "gram": counted.T.astype(float) @ known,
        **{name: counted.T @ snapshots[name] for name in ("velocity", "pressure")},
        # For each number of modes, the largest weighted distance of a snapshot from their span.
        "distance": np.sqrt((energy[:, None] - held.cumsum(axis=1)).max(axis=0, initial=0)),
    }


def regressed(basis: Mapping[str, np.ndarray], name: str, modes: int) -> np.ndarray:
    """(1 + 2 * inputs + modes, columns): "velocity" or "pressure" by [1, c, dc, a]."""
    size = len(basis["gram"]) - len(basis["matrix"]) + modes
    inverse = np.linalg.pinv(basis["gram"][:size, :size], hermitian=True)
    return (inverse @ basis[name][:size]).astype(np.float32)
