"""What a turbulence model is given, and what it answers. Its constants have OpenFOAM's names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

SMALL = 1e-15  # the least k, epsilon or omega, as in OpenFOAM
# The power of the speed with which each field grows, in a flow that keeps its shape.
SPEED_POWERS = {"k": 2, "epsilon": 3, "omega": 1, "nuTilda": 1, "nut": 1}


class Local:
    """The flow at some nodes. All are arrays of one shape, and a model has those that it `needs`.

    S and W are the symmetric and the skew part of the velocity's gradient, and D is dev(S).
    """

    nu: np.ndarray
    nut: np.ndarray
    k: np.ndarray
    epsilon: np.ndarray
    omega: np.ndarray
    nuTilda: np.ndarray
    shear2: np.ndarray  # 2 D:D
    trace: np.ndarray  # of S, which a cell's gradient need not have zero
    production: np.ndarray  # of k: nut times shear2, or what a wall function makes it
    rotation2: np.ndarray  # 2 W:W
    shear_cubed: np.ndarray  # trace(D D D)
    squared_gradient: np.ndarray  # G:G, where G is dev(symm(grad(U) grad(U)))
    cross: np.ndarray  # the product of the gradients of its first and its last field
    y: np.ndarray  # the distance to the nearest wall
    delta: np.ndarray  # the width of an LES filter; nearly zero on the boundary
    hmax: np.ndarray  # a cell's largest width
    Ck: np.ndarray  # these two are those of a dynamic model
    Ce: np.ndarray

    def __init__(self, **arrays: np.ndarray) -> None:
        vars(self).update(arrays)

    @property
    def strain2(self) -> np.ndarray:
        """2 S:S"""
        return self.shear2 + 2 / 3 * self.trace**2


class Balance(NamedTuple):
    """Dq/Dt = div(diffusivity grad(q)) + source - sink q, where the sink is taken implicitly."""

    diffusivity: np.ndarray
    source: np.ndarray
    sink: np.ndarray


class Resolved(NamedTuple):
    """The whole flow, for a model that filters it. The last two axes are nodes and members."""

    velocity: np.ndarray  # (dim, ...)
    gradient: np.ndarray  # (dim, dim, ...)
    filtered: Callable[[np.ndarray], np.ndarray]  # the mean over each cell's faces, by area


@dataclass(frozen=True)
class Model:
    """Attributes:
    fields: Those that it transports. Of two, the sink of the second grows with the first.
    needs: The attributes of `Local` that it reads, beyond those up to `production`.
    """

    fields: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[tuple[str, ...]] = ()

    def eddy_viscosity(self, at: Local) -> np.ndarray:
        raise NotImplementedError

    def balances(self, at: Local) -> tuple[Balance, ...]:
        """One for each of its fields."""
        return ()

    def set_coefficients(self, at: Local, resolved: Resolved) -> None:
        """A model that needs `Ck` and `Ce` fills them, on all nodes."""
        raise NotImplementedError


def cube(values: np.ndarray) -> np.ndarray:
    """NumPy's power is ten times slower, for any exponent but 2."""
    return values**2 * values


def power(base: np.ndarray, exponent: float) -> np.ndarray:
    """Of values that are not negative. Several times quicker than NumPy's."""
    if exponent == 2:
        return base**2
    return np.exp(exponent * np.log(np.maximum(base, 1e-30)))
