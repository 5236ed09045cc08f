"""The terms' `Workspace` on the arrays of the compiled loops."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ..linalg.compiled.simd import blocks, field, single, zeros
from ..physics.advection import BACKFLOW, VALUE
from ..physics.buoyancy import NAME, Buoyancy
from ..physics.terms import Places, Workspace, written
from .compiled import arrays, heat
from .direct_mesh import DirectMesh, Packed
from .mobility import levels_of, resisting
from .statement import Weights
from .viscosity_lanes import ViscosityLanes


class TermLanes(Workspace):
    """`Lanes` takes its `forcing`, `mixed` and `on_faces`.

    Attributes:
        carried: By name, the (values, lanes) arrays that a flow takes from step to step.
        on_faces: By their names in `Fluxes`, (faces, lanes); without rows if no term sets them.
        is_due: (lanes,) whether a viscosity law is to follow the flow now.
        work: What the compiled loops have.
    """

    work: arrays.Work

    def __init__(self, laid_out: DirectMesh, packed: Packed, viscous: ViscosityLanes) -> None:
        velocity = viscous.velocity
        flux = viscous.flux
        self._viscous = viscous
        self.mesh = mesh = laid_out.packed_mesh.mesh
        self._laid_out = laid_out
        self._packed = packed
        self._lanes = lanes = flux.shape[1]
        self._terms = terms = laid_out.terms
        self._resisting = resisting(terms)
        self._acted_on: np.ndarray | None = None
        self._parameters: dict[tuple[str, bool], np.ndarray] = {}
        self.has_drag = bool(self._resisting)
        wanted = written(terms) | ({"mobility"} if self.has_drag else set())

        def allocated(name: str, count: int, *width: int) -> np.ndarray:
            return zeros(count if name in wanted else 0, *width, lanes)

        def by_face(array: np.ndarray) -> Places:
            return Places(array, None, laid_out.place_of_face, laid_out.sign_of_face)

        def by_node(array: np.ndarray) -> Places:
            return Places(array, mesh.dim if array.ndim == 3 else None, laid_out.place_of)

        sources = {"last_jump": "jump", "in_frame": "frame"}
        self.on_faces = {
            name: allocated(sources.get(name, name), len(flux))
            for name in ("jump", "last_jump", "frame", "in_frame", "mobility")
        }
        self.velocity = by_node(velocity)
        self.flux = by_face(flux)
        self.jump = by_face(self.on_faces["jump"])
        self.frame = by_face(self.on_faces["frame"])
        for zone in laid_out.zones:
            self.on_faces["in_frame"][laid_out.place_of_face[zone.faces]] = 1
        self.su = by_node(allocated("su", mesh.cells, mesh.dim))
        self.inertia = by_node(allocated("inertia", mesh.cells))
        self.diagonal = by_node(allocated("inertia", mesh.cells))
        self.heating = by_node(allocated("heating", mesh.cells))
        self.temperature = by_node(allocated("temperature", mesh.nodes))
        self.viscosity = by_node(allocated("viscosity", mesh.nodes))
        self._mobility = allocated("mobility", mesh.cells)
        open_faces = mesh.controls.shapes["pressure"][0]
        among_open = np.arange(mesh.nodes) - mesh.velocity_nodes
        self.raised = Places(allocated("raised", open_faces), None, among_open)
        self._set_up_mixed()
        sums = (self.su, self.inertia, self.diagonal, self.heating, self.jump)
        self._sums = [each.array for each in sums if each.array.size]
        self.states = {
            name: np.zeros((size, lanes)) for term in terms for name, size in term.states.items()
        }
        carried = {
            "jump": self.jump.array,
            "frame": self.frame.array,
            "fraction": self.fraction.array,
            "given": self.given.array.reshape(-1, lanes),
        }
        self.carried = {name: each for name, each in carried.items() if each.size} | self.states

    def _set_up_mixed(self) -> None:
        mesh = self.mesh
        mixed = self._laid_out.mixed
        count = len(mixed.nodes)
        among = np.zeros(mesh.nodes, int)
        among[mixed.nodes] = np.arange(count)
        self.fraction, self.share, self.ambient = (
            Places(zeros(count, self._lanes), None, among) for _ in range(3)
        )
        self.given = Places(zeros(count, mesh.dim, self._lanes), mesh.dim, among)
        conductance = mesh.conductance[mixed.nodes + mesh.inner_faces - mesh.cells]
        self.mixed = arrays.Mixed(
            face=mixed.nodes - mesh.cells,
            coupling=single(conductance * mixed.mobility, 1, 1, 1),
            yields=single(mixed.mobility > 0, 1, 1, 1),
            follows_cell=single(mixed.follows_cell, 1, 1, 1),
            fraction=self._scalars(self.fraction.array),
            given=blocks(self.given.array, 1, mesh.dim, self._lanes),
            share=self._scalars(self.share.array),
            ambient=self._scalars(self.ambient.array),
        )

    def _scalars(self, array: np.ndarray) -> np.ndarray:
        return blocks(array, 1, 1, self._lanes)

    @property
    def forcing(self) -> arrays.Forcing:
        return arrays.Forcing(
            su=blocks(self.su.array, 1, self.mesh.dim, self._lanes),
            inertia=self._scalars(self.inertia.array),
            diagonal=self._scalars(self.diagonal.array),
            mobility=self._scalars(self._mobility),
            raised=self._scalars(self.raised.array),
            jumps=self._scalars(self.jump.array),
        )

    def load(self, fields: Sequence[Mapping[str, np.ndarray]]) -> None:
        """For each lane. What a flow does not have is zero."""
        for name, array in self.carried.items():
            for lane, own in enumerate(fields):
                array[:, lane] = own.get(name, 0)
        if buoyancy := self._laid_out.buoyancy:
            cells = self._laid_out.node_at[: self.mesh.cells]
            for lane, own in enumerate(fields):
                values = own.get(NAME, buoyancy.start)[cells] - buoyancy.fluid.reference
                self.temperature.array[: len(cells), lane] = values
        self._acted_on = None
        self.is_due = np.ones(self._lanes, bool)

    def fields(self, lane: int) -> dict[str, np.ndarray]:
        found = {name: array[:, lane].copy() for name, array in self.carried.items()}
        if self._laid_out.buoyancy:
            found[NAME] = self.temperatures(lane)
        return found

    def temperatures(self, lanes: int | slice = slice(None)) -> np.ndarray:
        """(cells, ...) K, in the case's order."""
        assert self._laid_out.buoyancy
        above = self.temperature.array[:, lanes][self._laid_out.place_of[: self.mesh.cells]]
        return above + np.float64(self._laid_out.buoyancy.fluid.reference)

    def set_weights(self, weights: Weights) -> None:
        chosen = (weights.dt, weights.end, weights.cfd_step)
        self.dt, self.end, self.cfd_step = np.array(chosen, np.float32)[:, :, None]

    def set_controls(self, now: np.ndarray, after: np.ndarray) -> None:
        """Each is (lanes, controls)."""
        self.now = now
        self.after = after
        self._parameters = {}

    def parameter(self, name: str, at_end: bool = False) -> np.ndarray:
        if (name, at_end) not in self._parameters:
            self._parameters[name, at_end] = super().parameter(name, at_end)
        return self._parameters[name, at_end]

    def has_changed(self, name: str | None = None) -> bool:
        if self._acted_on is None or self._acted_on is self.after:
            return self._acted_on is None
        part = self.mesh.controls[name] if name else slice(None)
        return not np.array_equal(self._acted_on[:, part], self.after[:, part])

    def act(self, notes: np.ndarray) -> None:
        """All terms do, and fill the (lanes, notes)."""
        self.on_faces["last_jump"][:] = self.jump.array
        for array in self._sums:
            array.fill(0)
        first = 0
        for term in self._terms:
            noted = term.act(self)
            if term.notes:
                notes[:, first : first + term.notes] = noted
                first += term.notes
        self._acted_on = self.after

    def limit(self) -> bool:
        return sum(term.limit(self) for term in self._terms) > 0

    def levels(self) -> np.ndarray:
        """(zones, lanes) see `mobility`."""
        return levels_of(self._resisting, self)

    def set_mobility(self, in_cells: np.ndarray, on_faces: np.ndarray) -> None:
        """In the case's order."""
        if self.has_drag:
            self._mobility[:] = in_cells[self._laid_out.node_at[: len(in_cells)], None]
            self.on_faces["mobility"][:] = on_faces[self._laid_out.face_at, None]

    def set_viscosity(self, law: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        if not self.is_due.any():
            return
        nu = self.parameter("nu")[:, 0]
        found = law(self._viscous.strain_rates(), nu)
        np.copyto(self.viscosity.array, found, where=self.is_due.all() or self.is_due)
        self._viscous.spread(self.viscosity.array - nu)

    @cached_property
    def _heat(self) -> tuple[heat.Heat, arrays.Scheme, np.ndarray]:
        """With its scheme, and its (2, boundary faces, lanes) given values."""
        mesh = self.mesh
        laid_out = self._laid_out
        buoyancy = laid_out.buoyancy
        assert buoyancy
        lanes = self._lanes
        edges = np.s_[: len(laid_out.edges.by_owner)]
        given = zeros(2, edges.stop, lanes)
        of_owner, of_neighbour = (laid_out.on_faces(e, self._packed.pack) for e in buoyancy.lifts)
        found = heat.Heat(
            values=self._scalars(self.temperature.array),
            guess=self._scalars(zeros(mesh.nodes, lanes)),
            slopes=field(mesh.cells, mesh.dim, 1, lanes),
            changes=self._scalars(zeros(mesh.cells, lanes)),
            heating=self._scalars(self.heating.array),
            sums=self._scalars(zeros(len(laid_out.lines.cell), lanes)),
            given=self._scalars(given),
            is_value=single(buoyancy.kinds[edges] == VALUE, 1, 1, 1),
            is_backflow=single(buoyancy.kinds[edges] == BACKFLOW, 1, 1, 1),
            reach=single(buoyancy.reach[edges], 1, 1, 1),
            owner_lift=of_owner[0],
            neighbour_lift=of_neighbour[0],
            edge_owner_lift=of_owner[1],
            edge_neighbour_lift=of_neighbour[1],
            diffusivity=np.float32(buoyancy.fluid.diffusivity),
            per_prandtl=np.float32(1 / buoyancy.fluid.turbulent_prandtl),
        )
        return found, laid_out.scheme_for(buoyancy.schemes), given

    def carry_heat(self, buoyancy: Buoyancy) -> None:
        own, scheme, given = self._heat
        if self.has_changed() or self.now is not self.after:
            for row, controls in zip(given, (self.now, self.after), strict=True):
                row[:] = buoyancy.given(controls).T[: len(row)]
        packed = self._packed
        heat.carry_heat(packed.cells, packed.faces, self._laid_out.edges, scheme, self.work, own)
