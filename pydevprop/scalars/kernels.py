"""A step's propagator, by squaring and multiplying sparse matrices with a cut-off."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..base.parts import Part
from ..physics.flow import FluxHistory
from .carrier import diffusivity_of
from .compiled.products import TILE, Rows, product
from .kinetics import ran_away
from .system import System

SCALAR_CUTOFF = 1e-3  # of a row's largest entry; a spreading spot loses 0.7 % of its variance
STEADY_CUTOFF = 2e-5  # the one kernel of a steady flow stays in the cache, so it can be larger
FINER = 0.3  # of the cut-off, for the products on the way


def _rows(matrix: sparse.csr_array) -> Rows:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data


def _matrix(rows: Rows) -> sparse.csr_array:
    size = len(rows[0]) - 1
    return sparse.csr_array((rows[2], rows[1].astype(np.int32), rows[0]), (size, size))


def _cutoffs(system: System, flux_history: FluxHistory, steady: bool) -> np.ndarray:
    """For each row. Weak diffusion is what matters over hours, so the cut stays below it."""
    operators = system.advection.operators
    mesh = system.advection.mesh
    conductance = diffusivity_of(system.scalar, flux_history.eddy_at(0.5)) * mesh.conductance
    number = system.step * (abs(operators.outward) @ conductance) / mesh.volume
    cutoffs = np.zeros(system.layout.size)
    cutoffs[: mesh.cells] = (STEADY_CUTOFF if steady else SCALAR_CUTOFF) * np.clip(
        10 * number, 0.01, 1
    )
    return cutoffs


def _exponential(
    system: System, generator: sparse.csr_array, share: float, cutoffs: np.ndarray
) -> Rows:
    """Over a share of the step. A factor that is used more often is cut more finely."""
    cells = system.advection.mesh.cells
    seconds = share * system.step
    fastest = abs(generator[:cells, :cells]).sum(axis=1).max()
    halvings = max(0, math.ceil(math.log2(max(2 * seconds * fastest, 1))))
    small = generator * (seconds / 2**halvings)
    unit = sparse.eye_array(small.shape[0], format="csr")
    cutoffs = FINER * cutoffs * share / 2**halvings
    rows = _rows(unit + small / 3)
    for order in (2, 1):  # Taylor's series, as Horner would have it
        term = product(_rows(small / order), rows, system.is_level, cutoffs)
        rows = _rows(unit + _matrix(term))
    for done in range(1, halvings + 1):
        rows = product(rows, rows, system.is_level, cutoffs * 2**done)
    return rows


def _conserving(
    system: System, whole: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The cells' rows and the accounts' rows, changed so that they keep the total.

    Each entry changes by its size times a number of its row plus one of its column. Those are found
    so that every column's balance closes, and every row's sum of levels stays.
    """
    mesh = system.advection.mesh
    layout = system.layout
    level = system.is_level
    used = layout["accounts"].start
    patches = len(mesh.boundary)
    kernel = whole[: mesh.cells, :used]
    accounts = whole[used:, :used]
    level = level[:used]
    signs = np.r_[np.ones(patches), np.zeros(patches), -1]

    def missing() -> np.ndarray:
        return np.pad(mesh.volume, (0, used - mesh.cells)) - mesh.volume @ kernel - signs @ accounts

    rows = np.repeat(np.arange(mesh.cells), np.diff(kernel.indptr))
    sizes = sparse.diags_array(mesh.volume) @ abs(kernel)
    of_rows = np.maximum(sizes @ level, 1e-300)
    of_columns = sizes.sum(axis=0)
    known = of_columns > 1e-9 * mesh.volume.min()
    of_columns = np.where(known, of_columns, 1)
    coupled = level & known
    wanted = missing() * known
    wanted -= coupled * of_columns * wanted[coupled].sum() / (of_columns[coupled].sum() or 1)
    transposed = sizes.T.tocsr()

    def change_of_columns(b: np.ndarray) -> np.ndarray:
        return of_columns * b * (1 + 1e-9) - coupled * (
            transposed @ (sizes @ (b * coupled) / of_rows)
        )

    b, _ = cg(
        LinearOperator((used, used), change_of_columns, dtype=float),
        wanted,
        M=sparse.diags_array(1 / of_columns),
        rtol=1e-6,
        atol=1e-13 * np.linalg.norm(mesh.volume),
        maxiter=2000,
    )
    a = -(sizes @ (b * coupled)) / of_rows
    kernel.data += np.abs(kernel.data) * (b[kernel.indices] + a[rows] * coupled[kernel.indices])
    if system.scalar.rate.any():  # a cut-off cannot tell what decayed from what it dropped
        accounts = sparse.vstack(
            [accounts[:-1], accounts[-1:] - sparse.csr_array(missing()[None])], "csr"
        )
    return kernel, accounts


