"""The choice of terms, and the ridge regression of a substep on them."""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.tuning import NOVELTY_COLUMNS, SUDDEN
from ..rom.dynamics import Dynamics
from .galerkin import Galerkin

FOLDS = 8  # of the runs, for cross-validation
RIDGE = 5e-5  # on terms of unit size; ten times more doubles the errors
READOUT_RIDGES = (5e-6, 5e-5, 5e-4, 5e-3, 5e-2)  # each output takes that which predicts it best
LEFT_OUT = 1e9  # the ridge of a term that is not to be used
# As SUDDEN, for the outputs. A pressure that accelerates the fluid can be a hundred times its mean.
UNSTEADY = 0.03
STATE_ROOM = 2  # times the largest in training: each coefficient is held within that
BATCH = 2048  # samples whose terms are in memory at a time
KICKS = (0.2, 0.4)  # of each mode's spread; without such disturbed samples a model blows up
DISTURBED_FOR_A_TERM = 16  # samples
DISTURBED_WEIGHT = 0.3  # of all those together, beside the real ones
# The same for a model that is linear in its state. That has no false attractor to be kept from, and
# in a viscous flow the equations' own error would be its largest.
FAINT_WEIGHT = 1e-4


class Size(NamedTuple):
    modes: int
    leading: int  # of those, which multiply all others
    cubed: int  # of those, which have terms of the third degree


# Of the products in the outputs, which have only the real samples. Each takes the better.
READOUT_SIZES = (Size(12, 4, 2), Size(24, 8, 4))


def terms_for(count: int, modes: int, leading: int, cubed: int) -> np.ndarray:
    """(terms, 3) places in z, for so many inputs. Place 0 holds 1."""
    inputs, change, bend = (list(range(1 + i * count, 1 + (i + 1) * count)) for i in range(3))
    state = list(range(1 + 3 * count, 1 + 3 * count + modes))
    few = inputs + state[:cubed]
    terms = {(0, 0, i) for i in (0, *inputs, *change, *bend, *state)}
    terms |= set(itertools.product([0], inputs + state[:leading], inputs + state))
    terms |= set(itertools.product([0], change, change + inputs + state[:leading]))
    terms |= set(itertools.product([0], bend, inputs + state[:2]))
    terms |= set(itertools.combinations_with_replacement(few, 3))
    return np.array(sorted({tuple(sorted(term)) for term in terms}))


class Substeps(NamedTuple):
    """The samples of a fit: a row for each substep of the training runs."""

    z: np.ndarray  # at its start
    change: np.ndarray  # of the coefficients
    outputs: np.ndarray  # at its end: the model's columns
    nu: np.ndarray
    pace: np.ndarray  # the change of the inputs, in it or in the one before
    fold: np.ndarray  # that of its run

    def take(self, rows: np.ndarray) -> "Substeps":
        return Substeps(*(column[rows] for column in self))


