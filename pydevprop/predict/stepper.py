"""The prediction step, for one member or an ensemble."""

from functools import cached_property

import numpy as np

from ..database.model import Model
from . import loops
from .field import Field, Geometry
from .product import Product
from .search import Library, Search

LANES = 8  # members in a field of an ensemble
GROUP = 4  # members in a kernel product


class Engine:
    """What all predictions from one model share."""

    def __init__(self, model: Model, geometry: Geometry | None = None) -> None:
        self.model = model
        self.geometry = geometry or Geometry(model.mesh)
        self.library = Library(model, self.geometry)
        self._targets: dict[tuple[int, int], np.ndarray] = {}

    @cached_property
    def _own(self) -> "Stepper":
        return Stepper(self, 1, linear=False)

    def target(self, index: int, state: int) -> np.ndarray:
        """What the evolved deviation from a segment's start is added to, flat.

        For the start itself that is the segment's end. For a finer analogue it is the analogue's
        recorded future less its predicted deviation, so every recorded state is followed exactly.
        """
        segment = self.model.segments[index]
        future = segment.series.velocity[state + segment.series.stride].ravel()
        if state == segment.first:
            return future
        if (index, state) not in self._targets:
            own, controls = self._own, segment.series.controls
            own.place(0, segment.series.velocity[state], controls)
            own.segment[0] = index
            own.evolve_deviation(None)
            self._targets[index, state] = future - own.fields[0].flat[: len(future), 0]
        return self._targets[index, state]