def _tiles(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(tiles, TILE) by halving along the longest side. The last one repeats a cell."""
    if len(cells) <= TILE:
        return np.pad(cells, (0, TILE - len(cells)), "edge")[None]
    ordered = cells[
        np.argsort(points[cells, np.ptp(points[cells], axis=0).argmax()], kind="stable")
    ]
    halves = np.split(ordered, [TILE * -(-len(cells) // (2 * TILE))])
    return np.concatenate([_tiles(points, half) for half in halves])


def _stored(kernel: sparse.csr_array, is_level: np.ndarray, points: np.ndarray) -> dict[str, Any]:
    """In single precision. A diagonal in double precision keeps the rows' sums exact."""
    single = kernel.astype(np.float32)
    width = kernel.shape[1]
    single.data[np.abs(single.data) < 1e-15] = 0
    rows = _tiles(points, np.arange(kernel.shape[0]))
    level = is_level[:width].astype(float)
    tiled = sparse.bsr_array(single[rows.ravel()], blocksize=(TILE, 1))
    counts = np.diff(tiled.indptr)
    start = np.r_[0, np.cumsum(counts + counts % 2)]
    places = np.arange(len(tiled.indices)) + np.repeat(start[:-1] - tiled.indptr[:-1], counts)
    column = np.zeros(start[-1], np.uint32)
    entry = np.zeros((start[-1], TILE), np.float32)
    column[places] = tiled.indices
    entry[places] = tiled.data[:, :, 0]
    arrays = {"rows": rows.astype(np.uint32), "start": start, "column": column, "entry": entry}
    return arrays | {"diagonal": kernel @ level - single.astype(float) @ level}


def build(
    path: Path, system: System, flux_history: FluxHistory, steady: bool, seen: np.ndarray | None
) -> None:
    """`seen` has the scalar at the flux history's samples, if its limiter is to be frozen."""
    cutoffs = _cutoffs(system, flux_history, steady)
    fluxes = flux_history.fluxes
    pieces = 1 if steady else len(fluxes) - 1
    whole = None
    flows = np.zeros((2, len(system.advection.mesh.boundary)))
    for i in range(pieces):
        flux = (fluxes[i] + fluxes[i + 1]) / 2
        eddy = flux_history.eddy_at((i + 0.5) / pieces)
        generator = system.generator(flux, eddy, None if seen is None else seen[i : i + 2].mean(0))
        rows = _exponential(system, generator, 1 / pieces, cutoffs)
        finer = 1 if i == pieces - 1 else FINER
        whole = rows if whole is None else product(rows, whole, system.is_level, finer * cutoffs)
        flows += system.advection.patch_flows(flux) * system.step / pieces
    assert whole is not None
    if not (np.abs(whole[2]) < 1e30).all():
        raise ran_away(system.scalar, 0.0)
    kernel, accounts = _conserving(system, _matrix(whole))
    arrays = {f"accounts.{name}": getattr(accounts, name) for name in ("data", "indices", "indptr")}
    Part.write(
        path,
        arrays | _stored(kernel, system.is_level, system.advection.mesh.points) | {"flows": flows},
        {},
    )
