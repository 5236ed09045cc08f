"""A turbulence model on the arrays of the compiled loops."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ..linalg.compiled.simd import blocks, field, single, zeros
from ..physics.turbulence.inlets import BACKFLOW, CALCULATED, VALUE
from ..physics.turbulence.model import SMALL, Local, Resolved
from ..physics.turbulence.term import SolvedTurbulence
from ..physics.turbulence.walls import AtWall
from .compiled import turbulence as loops
from .direct_mesh import DirectMesh, Packed
from .side_tables import side_tables
from .viscosity_lanes import ViscosityLanes

CHUNK = 16_384  # values that a model takes at a time, so that its temporaries stay in the cache
HELD = 1e20  # 1/s: the sink that holds a wall function's value in its cell
_OF_GRADIENTS = loops.Invariants._fields


class TurbulenceLanes:
    """A `LocalViscosity`. Its arrays are (nodes, lanes), at the places of the `DirectMesh`."""

    def __init__(self, laid_out: DirectMesh, packed: Packed, viscosity: ViscosityLanes) -> None:
        assert laid_out.turbulence
        self._term: SolvedTurbulence = laid_out.turbulence
        self._model = model = self._term.model
        self._laid_out = laid_out
        self._viscosity = viscosity
        self._mesh = mesh = laid_out.packed_mesh.mesh
        self._lanes = lanes = viscosity.lanes
        self._pack = packed.pack
        self._cells = packed.cells
        self._count = len(model.fields)
        self._names = (*model.fields, "nut")
        self._values = zeros(len(self._names), mesh.nodes, lanes)
        self._balances = zeros(3, self._count, mesh.nodes, lanes)
        self._timing = zeros(3, lanes)
        arrays = dict(zip(self._names, self._values, strict=True))
        for name in ("nu", "shear2", "trace", "production", *model.needs):
            arrays[name] = zeros(mesh.nodes, lanes)
        self._lengths = {name: self._on_nodes(name) for name in self._term.lengths}
        for name in self._lengths.keys() & arrays.keys():
            arrays[name][:] = self._lengths[name]
        self._at = Local(**arrays)
        rows = max(1, CHUNK // lanes)
        self._chunks = [
            (part, Local(**{name: values[part] for name, values in arrays.items()}))
            for part in (np.s_[first : first + rows] for first in range(0, mesh.nodes, rows))
        ]
        none = zeros(0, lanes)
        self._invariants = loops.Invariants(
            *(self._scalars(arrays.get(name, none)) for name in _OF_GRADIENTS)
        )
        self._set_up_boundary()
        self._value_blocks = self._by_field(self._values)
        if self._count:
            self._set_up_transport()

    def _scalars(self, array: np.ndarray) -> np.ndarray:
        return blocks(array, 1, 1, self._lanes)

    def _by_field(self, array: np.ndarray) -> np.ndarray:
        return self._scalars(array).reshape(len(array), -1)

    def _on_nodes(self, name: str) -> np.ndarray:
        """(nodes, 1) one of the term's lengths."""
        mesh = self._mesh
        found = self._term.lengths[name][mesh.adjacent_cell[self._laid_out.node_at]]
        if name == "delta":
            found[mesh.cells : mesh.coupled_nodes.start] = SMALL
        return found.astype(np.float32)[:, None]

    def _set_up_boundary(self) -> None:
        term = self._term
        place_of = self._laid_out.place_of
        kinds = np.array([term.given[name].kinds for name in self._names])
        self._given = zeros(*kinds.shape, self._lanes)
        self._controls = np.zeros(0)
        is_value, is_backflow, is_calculated = (
            single(kinds == kind, 1, 1, 1).reshape(len(kinds), -1)
            for kind in (VALUE, BACKFLOW, CALCULATED)
        )
        mesh = self._mesh
        self._boundary = loops.Boundary(
            self._by_field(self._given),
            is_value,
            is_backflow,
            is_calculated,
            self._scalars(self._viscosity.flux[self._laid_out.inner_faces :]),
            place_of[mesh.adjacent_cell[mesh.cells : mesh.coupled_nodes.start]],
            self._laid_out.edges.beyond,
        )
        self._beside_walls = place_of[term.walls.adjacent]
        self._held_cells = place_of[term.walls.cells]
        self._with_law = term.walls.nodes[term.walls.has_law] - self._mesh.cells
        self._has_wall_work = len(self._with_law) or len(self._held_cells) or term.van_driest
        if term.nearest_wall is not None:
            self._nearest_wall = term.nearest_wall[self._laid_out.node_at[: self._mesh.cells]]

    def _set_up_transport(self) -> None:
        laid_out = self._laid_out
        mesh = self._mesh
        lanes = self._lanes
        schemes = self._term.schemes
        self._schemes = tuple(laid_out.scheme_for(schemes[i]) for i in (0, -1))
        self._cells, self._sides = side_tables(laid_out, self._cells, self._pack, self._schemes)
        slopes = field(self._count * mesh.nodes, mesh.dim, 1, lanes)
        couplings = zeros(self._count, len(self._cells.node), self._pack * lanes)
        sums, pivots, shares = map(self._scalars, zeros(3, len(laid_out.lines.cell), lanes))
        diffusivities, sources, sinks = map(self._by_field, self._balances)
        self._transport = loops.Transport(
            values=self._value_blocks,
            slopes=slopes.reshape(self._count, -1),
            diffusivities=diffusivities,
            sources=sources,
            sinks=sinks,
            changes=self._by_field(zeros(self._count, mesh.nodes, lanes)),
            couplings=blocks(couplings, 1, 1, self._pack * lanes).reshape(self._count, -1),
            flux=self._scalars(self._viscosity.flux),
            timing=self._scalars(self._timing),
            sums=sums,
            pivots=pivots,
            shares=shares,
            least=np.float32(SMALL),
            most_skew=np.float32(schemes[0].most_skew or 0),
        )

    def load(self, fields: Sequence[Mapping[str, np.ndarray]], controls: np.ndarray) -> None:
        """For each lane. A flow that lacks a field has the case's own, or else the model's nut."""
        node_at = self._laid_out.node_at
        cells = node_at[: self._mesh.cells]
        for lane, own in enumerate(fields):
            for name, values in zip(self._model.fields, self._values, strict=False):
                found = own.get(name, self._term.start[name])[cells]
                values[: len(cells), lane] = np.maximum(found, SMALL)
            self._at.nut[:, lane] = own["nut"][node_at] if "nut" in own else 0
        self._set_controls(controls)
        if (lacking := np.array(["nut" not in own for own in fields])).any():
            self.update(lacking, np.zeros(self._lanes), np.ones(self._lanes), controls)
        else:
            self._viscosity.spread(self._at.nut)

    def fields(self, lane: int) -> dict[str, np.ndarray]:
        place_of = self._laid_out.place_of
        cells = place_of[: self._mesh.cells]
        found = {
            name: values[:, lane].take(cells)
            for name, values in zip(self._model.fields, self._values, strict=False)
        }
        return found | {"nut": self._at.nut[:, lane].take(place_of)}

    def _set_controls(self, controls: np.ndarray) -> None:
        if controls is self._controls or np.array_equal(controls, self._controls):
            return
        self._controls = controls
        given = self._term.given_under(controls)
        self._given[:] = [given[name] for name in self._names]
        nu = self._mesh.controls.view(controls, "nu").astype(np.float32)
        if not np.array_equal(nu, self._at.nu[0]):
            self._at.nu[:] = nu

    def _fill_boundary(self, first: int, last: int) -> None:
        loops.fill_boundary(self._boundary, self._value_blocks, first, last)

    def _follow_flow(self) -> None:
        """At the inlets that do."""
        cmu = getattr(self._model, "Cmu", 0.09)
        first = self._mesh.cells
        for inlet in self._term.inlets:
            row = self._names.index(inlet.field)
            if inlet.cells is not None:
                values = self._values[row][self._laid_out.place_of[inlet.cells]]
            elif inlet.field == "k":
                values = inlet.of_speed((self._viscosity.velocity[inlet.nodes] ** 2).sum(axis=1))
            else:
                self._fill_boundary(self._count - 1, self._count)
                values = inlet.of_k(self._at.k[inlet.nodes], cmu)
            self._given[row, inlet.nodes - first] = np.maximum(values, SMALL)

    def _at_walls(self) -> AtWall:
        nodes = self._term.walls.nodes
        velocity = self._viscosity.velocity
        slip = velocity.take(self._beside_walls, axis=0) - velocity.take(nodes, axis=0)
        slip = slip[:, : self._mesh.dim]
        speed = np.sqrt(np.einsum("fil,fil->fl", slip, slip))
        nut = self._at.nut.take(nodes, axis=0)
        return AtWall(self._k_at_walls(), slip, speed, self._at.nu[0], nut)

    def _k_at_walls(self) -> np.ndarray:
        """No wall function takes it from a model that has none."""
        return self._values[self._count - 1].take(self._beside_walls, axis=0)

    def _damp_delta(self, at_walls: AtWall) -> None:
        assert self._term.van_driest
        cells = np.s_[: self._mesh.cells]
        y = self._lengths["y"][cells]
        per_length = self._term.walls.friction_velocity(at_walls) / at_walls.nu
        damped = self._term.van_driest.width(y, y * per_length.take(self._nearest_wall, axis=0))
        np.minimum(self._lengths["delta"][cells], damped + SMALL, out=self._at.delta[cells])

    @cached_property
    def _filter(self) -> np.ndarray:
        mesh = self._mesh
        operators = self._laid_out.packed_mesh.operators
        by_area = abs(operators.outward).multiply(mesh.face_size).tocsr()
        means = by_area.multiply(1 / by_area.sum(axis=1)[:, None]).tocsr() @ operators.interpolate
        node_at = self._laid_out.node_at
        return means.tocsr()[mesh.adjacent_cell[node_at]][:, node_at]

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        by_node = np.moveaxis(values, -2, 0)
        found = self._filter @ by_node.reshape(len(by_node), -1)
        return np.ascontiguousarray(np.moveaxis(found.reshape(by_node.shape), 0, -2))

    def _resolved(self) -> Resolved:
        velocity = self._viscosity.velocity[:, : self._mesh.dim].swapaxes(0, 1)
        return Resolved(velocity, np.moveaxis(self._viscosity.gradients(), 0, 2), self._filtered)

    def _advance(self, seconds: np.ndarray, cfd_step: np.ndarray, at_walls: AtWall | None) -> None:
        """The fields, by so many seconds."""
        laid_out = self._laid_out
        at = self._at
        held = self._held_cells
        np.multiply(at.nut, at.shear2, out=at.production)
        if at_walls and len(held):
            self._values[0][held], at.production[held] = self._term.walls.in_cells(at_walls)
            self._fill_boundary(0, 1)
        work = self._transport
        loops.find_slopes(self._cells, laid_out.edges, self._schemes, work, self._invariants.cross)
        for part, local in self._chunks:
            for row, balance in enumerate(self._model.balances(local)):
                for target, values in zip(self._balances[:, row, part], balance, strict=True):
                    target[:] = values
        self._balances[1, 0][held] = HELD * self._values[0][held]
        self._balances[2, 0][held] = HELD

        # An update that is shorter than pisoFoam's step still lags as much as that does.
        steps = np.minimum(cfd_step / seconds, 4)
        is_euler = laid_out.numerics.schemes.time == "Euler"
        self._timing[:] = 1 / seconds, np.maximum(steps, 1), 0.5 + is_euler * steps / 2
        loops.transport(
            self._cells, self._sides, laid_out.lines, self._schemes, self._boundary, work
        )

    @np.errstate(all="ignore")
    def update(
        self, due: np.ndarray, seconds: np.ndarray, cfd_step: np.ndarray, controls: np.ndarray
    ) -> None:
        """After the flow has gone on for so many seconds. Each is (lanes, ...)."""
        viscosity = self._viscosity
        term = self._term
        kept = None if due.all() else self._values[:, :, ~due]
        self._set_controls(controls)
        self._follow_flow()
        self._fill_boundary(0, self._count)
        given = (self._laid_out.edges, self._laid_out.scheme, viscosity.work.velocity)
        loops.find_invariants(self._cells, *given, viscosity.alone, self._invariants)
        at_walls = self._at_walls() if self._has_wall_work else None
        if at_walls and term.van_driest:
            self._damp_delta(at_walls)
        if "Ck" in self._model.needs:
            self._model.set_coefficients(self._at, self._resolved())
        if self._count and seconds.any():
            self._advance(np.where(due, seconds, cfd_step), cfd_step, at_walls)
        for _, local in self._chunks:
            local.nut[:] = self._model.eddy_viscosity(local)
        if at_walls and len(self._with_law):
            at_walls = at_walls._replace(k=self._k_at_walls())
            self._given[-1, self._with_law] = term.walls.eddy_viscosity(at_walls)
        self._fill_boundary(self._count, self._count + 1)
        if kept is not None:
            self._values[:, :, ~due] = kept
        viscosity.spread(self._at.nut)
