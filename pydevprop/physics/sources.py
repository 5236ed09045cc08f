"""Forces in the cells: body forces, drives and actuator disks; and a limit on the speed."""

from dataclasses import dataclass

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.scales import Scales
from .terms import NEGLIGIBLE, TINY, Term, Workspace, as_column, length_of, widths_of


@dataclass(frozen=True, eq=False)
class Zone:
    """The cells on which a source acts, under the name that the case gives it."""

    mesh: Mesh
    name: str
    cells: np.ndarray

    @property
    def volume(self) -> float:
        return float(self.mesh.volume[self.cells].sum())

    @property
    def shares(self) -> np.ndarray:
        """(cells,) of its volume."""
        return (self.mesh.volume[self.cells] / self.volume).astype(np.float32)

    def key(self, name: str) -> str:
        """Of one of its parameters or readings."""
        return f"sources.{self.name}.{name}"

    def value(self, controls: np.ndarray, name: str = "scale") -> float:
        return float(controls[self.mesh.controls[self.key(name)]][0])

    def least_force(self, scales: Scales) -> float:
        return NEGLIGIBLE * scales.speed**2 / 2 * self.volume / scales.length

    def line(self, words: str) -> str:
        return f"Source {self.name}: {words}, in {len(self.cells):,} cells"


def resist(
    work: Workspace,
    cells: np.ndarray,
    slope: np.ndarray,
    steepest: np.ndarray,
    diagonal: np.ndarray,
    evenly: bool = False,
) -> None:
    """Gives an explicit drag the inertia that keeps it stable, and its lag that of OpenFOAM.

    `slope` is the drag's derivative along the flow, and `steepest` its largest in any direction.
    OpenFOAM takes the drag at the old velocity, and `diagonal` times the change implicitly.
    If the drag varies from cell to cell by itself, all take that lag `evenly`: light cells among
    heavy ones would ring.
    """
    as_openfoam = diagonal * work.cfd_step + slope * (work.dt * work.end - work.cfd_step)
    if evenly:
        as_openfoam = as_openfoam.mean(axis=1, keepdims=True)
    work.inertia[cells] += np.maximum(np.maximum(as_openfoam, steepest * work.dt - 1), 0)
    work.diagonal[cells] += diagonal


def speed_under(acceleration: float, mesh: Mesh, nu: float, drag: float = 0.0) -> float:
    """The least of a free fall across the domain, laminar flow between plates as far apart as the
    domain is narrow, and the balance with a linear drag.
    """
    widths = widths_of(mesh)
    viscous = 12 * nu / widths.min() ** 2
    return min(np.sqrt(2 * acceleration * widths.max()), acceleration / max(viscous, drag))


class BodyForce(Term):
    """du/dt = ... + Su + Sp u, as OpenFOAM's semi-implicit source."""

    kind = "momentum sources"

    def __init__(self, zone: Zone, acceleration: np.ndarray, rate: float) -> None:
        """(dim,) m/s2, and 1/s: a negative `rate` is a linear drag."""
        self.zone = zone
        self._scale = zone.key("scale")
        self._acceleration = acceleration
        self._su = as_column(acceleration)
        self._rate = rate
        self.cells = zone.cells
        self.writes = ("su", "inertia") if rate < 0 else ("su",)

    def act(self, work: Workspace) -> None:
        cells = self.zone.cells
        scale = work.parameter(self._scale)
        force = self._su + self._rate * work.velocity[cells] if self._rate else self._su
        work.su[cells] += scale * force
        if self._rate < 0:
            drag = -self._rate * scale
            resist(work, cells, drag, drag, 0 * drag)

    def driven_velocity(self, controls: np.ndarray) -> np.ndarray | None:
        zone = self.zone
        mesh = zone.mesh
        if not (size := float(np.linalg.norm(self._acceleration))):
            return None
        share = zone.volume / mesh.volume.sum()
        speed = speed_under(share * size, mesh, mesh.viscosity(controls), -share * self._rate)
        return speed * self._acceleration / size

    def describe(self, controls: np.ndarray) -> str:
        force = " ".join(f"{part:.4g}" for part in self.zone.mesh.expand(self._acceleration))
        rate = f" and {self._rate:.4g} 1/s times the velocity" if self._rate else ""
        return self.zone.line(f"({force}) m/s2{rate}")


