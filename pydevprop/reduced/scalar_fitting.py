"""The regression of the scalars' substep. They feel the flow's modes, and do not act on those.

Transport is bilinear in the flow and the scalar, and so are the terms.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..base.tuning import NOVELTY_COLUMNS, SUDDEN
from ..rom.dynamics import Dynamics
from .fitting import (
    FOLDS,
    KICKS,
    READOUT_RIDGES,
    RIDGE,
    STATE_ROOM,
    UNSTEADY,
    Readout,
    Substeps,
    Sums,
    calm,
    pace_of,
    penalties,
)

STIRRING_MODES = 8  # the leading ones of the flow, which multiply those of the scalars
DISTURBED_WEIGHT = 0.03  # of those samples, beside the real ones; with far fewer the means wander


def scalar_terms(count: int, flow_modes: int, modes: int) -> np.ndarray:
    """(terms, 3) places in z, in which the scalars' modes come after the flow's."""
    inputs, change, _ = (list(range(1 + i * count, 1 + (i + 1) * count)) for i in range(3))
    first = 1 + 3 * count + flow_modes
    flow = list(range(1 + 3 * count, first))
    stirring = inputs + flow[:STIRRING_MODES]
    terms = {(0, 0, i) for i in range(first + modes)}
    terms |= set(itertools.product([0], stirring, [*stirring, *range(first, first + modes)]))
    terms |= set(itertools.product([0], inputs, flow + change))
    terms |= set(itertools.combinations_with_replacement(inputs + flow[:2], 3))
    return np.array(sorted({tuple(sorted(term)) for term in terms}))


class ScalarRegression:
    """`samples` have the joint z, and the change and the outputs of the scalars alone.

    The runs show little of how a scalar returns to the pattern that the flow gives it. So each
    sample comes again with a kick, of which `response` is left after the substep.
    """

    def __init__(self, samples: Substeps, response: np.ndarray, count: int) -> None:
        modes = len(response)
        flow_modes = samples.z.shape[1] - modes - (1 + 3 * count)
        self._terms = terms = scalar_terms(count, flow_modes, modes)
        self._penalised = penalties(terms, count)
        self._mean = samples.outputs.mean(axis=0)
        self._limits = STATE_ROOM * np.abs(samples.z[:, -modes:]).max(axis=0)
        random = np.random.default_rng(0)
        self._changes = []
        outputs = []
        for fold in range(FOLDS):
            real = samples.take(samples.fold == fold)
            weight = calm(pace_of(real.z, count), SUDDEN)
            kicks = KICKS[0] * random.standard_normal(real.change.shape)
            z = real.z.copy()
            z[:, -modes:] += kicks
            change = real.change + kicks @ response - kicks
            disturbed = Sums.of(terms, z, change, np.sqrt(DISTURBED_WEIGHT) * weight)
            self._changes.append(
                Sums.total([Sums.of(terms, real.z, real.change, weight), disturbed])
            )
            outputs.append(
                Sums.of(terms, real.z, real.outputs - self._mean, calm(real.pace, UNSTEADY))
            )
        self._readout = Readout(outputs, np.outer(READOUT_RIDGES, self._penalised))

    def dynamics(self, folds: Sequence[int] = range(FOLDS)) -> Dynamics:
        """For `Dynamics.joined`."""
        changes = Sums.total(self._changes[fold] for fold in folds)
        weights, _ = changes.solved(RIDGE * self._penalised)
        readout = self._readout.fitted(folds)
        readout[0] += self._mean
        arrays = (weights, readout, np.zeros((len(weights), NOVELTY_COLUMNS)), self._limits)
        return Dynamics(self._terms, *(each.astype(np.float32) for each in arrays))
