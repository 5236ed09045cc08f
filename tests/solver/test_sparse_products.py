"""The compiled products of a scalar's kernels against SciPy's."""

import numpy as np
import pytest
from scipy import sparse

from pydevprop.linalg.compiled.simd import blocks, zeros
from pydevprop.scalars.compiled.products import OTHERS, TILE, apply_change, apply_exactly, product

SIZE = 12 * TILE
IS_LEVEL = np.arange(SIZE) < SIZE - 20


def random_matrix(seed):
    """Its entries have both signs, and span six orders of magnitude."""
    random = np.random.default_rng(seed)
    entries = random.normal(size=(SIZE, SIZE)) * 10 ** random.uniform(-6, 0, (SIZE, SIZE))
    return sparse.csr_array(entries * (random.random((SIZE, SIZE)) < 0.1))


def compiled_product(left, right, cutoffs):
    factors = [
        (m.indptr.astype(np.int64), m.indices.astype(np.uint32), m.data) for m in (left, right)
    ]
    start, column, entry = product(*factors, IS_LEVEL, cutoffs)
    return sparse.csr_array((entry, column.astype(np.int64), start), (SIZE, SIZE)).toarray()


def test_a_product_without_a_cut_off():
    left = random_matrix(0)
    right = random_matrix(1)
    exact = left @ right
    assert exact.nnz > 2 * (left.nnz + right.nnz) + SIZE  # it outgrows the room that it starts with
    found = compiled_product(left, right, np.zeros(SIZE))
    np.testing.assert_allclose(found, exact.toarray(), rtol=1e-10)


def test_a_cut_off_drops_small_entries_and_keeps_the_sum_of_levels():
    left = random_matrix(0)
    right = random_matrix(1)
    cutoffs = np.geomspace(1e-4, 0.1, SIZE)
    exact = (left @ right).toarray()
    least = cutoffs * np.abs(exact[:, IS_LEVEL]).max(axis=1)
    expected = np.where(np.abs(exact) > np.outer(least, np.where(IS_LEVEL, 1, OTHERS)), exact, 0)
    lost = (exact - expected) @ IS_LEVEL
    sizes = np.abs(expected) * IS_LEVEL
    expected += (lost / sizes.sum(axis=1))[:, None] * sizes

    found = compiled_product(left, right, cutoffs)
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    assert found @ IS_LEVEL == pytest.approx(exact @ IS_LEVEL, abs=1e-14)
    assert np.count_nonzero(found) < np.count_nonzero(exact) / 2


def tiled(matrix, rows):
    """Each tile has the columns that any of its rows has, and one more if they are odd."""
    dense = matrix.toarray()
    columns = []
    entries = []
    for cells in rows:
        used = np.flatnonzero(dense[cells].any(axis=0))
        padding = len(used) % 2
        columns.append(np.pad(used, (0, padding)))
        entries.append(np.pad(dense[cells][:, used].T, ((0, padding), (0, 0))))
    start = np.r_[0, np.cumsum([len(each) for each in columns])]
    return start, np.concatenate(columns).astype(np.uint32), np.vstack(entries).astype(np.float32)


def shuffled_rows():
    return np.random.default_rng(2).permutation(SIZE).astype(np.uint32).reshape(-1, TILE)


def test_a_kernel_times_a_scalar():
    matrix = random_matrix(0).astype(np.float32)
    rows = shuffled_rows()
    diagonal, x = np.random.default_rng(3).normal(size=(2, SIZE))
    y = np.full(SIZE, np.nan)
    apply_exactly(tiled(matrix, rows), rows, diagonal, x, y)
    assert y == pytest.approx(matrix @ x + diagonal * x, abs=1e-13)


@pytest.mark.parametrize("bits", [32, 16])
def test_a_kernel_times_a_scalars_change(bits):
    matrix = random_matrix(0)
    rows = shuffled_rows()
    start, column, entry = tiled(matrix, rows)
    scale = np.ones(len(rows), np.float32)
    if bits == 16:
        scale = np.maximum.reduceat(np.abs(entry).max(axis=1), start[:-1]) / 32767
        entry = np.rint(entry / scale.repeat(np.diff(start))[:, None]).astype(np.int16)
        column = column.astype(np.uint16)
    tiles = (start, column, blocks(entry, 1, 1, TILE))
    change = zeros(SIZE)
    total = zeros(TILE)
    work = (scale, change, blocks(change, 1, 1, 1), total, blocks(total, 1, 1, TILE))
    old, direction = np.random.default_rng(3).normal(size=(2, SIZE))
    anchor = (old, matrix @ old, 1e-8)

    y = np.full(SIZE, np.nan)
    x = old + 1e-3 * direction
    apply_change(tiles, rows, anchor, work, x, y)
    assert y == pytest.approx(matrix @ x, abs=1e-9 if bits == 32 else 2e-7)
    apply_change(tiles, rows, anchor, work, old + 1e-9 * direction, y)  # too small to count
    assert np.array_equal(y, matrix @ old)