class Drive(Term):
    """A uniform force that holds the mean velocity along it, as OpenFOAM's meanVelocityForce.

    Each substep adds what would close the gap to the target. What the last one still missed of its
    own aim shows the error of the lasting part, the *gradient*.
    """

    kind = "momentum sources"
    writes = ("su",)
    notes = 1

    def __init__(self, zone: Zone, direction: np.ndarray) -> None:
        self.zone = zone
        self._direction = direction
        self._along = as_column(direction)
        self._shares = zone.shares[:, None].astype(float)
        self._gradient = zone.key("gradient")
        self._aim = zone.key("aim")  # and 1 once there is one
        self.states = {self._gradient: 1, self._aim: 2}
        self.recorded = (self._gradient,)
        self.lasting = tuple(self.states)

    def act(self, work: Workspace) -> np.ndarray:
        zone = self.zone
        velocity, scale = (work.parameter(zone.key(key), True) for key in ("velocity", "scale"))
        target = velocity * scale
        mean = np.add.reduce(work.velocity[zone.cells] * self._along) @ self._shares
        gain = work.dt  # of the mean velocity, for a unit force
        if work.has_drag:
            gain = gain * (1 / (1 + work.inertia[zone.cells]) @ self._shares)
        gradient = work.states[self._gradient].T
        aim, has_aim = work.states[self._aim][:, :, None]
        gradient += has_aim * (aim - mean) / gain
        aim[:] = target
        has_aim[:] = 1
        force = gradient + (target - mean) / gain
        work.su[zone.cells] += force.astype(np.float32) * self._along
        return force

    def observe(self, work: Workspace) -> np.ndarray:
        return work.states.get(self._gradient, np.zeros((1, 1))).T

    def readings(self, scales: Scales) -> list[tuple[str, float]]:
        return [(self._gradient, self.zone.least_force(scales) / self.zone.volume)]

    def driven_velocity(self, controls: np.ndarray) -> np.ndarray:
        return self.zone.value(controls, "velocity") * self._direction

    def describe(self, controls: np.ndarray) -> str:
        return self.zone.line(f"holds a mean of {self.zone.value(controls, 'velocity'):.4g} m/s")


class ActuatorDisk(Term):
    """The thrust of momentum theory, spread evenly over its cells.

    Froude's variant has T = 2 A (u.n)^2 a (1 - a), with a = 1 - Cp/Ct and u upstream. That of
    van der Laan et al. (2015) has T = A (u.n)^2 Ct (|u upstream| / |u|)^2 / 2, with u in the disk.
    """

    kind = "momentum sources"
    writes = ("su",)
    notes = 1

    def __init__(
        self,
        zone: Zone,
        direction: np.ndarray,
        area: float,
        monitors: np.ndarray,
        coefficients: tuple[np.ndarray, np.ndarray],
        is_froude: bool,
    ) -> None:
        """`monitors` are cells upstream. Cp and Ct are each (2, rows): against the speed there."""
        self.zone = zone
        self._along = as_column(direction)
        self._per_volume = self._along / np.float32(zone.volume)
        self._area = area
        self.positive = (zone.key("scale"),)
        self._monitors = monitors
        self._coefficients = coefficients
        self._is_froude = is_froude
        self._shares = zone.shares[:, None]

    def act(self, work: Workspace) -> np.ndarray:
        cells = self.zone.cells
        upstream = work.velocity[self._monitors].mean(axis=2, keepdims=True)
        speed = length_of(upstream)
        power, thrust = (np.interp(speed, *curve) for curve in self._coefficients)
        if self._is_froude:
            induction = 1 - power / thrust
            force = 2 * np.add.reduce(upstream * self._along) ** 2 * induction * (1 - induction)
        else:
            in_disk = work.velocity[cells] @ self._shares
            cosine = np.add.reduce(in_disk * self._along) / (length_of(in_disk) + TINY)
            force = thrust * (speed * cosine) ** 2 / 2
        force = (self._area * work.parameter(self.zone.key("scale")) * force).astype(np.float32)
        work.su[cells] -= force * self._per_volume
        return force

    def readings(self, scales: Scales) -> list[tuple[str, float]]:
        return [(self.zone.key("thrust"), NEGLIGIBLE * self._area * scales.speed**2 / 2)]

    def describe(self, controls: np.ndarray) -> str:
        return self.zone.line(f"an actuator disk of {self._area:.4g} m2")


class SpeedLimit(Term):
    kind = "a limit on the velocity"

    def __init__(self, zone: Zone, most: float) -> None:
        self.zone = zone
        self._most = most
        self.positive = (zone.key("scale"),)

    def limit(self, work: Workspace) -> bool:
        cells = self.zone.cells
        velocity = work.velocity[cells]
        most = self._most * work.parameter(self.zone.key("scale"), at_end=True)
        speed = length_of(velocity)
        if not (speed > most).any():
            return False
        work.velocity[cells] = velocity * np.minimum(most / (speed + TINY), 1)
        return True

    def describe(self, controls: np.ndarray) -> str:
        return self.zone.line(f"limits the speed to {self._most:.4g} m/s")
