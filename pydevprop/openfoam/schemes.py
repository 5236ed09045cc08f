"""Reads a case's fvSchemes as the schemes that the direct step has."""

from collections.abc import Iterator
from typing import Any

from ..mesh.gradients import Limiter
from ..physics.schemes import Schemes, convection_of
from .dictionary import Dictionary


def _scheme(schemes: Dictionary, section: str, term: str) -> list[str]:
    given = schemes.section(section)
    return given.words(term) or given.words("default")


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


def _by_courant(words: list[str]) -> tuple[list[str], dict[str, Any], str]:
    """Of CoBlended: the main scheme, the settings that blend a TVD one into it, and the other."""
    second = max(
        i for i, word in enumerate(words[:-1]) if word[0].isdigit() and words[i + 1][0].isalpha()
    )
    halves = [(float(words[1]), words[2:second]), (float(words[second]), words[second + 1 :])]
    for (low, limited), (high, plain) in (halves, halves[::-1]):
        if (tvd := convection_of(limited)[0].get("tvd")) and "tvd" not in convection_of(plain)[0]:
            return plain, {"tvd": tvd, "blend": (low, high)}, limited[0]
    return halves[1][1], {}, words[2]


def read_schemes(text: str, field: str = "U") -> Schemes:
    """Those of U, or of a turbulence model's field. `text` has its includes and macros resolved."""
    schemes = Dictionary.parse(text)
    substitutes: list[str] = []
    words = _scheme(schemes, "divSchemes", f"div(phi,{field})")
    words = [word for word in words if word not in ("bounded", "Gauss")] or ["linear"]
    blended: dict[str, Any] = {}
    if words[0] == "CoBlended":
        words, blended, other = _by_courant(words)
        substitutes += [] if blended else [f"{words[0]} for its blend with {other}"]
    convection, taken = convection_of(words)
    if field != "U":
        taken = taken.removesuffix("V")
    if taken != words[0]:
        substitutes.append(f"{taken} for {words[0]}")

    stress = _scheme(schemes, "gradSchemes", f"grad({field})")
    names_gradient = "tvd" not in convection and len(words) > 1
    upwind = _scheme(schemes, "gradSchemes", words[1]) if names_gradient else stress
    limiter = _limiter(upwind) or _limiter(stress)
    pressure = _scheme(schemes, "gradSchemes", "grad(p)")
    for scheme, taken_limiter in (
        (upwind, limiter),
        (stress, limiter),
        (pressure, _limiter(pressure)),
    ):
        substitutes += _gradient_substitutes(scheme, taken_limiter)

    diffusivity = "nuEff" if field == "U" else f"D{field}Eff"
    laplacian = _scheme(schemes, "laplacianSchemes", f"laplacian({diffusivity},{field})")
    most_skew = None
    if "limited" in laplacian and (share := float(laplacian[-1])) not in (0, 1):
        most_skew = share / (1 - share)
        if field == "U":
            substitutes.append(f"corrected for {' '.join(laplacian[2:])}")
    time = _scheme(schemes, "ddtSchemes", "ddt(U)")
    first_order = time[:1] == ["Euler"] or (len(time) > 1 and time[1] < "0.4")
    return Schemes(
        **convection,
        **blended,
        least_squares="leastSquares" in upwind,
        pressure_least_squares="leastSquares" in pressure,
        limiter=limiter,
        pressure_limiter=_limiter(pressure),
        limits_convection=bool(_limiter(upwind)),
        limits_stress=bool(_limiter(stress)),
        corrected=laplacian[-1:] not in (["orthogonal"], ["uncorrected"], ["0"]),
        most_skew=most_skew,
        time="Euler" if first_order else "backward",
        substitutes=tuple(dict.fromkeys(substitutes)),
    )


def scalar_scheme(text: str, field: str) -> tuple[str, str]:
    """The case's convection scheme for a field, and the nearest that a scalar may have."""
    schemes = Dictionary.parse(text)
    words = _scheme(schemes, "divSchemes", f"div(phi,{field})")
    words = [word for word in words if word not in ("bounded", "Gauss", "none")] or ["linear"]
    plain = [words[0].removesuffix("01"), *words[1:]]
    taken = convection_of(plain)[1].removesuffix("V")
    if taken == "limitedLinear":
        taken += f" {words[1]}"
    elif taken == "linearUpwind" and _limiter(_scheme(schemes, "gradSchemes", words[-1])):
        taken = "MUSCL"
    return " ".join(words), taken
