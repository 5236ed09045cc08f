"""What there is to see in a flow: its bodies or its passage, and the planes that show them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..mesh.mesh import Patch
from ..mesh.scales import centroid, find_bodies, inflow
from ..openfoam.case import Case

# The part of a wake that is drawn, in the body's widths.
_UPSTREAM = 2.0
_DOWNSTREAM = 11.0
_BESIDE = 2.5


@dataclass(frozen=True)
class Plane:
    axes: tuple[int, int]  # drawn to the right, and upwards
    depth: float  # m, along the third axis
    extent: tuple[float, float, float, float]  # m: left, right, bottom, top
    where: str = ""  # in words; a 2D flow needs none


def listed(names: list[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def _force(wall: Mapping[str, Any], speed: float) -> float:
    """m4/s2: the root mean square of the whole force, from a wall's statistics."""
    speed = wall.get("reference_speed", speed)
    swing = np.hypot(wall["rms_cd"], wall["rms_cl"]) * speed**2 * wall["reference_area"] / 2
    return float(np.hypot(np.linalg.norm(wall["mean_force"]), swing))


class Scene:
    def __init__(self, case: Case) -> None:
        self.case = case
        mesh = case.mesh
        self._mesh = mesh
        self._direction = mesh.expand(case.scales.direction)
        self._along = int(np.abs(self._direction).argmax())
        self.bodies = find_bodies(mesh, inflow(mesh, case.controls), case.scales.direction)

    def _walls_among(self, nodes: np.ndarray) -> list[str]:
        mesh = self._mesh
        return [w.name for w in mesh.walls if np.isin(np.r_[mesh.nodes_of(w)], nodes).any()]

    @cached_property
    def duct_walls(self) -> list[str]:
        """Those that hold no part of a body."""
        of_bodies = {name for body in self.bodies for name in self._walls_among(body)}
        return [wall.name for wall in self._mesh.walls if wall.name not in of_bodies]

    @cached_property
    def internal(self) -> bool:
        """Whether the flow passes from inlets to outlets between walls.

        A slip side is the far field where there is a body, and otherwise a plane of symmetry.
        """
        mesh = self._mesh
        if not mesh.with_role("open") or any(patch.far_field for patch in mesh.patches):
            return False
        if self.bodies and any(not patch.wall for patch in mesh.with_role("slip")):
            return False
        return len(mesh.wall_nodes) > sum(map(len, self.bodies))

    @property
    def has_coefficients(self) -> bool:
        """Whether drag and lift mean something: in an empty passage they have no direction."""
        return bool(self.bodies) or not self.internal

    def most_loaded_wall(self, summary: Mapping[str, Any]) -> str | None:
        """The body with the largest force; or the wall, where there is no body."""
        walls = summary["walls"]
        ducts = set(self.duct_walls)
        names = [name for name, wall in walls.items() if set(wall.get("patches", [name])) - ducts]
        speed = summary["reference_speed"]
        return max(names or walls, key=lambda name: _force(walls[name], speed), default=None)

    @cached_property
    def box(self) -> np.ndarray:
        """(2, 3) the corners of what is drawn: all of the mesh, or the bodies and their wakes."""
        position = self._mesh.position
        low = position.min(axis=0)
        high = position.max(axis=0)
        if self.bodies:
            length = self.case.scales.length
            surface = position[np.concatenate(self.bodies)]
            ends = [surface + far * length * self._direction for far in (-_UPSTREAM, _DOWNSTREAM)]
            margin = np.where(np.arange(3) == self._along, 0, _BESIDE * length)
            low = np.maximum(low, np.vstack(ends).min(axis=0) - margin)
            high = np.minimum(high, np.vstack(ends).max(axis=0) + margin)
        return np.array([low, high])

    @cached_property
    def planes(self) -> list[Plane]:
        """The one of a 2D flow or a wedge; or one normal to each axis, the most telling first."""
        mesh = self._mesh
        sideways = np.abs(mesh.expand(self.case.scales.across))
        sideways[self._along] = -1
        lift_axis = int(sideways.argmax())
        span_axis = 3 - self._along - lift_axis
        if mesh.dim < 3:
            axes = (self._along, lift_axis)
            left, right, bottom, top = self.box[:, axes].T.ravel()
            return [Plane(axes, mesh.position[0, span_axis], (left, right, bottom, top))]
        if mesh.wedges:
            normal = int(np.abs(mesh.area[mesh.faces_of(mesh.wedges[0])].sum(axis=0)).argmax())
            return [self._plane(normal, mesh.position[0, normal], "through the axis")]
        if self.bodies:
            return [*map(self._through_bodies, (span_axis, lift_axis)), self._across_wake()]
        best = [self._through_passage(normal) for normal in (span_axis, lift_axis, self._along)]
        return [plane for _, plane in sorted(best, key=lambda each: each[0], reverse=True)]

    @cached_property
    def _cell_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """(cells, 3) the lowest and highest coordinates of each cell's face centres."""
        mesh = self._mesh
        inner = slice(mesh.inner_faces)
        cells = np.concatenate([mesh.owner, mesh.neighbour[inner]])
        faces = mesh.position[cells] + np.vstack([mesh.from_owner, mesh.from_neighbour[inner]])
        low = mesh.position[: mesh.cells].copy()
        high = low.copy()
        np.minimum.at(low, cells, faces)
        np.maximum.at(high, cells, faces)
        return low, high

    def _cut(self, normal: int, near: float) -> tuple[float, np.ndarray]:
        """The depth of the nearest cell centre, and the cells there. No cut runs along faces."""
        centres = self._mesh.position[: self._mesh.cells, normal]
        depth = float(centres[np.abs(centres - near).argmin()])
        low, high = self._cell_bounds
        return depth, np.flatnonzero((low[:, normal] <= depth) & (depth <= high[:, normal]))

    def cells_on(self, plane: Plane) -> np.ndarray:
        if self._mesh.dim < 3 or self._mesh.wedges:
            return np.arange(self._mesh.cells)
        return self._cut(3 - sum(plane.axes), plane.depth)[1]

    def _plane(self, normal: int, near: float, words: str) -> Plane:
        depth, cells = self._cut(normal, near)
        low = np.maximum(self.box[0], self._cell_bounds[0][cells].min(axis=0))
        high = np.minimum(self.box[1], self._cell_bounds[1][cells].max(axis=0))
        right, up = (axis for axis in range(3) if axis != normal)
        size = high - low
        is_tall = size[up] > 2 * size[right]
        if (self.bodies and up == self._along) or (not self.bodies and is_tall):
            right, up = up, right
        # Enough digits to find the plane again, and none of the rounding in a zero.
        digits = 4 - int(np.log10(size.max()))
        where = f"the plane {'xyz'[normal]} = {round(depth, digits):z.10g} m, {words}"
        return Plane((right, up), depth, (low[right], high[right], low[up], high[up]), where)

    def _through_bodies(self, normal: int) -> Plane:
        """Through the centre of one body, such that it cuts as much of them all as it can."""
        mesh = self._mesh
        depths = [mesh.position[body, normal] for body in self.bodies]
        low = np.array([each.min() for each in depths])
        high = np.array([each.max() for each in depths])
        to_face = mesh.inner_faces - mesh.cells
        areas = np.array([mesh.face_size[body + to_face].sum() for body in self.bodies])
        middle = max((low + high) / 2, key=lambda depth: areas @ ((low <= depth) & (depth <= high)))
        cut = [self.bodies[i] for i in np.flatnonzero((low <= middle) & (middle <= high))]
        names = self._walls_among(np.concatenate(cut))
        return self._plane(normal, middle, f"through {listed(names)}")

    def _across_wake(self) -> Plane:
        """One width behind the last body."""
        depths = self._mesh.position[np.concatenate(self.bodies), self._along]
        sign = np.sign(self._direction[self._along])
        behind = sign * ((sign * depths).max() + self.case.scales.length)
        return self._plane(self._along, behind, "across the wake")

    def _drives(self, patch: Patch) -> bool:
        """Whether it is an inlet, an outlet or a moving wall."""
        return not patch.wall or bool(self.case.controls[self._mesh.controls_of(patch)].any())

    def _through_passage(self, normal: int) -> tuple[tuple[float, ...], Plane]:
        """The best plane with this normal, and its merit.

        It passes through the most inlets, outlets and moving walls, and so through a junction of
        theirs. Then it lies along the flow, crosses the most walls, and holds the most fluid.
        """
        mesh = self._mesh
        patches = [patch for patch in mesh.with_role("fixed", "open") if patch.size]
        middles = np.array([centroid(mesh, patch)[normal] for patch in patches])
        spans = np.array([np.ptp(mesh.position[mesh.nodes_of(p), normal]) for p in patches])
        drives = np.array([self._drives(patch) for patch in patches], dtype=bool)
        is_flat = spans < 1e-6 * np.ptp(self.box[:, normal])
        low, high = self._cell_bounds
        sections = mesh.volume / (high - low)[:, normal]

        def crossed(depth: float) -> np.ndarray:
            return ~is_flat & (np.abs(middles - depth) <= spans / 4)

        def merit(depth: float) -> tuple[float, ...]:
            area = sections[self._cut(normal, depth)[1]].sum()
            met = crossed(depth)
            return ((met & drives).sum(), normal != self._along, met.sum(), float(f"{area:.3g}"))

        centre = np.average(mesh.position[: mesh.cells, normal], weights=mesh.volume)
        depth = max([*middles[drives & ~is_flat], centre], key=merit)
        names = [patches[i].name for i in np.flatnonzero(crossed(depth) & drives)]
        words = f"through {listed(names)}" if names else "through the middle"
        return merit(depth), self._plane(normal, depth, words)
