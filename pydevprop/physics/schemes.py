"""A case's own schemes: which they are, and the face values that they give."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..mesh.gradients import Limiter
from ..mesh.mesh import Mesh
from .equations import dot

_BLENDS: dict[str, dict[str, Any]] = {
    "linear": {"central": 1.0, "along": 0.0},
    "upwind": {"along": 0.0},
    "linearUpwind": {},
    "linearUpwindV": {"bounded": True},
    "LUST": {"central": 0.75, "along": 0.25},
}
_LIMITERS = {  # a, b, c and d of `Schemes.tvd`
    "vanLeer": (0.0, 0.0, 0.0, 0.0),
    "Minmod": (1.0, 1.0, 0.0, 1.0),
    "MUSCL": (2.0, 0.5, 0.5, 2.0),
    "QUICK": (1e3, 0.75, 0.25, 2.0),
}
_NEAR_LINEAR = re.compile(r"cubic|midPoint|filteredLinear.*|skewCorrected|.*Fit|pointLinear")


def convection_of(words: list[str]) -> tuple[dict[str, Any], str]:
    """From an entry of divSchemes: settings of `Schemes`, and the scheme that they are."""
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


@dataclass(frozen=True)
class Schemes:
    """A face's velocity is its upwind cell's, plus shares of two increments.

    The central increment leads to the linear interpolation. The other follows the upwind gradient.
    """

    central: float = 0.0
    along: float = 1.0
    # linearUpwindV: the increment along the gradient stays within the central one.
    bounded: bool = False
    # A TVD scheme's central share is max(0, min(a r, b + c r, d)), or van Leer's if a is 0.
    tvd: tuple[float, float, float, float] | None = None
    # CoBlended: the Courant numbers at which the TVD scheme alone counts, and the other one alone.
    blend: tuple[float, float] | None = None
    least_squares: bool = False  # the velocity's gradient; otherwise Gauss linear
    pressure_least_squares: bool = False
    limiter: Limiter | None = None  # of the velocity's gradient
    pressure_limiter: Limiter | None = None
    limits_convection: bool = False
    limits_stress: bool = False  # grad(U), which the viscous stress and TVD schemes use
    corrected: bool = True  # for non-orthogonal faces
    most_skew: float | None = (
        None  # of that correction to a turbulence model's slopes, over the rest
    )
    time: str = "backward"  # or Euler
    substitutes: tuple[str, ...] = ()  # says where one of these is only the nearest


@dataclass(frozen=True)
class Numerics:
    """How pisoFoam treats the case."""

    schemes: Schemes
    time_step: float  # s; if it is adjustable, the longest
    courant_limit: float | None = None

    def cfd_step(self, courant_rate: np.ndarray) -> np.ndarray:
        if self.courant_limit is None:
            return np.full_like(courant_rate, self.time_step)
        return np.minimum(
            self.time_step, 0.95 * self.courant_limit / np.maximum(courant_rate, 1e-30)
        )


class Convected(NamedTuple):
    values: np.ndarray  # (faces, components). A boundary face has its own
    of_owner: np.ndarray  # (faces,) its share in them, as OpenFOAM's matrix has it


def convected(
    mesh: Mesh,
    schemes: Schemes,
    on_nodes: np.ndarray,
    flux: np.ndarray,
    gradient: np.ndarray,
    cfd_step: Any = 0.0,
) -> Convected:
    """`gradient` is on the nodes."""
    from_owner = (flux >= 0) & (mesh.weight > 0)
    upwind = np.where(from_owner, mesh.owner, mesh.neighbour)
    slope = gradient[upwind]
    jump = on_nodes[mesh.neighbour] - on_nodes[mesh.owner]
    central = np.where(from_owner, 1 - mesh.weight, -mesh.weight)[:, None] * jump
    reach = np.where(from_owner[:, None], mesh.from_owner, mesh.from_neighbour)
    along = np.einsum("fi,fij->fj", reach, slope)
    if schemes.bounded:
        share = (along * central).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300)
        along *= np.clip(share, 0, 1)[:, None]
    plain = schemes.central * central + schemes.along * along
    share = np.full(len(flux), schemes.central)
    excess = plain
    if schemes.tvd:
        a, b, c, d = schemes.tvd
        across = np.einsum("fi,fij,fj->f", mesh.from_owner - mesh.from_neighbour, slope, jump)
        r = np.clip(2 * across / ((jump**2).sum(axis=1) + 1e-300) - 1, 0, 1000)
        share = np.minimum(np.minimum(a * r, b + c * r), d) if a else 2 * r / (1 + r)
        excess = share[:, None] * central
    if schemes.blend:
        courant = cfd_step * np.abs(flux) * mesh.conductance / (mesh.area**2).sum(axis=1)
        of_plain = (courant - schemes.blend[0]) / (schemes.blend[1] - schemes.blend[0])
        of_plain = np.clip(of_plain, 0, 1)
        excess += of_plain[:, None] * (plain - excess)
        share += of_plain * (schemes.central - share)
    for faces in map(mesh.faces_of, mesh.wedges):
        excess[faces] = central[faces]
        share[faces] = 1
    return Convected(on_nodes[upwind] + excess, from_owner + share * (mesh.weight - from_owner))


def frozen_blend(
    increments: tuple[np.ndarray, ...], on_faces: np.ndarray, peclet: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(faces,) the shares of linear-upwind and central values that come closest to `on_faces`."""
    upwind, along, central = increments
    size = dot(along, along) + 1e-300
    # On this scale upwind is 0, and linear-upwind is 1.
    wanted = dot(on_faces - upwind, along) / size
    middle = dot(central, along) / size

    def share(start: float, end: np.ndarray | float) -> np.ndarray:
        return np.clip((wanted - start) / (end - start + 1e-300), 0, 1)

    below = np.where(wanted < 0, middle < 0, (wanted < middle) & (middle < 1))
    above = np.where(wanted > 1, middle > 1, (middle > 0) & (middle < 1))
    of_slope = np.select([below, above], [0, 1 - share(1, middle)], share(0, 1))
    of_central = np.select([below, above], [share(0, middle), share(1, middle)], 0)
    damped = 4 / np.maximum(4, peclet)  # central values wiggle unless viscosity damps them
    of_slope = damped * of_slope + (1 - damped) * share(0, 1)
    known = size / (size + 1e-6 * dot(upwind, upwind))  # a flat reference says nothing
    return 1 + known * (of_slope - 1), known * damped * of_central
