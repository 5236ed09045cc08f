"""The leading modes of many snapshots, by randomised subspace iteration."""

from collections.abc import Callable

import numpy as np
import scipy  # loads its parts when they are first used

PASSES = 3  # with twice the wanted vectors, so many give the leading ones to a few per cent


def leading_subspace(
    times_gram: Callable[[np.ndarray], np.ndarray], size: int, count: int
) -> np.ndarray:
    """(size, 2 * count) orthonormal vectors, which span the `count` leading eigenvectors.

    `times_gram` multiplies by the (size, size) Gram matrix of the snapshots.
    """
    span = np.random.default_rng(0).standard_normal((size, 2 * count), np.float32)
    for _ in range(PASSES):
        span = scipy.linalg.qr(times_gram(span), mode="economic")[0]
    return span
