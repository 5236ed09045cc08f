"""The modes: a weighted proper orthogonal decomposition of what the inputs leave unexplained."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.tuning import SUDDEN
from ..mesh.mesh import Mesh
from ..mesh.scales import Scales, find_bodies, inflow
from ..rom.encoder import Encoder
from .snapshots import Snapshots

STRIDE = 3  # substeps between the snapshots that give the modes; odd, for inputs that alternate
# The rms distance of a snapshot from the modes, over its distance from the recording, below which
# no mode is added. Half precision keeps no more.
ERROR_TARGET = 5e-4
Field = Callable[[Snapshots, np.ndarray], np.ndarray]  # as `Snapshots.velocity`


def focus(mesh: Mesh, scales: Scales, controls: np.ndarray, upstream: bool = False) -> np.ndarray:
    """(cells,) weights that favour the cells around the bodies, since those set the forces.

    They are per cell and not per volume, since a mesh is fine where its maker expects detail.
    With `upstream`, all cells before the bodies count fully. The modes then hold a change of the
    inflow on its way, and so remember an input that takes long to arrive.
    """
    bodies = find_bodies(mesh, inflow(mesh, controls), scales.direction)
    if not bodies:
        return np.ones(mesh.cells)
    surface = scipy.spatial.KDTree(mesh.points[np.concatenate(bodies)])
    distance = surface.query(mesh.points[: mesh.cells])[0] / scales.length
    along = mesh.points @ scales.direction
    is_before = along[: mesh.cells] < along[np.concatenate(bodies)].min()
    return np.where(is_before & upstream, 1, 1 / np.sqrt(1 + (distance + 0.5) ** 4))


def leading_modes(
    blocks: Iterable[np.ndarray], count: int, error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Singular values and right vectors of the stacked blocks, of which one at a time is held.

    There are at most `count`, and no more than leave the rows that rms `error`. This is the
    incremental HAPOD of Himpe, Leibner and Rave (2018), with twice as many modes on the way.
    """
    scaled: list[np.ndarray] = []
    rows = 0
    for block in blocks:
        stack = np.concatenate([*scaled, block])
        rows += len(block)
        energies, vectors = np.linalg.eigh((stack @ stack.T).astype(float))
        energies = energies[::-1][: 2 * count].clip(0)
        scaled = [vectors[:, ::-1][:, : 2 * count].T.astype(np.float32) @ stack]
    left_out = np.cumsum(energies[::-1])[::-1]
    is_needed = (left_out > rows * error**2) & (energies > 1e-6 * energies[0])  # or it is rounding
    kept = int(np.clip(is_needed.sum(), 1, count))
    values = np.sqrt(energies[:kept]) + 1e-20
    return values, scaled[0][:kept] / values[:, None]


def _sampled(
    ensembles: Sequence[Snapshots], first: int = 0
) -> Iterator[tuple[Snapshots, np.ndarray]]:
    """Blocks of rows. The modes need the start too: a viscous flow forgets it within a substep."""
    for runs in ensembles:
        for rows in runs.blocks(runs.rows[first::STRIDE]):
            yield runs, rows


def _affine(runs: Snapshots, rows: np.ndarray) -> np.ndarray:
    inputs = runs.inputs_at(2 * rows)
    return np.column_stack([np.ones(len(inputs)), inputs]).astype(np.float32)


def encoder_of(
    ensembles: Sequence[Snapshots], field: Field, weight: np.ndarray, count: int
) -> tuple[Encoder, np.ndarray, np.ndarray]:
    """And the (1 + inputs, columns) part that the inputs explain, and each mode's spread."""
    affine = np.concatenate([_affine(*block) for block in _sampled(ensembles)])
    reference = field(ensembles[0], np.zeros(1, int))[0]
    overlap = np.zeros((affine.shape[1], len(weight)))
    energy = 0.0
    for runs, rows in _sampled(ensembles):
        deviation = field(runs, rows) - reference
        overlap += _affine(runs, rows).T @ deviation
        energy += float(np.einsum("sc,sc->c", deviation, deviation) @ weight**2)
    lift = np.linalg.pinv(affine.T.astype(float) @ affine, hermitian=True) @ overlap
    lift[0] += reference
    lift = lift.astype(np.float32)

    rests = ((field(runs, r) - _affine(runs, r) @ lift) * weight for runs, r in _sampled(ensembles))
    values, vectors = leading_modes(rests, count, ERROR_TARGET * np.sqrt(energy / len(affine)))
    spreads = values / np.sqrt(len(affine))
    matrix = (vectors * weight / spreads[:, None]).astype(np.float32)
    return Encoder(matrix, matrix.astype(float) @ lift.T), lift, spreads


def coefficients_of(ensembles: Sequence[Snapshots], field: Field, encoder: Encoder) -> dict:
    """Those of ensemble i are in "coefficients.i", as (rows, members, modes)."""
    found = {}
    for index, runs in enumerate(ensembles):
        blocks = [encoder(field(runs, r), runs.inputs_at(2 * r)) for r in runs.blocks(runs.rows)]
        shape = (len(runs.rows), len(runs.inputs), -1)
        found[f"coefficients.{index}"] = np.concatenate(blocks).reshape(shape)
    return found


def decompose(ensembles: Sequence[Snapshots], weight: np.ndarray, count: int) -> dict:
    """The encoder's arrays, and the sums from which fields are fitted to any leading modes.

    `weight` is for each column of the velocity. Each coefficient has a spread of 1.
    """
    encoder, lift, spreads = encoder_of(ensembles, Snapshots.velocity, weight, count)
    modes = len(spreads)
    found: dict = {"matrix": encoder.matrix, "offset": encoder.offset, "weight": weight}
    found |= coefficients_of(ensembles, Snapshots.velocity, encoder)

    # "distance" is, for each number of modes, the largest of a snapshot from their span.
    found |= {"gram": 0.0, "velocity": 0.0, "pressure": 0.0, "distance": np.zeros(modes)}
    for runs, rows in _sampled(ensembles, first=2):  # before that, the pressure holds the jump
        velocity = runs.velocity(rows)
        start, middle, end = (runs.inputs_at(2 * rows - back) for back in (2, 1, 0))
        change = end - start
        bend = middle - (start + end) / 2
        state = encoder(velocity, end)
        slope = change - 4 * bend  # at the substep's end
        known = np.column_stack([_affine(runs, rows), slope, state])
        # The pressure of a jump is far larger than any other, and would swamp the fit.
        sudden = np.linalg.norm([change, 4 * bend], axis=(0, 2)) / SUDDEN
        counted = (known / (1 + sudden[:, None] ** 2) ** 2).astype(np.float32)
        found["gram"] += counted.T @ known
        found["velocity"] += (counted.T @ velocity).astype(float)
        found["pressure"] += (counted.T @ runs.pressure(rows)).astype(float)
        rest = (velocity - _affine(runs, rows) @ lift) * weight
        energy = np.einsum("sc,sc->s", rest, rest, dtype=float)
        lost = energy[:, None] - ((state * spreads) ** 2).cumsum(axis=1)
        found["distance"] = np.maximum(found["distance"], np.sqrt(lost.max(axis=0, initial=0)))
    return found


def regressed(basis: Mapping[str, np.ndarray], name: str, modes: int) -> np.ndarray:
    """(1 + 2 * inputs + modes, columns): "velocity" or "pressure" by [1, c, dc, a]."""
    size = len(basis["gram"]) - len(basis["matrix"]) + modes
    inverse = np.linalg.pinv(basis["gram"][:size, :size], hermitian=True)
    return (inverse @ basis[name][:size]).astype(np.float32)
