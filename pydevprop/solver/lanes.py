"""The direct step's work space, and the compiled passes over it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..linalg.cholesky import Cholesky, no_factor
from ..linalg.compiled import loops
from ..linalg.compiled.simd import blocks, field, padded_size, zeros
from ..linalg.compiled.team import run_together, team_of
from ..physics.flow import Flow
from ..physics.viscosity import Eddy
from .compiled import arrays, direct
from .compiled.stencils import CFD_STEP
from .direct_mesh import DirectMesh, Packed
from .inertia import governing_stiffness
from .mobility import resisting
from .statement import Weights
from .term_lanes import TermLanes
from .turbulence_lanes import TurbulenceLanes
from .viscosity_lanes import ViscosityLanes

CARRIED = ("p_slots", "phi", "phi_lagging")  # its own fields, in its own order
# For multigrid, in each substep. What one leaves of the divergence, the next removes. A cycle
# gains far more in 2D, where the forces on a body in a long channel also need the finer one.
PRESSURE_TOLERANCE = {2: 2e-4, 3: 2e-3}
SOLENOIDAL_TOLERANCE = 1e-5
MOST_UNSEEN = 4  # substeps between a turbulence model's updates; its sweeps could not span more


class Lanes:
    """For one member, or for as many as the SIMD lanes hold."""

    def __init__(
        self, laid_out: DirectMesh, lanes: int, threads: int = 1, solenoidal: bool = False
    ) -> None:
        """If the flux must be `solenoidal`, as for scalars, multigrid goes on to the rounding."""
        mesh = laid_out.packed_mesh.mesh
        self.lanes = lanes
        self._laid_out = laid_out
        self._mesh = mesh
        packed = laid_out.for_one if lanes == 1 else laid_out.for_many
        self._cells = packed.cells
        self._mesh_arrays = (packed.cells, packed.faces, laid_out.edges, laid_out.scheme)
        self._shares = self._shared(packed, threads)
        self._width = padded_size(mesh.dim * lanes) // lanes
        self._velocity = zeros(mesh.nodes, self._width, lanes)
        self._of_velocity = laid_out.of_velocity(self._width)
        pressure, last_pressure = (zeros(laid_out.slots, lanes) for _ in range(2))
        fluxes = [zeros(len(laid_out.face_at), lanes) for _ in range(4)]
        self._carried = dict(zip(CARRIED, (pressure, *fluxes), strict=False))
        self._weights = zeros(CFD_STEP + 1, lanes)
        self._rates = zeros(2, lanes)
        self._eddy = fluxes[-1]
        self._eddy_rates = zeros(mesh.cells, 2, lanes)
        self._at_marks: np.ndarray | None = None

        viscous = ViscosityLanes(laid_out, packed, self._velocity, fluxes[0])
        self.terms = terms = TermLanes(laid_out, packed, viscous)
        self._turbulence = laid_out.turbulence and TurbulenceLanes(laid_out, packed, viscous)
        stressed = laid_out.packed_mesh.readout.stressed_nodes
        self._stressed_faces = stressed + laid_out.inner_faces - mesh.cells
        fluxes += terms.on_faces.values()
        self._pressures = (pressure, last_pressure)
        self._tolerance = SOLENOIDAL_TOLERANCE if solenoidal else PRESSURE_TOLERANCE[mesh.dim]

        links = len(laid_out.lines.cell)
        line_work = arrays.LineWork(
            self._vector_field(mesh.cells if links else 0),
            self._scalars(self._eddy),
            self._vector_field(links),
            *map(self._scalars, zeros(2, links, lanes)),
        )
        inner = laid_out.inner_faces
        fixed, pressures, nu = self._controls(np.zeros((2, mesh.controls.size, lanes)))
        rates_in_cells = zeros(3, mesh.cells, lanes)
        throughput, damping, stiffness = map(self._scalars, rates_in_cells)
        self._stiffness = rates_in_cells[2]
        self._work = arrays.Work(
            velocity=blocks(self._velocity, 1, mesh.dim, lanes, padded=True),
            guess=self._vector_field(mesh.nodes),
            grad_p=self._vector_field(mesh.cells),
            pressure=self._scalars(pressure),
            pressure_rows=no_factor(lanes)[1],
            last_pressure=self._scalars(last_pressure),
            inner=arrays.Fluxes(*(blocks(f[:inner], 1, 1, packed.pack * lanes) for f in fluxes)),
            edge=arrays.Fluxes(*(self._scalars(each[inner:]) for each in fluxes)),
            throughput=throughput,
            damping=damping,
            stiffness=stiffness,
            eddy_rates=blocks(self._eddy_rates, 1, 2, lanes),
            eddy_rate=self._scalars(self._eddy_rates),
            forcing=terms.forcing,
            mixed=terms.mixed,
            lines=laid_out.lines,
            line_work=line_work,
            weights=self._scalars(self._weights),
            fixed=fixed,
            pressures=pressures,
            nu=nu,
        )
        self._held = True
        self._clear_readings(1)
        self._levels: tuple[int, ...] | None = None
        self._use_solver((0,) * len(resisting(laid_out.terms)))
        terms.work = viscous.work = self._work

    def _use_solver(self, levels: tuple[int, ...]) -> None:
        """See `mobility`."""
        if levels == self._levels:
            return
        self._levels = levels
        mobility, solver = self._laid_out.solver_for(levels)
        self.terms.set_mobility(mobility.in_cells, mobility.on_faces)
        self._factor: tuple[np.ndarray, ...]
        self._iteration = None
        if isinstance(solver, Cholesky):
            self._factor = solver.arrays
            self._work = self._work._replace(pressure_rows=solver.in_blocks(self._pressures[0]))
        else:
            self._factor = no_factor(self.lanes)[0]
            self._iteration = solver.iteration(*self._pressures, self._tolerance)

    def _shared(self, packed: Packed, threads: int) -> list[arrays.Share]:
        stretches = packed.stretches
        team = team_of(stretches.most_threads(threads))
        dim = self._mesh.dim
        rings = ((dim, dim), (dim, dim), (1, dim), (1, 1))
        return [
            arrays.Share(
                mate,
                *tables,
                *(field(stretches.ring, *shape, self.lanes) for shape in rings),
            )
            for mate, tables in zip(team, stretches.shared(len(team), packed.pack), strict=True)
        ]

    def _vector_field(self, count: int) -> np.ndarray:
        return field(count, 1, self._mesh.dim, self.lanes)

    def _scalars(self, array: np.ndarray) -> np.ndarray:
        return blocks(array, 1, 1, self.lanes)

    def _vectors(self, array: np.ndarray) -> np.ndarray:
        return blocks(array, 1, self._mesh.dim, self.lanes)

    def _controls(self, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From (rows, controls, lanes)."""
        fixed, pressure, nu = (
            np.ascontiguousarray(controls[:, self._mesh.controls[name]], np.float32)
            for name in ("velocity", "pressure", "nu")
        )
        return self._vectors(fixed), self._scalars(pressure), self._scalars(nu)

    def padded(self, items: Sequence[Any]) -> list[Any]:
        """One for each lane. Spare lanes repeat the first, so that they stay finite."""
        return list(items) + [items[0]] * (self.lanes - len(items))

    def load(self, flows: Sequence[Flow]) -> None:
        padded = self.padded(flows)
        places = self._laid_out.node_at[: self._mesh.velocity_nodes]
        rows = np.zeros((self.lanes, len(places), self._width), np.float32)
        for row, flow in zip(rows, padded, strict=True):
            row[:, : self._mesh.dim] = flow.velocity.take(places, axis=0)
        loops.to_lanes(rows.reshape(self.lanes, -1), self._velocity.reshape(-1, self.lanes))
        for name, array in self._carried.items():
            loops.to_lanes(np.array([flow.fields[name] for flow in padded], np.float32), array)
        if self._laid_out.terms:
            self.terms.load([flow.fields for flow in padded])
        self._resume()
        if rheology := self._laid_out.rheology:
            controls = np.array([flow.controls for flow in padded])
            self.terms.set_controls(controls, controls)
            rheology.act(self.terms)
        if self._turbulence:
            controls = np.array([flow.controls for flow in padded])
            self._turbulence.load([flow.fields for flow in padded], controls)
        if self._laid_out.viscosity.is_replayed:
            self._at_marks = None
            self.update_eddy([flow.controls for flow in flows])

    def _resume(self) -> None:
        self._together(lambda share: self._call(share, 0, 1, direct.RESUMPTION))

    def fields(self, lanes: Sequence[int]) -> list[dict[str, np.ndarray]]:
        found = {}
        for name, array in {"U": self._velocity.reshape(-1, self.lanes), **self._carried}.items():
            found[name] = np.empty((max(lanes) + 1, len(array)), np.float32)
            loops.from_lanes(array, found[name])
        places = self._laid_out.place_of[: self._mesh.velocity_nodes]
        on_nodes = found["U"].reshape(max(lanes) + 1, -1, self._width)[:, :, : self._mesh.dim]
        return [
            {name: found[name][lane] for name in CARRIED}
            | {"U": on_nodes[lane].take(places, axis=0)}
            | self.terms.fields(lane)
            | (self._turbulence.fields(lane) if self._turbulence else {})
            for lane in lanes
        ]

    def velocity(self, lane: int) -> np.ndarray:
        """(velocity nodes, dim) in the case's order."""
        places = self._laid_out.place_of[: self._mesh.velocity_nodes]
        return self._velocity[places, : self._mesh.dim, lane]

    def update_eddy(self, controls: Sequence[np.ndarray]) -> None:
        """A recorded one, for the first lanes, under their controls."""
        viscosity = self._laid_out.viscosity
        on_nodes = self._velocity[:, : self._mesh.dim]
        before = self._at_marks
        velocity = self._at_marks = on_nodes[self._laid_out.place_of[viscosity.cells]]
        if before is not None:  # halfway to the next update
            velocity = velocity + (velocity - before) / 2
        self._set_eddy(
            [viscosity.eddy(velocity[:, :, lane], own) for lane, own in enumerate(controls)]
        )

    def rates_ahead(self, flows: Sequence[Flow], nu: np.ndarray, seconds: float) -> np.ndarray:
        """As `rates`, with the eddy viscosity that is expected so much later."""
        viscosity = self._laid_out.viscosity
        on_faces = self._eddy.copy()
        in_cells = self._eddy_rates.copy()
        self._set_eddy(
            [viscosity.eddy(f.velocity[viscosity.cells], f.controls, seconds) for f in flows]
        )
        found = self.rates(nu)
        self._eddy[:] = on_faces
        self._eddy_rates[:] = in_cells
        return found

    def _set_eddy(self, eddies: Sequence[Eddy]) -> None:
        walls = self._mesh.wall_nodes + self._laid_out.inner_faces - self._mesh.cells
        faces = []
        rates = []
        for eddy in eddies:
            on_faces, in_cells = self._laid_out.eddy_of(eddy)
            faces.append(on_faces * np.float32(eddy.factor))
            by_walls = self._laid_out.wall_rates @ np.float32(eddy.on_walls - faces[-1][walls])
            rates.append(in_cells.ravel() * np.float32(eddy.factor) + by_walls)
            faces[-1][walls] = eddy.on_walls
        loops.to_lanes(np.array(self.padded(faces)), self._eddy)
        loops.to_lanes(np.array(self.padded(rates)), self._eddy_rates.reshape(-1, self.lanes))

    def flux(self) -> np.ndarray:
        """(faces, lanes) in the case's order."""
        return self._laid_out.by_face(self._carried["phi"])

    def rates(self, nu: np.ndarray) -> np.ndarray:
        """(2, lanes) 1/s: the largest Courant number, and the stiffness that sets the substep."""
        buoyancy = self._laid_out.buoyancy
        self._rates[0] = np.maximum(nu, buoyancy.fluid.diffusivity) if buoyancy else nu
        direct.rates(self._cells, self._laid_out.scheme, self._work, self._scalars(self._rates))
        found = self._rates.astype(float)
        if buoyancy and self._laid_out.has_eddy:
            found[1] /= min(buoyancy.fluid.turbulent_prandtl, 1)
        if self._laid_out.scheme.adds_inertia:
            cells = self._mesh.cells
            velocity = self._velocity[:cells, : self._mesh.dim]
            volume = self._mesh.volume[self._laid_out.node_at[:cells], None]
            energy = np.einsum("cil,cil->cl", velocity, velocity) * volume
            for lane in np.flatnonzero(np.isfinite(found[1])):
                found[1, lane] = governing_stiffness(self._stiffness[:, lane], energy[:, lane])
        return found

    def set_up(self, weights: Weights, controls: np.ndarray, counts: np.ndarray | int) -> None:
        """For so many substeps in each lane.

        `controls` is (rows, controls, lanes): two rows if held, or else one more than the most.
        """
        most = int(np.max(counts))
        self._weights[:] = weights
        self._held = len(controls) == 2
        fixed, pressures, nu = self._controls(controls)
        self._work = self._work._replace(fixed=fixed, pressures=pressures, nu=nu)
        self._clear_readings(most)
        if self._turbulence or self._laid_out.rheology:
            self._plan_updates(weights, counts)
        if self._laid_out.terms or self._turbulence:
            rows = list(np.ascontiguousarray(controls.swapaxes(1, 2)))
            is_constant = self._held and np.array_equal(*rows)
            self._control_rows = rows[:1] * (most + 1) if is_constant else rows
            self.terms.set_weights(weights)
            self.notes = np.zeros((most, self.lanes, sum(t.notes for t in self._laid_out.terms)))

    def _plan_updates(self, weights: Weights, counts: np.ndarray | int) -> None:
        """A turbulence model or a viscosity law follows about once a CFD step, as in pisoFoam."""
        apart = np.clip(weights.cfd_step / weights.dt + 0.75, 1, MOST_UNSEEN).astype(int)
        done = np.arange(1, np.max(counts) + 1)[:, None] + np.zeros(self.lanes, int)
        unseen = (done - 1) % apart + 1
        self._is_due = ((unseen == apart) & (done < counts)) | (done == counts)
        self._unseen_seconds = unseen * weights.dt
        self._cfd_step = weights.cfd_step + np.zeros(self.lanes)

    def _clear_readings(self, substeps: int) -> None:
        readings = self._laid_out.packed_mesh.readout.layout.size
        self.from_pressure = zeros(substeps, readings, self.lanes)
        self.from_velocity = zeros(substeps, len(self._of_velocity[0]) - 1, self.lanes)
        # For each lane so far: its largest stiffness, if its viscosity follows the flow, and how
        # many levels its zones' inertia was above the matrix's.
        self.peak_stiffness = np.zeros(self.lanes)
        self.strayed = np.zeros(self.lanes, int)
        self.on_walls: list[np.ndarray] = []  # each substep's eddy viscosity there
        noted = (self.from_pressure, self.from_velocity)
        self._readout = (
            self._laid_out.of_pressure,
            self._of_velocity,
            self._scalars(self._velocity),
            *(self._scalars(each).reshape(substeps, -1) for each in noted),
        )

    def _together(self, work: Callable[[arrays.Share], None]) -> None:
        team = [share.mate for share in self._shares]
        run_together(team, lambda mate: work(self._shares[mate.rank]))

    def _call(self, share: arrays.Share, first: int, last: int, parts: int) -> None:
        given = (*self._mesh_arrays, self._factor, self._work, share, self._readout)
        direct.advance(*given, first, last, self._held, parts)

    def advance(self, first: int, last: int) -> None:
        """Take these substeps."""
        if not (self._laid_out.terms or self._turbulence):
            self._take(first, last)
            self._note_walls(last - first)
            return
        follows_flow = self._laid_out.rheology or self._turbulence
        for index in range(first, last):
            now, after = self._control_rows[index : index + 2]
            if self._laid_out.terms:
                self._let_terms_act(index, now, after)
            self._take(index, index + 1)
            if follows_flow and not self._laid_out.scheme.adds_inertia:
                self.peak_stiffness = np.maximum(self.peak_stiffness, self._stiffness.max(axis=0))
            if self.terms.limit():
                self._resume()
            if self._turbulence and (due := self._is_due[index]).any():
                self._turbulence.update(due, self._unseen_seconds[index], self._cfd_step, after)
            self._note_walls(1)

    def _note_walls(self, substeps: int) -> None:
        if self._laid_out.has_eddy:
            self.on_walls += [self._eddy[self._stressed_faces]] * substeps

    def _let_terms_act(self, index: int, now: np.ndarray, after: np.ndarray) -> None:
        terms = self.terms
        if index == 0 or now is not after:
            terms.set_controls(now, after)
        if index and self._laid_out.rheology:
            terms.is_due = self._is_due[index - 1]
        terms.act(self.notes[index])
        if terms.has_drag:
            levels = terms.levels()
            lowest = levels.min(axis=1)
            self._use_solver(tuple(lowest.tolist()))
            if self.lanes > 1:
                self.strayed = np.maximum(self.strayed, (levels.T - lowest).max(axis=1))

    def _take(self, first: int, last: int) -> None:
        def take(share: arrays.Share) -> None:
            if self._iteration is None:
                self._call(share, first, last, direct.PREDICTOR | direct.CORRECTOR)
                return
            for index in range(first, last):
                self._call(share, index, index + 1, direct.PREDICTOR)
                self._iteration(share.mate, index > 0)
                self._call(share, index, index + 1, direct.CORRECTOR)

        self._together(take)