class Sums(NamedTuple):
    """The normal equations of a regression."""

    gram: np.ndarray
    overlap: np.ndarray

    @classmethod
    def of(
        cls, terms: np.ndarray, z: np.ndarray, targets: np.ndarray, weight: np.ndarray
    ) -> "Sums":
        gram = np.zeros((len(terms),) * 2)
        overlap = np.zeros((len(terms), targets.shape[1]))
        for rows in (slice(first, first + BATCH) for first in range(0, len(z), BATCH)):
            factors = z[rows].T.copy()
            values = factors[terms[:, 0]] * weight[rows]
            values *= factors[terms[:, 1]]
            values *= factors[terms[:, 2]]
            gram += values @ values.T
            overlap += values @ (targets[rows] * weight[rows, None])
        return cls(gram, overlap)

    @classmethod
    def total(cls, parts: Iterable["Sums"]) -> "Sums":
        return cls(*(np.sum(arrays, axis=0) for arrays in zip(*parts, strict=True)))

    def misfit(self, coefficients: np.ndarray) -> np.ndarray:
        """(targets,) the sum of squared errors, less that of the targets."""
        return np.einsum("tk,tk->k", coefficients, self.gram @ coefficients - 2 * self.overlap)

    def solved(self, ridges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and the matrix's upper Cholesky factor."""
        factor = scipy.linalg.cholesky(self.gram + np.diag(ridges * np.diag(self.gram) + 1e-12))
        return scipy.linalg.cho_solve((factor, False), self.overlap), factor


def _disturbed(real: Substeps, prior: Galerkin, count: int, samples: int) -> tuple[np.ndarray, ...]:
    """z and the change of real samples with a kick, whose effect is that in the equations."""
    random = np.random.default_rng(len(real.z))
    modes = real.change.shape[1]
    chosen = real.take(np.resize(random.permutation(len(real.z)), samples))
    kicks = random.choice(KICKS, (samples, 1)) * random.standard_normal((samples, modes))
    effects = []
    for rows in (slice(first, first + BATCH) for first in range(0, samples, BATCH)):
        z = chosen.z[rows]
        middle = z[:, 1 : 1 + count] + z[:, 1 + count : 1 + 2 * count] / 2
        free = prior.change(middle, chosen.nu[rows], z[:, -modes:])
        effects.append(prior.change(middle, chosen.nu[rows], z[:, -modes:] + kicks[rows]) - free)
    chosen.z[:, -modes:] += kicks
    return chosen.z, chosen.change + np.concatenate(effects)


def calm(pace: np.ndarray, half_weight_at: float) -> np.ndarray:
    return 1 / np.sqrt(1 + (pace / half_weight_at) ** 2)


def pace_of(z: np.ndarray, count: int) -> np.ndarray:
    """The change of the `count` inputs in each substep."""
    return np.linalg.norm(z[:, 1 + count : 1 + 3 * count], axis=1)


def _read_terms(terms: np.ndarray, count: int, size: Size, most: Size) -> np.ndarray:
    """(terms,) whether the outputs may take each."""
    products = set(map(tuple, terms_for(count, *map(min, size, most))))
    is_linear_in_state = (terms[:, 0] == 0) & (terms[:, 1] <= count)
    return is_linear_in_state | [tuple(term) in products for term in terms]


def penalties(terms: np.ndarray, count: int) -> np.ndarray:
    """(terms,) Those in the inputs alone go nearly free, so that a flow rate comes out exact."""
    return np.where(terms.max(axis=1) < 1 + 3 * count, 1e-3, 1)


class Readout:
    """Of the (choices, terms) `ridges`, each output takes that which predicts unseen folds best."""

    def __init__(self, folds: Sequence[Sums], ridges: np.ndarray) -> None:
        self._folds = folds
        self._ridges = ridges

    def _with_each_ridge(self, folds: Iterable[int]) -> np.ndarray:
        """(choices, terms, outputs)"""
        sums = Sums.total(self._folds[fold] for fold in folds)
        return np.array([sums.solved(ridges)[0] for ridges in self._ridges])

    @cached_property
    def _best(self) -> np.ndarray:
        misfits = [
            list(map(sums.misfit, self._with_each_ridge(all_but(fold))))
            for fold, sums in enumerate(self._folds)
        ]
        return np.asarray(np.sum(misfits, axis=0).argmin(axis=0))

    def fitted(self, folds: Iterable[int]) -> np.ndarray:
        """(terms, outputs)"""
        return np.take_along_axis(self._with_each_ridge(folds), self._best[None, None], axis=0)[0]


class Regression:
    """The sums of each fold, from which come models of one size."""

    def __init__(self, samples: Substeps, prior: Galerkin, count: int, size: Size) -> None:
        self._terms = terms = terms_for(count, *size)
        first_mode = 1 + 3 * count
        z = samples.z[:, : first_mode + size.modes]
        samples = samples._replace(z=z, change=samples.change[:, : size.modes])
        prior = prior.truncated(size.modes)
        self._mean = samples.outputs.mean(axis=0)
        self._limits = STATE_ROOM * np.abs(z[:, first_mode:]).max(axis=0)
        self._penalised = penalties(terms, count)
        narrow, self._read = (_read_terms(terms, count, size, most) for most in READOUT_SIZES)
        wide = np.outer(READOUT_RIDGES, self._penalised[self._read])
        ridges = np.vstack([np.where(narrow[self._read], wide, LEFT_OUT), wide])
        prior_weight = DISTURBED_WEIGHT if size.leading else FAINT_WEIGHT
        self._changes = []
        outputs = []
        for fold in range(FOLDS):
            real = samples.take(samples.fold == fold)
            z, change = _disturbed(real, prior, count, DISTURBED_FOR_A_TERM * len(terms) // FOLDS)
            share = np.sqrt(prior_weight * len(real.z) / len(z))
            sums = [
                Sums.of(terms, real.z, real.change, calm(pace_of(real.z, count), SUDDEN)),
                Sums.of(terms, z, change, share * calm(pace_of(z, count), SUDDEN)),
            ]
            self._changes.append(Sums.total(sums))
            weight = calm(real.pace, UNSTEADY)
            outputs.append(Sums.of(terms[self._read], real.z, real.outputs - self._mean, weight))
        self._readout = Readout(outputs, ridges)

    def dynamics(self, folds: Sequence[int] = range(FOLDS)) -> Dynamics:
        terms = self._terms
        changes = Sums.total(self._changes[fold] for fold in folds)
        weights, factor = changes.solved(RIDGE * self._penalised)
        readout = np.zeros((len(terms), len(self._mean)))
        readout[self._read] = self._readout.fitted(folds)
        readout[0] += self._mean
        directions = np.random.default_rng(0).standard_normal((len(terms), NOVELTY_COLUMNS))
        sketch = scipy.linalg.solve_triangular(factor, directions) / np.sqrt(NOVELTY_COLUMNS)
        arrays = (weights, readout, sketch, self._limits)
        return Dynamics(terms, *(each.astype(np.float32) for each in arrays))


def all_but(fold: int) -> list[int]:
    return [other for other in range(FOLDS) if other != fold]


def mean_correction(
    terms: np.ndarray, points: np.ndarray, bias: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A polynomial in the inputs through the (points, outputs) bias of steady runs.

    The training runs seldom stay until the far field has settled, so their means are biased.
    Returns what to add to the readout, and its value at each point when fitted without that one.
    """
    z = np.column_stack([np.ones(len(points)), points])
    chosen = terms.max(axis=1) < z.shape[1]
    if 3 * chosen.sum() > used.sum():
        chosen &= terms[:, 0] == 0  # no cubes
    correction = np.zeros((len(terms), bias.shape[1]))
    if 2 * chosen.sum() > used.sum():
        return correction, np.zeros_like(bias)
    values = z[:, terms[chosen]].prod(axis=2)

    def fitted(rows: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(values[rows], bias[rows])[0]

    correction[chosen] = fitted(used)
    indices = np.arange(len(points))
    return correction, np.array([values[i] @ fitted(used & (indices != i)) for i in indices])
