"""The prediction step, for one member or an ensemble."""

from functools import cached_property

import numpy as np

from ..database.model import Model
from . import loops
from .field import Field, Geometry
from .product import Product
from .search import CHUNK, SHORTLIST, Library, Search
from .simd import zeros

LANES = CHUNK  # members in a field of an ensemble
GROUP = 4  # members in a kernel product


class Engine:
    """What all predictions from one model share."""

    def __init__(self, model: Model, geometry: Geometry | None = None) -> None:
        self.model = model
        self.geometry = geometry or Geometry(model.mesh)
        self.library = Library(model, self.geometry)
        self.starts = np.array([s.series.velocity[s.first].ravel() for s in model.segments])
        self.controls = np.array([segment.series.controls for segment in model.segments])
        self.targets = zeros(self.library.size, self.starts.shape[1])  # filled as they are needed
        self._rows: dict[tuple[int, int], int] = {}

    @cached_property
    def _own(self) -> "Stepper":
        return Stepper(self, 1, linear=False)

    def target(self, index: int, state: int) -> int:
        """The row of `targets` that the evolved deviation from a segment's start is added to.

        For the start itself that is the segment's end. For a finer analogue it is the analogue's
        recorded future less its predicted deviation, so every recorded state is followed exactly.
        """
        if (index, state) not in self._rows:
            segment, row = self.model.segments[index], len(self._rows)
            self.targets[row] = segment.series.velocity[state + segment.series.stride].ravel()
            if state != segment.first:
                own = self._own
                own.place(0, segment.series.velocity[state], segment.series.controls)
                own.segment[0] = index
                own.evolve_deviation(None)
                self.targets[row] -= own.velocity(0).ravel()
            self._rows[index, state] = row
        return self._rows[index, state]


class Stepper:
    """Set each member with `place`, then call `look`, then `advance` for each step."""

    def __init__(self, engine: Engine, members: int, linear: bool) -> None:
        self.engine, self.members, self.linear = engine, members, linear
        mesh = self.mesh = engine.model.mesh
        self._lanes = 1 if members == 1 else LANES
        values = zeros(-(-members // self._lanes), mesh.nodes, mesh.dim, self._lanes)
        self._values = values.reshape(len(values), -1, self._lanes)
        self.fields = [Field(engine.geometry, self._lanes, values[0])]
        self.fields += [Field(engine.geometry, LANES, u, self.fields[0]) for u in values[1:]]
        self._members = [
            slice(first, first + self._lanes) for first in range(0, members, self._lanes)
        ]
        self._where = [(self.fields[m // self._lanes], m % self._lanes) for m in range(members)]
        self._product = Product(mesh, 1 if members == 1 else GROUP)
        self._search = Search(engine.library)
        self.controls = np.zeros((members, mesh.pressure_controls.stop + 1))
        self.segment, self.state = np.zeros((2, members), dtype=int)  # the nearest neighbours
        self._rows = np.zeros(members, dtype=int)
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
        search, segments = self._search, self.engine.model.segments
        at_once = self.linear and self.members > 1 and len(segments) <= SHORTLIST
        for member, (field, lane) in enumerate(self._where):
            if lane == 0:
                field.update_slope()
                nearest = search.segments(field) if at_once else None
            if nearest is None:
                search.take(field, lane)
            self.segment[member] = index = search.segment() if nearest is None else nearest[lane]
            self.state[member] = segments[index].first if self.linear else search.analogue(index)

    def advance(self, later: np.ndarray | None = None) -> None:
        """One step. `later` holds the controls at its middle and end, as (2, members, controls)."""
        self.evolve_deviation(later)
        for member in range(self.members):
            self._rows[member] = self.engine.target(self.segment[member], self.state[member])
        if later is not None:
            self.controls[:] = later[1]
        for field, members in zip(self.fields, self._members, strict=True):
            loops.add_rows(self.engine.targets, self._rows[members], 1.0, field.flat)
            exact = self.controls[members, self.mesh.velocity_controls]  # rounding must not pile up
            self._boundary(field)[:, : len(exact)] = exact.T
        self.look()

    def _boundary(self, field: Field) -> np.ndarray:
        return field.flat[self.mesh.cells * self.mesh.dim : self.mesh.sources * self.mesh.dim]

    def evolve_deviation(self, later: np.ndarray | None) -> None:
        """Replace each velocity by its deviation from the segment's reference, a step later."""
        for field, members in zip(self.fields, self._members, strict=True):
            loops.add_rows(self.engine.starts, self.segment[members], -1.0, field.flat)
        self.engine.controls.take(self.segment, axis=0, out=self._offset, mode="clip")
        np.subtract(self.controls, self._offset, out=self._offset)
        self._nu.flat[: self.members] = self._offset[:, -1]
        self._half_step()

        impulses = self._apply_kernels(later)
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

    def _apply_kernels(self, later: np.ndarray | None) -> dict[Field, np.ndarray]:
        """Returns the pressure impulses on the open faces that are still to be applied."""
        impulses: dict[Field, np.ndarray] = {}
        for index in set(self.segment.tolist()):
            sharing = np.flatnonzero(self.segment == index)
            for first in range(0, len(sharing), self._product.lanes):
                self._apply_kernel(
                    index, sharing[first : first + self._product.lanes], later, impulses
                )
        return impulses

    def _apply_kernel(
        self,
        index: int,
        group: np.ndarray,
        later: np.ndarray | None,
        impulses: dict[Field, np.ndarray],
    ) -> None:
        mesh, product, kernel = self.mesh, self._product, self.engine.model.segments[index].kernel
        loops.exchange(self._values, group, mesh.sources * mesh.dim, product.x, False)
        product.apply(kernel)

        drive = kernel.drive
        if drive and (
            later is not None or self._offset[group, mesh.pressure_controls.start :].any()
        ):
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

        loops.exchange(self._values, group, mesh.cells * mesh.dim, product.y, True)
