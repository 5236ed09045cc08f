"""Fans and screens that are only a surface: a jump in the pressure across it, or at an opening."""

from collections.abc import Iterator

import numpy as np

from ..mesh.mesh import Mesh, Patch
from ..mesh.scales import Scales
from .terms import NEGLIGIBLE, Term, Workspace


def scale_key(patch: Patch) -> str:
    return f"sources.{patch.name}.scale"


def has_curve_or_loss(patch: Patch) -> bool:
    """Of a cyclic pair, only the first patch has."""
    return "curve" in patch.rule or "D" in patch.rule


class _Surface(Term):
    """Its readings are the flow rate through it, and its mean rise in pressure along that way."""

    kind = "fans and baffles"
    notes = 2

    def __init__(self, mesh: Mesh, patch: Patch, faces: np.ndarray) -> None:
        self._mesh = mesh
        self._patch = patch
        self._faces = faces
        self._sizes = mesh.face_size[faces].astype(np.float32)
        self._area = float(self._sizes.sum())
        self._scale = scale_key(patch)
        self.positive = (self._scale,)
        self._curve = np.array(patch.rule.get("curve", [[0, 1], [0, 0]]))

    def readings(self, scales: Scales) -> list[tuple[str, float]]:
        return [
            (f"sources.{self._patch.name}.flow_rate", NEGLIGIBLE * scales.speed * self._area),
            (f"sources.{self._patch.name}.pressure_rise", NEGLIGIBLE * scales.speed**2 / 2),
        ]

    def _free_speed(self, per_speed: float) -> np.ndarray:
        """(dim,) across it, at which the rise is the dynamic pressure; of a curve in that unit."""
        speeds = np.sqrt(2 * np.abs(self._curve[1, 0])) * np.linspace(1, 0, 100, endpoint=False)
        is_reached = 2 * np.abs(np.interp(speeds * per_speed, *self._curve)) >= 0.999 * speeds**2
        normal = self._mesh.area[self._faces].sum(axis=0)
        return speeds[is_reached.argmax()] * normal / (np.linalg.norm(normal) + 1e-300)


class Jump(_Surface):
    """Near a jump, the cells' velocity misses much of the flux. So its flow rate is recorded."""

    writes = ("jump",)

    def __init__(self, mesh: Mesh, patch: Patch) -> None:
        super().__init__(mesh, patch, mesh.cyclic_faces(patch))
        self._per_distance = (mesh.conductance[self._faces] / self._sizes).astype(np.float32)
        self._shares = (self._sizes / self._area)[:, None]
        self._last = f"sources.{patch.name}.jump"
        self.states = {self._last: patch.size}
        self.patch_name = patch.name
        self.recorded = (f"sources.{patch.name}.flow_rate",)

    def rise(self, work: Workspace, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """From the speed through each face; and how steeply it falls as that speed grows."""
        raise NotImplementedError

    def _scaled(self, work: Workspace, speed: np.ndarray) -> tuple[np.ndarray, ...]:
        scale = work.parameter(self._scale, at_end=True)
        rise, slope = self.rise(work, speed)
        rise = np.broadcast_to(scale * rise, speed.shape)
        notes = np.hstack([speed @ self._shares * self._area, rise @ self._shares])
        return rise, scale * slope, notes

    def observe(self, work: Workspace) -> np.ndarray:
        speed = work.flux[self._faces] / self._sizes
        rate = work.states.get(self.recorded[0], np.nan)
        speed += np.nan_to_num(rate / self._area - speed @ self._shares)
        return self._scaled(work, speed)[2]

    def act(self, work: Workspace) -> np.ndarray:
        """A jump that would more than stop the flow through its face in a substep is relaxed."""
        rise, slope, notes = self._scaled(work, work.flux[self._faces] / self._sizes)
        jump = work.states[self._last].T
        jump += (rise - jump) / np.maximum(slope * work.dt * self._per_distance, 1)
        work.jump[self._faces] += jump
        return notes


class Fan(Jump):
    """Its curve is in the speed of each face, in the mean speed, or in the flow rate."""

    def __init__(self, mesh: Mesh, patch: Patch) -> None:
        super().__init__(mesh, patch)
        self._mode = patch.rule["mode"]
        self._per_speed = self._area if self._mode == "volumeFlowRate" else 1.0
        self._slopes = np.gradient(self._curve[1], self._curve[0]) * self._per_speed

    def rise(self, work: Workspace, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        forward = np.maximum(speed, 0)
        if self._mode != "velocity":
            return np.interp(forward @ self._shares * self._per_speed, *self._curve), 0.0
        return np.interp(forward, *self._curve), -np.interp(forward, self._curve[0], self._slopes)

    def driven_velocity(self, controls: np.ndarray) -> np.ndarray:
        return np.sign(self._curve[1, 0]) * self._free_speed(self._per_speed)

    def describe(self, controls: np.ndarray) -> str:
        return f"Source {self._patch.name}: a jump of {self._curve[1, 0]:.4g} m2/s2 at rest"


class PorousBaffle(Jump):
    """It loses (D nu + I |u| / 2) u times its length."""

    def __init__(self, mesh: Mesh, patch: Patch, nu_varies: bool) -> None:
        super().__init__(mesh, patch)
        self._sides = (mesh.owner[self._faces], mesh.neighbour[self._faces])
        self._nu_varies = nu_varies

    def rise(self, work: Workspace, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        rule = self._patch.rule
        if rule["uniformJump"]:
            speed = speed.mean(axis=1, keepdims=True)
        nu = work.parameter("nu")
        if self._nu_varies:
            nu = (work.viscosity[self._sides[0]] + work.viscosity[self._sides[1]]) / 2
        viscous = rule["length"] * rule["D"] * nu
        inertial = rule["length"] * rule["I"] / 2 * np.abs(speed)
        return -(viscous + inertial) * speed, 0.0 if rule["uniformJump"] else viscous + 2 * inertial

    def describe(self, controls: np.ndarray) -> str:
        return f"Source {self._patch.name}: a porous baffle"


class FanAtOpening(_Surface):
    """OpenFOAM's fanPressure: the total pressure gains the curve's, along the way that it blows."""

    writes = ("raised",)

    def __init__(self, mesh: Mesh, patch: Patch) -> None:
        super().__init__(mesh, patch, np.r_[mesh.faces_of(patch)])
        self._nodes = np.r_[mesh.nodes_of(patch)]
        self._outward = 1 if patch.rule["direction"] == "out" else -1

    def act(self, work: Workspace) -> np.ndarray:
        rate = self._outward * work.flux[self._faces].sum(axis=1, keepdims=True)
        rise = work.parameter(self._scale, at_end=True) * np.interp(rate, *self._curve)
        work.raised[self._nodes] = -self._outward * rise
        return np.hstack([rate, rise])

    def driven_velocity(self, controls: np.ndarray) -> np.ndarray:
        return self._outward * self._free_speed(self._area)

    def describe(self, controls: np.ndarray) -> str:
        return f"Source {self._patch.name}: a fan with {self._curve[1, 0]:.4g} m2/s2 at rest"


def terms_of(mesh: Mesh, nu_varies: bool) -> Iterator[Term]:
    for patch in filter(has_curve_or_loss, mesh.patches):
        if patch.role == "open":
            yield FanAtOpening(mesh, patch)
        else:
            yield PorousBaffle(mesh, patch, nu_varies) if "D" in patch.rule else Fan(mesh, patch)
