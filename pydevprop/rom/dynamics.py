"""The reduced model's step, its Jacobian and its adjoint. The manual has the equations.

Inputs are scaled, and sampled at every half substep: (2 * substeps + 1, inputs). A substep's
variables are z = [1, c, dc, bend, a]: the inputs at its start, their change, their excess at its
middle, and the coefficients of the modes. Each term is the product of three of those.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.tuning import NOVELTY_COLUMNS, NOVELTY_MEMORY
from .acceleration import numba_pays

if TYPE_CHECKING:
    from .compiled.step import CompiledStep


def drives(inputs: np.ndarray) -> np.ndarray:
    """(..., substeps, 1 + 3 * inputs): the part of z that comes before the modes."""
    start = inputs[..., :-1:2, :]
    middle = inputs[..., 1::2, :]
    end = inputs[..., 2::2, :]
    parts = (np.ones_like(start[..., :1]), start, end - start, middle - (start + end) / 2)
    return np.concatenate(parts, axis=-1)


class Path(NamedTuple):
    """With a row for the start, and one after each substep. Members may come before the rows."""

    modes: np.ndarray
    outputs: np.ndarray
    novelty: np.ndarray  # the recent mean of the leverage's logarithm: how unlike training it is

    def rows(self, chosen: slice) -> "Path":
        return Path(
            self.modes[..., chosen, :], self.outputs[..., chosen, :], self.novelty[..., chosen]
        )

    def members(self, chosen: Any) -> "Path":
        return Path(*(part[chosen] for part in self))

    @property
    def end(self) -> "Path":
        return Path(*(part.copy() for part in self.rows(np.s_[-1:])))


@dataclass(frozen=True, eq=False)
class Dynamics:
    terms: np.ndarray  # (terms, 3) places in z
    weights: np.ndarray  # (terms, modes) the change of the coefficients
    readout: np.ndarray  # (terms, outputs) at the substep's end
    sketch: np.ndarray  # (terms, NOVELTY_COLUMNS) whose squares add up to the leverage
    limits: np.ndarray  # (modes,) of the coefficients' size

    @cached_property
    def _compiled(self) -> "CompiledStep":
        from .compiled.step import CompiledStep

        return CompiledStep(self.terms, self.weights, self.readout, self.sketch, self.limits)

    @cached_property
    def _in_double(self) -> list[np.ndarray]:
        return [matrix.astype(float) for matrix in (self.weights, self.readout, self.sketch)]

    @property
    def bytes_per_substep(self) -> int:
        """At most, in a path."""
        return 8 * (len(self.limits) + self.readout.shape[1] + NOVELTY_COLUMNS)

    def roll(self, start: Path, inputs: np.ndarray) -> Path:
        """Go on from the last row of a path: compiled and in single precision, if that pays.

        The path and the inputs may both have members as their first axis.
        """
        if not numba_pays(inputs.shape[-2] // 2):
            return self.roll_precisely(start, inputs)
        first = start.rows(np.s_[-1:])
        if inputs.ndim == 3:
            return Path(*self._compiled.roll(first, inputs))
        return Path(*self._compiled.roll(first, inputs[None])).members(0)

    def roll_precisely(self, start: Path, inputs: np.ndarray) -> Path:
        """The same in plain NumPy and in double precision."""
        modes = [start.modes[..., -1, :].astype(float)]
        outputs = [start.outputs[..., -1, :]]
        novelty = [start.novelty[..., -1]]
        weights, readout, sketch = self._in_double
        for drive in np.moveaxis(drives(inputs), -2, 0):
            values = np.concatenate([drive, modes[-1]], axis=-1)[..., self.terms].prod(axis=-1)
            modes.append(np.clip(modes[-1] + values @ weights, -self.limits, self.limits))
            outputs.append(values @ readout)
            leverage = np.sum((values @ sketch) ** 2, axis=-1)
            novelty.append(novelty[-1] + (np.log(leverage) - novelty[-1]) / NOVELTY_MEMORY)
        return Path(
            np.stack(modes, axis=-2), np.stack(outputs, axis=-2), np.stack(novelty, axis=-1)
        )

    def joined(self, other: "Dynamics") -> "Dynamics":
        """With another's modes and outputs after its own. The novelty stays its own.

        The other's terms are places in the joint z, so it may feel this one's state.
        """
        terms, places = np.unique(np.vstack([self.terms, other.terms]), axis=0, return_inverse=True)

        def side_by_side(*parts: np.ndarray) -> np.ndarray:
            spread = [np.zeros((len(terms), part.shape[1]), np.float32) for part in parts]
            for whole, rows, part in zip(
                spread, np.split(places, [len(self.terms)]), parts, strict=False
            ):
                whole[rows] = part
            return np.hstack(spread)

        return Dynamics(
            terms,
            side_by_side(self.weights, other.weights),
            side_by_side(self.readout, other.readout),
            side_by_side(self.sketch),
            np.concatenate([self.limits, other.limits]),
        )

    def _cofactors(self, z: np.ndarray) -> np.ndarray:
        """(terms, 3) each term's derivative by each of its three factors."""
        factors = z[self.terms]
        return factors[:, [1, 0, 0]] * factors[:, [2, 2, 1]]

    def jacobian(self, modes: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the next coefficients by these, and by inputs that are held through the substep."""
        z = np.concatenate([drives(np.array([inputs] * 3))[0], modes])
        slopes = np.zeros((len(self.terms), len(z)))
        np.add.at(slopes, (np.arange(len(slopes))[:, None], self.terms), self._cofactors(z))
        by_z = self.weights.T @ slopes
        return np.eye(len(modes)) + by_z[:, -len(modes) :], by_z[:, 1 : 1 + len(inputs)]

    def adjoint(self, path: Path, inputs: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """The gradient of sum(seeds[1:] * outputs[1:]) by the inputs at each row of the path.

        A change of those is linear in time between the rows, and leaves the start as it is.
        """
        count = inputs.shape[1]
        given = drives(inputs)
        weights = self.weights.astype(float)
        readout = self.readout.astype(float)
        by_inputs = np.zeros((len(seeds), count))
        by_modes = np.zeros(len(self.limits))
        for n in range(len(seeds) - 1, 0, -1):
            by_modes *= np.abs(path.modes[n]) < self.limits
            z = np.concatenate([given[n - 1], path.modes[n - 1]])
            by_factors = self._cofactors(z) * (weights @ by_modes + readout @ seeds[n])[:, None]
            by_z = np.bincount(self.terms.ravel(), by_factors.ravel(), len(z))
            by_start, by_change = by_z[1 : 1 + 2 * count].reshape(2, count)
            by_inputs[n - 1] += by_start - by_change
            by_inputs[n] += by_change
            by_modes += by_z[-len(by_modes) :]
        return by_inputs
