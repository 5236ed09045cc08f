"""The kernel steps: the paper's linear one, and the split one with its nonlinear half steps."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..base.tuning import SHORTLIST
from ..linalg.compiled.loops import from_lanes, to_lanes
from ..linalg.compiled.simd import zeros
from ..physics.flow import Flow, Inputs, Nearest, recorded_flow
from ..solver.velocity_lanes import VelocityLanes
from .compiled import loops
from .product import Product
from .search import CHUNK, Search
from .tables import KernelTables

LANES = CHUNK  # members in a field of an ensemble
GROUP = 4  # members in a kernel product

# Is told each stage that has just ended, and may ask for a member's (velocity nodes, dim) values.
Watcher = Callable[[str, Callable[[int], np.ndarray]], None]


class KernelStep:
    """A `Step` for up to `members` flows. docs/method.md has a diagram of it."""

    def __init__(
        self,
        tables: KernelTables,
        members: int,
        *,
        half_steps: bool,
        watcher: Watcher | None = None,
    ) -> None:
        self._tables = tables
        self._half_steps = half_steps
        self._watcher = watcher
        mesh = self._mesh = tables.propagators.mesh
        self._lanes = 1 if members == 1 else LANES
        values = zeros(-(-members // self._lanes), mesh.nodes, mesh.dim, self._lanes)
        self._values = values.reshape(len(values), -1, self._lanes)
        self._fields = [VelocityLanes(tables.packed_mesh, self._lanes, values[0])]
        self._fields += [
            VelocityLanes(tables.packed_mesh, LANES, u, self._fields[0]) for u in values[1:]
        ]
        self._rows = zeros(self._lanes, mesh.velocity_nodes * mesh.dim)
        self._product = Product(mesh, 1 if members == 1 else GROUP)
        self._search = Search(tables.library)

    def __call__(self, flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]:
        tables = self._tables
        seconds = tables.propagators.step
        known = [flow.nearest for flow in flows if flow.nearest]
        if len(known) < len(flows):
            self._load(flows, None)
            known = self._find_nearest(len(flows))
        segments = np.array([nearest.segment for nearest in known])
        rows = np.array([self._target(nearest) for nearest in known])
        # At the start, the middle and the end of the step.
        controls = np.array([flow.controls for flow in flows])[None].repeat(3, axis=0)
        for member, (flow, at) in enumerate(zip(flows, inputs, strict=True)):
            if at:
                controls[1:, member] = at(flow.time + seconds / 2), at(flow.time + seconds)

        self._load(flows, segments)
        self._evolve(segments, controls - tables.controls[:, segments])
        velocity = np.empty((len(flows), self._mesh.velocity_nodes, self._mesh.dim), np.float32)
        for field, members in self._groups(len(flows)):
            loops.add_rows(tables.targets, rows[members], field.flat)
            exact = controls[2, members, self._mesh.controls["velocity"]]  # so no rounding piles up
            self._boundary(field)[:, : len(exact)] = exact.T
            from_lanes(field.flat, velocity[members].reshape(len(exact), -1))
        self._ended("other")
        found = self._find_nearest(len(flows))
        self._ended("search")
        return [
            Flow(flow.time + seconds, controls[2, i].copy(), {"U": velocity[i]}, found[i])
            for i, flow in enumerate(flows)
        ]

    def _groups(self, count: int) -> list[tuple[VelocityLanes, slice]]:
        firsts = range(0, count, self._lanes)
        return [(self._fields[f // self._lanes], slice(f, f + self._lanes)) for f in firsts]

    def _member(self, member: int) -> np.ndarray:
        group, lane = divmod(member, self._lanes)
        return self._fields[group].u[: self._mesh.velocity_nodes, :, lane]

    def _boundary(self, field: VelocityLanes) -> np.ndarray:
        mesh = self._mesh
        return field.flat[mesh.cells * mesh.dim : mesh.velocity_nodes * mesh.dim]

    def _ended(self, stage: str) -> None:
        if self._watcher:
            self._watcher(stage, self._member)

    def _load(self, flows: Sequence[Flow], segments: np.ndarray | None) -> None:
        """Put the velocities into the lanes; with `segments`, their deviations from those."""
        for field, members in self._groups(len(flows)):
            rows = self._rows[: len(flows[members])]
            for member, row in enumerate(rows, members.start):
                origin = 0 if segments is None else self._tables.starts[segments[member]]
                np.subtract(flows[member].velocity.ravel(), origin, out=row)
            to_lanes(rows, field.flat)

    def _find_nearest(self, count: int) -> list[Nearest]:
        search = self._search
        segments = self._tables.propagators.segments
        found = []
        at_once = not self._half_steps and self._lanes > 1 and len(segments) <= SHORTLIST
        for field, members in self._groups(count):
            field.update_slope()
            lanes = len(range(count)[members])
            if at_once:
                indices = search.segments(field)[:lanes].tolist()
                found += [Nearest(index, segments[index].first) for index in indices]
                continue
            for lane in range(lanes):
                search.take(field, lane)
                index = search.segment()
                if self._half_steps:
                    found.append(search.within(index))
                else:
                    found.append(Nearest(index, segments[index].first))
        return found

    @cached_property
    def _single(self) -> "KernelStep":
        return KernelStep(self._tables, 1, half_steps=True)

    def _target(self, nearest: Nearest) -> int:
        """The row of the tables' targets for a recorded state.

        For a segment's start that is its end. For a finer analogue it is the analogue's recorded
        future less its predicted deviation, so every recorded state is followed exactly.
        """
        tables = self._tables
        segment = tables.propagators.segments[nearest.segment]
        state = nearest.state if self._half_steps else segment.first
        row = tables.library.row(nearest.segment, state)
        if not tables.has_target[row]:
            future = segment.series.velocity[state + segment.series.stride]
            if state != segment.first:
                future = future - self._single.deviation_of(Nearest(nearest.segment, state))
            tables.targets[row] = future.ravel()
            tables.has_target[row] = True
        return row

    def deviation_of(self, recorded: Nearest) -> np.ndarray:
        """A recorded state's deviation from its segment's reference, a step later."""
        series = self._tables.propagators.segments[recorded.segment].series
        segments = [recorded.segment]
        self._load([recorded_flow(series, recorded.state)], np.array(segments))
        own = series.controls_through(recorded.state)[:, None]
        self._evolve(np.array(segments), own - self._tables.controls[:, segments])
        return self._member(0).copy()

    def _evolve(self, segments: np.ndarray, offsets: np.ndarray) -> None:
        """Advance the deviations. `offsets` is (3, members, controls), less the references'."""
        layout = self._mesh.controls
        groups = self._groups(len(segments))
        self._ended("other")
        self._half_step(layout.view(offsets[0], "nu"))
        self._ended("nonlinear")
        impulses = np.zeros((len(self._fields) * self._lanes, *layout.shapes["pressure"]))
        for index in set(segments.tolist()):
            sharing = np.flatnonzero(segments == index)
            for first in range(0, len(sharing), self._product.lanes):
                group = sharing[first : first + self._product.lanes]
                impulses[group] = self._apply_kernel(index, group, offsets[:, group])
        self._ended("kernel")
        for field, members in groups:
            given = offsets[2, members, layout["velocity"]]
            self._boundary(field)[:, : len(given)] = given.T
            field.project(on_open=impulses[members].T if impulses[members].any() else None)
        self._ended("pressure")
        self._half_step(layout.view(offsets[2], "nu"))
        self._ended("second nonlinear")

    def _half_step(self, nu: np.ndarray) -> None:
        if not self._half_steps:
            return
        for field, members in self._groups(len(nu)):
            per_lane = np.zeros(self._lanes)
            per_lane[: len(nu[members])] = nu[members]
            field.transport_itself(self._tables.propagators.step / 2, per_lane)

    def _apply_kernel(
        self, index: int, group: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray | float:
        """Returns the pressure impulses on the open faces that are still to be applied."""
        mesh = self._mesh
        product = self._product
        kernel = self._tables.propagators.segments[index].kernel
        loops.exchange(self._values, group, mesh.velocity_nodes * mesh.dim, product.x, False)
        product.apply(kernel)
        impulse: np.ndarray | float = 0.0
        held, middle, end = offsets
        beyond_velocity = held[:, mesh.controls["velocity"].stop :].any()
        if kernel.drive and (beyond_velocity or (offsets[1:] != held).any()):
            ramp = end - held
            arch = middle - (held + end) / 2
            shapes = kernel.drive.shapes
            amounts = [shapes[-kernel.drive.held :] @ held.T, shapes @ ramp.T, shapes @ arch.T]
            product.add_drive(kernel.drive.response, np.concatenate(amounts))
            # Pressure that the shapes do not hold acts as one impulse at the step's end.
            mean = held + ramp / 2 + arch * 2 / 3
            missed = mesh.controls.view(mean - mean @ shapes.T @ shapes, "pressure")
            impulse = missed * self._tables.propagators.step
        loops.exchange(self._values, group, mesh.cells * mesh.dim, product.y, True)
        return impulse
