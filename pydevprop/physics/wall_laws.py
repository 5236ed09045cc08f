"""The viscosity of OpenFOAM's `nut` wall functions.

Each gives (nu + nut) / nu as a function of one number that grows as speed / nu does: y+ where it
takes the friction velocity from k, and y+ u+ = U y / nu where it takes that from U.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

# From the viscous sublayer to beyond any mesh, close enough for linear interpolation.
_Y_PLUS = np.geomspace(1, 1e7, 800)
_APART = 100.0  # between the logarithms of two tables: more than either one spans
_AT_FLOOR = 1.001  # a ratio within this factor of its law's least says nothing about y+
_SMOOTH_BELOW = 2.25  # Ks+
_FULLY_ROUGH = 90.0
KINDS = [
    f"nut{name}WallFunction" for name in ("k", "kRough", "U", "URough", "USpalding", "UBlended")
]


class WallLaw(NamedTuple):
    """That of one face. The defaults are OpenFOAM's."""

    kind: str = "nutkWallFunction"
    kappa: float = 0.41
    E: float = 9.8
    blending: str = "stepwise"
    n: float = 4.0  # the exponent of a binomial blend
    roughness: float = 0.0  # Ks, over the distance of the cell's centre
    Cs: float = 0.0
    Cmu: float = 0.09


def _log_law(law: WallLaw) -> np.ndarray:
    """u+, with Cebeci and Bradshaw's shift for sand-grain roughness."""
    ks_plus = np.maximum(law.roughness * _Y_PLUS, _SMOOTH_BELOW)
    share = np.minimum((ks_plus - _SMOOTH_BELOW) / (_FULLY_ROUGH - _SMOOTH_BELOW), 1)
    angle = np.pi / 2 * np.log(ks_plus / _SMOOTH_BELOW) / np.log(_FULLY_ROUGH / _SMOOTH_BELOW)
    shift = (share + law.Cs * ks_plus) ** np.sin(np.minimum(angle, np.pi / 2))
    return np.log(np.maximum(law.E * _Y_PLUS / shift, 1 + 1e-4)) / law.kappa


@cache
def edge_of_sublayer(kappa: float, e: float) -> float:
    """The y+ at which the log law meets u+ = y+."""
    y_plus = 11.0
    for _ in range(10):
        y_plus = float(np.log(max(e * y_plus, 1))) / kappa
    return y_plus


def blend(
    blending: str,
    viscous: np.ndarray,
    logarithmic: np.ndarray,
    y_plus: np.ndarray,
    n: float,
    field: str = "nut",
) -> np.ndarray:
    """A field's values in the viscous sublayer and in the log layer, joined. `n` is a binomial's.

    The exponential blend is that of Popovac and Hanjalic, Flow Turbul. Combust. 78 (2007) 177.
    """
    larger = np.maximum(viscous, logarithmic)

    def binomial(exponent: float) -> np.ndarray:
        ratio = np.minimum(viscous, logarithmic) / larger
        return larger * (1 + ratio**exponent) ** (1 / exponent)

    if blending == "binomial":
        return binomial(n)
    if blending == "exponential":
        factor, slope = (0.001, 1) if field == "epsilon" else (0.01, 5)
        gamma = factor * y_plus**4 / (1 + slope * y_plus) + 1e-30
        return viscous * np.exp(-gamma) + logarithmic * np.exp(-1 / gamma)
    if blending == "tanh":
        share = np.tanh((0.1 * y_plus) ** 4)
        return share * (viscous + logarithmic) + (1 - share) * binomial(1.2)
    return larger


def _blended(law: WallLaw, ratio: np.ndarray) -> np.ndarray:
    """The log law's ratio, joined to the viscous sublayer's, which is 1."""
    return blend(law.blending, np.ones_like(ratio), ratio, _Y_PLUS, law.n)


def _spalding(law: WallLaw) -> np.ndarray:
    """u+"""
    scaled = np.linspace(0, 25, 2500)  # kappa u+, to beyond the largest y+
    series = 1 + scaled + scaled**2 / 2 + scaled**3 / 6
    y_plus = scaled / law.kappa + (np.exp(scaled) - series) / law.E
    return np.interp(_Y_PLUS, y_plus, scaled / law.kappa)


def _curve(law: WallLaw) -> tuple[np.ndarray, np.ndarray]:
    """The number that grows with the Reynolds number, and (nu + nut) / nu."""
    u_plus = _log_law(law)
    ratio = _Y_PLUS / u_plus
    match law.kind:
        case "nutkRoughWallFunction":  # its limiter holds nut at nu / 2 or more
            return _Y_PLUS, np.maximum(ratio, 1.5)
        case "nutUWallFunction":
            return _Y_PLUS * u_plus, _blended(law, ratio)
        case "nutURoughWallFunction":
            smooth = _log_law(law._replace(roughness=0.0))
            return _Y_PLUS * u_plus, np.where(smooth < _Y_PLUS, ratio, 1)
        case "nutUSpaldingWallFunction":
            u_plus = _spalding(law)
            return _Y_PLUS * u_plus, _Y_PLUS / u_plus
        case "nutUBlendedWallFunction":
            ratio = _blended(law._replace(blending="binomial"), ratio)
            return _Y_PLUS**2 / ratio, ratio
    return _Y_PLUS, _blended(law, ratio)


def _rising(values: np.ndarray) -> np.ndarray:
    """Their logarithms, levelled where a law turns back below its range."""
    return np.minimum.accumulate(np.log(values)[::-1])[::-1]


class WallLaws:
    """The laws of all faces, as tables that lie end to end, so that one look-up serves all."""

    def __init__(self, laws: Sequence[WallLaw | None]) -> None:
        """One for each face of all walls; none where there is no wall function."""
        self._has_law = np.array([law is not None for law in laws], dtype=bool)
        filled = [law or WallLaw() for law in laws]
        rows = {law: row for row, law in enumerate(dict.fromkeys([WallLaw(), *filled]))}
        curves = [_curve(law) for law in rows]
        offsets = _APART * np.arange(len(rows))[:, None]
        numbers = offsets + [_rising(number) for number, _ in curves]
        ratios = offsets + [_rising(np.maximum(ratio, 1)) for _, ratio in curves]
        row_of_face = np.array([rows[law] for law in filled], dtype=int)
        self._numbers = numbers.ravel()
        self._ratios = ratios.ravel()
        self._offset = offsets[row_of_face, 0]
        self._first = numbers[row_of_face, 0]
        self._last = numbers[row_of_face, -1]
        self._floor = ratios[row_of_face, 0] + np.log(_AT_FLOOR)

    def _eddy_at(self, logarithm: np.ndarray) -> np.ndarray:
        found = np.interp(logarithm.clip(self._first, self._last), self._numbers, self._ratios)
        return np.expm1(found - self._offset)

    def eddy_at(self, numbers: np.ndarray) -> np.ndarray:
        """(..., faces) nut / nu, where each law's own number has those values."""
        return self._eddy_at(self._offset + np.log(numbers + 1e-30))

    def scaled(self, eddy: np.ndarray, reynolds: float) -> np.ndarray:
        """Each face's nut / nu, from its value at a Reynolds number so many times smaller."""
        ratio = self._offset + np.log1p(eddy)
        number = np.interp(ratio, self._ratios, self._numbers) + np.log(reynolds)
        by_law = np.where(ratio > self._floor, self._eddy_at(number), eddy)
        return np.where(self._has_law, by_law, eddy * reynolds)
