"""The reduced model's loop. rom/dynamics.py states what it computes."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ...base.tuning import NOVELTY_COLUMNS, NOVELTY_MEMORY
from ...linalg.compiled.loops import Blocks
from ...linalg.compiled.simd import blocks, load, store, sum_rows, zeros, zeros_like

# of a tile of the weights: four sums at a time, each a register wide
TERMS = 4
COLUMNS = 16


class CompiledStep(NamedTuple):
    """A row of its result has the modes, then the outputs, and at its end the sketch."""

    terms: np.ndarray  # (3, terms)
    tiles: Blocks  # all those of the first columns come first
    limits: np.ndarray
    outputs: slice  # of a row
    width: int

    @classmethod
    def of(
        cls,
        terms: np.ndarray,
        weights: np.ndarray,
        readout: np.ndarray,
        sketch: np.ndarray,
        limits: np.ndarray,
    ) -> "CompiledStep":
        count = len(terms)
        outputs = slice(len(limits), len(limits) + readout.shape[1])
        used = outputs.stop + NOVELTY_COLUMNS
        whole = np.zeros((count + -count % TERMS, used + -used % COLUMNS))
        whole[:count, : outputs.stop] = np.hstack([weights, readout])
        whole[:count, -NOVELTY_COLUMNS:] = sketch
        tiles = zeros(whole.shape[1] // COLUMNS, len(whole), COLUMNS)
        tiles[:] = whole.reshape(len(whole), -1, COLUMNS).swapaxes(0, 1)
        places = np.pad(terms, ((0, len(whole) - count), (0, 0))).T.astype(np.uint8, order="C")
        laid_out = blocks(tiles, TERMS, 1, COLUMNS)
        return cls(places, laid_out, limits.astype(np.float32), outputs, whole.shape[1])

    def roll(self, first: list[np.ndarray], inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        """The modes, the outputs and the novelty, from their `first` rows on."""
        modes = len(self.limits)
        rows = zeros(len(inputs) // 2 + 1, self.width)
        novelty = np.empty(len(rows))
        rows[0, :modes], rows[0, self.outputs], novelty[0] = first
        z = zeros(1 + 3 * inputs.shape[1] + modes)
        values = zeros(self.terms.shape[1])
        views = blocks(values, TERMS, 1, 1), blocks(rows, 1, 1, COLUMNS)
        model = self.terms, self.tiles, self.limits
        _roll(*model, inputs.astype(np.float32), z, values, rows, *views, novelty)
        return rows[:, :modes], rows[:, self.outputs], novelty


@njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
def _roll(
    terms: np.ndarray,
    tiles: Blocks,
    limits: np.ndarray,
    inputs: np.ndarray,
    z: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    value_blocks: Blocks,
    row_blocks: Blocks,
    novelty: np.ndarray,
) -> None:
    count = inputs.shape[1]
    modes = len(limits)
    width = rows.shape[1]
    first = 1 + 3 * count
    z[0] = 1
    for mode in range(modes):
        z[first + mode] = rows[0, mode]
    for n in range(1, len(rows)):
        for i in range(count):
            start = inputs[2 * n - 2, i]
            middle = inputs[2 * n - 1, i]
            end = inputs[2 * n, i]
            z[1 + i] = start
            z[1 + count + i] = end - start
            z[1 + 2 * count + i] = middle - (start + end) / 2
        for k in range(len(values)):
            values[k] = z[terms[0, k]] * z[terms[1, k]] * z[terms[2, k]]
        for group in range(width // COLUMNS):
            total = zeros_like(load(tiles, 0))
            for k in range(len(value_blocks)):
                total += load(tiles, group * len(value_blocks) + k) * load(value_blocks, k)
            store(row_blocks, n * (width // COLUMNS) + group, sum_rows(total))
        for mode in range(modes):
            value = min(max(z[first + mode] + rows[n, mode], -limits[mode]), limits[mode])
            rows[n, mode] = z[first + mode] = value
        leverage = np.float32(1e-30)
        for column in range(width - NOVELTY_COLUMNS, width):
            leverage += rows[n, column] * rows[n, column]
        novelty[n] = novelty[n - 1] + (math.log(leverage) - novelty[n - 1]) / NOVELTY_MEMORY
