"""The reduced model's loop. rom/dynamics.py states what it computes."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ...base.tuning import NOVELTY_COLUMNS, NOVELTY_MEMORY
from ...linalg.compiled.loops import Blocks
from ...linalg.compiled.simd import blocks, load, store, sum_rows, zeros, zeros_like

COLUMNS = 16  # of the weights in a *group*
# Sums that a group keeps in registers: one for each of so many members. A single member takes so
# many terms at a time instead, and then waits for the weights to come from the cache.
SUMS = 4


class Weights(NamedTuple):
    """A group leaves out the terms before and after those that it has weights for."""

    terms: np.ndarray  # (3, terms)
    tiles: Blocks  # the rows of the first group, then those of the second
    spans: np.ndarray  # (groups, 2) of the terms, in tiles
    limits: np.ndarray


class Work(NamedTuple):
    """Of the members that advance together. Those are the last axis of the first two."""

    z: np.ndarray
    values: np.ndarray
    sums: np.ndarray  # (groups, members, COLUMNS)
    z_blocks: Blocks
    value_blocks: Blocks  # of one term
    value_tiles: Blocks  # of as many terms as a tile has
    sum_blocks: Blocks


class CompiledStep:
    """A row of its result has the sketch, the modes and the outputs."""

    def __init__(
        self,
        terms: np.ndarray,
        weights: np.ndarray,
        readout: np.ndarray,
        sketch: np.ndarray,
        limits: np.ndarray,
    ) -> None:
        self._modes = slice(NOVELTY_COLUMNS, NOVELTY_COLUMNS + len(limits))
        self._outputs = slice(self._modes.stop, self._modes.stop + readout.shape[1])
        whole = np.hstack([sketch, weights, readout])
        whole = np.pad(whole, ((0, -len(whole) % SUMS), (0, -whole.shape[1] % COLUMNS)))
        groups = whole.reshape(len(whole), -1, COLUMNS).swapaxes(0, 1)
        order = np.lexsort(~groups.any(axis=2))
        groups = groups[:, order]
        is_used = np.count_nonzero(groups.reshape(len(groups), -1, SUMS * COLUMNS), axis=2) > 0
        first = SUMS * is_used.argmax(axis=1)
        last = (len(whole) - SUMS * is_used[:, ::-1].argmax(axis=1)) * is_used.any(axis=1)
        rows = zeros(int((last - first).sum()), COLUMNS)
        rows[:] = np.concatenate(
            [each[a:b] for each, a, b in zip(groups, first, last, strict=True)]
        )
        places = np.pad(terms, ((0, len(whole) - len(terms)), (0, 0)))[order]
        self._weights = {
            members: Weights(
                places.T.astype(np.uint8, order="C"),
                blocks(rows, SUMS // members, 1, COLUMNS),
                np.column_stack([first, last]) // (SUMS // members),
                limits.astype(np.float32),
            )
            for members in (1, SUMS)
        }

    def _work(self, members: int, inputs: int) -> Work:
        weights = self._weights[members]
        z = zeros(1 + 3 * inputs + len(weights.limits), members)
        values = zeros(weights.terms.shape[1], members)
        sums = zeros(len(weights.spans), members, COLUMNS)
        return Work(
            z,
            values,
            sums,
            blocks(z, 1, members, 1),
            blocks(values, 1, members, 1),
            blocks(values, SUMS // members, members, 1),
            blocks(sums, 1, members, COLUMNS),
        )

    def roll(self, first: tuple[np.ndarray, ...], inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        """The modes, the outputs and the novelty, from their `first` rows on.

        All have the members as their first axis.
        """
        members, samples, count = inputs.shape
        together = 1 if members == 1 else SUMS
        rows = np.empty((members, samples // 2 + 1, self._outputs.stop), np.float32)
        novelty = np.empty(rows.shape[:2])
        found = rows[..., self._modes], rows[..., self._outputs], novelty
        for part, start in zip(found, first, strict=True):
            part[:, :1] = start
        given = inputs.astype(np.float32, order="C")
        _roll(self._weights[together], self._work(together, count), given, rows, novelty)
        return found


@njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
def _roll(
    weights: Weights, work: Work, inputs: np.ndarray, rows: np.ndarray, novelty: np.ndarray
) -> None:
    terms, tiles, spans, limits = weights
    z, values, sums, z_blocks, value_blocks, value_tiles, sum_blocks = work
    members, _, count = inputs.shape
    together = z.shape[1]
    first_mode = 1 + 3 * count
    for first in range(0, members, together):
        lanes = min(together, members - first)
        for lane in range(lanes):
            z[0, lane] = 1
            for mode in range(len(limits)):
                z[first_mode + mode, lane] = rows[first + lane, 0, NOVELTY_COLUMNS + mode]
        for n in range(1, rows.shape[1]):
            for lane in range(lanes):
                for i in range(count):
                    start = inputs[first + lane, 2 * n - 2, i]
                    middle = inputs[first + lane, 2 * n - 1, i]
                    end = inputs[first + lane, 2 * n, i]
                    z[1 + i, lane] = start
                    z[1 + count + i, lane] = end - start
                    z[1 + 2 * count + i, lane] = middle - (start + end) / 2
            for k in range(len(values)):
                pair = load(z_blocks, terms[0, k]) * load(z_blocks, terms[1, k])
                store(value_blocks, k, pair * load(z_blocks, terms[2, k]))
            tile = 0
            for group in range(len(spans)):
                total = zeros_like(load(tiles, 0) * load(value_tiles, 0))
                for k in range(spans[group, 0], spans[group, 1]):
                    total += load(tiles, tile) * load(value_tiles, k)
                    tile += 1
                store(sum_blocks, group, sum_rows(total))
            for lane in range(lanes):
                row = rows[first + lane, n]
                for column in range(len(row)):
                    row[column] = sums[column // COLUMNS, lane, column % COLUMNS]
                for mode in range(len(limits)):
                    value = z[first_mode + mode, lane] + row[NOVELTY_COLUMNS + mode]
                    value = min(max(value, -limits[mode]), limits[mode])
                    row[NOVELTY_COLUMNS + mode] = z[first_mode + mode, lane] = value
                leverage = np.float32(1e-30)
                for column in range(NOVELTY_COLUMNS):
                    leverage += row[column] * row[column]
                before = novelty[first + lane, n - 1]
                novelty[first + lane, n] = before + (math.log(leverage) - before) / NOVELTY_MEMORY