class Stepper:
    """Set each member with `place`, then call `look`, then `advance` for each step."""

    def __init__(self, engine: Engine, members: int, linear: bool) -> None:
        self.engine, self.members, self.linear = engine, members, linear
        mesh = self.mesh = engine.model.mesh
        self._lanes = 1 if members == 1 else LANES
        self.fields = [Field(engine.geometry, self._lanes)]
        self.fields += [Field(engine.geometry, LANES, self.fields[0]) for _ in range((members - 1) // LANES)]
        self._where = [(self.fields[m // self._lanes], m % self._lanes) for m in range(members)]
        self._product = Product(mesh, 1 if members == 1 else GROUP)
        self._search = Search(engine.library)
        self.controls = np.zeros((members, mesh.pressure_controls.stop + 1))
        self.segment, self.state = np.zeros((2, members), dtype=int)  # the nearest neighbours
        self.sizes = np.zeros((members, 3, 3))  # see Search.term_sizes
        self.outside = np.zeros(members)  # share of the last step's deviation outside the basis
        self._offset = np.zeros_like(self.controls)  # the controls less the reference's
        self._nu = np.zeros((len(self.fields), self._lanes), np.float32)

    def velocity(self, member: int) -> np.ndarray:
        """(sources, dim), a view that the next step overwrites."""
        field, lane = self._where[member]
        return field.u[: self.mesh.sources, :, lane]

    def place(self, member: int, velocity: np.ndarray, controls: np.ndarray) -> None:
        """Set a member's velocity in the cells, and its controls."""
        self.velocity(member)[:] = self.mesh.with_boundary(velocity[: self.mesh.cells], controls)
        self.controls[member] = controls

    def jump(self, member: int, controls: np.ndarray) -> None:
        """Change a member's controls at once. The fluid answers with a potential flow."""
        change = controls - self.controls[member]
        if change[self.mesh.velocity_controls].any():
            still = np.zeros((self.mesh.cells, self.mesh.dim))
            self.velocity(member)[:] += self._projected(self.mesh.with_boundary(still, change))
        self.controls[member] = controls

    def restore_continuity(self, member: int) -> None:
        """Project a member's deviation. Projecting the sum would move the reference itself."""
        series = self.engine.model.segments[self.segment[member]].series
        nearest = series.velocity[self.state[member]]
        self.velocity(member)[:] = nearest + self._projected(self.velocity(member) - nearest)

    def _projected(self, velocity: np.ndarray) -> np.ndarray:
        self._spare.u[: len(velocity), :, 0] = velocity
        self._spare.project(corrections=3)
        return self._spare.u[: len(velocity), :, 0]

    def peaks(self) -> np.ndarray:
        """Each member's largest speed; not finite if any value is not."""
        return np.concatenate([field.peak() for field in self.fields])[: self.members]

    @cached_property
    def _spare(self) -> Field:
        return Field(self.engine.geometry, 1)

    def look(self) -> None:
        """Find each member's nearest neighbour."""
        for member, (field, lane) in enumerate(self._where):
            if lane == 0:
                field.update_slope()
            self._search.take(field, lane)
            self.segment[member] = index = self._search.segment()
            self.sizes[member] = self._search.term_sizes()
            first = self.engine.model.segments[index].first
            self.state[member] = first if self.linear else self._search.analogue(index)

    def advance(self, later: np.ndarray | None = None) -> None:
        """One step. `later` holds the controls at its middle and end, as (2, members, controls)."""
        self.evolve_deviation(later)
        for member, (field, lane) in enumerate(self._where):
            target = self.engine.target(int(self.segment[member]), int(self.state[member]))
            loops.add_to_lane(target, 1.0, field.flat, lane)
        if later is not None:
            self.controls[:] = later[1]
        for member, (field, lane) in enumerate(self._where):  # rounding must not pile up there
            self._boundary(field)[:, lane] = self.controls[member, self.mesh.velocity_controls]
        self.look()

    def _boundary(self, field: Field) -> np.ndarray:
        return field.flat[self.mesh.cells * self.mesh.dim : self.mesh.sources * self.mesh.dim]

    def evolve_deviation(self, later: np.ndarray | None) -> None:
        """Replace each velocity by its deviation from the segment's reference, a step later."""
        segments = self.engine.model.segments
        for member, (field, lane) in enumerate(self._where):
            segment = segments[self.segment[member]]
            loops.add_to_lane(segment.series.velocity[segment.first].ravel(), -1.0, field.flat, lane)
            np.subtract(self.controls[member], segment.series.controls, out=self._offset[member])
        self._nu.flat[: self.members] = self._offset[:, -1]
        self._half_step()

        impulses: dict[Field, np.ndarray] = {}
        for index in set(self.segment.tolist()):
            sharing = np.flatnonzero(self.segment == index)
            for first in range(0, len(sharing), self._product.lanes):
                self._apply_kernel(index, sharing[first : first + self._product.lanes], later, impulses)

        if later is not None:
            change = later[1] - self.controls
            self._nu.flat[: self.members] += change[:, -1]
            for member, (field, lane) in enumerate(self._where):
                self._boundary(field)[:, lane] += change[member, self.mesh.velocity_controls]
        for field in self.fields:
            field.project(on_open=impulses.get(field))
        self._half_step()

    def _half_step(self) -> None:
        if not self.linear:
            for field, nu in zip(self.fields, self._nu, strict=True):
                field.transport_itself(self.engine.model.step / 2, nu)

    def _apply_kernel(self, index: int, group: np.ndarray, later: np.ndarray | None, impulses: dict[Field, np.ndarray]) -> None:
        mesh, product, kernel = self.mesh, self._product, self.engine.model.segments[index].kernel
        for slot, member in enumerate(group):
            field, lane = self._where[member]
            loops.copy_lane(field.flat, lane, product.x, slot, mesh.sources * mesh.dim)
        product.apply(kernel)
        self.outside[group] = product.outside[: len(group)]

        drive = kernel.drive
        if drive and (later is not None or self._offset[group, mesh.pressure_controls.start :].any()):
            now, held = self.controls[group], self._offset[group]
            middle, end = (now, now) if later is None else later[:, group]
            ramp, arch = end - now, middle - (now + end) / 2
            shapes = drive.shapes
            amounts = [shapes[-drive.held :] @ held.T, shapes @ ramp.T, shapes @ arch.T]
            product.add_drive(drive.response, np.concatenate(amounts))
            # Pressure that the shapes do not hold acts as one impulse at the step's end.
            mean = held + ramp / 2 + arch * 2 / 3
            missed = (mean - mean @ shapes.T @ shapes)[:, mesh.pressure_controls]
            for member, pressure in zip(group, missed, strict=True):
                if pressure.any():
                    field, lane = self._where[member]
                    impulse = impulses.setdefault(field, np.zeros((len(pressure), field.lanes)))
                    impulse[:, lane] = pressure * self.engine.model.step

        for slot, member in enumerate(group):
            field, lane = self._where[member]
            loops.copy_lane(product.y, slot, field.flat, lane, mesh.cells * mesh.dim)
