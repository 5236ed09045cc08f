"""Reads a case's fvSchemes as the schemes that the direct step has."""

import re
from collections.abc import Iterator
from typing import Any

from ..fv.schemes import Limiter, Schemes
from . import syntax

_BLENDS: dict[str, dict[str, Any]] = {
    "linear": {"central": 1.0, "along": 0.0},
    "upwind": {"along": 0.0},
    "linearUpwind": {},
    "linearUpwindV": {"bounded": True},
    "LUST": {"central": 0.75, "along": 0.25},
}
_LIMITERS = {
    "vanLeer": (0.0, 0.0, 0.0, 0.0),
    "Minmod": (1.0, 1.0, 0.0, 1.0),
    "MUSCL": (2.0, 0.5, 0.5, 2.0),
    "QUICK": (1e3, 0.75, 0.25, 2.0),
}
_NEAR_LINEAR = re.compile(r"cubic|midPoint|filteredLinear.*|skewCorrected|.*Fit|pointLinear")


def _table(text: str, section: str) -> dict[str, list[str]]:
    body = next((value for key, value, _ in syntax.entries(text) if key == section), "{}")
    return {key: value.split() for key, value, _ in syntax.entries(body[1:-1])}


def _lookup(table: dict[str, list[str]], name: str) -> list[str]:
    patterns = [key for key in table if key.startswith('"') and re.fullmatch(key[1:-1], name)]
    return table.get(name) or table.get(patterns[-1] if patterns else "default", [])


def _convection(words: list[str]) -> tuple[dict[str, Any], str]:
    """The settings, and the name of the scheme that they are."""
    name = words[0]
    if name in _BLENDS:
        return _BLENDS[name], name
    if _NEAR_LINEAR.fullmatch(name):
        return _BLENDS["linear"], "linear"
    if (stem := name.removesuffix("V")) in _LIMITERS:
        return {"tvd": _LIMITERS[stem]}, f"{stem}V"
    if stem in ("limitedLinear", "limitedCubic", "Gamma"):
        return {"tvd": (2 / max(float(words[1]), 1e-3), 1.0, 0.0, 1.0)}, "limitedLinearV"
    return {"tvd": _LIMITERS["vanLeer"]}, "vanLeerV"


def _limiter(words: list[str]) -> Limiter | None:
    """The nearest limiter of a gradient scheme."""
    if not words or "Limited" not in words[0] or float(words[-1]) == 0:
        return None
    return Limiter("MD" in words[0], 1 / float(words[-1]) - 1)


def _gradient_substitutes(words: list[str], limiter: Limiter | None) -> Iterator[str]:
    name = "cellMDLimited" if limiter and limiter.by_face else "cellLimited"
    if limiter and _limiter(words) and (words[0] != name or _limiter(words) != limiter):
        yield f"{name} {1 / (1 + limiter.widening):g} for {' '.join(words)}"
    if not {"linear", "leastSquares"} & set(words):
        yield f"Gauss linear for {' '.join(words)}"


def read_schemes(text: str) -> Schemes:
    """`text` has its includes and macros resolved."""
    text, substitutes = syntax.blanked(text), []
    gradients = _table(text, "gradSchemes")
    words = _lookup(_table(text, "divSchemes"), "div(phi,U)")
    words = [word for word in words if word not in ("bounded", "Gauss")] or ["linear"]
    convection, taken = _convection(words)
    if taken != words[0]:
        substitutes.append(f"{taken} for {words[0]}")

    stress = _lookup(gradients, "grad(U)")
    upwind = _lookup(gradients, words[1]) if "tvd" not in convection and words[1:] else stress
    limiter = _limiter(upwind) or _limiter(stress)
    pressure = _lookup(gradients, "grad(p)")
    for scheme, taken_limiter in (
        (upwind, limiter),
        (stress, limiter),
        (pressure, _limiter(pressure)),
    ):
        substitutes += _gradient_substitutes(scheme, taken_limiter)

    laplacian = _lookup(_table(text, "laplacianSchemes"), "laplacian(nuEff,U)")
    if "limited" in laplacian and float(laplacian[-1]) not in (0, 1):
        substitutes.append(f"corrected for {' '.join(laplacian[2:])}")
    time = _lookup(_table(text, "ddtSchemes"), "ddt(U)")
    first_order = time[:1] == ["Euler"] or (len(time) > 1 and time[1] < "0.4")
    return Schemes(
        **convection,
        least_squares="leastSquares" in upwind,
        pressure_least_squares="leastSquares" in pressure,
        limiter=limiter,
        pressure_limiter=_limiter(pressure),
        limits_convection=bool(_limiter(upwind)),
        limits_stress=bool(_limiter(stress)),
        corrected=laplacian[-1:] not in (["orthogonal"], ["uncorrected"], ["0"]),
        time="Euler" if first_order else "backward",
        substitutes=tuple(dict.fromkeys(substitutes)),
    )
