"""The training runs' fields after every substep. They stay on disk, and are read in blocks."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.parts import Part, Rows
from ..base.progress import with_bar
from ..physics.flow import Flow
from .sampling import Sampler

BLOCK = 128  # snapshots in memory at a time


def recorded(sampler: Sampler, inputs: np.ndarray) -> dict[str, np.ndarray | Rows]:
    """The arrays of `Snapshots`. The runs take place while the first of those is stored.

    A field is kept in half precision, as its deviation from the recording over the largest one.
    """

    def with_scalars(fields: np.ndarray, flows: Sequence[Flow]) -> np.ndarray:
        scalars = sampler.stacked(flows, "scalars").reshape(len(flows), -1)
        return np.concatenate([fields, scalars], axis=1, dtype=np.float32)

    first_state = sampler.recorded
    [of_flow] = sampler.flat_fields([first_state])
    [reference] = with_scalars(of_flow[None], [first_state])
    split = sampler.velocity_columns
    splits = np.arange(split, len(reference), len(of_flow) - split)
    scales = []
    outputs: list[np.ndarray] = []

    def packed(fields: np.ndarray, flows: Sequence[Flow]) -> np.ndarray:
        deviation = with_scalars(fields, flows) - reference
        sizes = []
        for part in np.hsplit(deviation, splits):
            sizes.append(np.abs(part).max(axis=1) + 1e-30)
            part /= sizes[-1][:, None]
        scales.append(np.column_stack(sizes))
        return deviation

    def fields() -> Iterator[np.ndarray]:
        starts = sampler.starts_around_cycle(inputs[:, 0])
        first = np.tile(of_flow, (len(starts), 1))  # a start has no pressure of its own
        first[:, :split] = sampler.flat(starts)
        yield packed(first, starts)
        for flows, rows in with_bar("Training runs", sampler.run(inputs, starts), substeps):
            outputs.append(
                np.hstack([rows, sampler.stacked(flows, "scalar_outputs").reshape(len(rows), -1)])
            )
            yield packed(sampler.flat_fields(flows), flows)

    substeps = inputs.shape[1] // 2
    return {
        "fields": Rows(substeps + 1, fields(), np.float16),
        "scales": Rows(substeps + 1, scales, np.float32),
        "outputs": Rows(substeps, outputs, np.float64),
        "inputs": inputs,
        "reference": reference,
        "splits": np.append(splits, len(reference)),
    }


@dataclass(frozen=True)
class Snapshots:
    """Of one ensemble. A *row* is the start, or the end of a substep, for all members."""

    part: Part

    @cached_property
    def inputs(self) -> np.ndarray:
        """(members, 2 * substeps + 1, inputs)"""
        return self.part["inputs"]

    @property
    def outputs(self) -> np.ndarray:
        """(substeps, members, layout), without probes and with the scalars."""
        return self.part["outputs"]

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.inputs.shape[1] // 2 + 1)

    @cached_property
    def _parts(self) -> list[slice]:
        """The columns of the velocity, of the pressure, and of each scalar."""
        return [slice(*ends) for ends in itertools.pairwise([0, *self.part["splits"].tolist()])]

    @property
    def scalar_sizes(self) -> np.ndarray:
        """(scalars,) how far each strays from its start; at least as far as it is not rounding."""
        levels = [np.abs(self.part["reference"][columns]).max() for columns in self._parts[2:]]
        return self.part["scales"][..., 2:].max(axis=(0, 1)) + 1e-4 * np.array(levels) + 1e-15

    def blocks(self, rows: np.ndarray) -> list[np.ndarray]:
        size = max(1, BLOCK // len(self.inputs))
        return [rows[first : first + size] for first in range(0, len(rows), size)]

    def inputs_at(self, samples: np.ndarray) -> np.ndarray:
        """(rows * members, inputs), at half substeps."""
        return self.inputs[:, samples].swapaxes(0, 1).reshape(-1, self.inputs.shape[2])

    def _unpacked(self, rows: np.ndarray, columns: slice | np.ndarray, kind: int) -> np.ndarray:
        stored = self.part["fields"]  # mapped anew, so that the pages are let go
        values = np.concatenate([stored[row][:, columns] for row in rows], dtype=np.float32)
        values *= self.part["scales"][rows, :, kind].reshape(-1, 1)
        values += self.part["reference"][columns]
        return values

    def velocity(self, rows: np.ndarray) -> np.ndarray:
        """(rows * members, cells * dim)"""
        return self._unpacked(rows, self._parts[0], 0)

    def pressure(self, rows: np.ndarray) -> np.ndarray:
        """(rows * members, cells)"""
        return self._unpacked(rows, self._parts[1], 1)

    def scalars(self, rows: np.ndarray) -> np.ndarray:
        """(rows * members, scalars * cells)"""
        parts = enumerate(self._parts[2:], 2)
        return np.hstack([self._unpacked(rows, columns, kind) for kind, columns in parts])

    def in_cells(self, cells: np.ndarray, dim: int) -> np.ndarray:
        """(substeps, members, cells, dim + 1): the velocity and the pressure."""
        columns = (dim * cells[:, None] + np.arange(dim)).ravel()
        shape = (-1, len(self.inputs), len(cells))
        found = []
        for rows in self.blocks(self.rows[1:]):
            velocity = self._unpacked(rows, columns, 0).reshape(*shape, dim)
            pressure = self._unpacked(rows, self._parts[1].start + cells, 1).reshape(*shape, 1)
            found.append(np.concatenate([velocity, pressure], axis=3))
        return np.concatenate(found)
