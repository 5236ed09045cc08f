"""The choice of terms, and the ridge regression of a substep on them."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.tuning import NOVELTY_COLUMNS, SUDDEN
from ..rom.dynamics import Dynamics

RIDGE = 5e-5  # on terms of unit size; ten times more doubles the errors
STATE_ROOM = 2  # times the largest in training: each coefficient is held within that
BATCH = 4096  # samples whose terms are in memory at a time


class Size(NamedTuple):
    modes: int
    leading: int  # of those, which multiply all others
    cubed: int  # of those, which have terms of the third degree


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


def fit(samples: Mapping[str, np.ndarray], count: int, size: Size) -> Dynamics:
    """From what `Sampler.samples` gives, with only the outputs' columns."""
    terms = terms_for(count, *size)
    modes = size.modes
    z = samples["z"]
    suddenness = np.linalg.norm(z[:, 1 + count : 1 + 3 * count], axis=1) / SUDDEN
    weight = 1 / np.sqrt(1 + suddenness**2)
    mean = samples["outputs"].mean(axis=0)
    targets = np.column_stack([samples["change"][:, :modes], samples["outputs"] - mean])
    gram = np.zeros((len(terms),) * 2)
    overlap = np.zeros((len(terms), targets.shape[1]))
    for rows in (slice(first, first + BATCH) for first in range(0, len(z), BATCH)):
        factors = z[rows].T.copy()
        values = factors[terms[:, 0]] * factors[terms[:, 1]] * factors[terms[:, 2]] * weight[rows]
        gram += values @ values.T
        overlap += values @ (targets[rows] * weight[rows, None])
    # Terms in the inputs alone go nearly free, so that a flow rate comes out exact.
    penalty = np.where(terms.max(axis=1) <= 3 * count, 1e-3, 1) * RIDGE * np.diag(gram)
    factor = scipy.linalg.cho_factor(gram + np.diag(penalty + 1e-12))
    weights, readout = np.hsplit(scipy.linalg.cho_solve(factor, overlap), [modes])
    readout[0] += mean
    directions = np.random.default_rng(0).standard_normal((len(terms), NOVELTY_COLUMNS))
    sketch = scipy.linalg.solve_triangular(factor[0], directions) / np.sqrt(NOVELTY_COLUMNS)
    limits = STATE_ROOM * np.abs(z[:, 1 + 3 * count :][:, :modes]).max(axis=0)
    return Dynamics(terms, *(a.astype(np.float32) for a in (weights, readout, sketch, limits)))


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
