"""The direct step's work space, and the compiled passes over it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..linalg.compiled import loops
from ..linalg.compiled.simd import blocks, zeros
from ..physics.flow import Flow
from ..physics.viscosity import Eddy
from .compiled import arrays, direct
from .compiled.stencils import CFD_STEP
from .direct_mesh import PACK, DirectMesh
from .statement import Weights

CARRIED = ("p_slots", "phi", "phi_lagging")  # its own fields, in its own order


class Lanes:
    """For one member, or for as many as the SIMD lanes hold."""

    def __init__(self, laid_out: DirectMesh, lanes: int) -> None:
        packed_mesh = laid_out.packed_mesh
        mesh = laid_out.packed_mesh.mesh
        self.lanes = lanes
        self._laid_out = laid_out
        self._mesh = mesh
        packed = laid_out.for_one if lanes == 1 else laid_out.for_many
        faces = len(laid_out.face_at)
        self._mesh_arrays = (packed.cells, packed.faces, laid_out.edges, laid_out.scheme)
        self._velocity = zeros(mesh.nodes * mesh.dim, lanes)
        pressure = zeros(packed_mesh.slots, lanes)
        fluxes = [zeros(faces, lanes) for _ in range(4)]
        self._carried = dict(zip(CARRIED, (pressure, *fluxes), strict=False))
        self._weights = zeros(CFD_STEP + 1, lanes)
        self._rates = zeros(2, lanes)
        damping, stiffness = map(self._scalars, zeros(2, mesh.cells, lanes))
        self._eddy = fluxes[-1]
        self._eddy_rates = zeros(2, mesh.cells, lanes)
        self._at_marks: np.ndarray | None = None
        links = len(laid_out.lines.cell)
        line_work = arrays.LineWork(
            self._vectors(zeros(mesh.cells if links else 0, mesh.dim, lanes)),
            self._scalars(self._eddy),
            self._vectors(zeros(links, mesh.dim, lanes)),
            *map(self._scalars, zeros(2, links, lanes)),
        )
        slopes, stresses = zeros(2, packed.ring, mesh.dim**2, lanes)
        inner = laid_out.inner_faces
        width = PACK if lanes == 1 else lanes
        fixed, pressures, nu = self._controls(np.zeros((2, mesh.controls.size, lanes)))
        su, sp = self._source_terms()
        self._work = arrays.Work(
            velocity=self._vectors(self._velocity),
            guess=self._vectors(zeros(mesh.nodes, mesh.dim, lanes)),
            grad_p=self._vectors(zeros(mesh.cells, mesh.dim, lanes)),
            pressure=self._scalars(pressure),
            pressure_rows=packed_mesh.solver.in_blocks(pressure),
            last_pressure=self._scalars(zeros(*pressure.shape)),
            inner=arrays.Fluxes(*(blocks(each[:inner], 1, 1, width) for each in fluxes)),
            edge=arrays.Fluxes(*(self._scalars(each[inner:]) for each in fluxes)),
            damping=damping,
            stiffness=stiffness,
            eddy_rate=self._scalars(self._eddy_rates[0]),
            eddy_explicit=self._scalars(self._eddy_rates[1]),
            su=self._vectors(su),
            sp=self._scalars(sp),
            lines=laid_out.lines,
            line_work=line_work,
            slopes=blocks(slopes, mesh.dim, mesh.dim, lanes),
            stresses=blocks(stresses, mesh.dim, mesh.dim, lanes),
            rates=self._vectors(zeros(packed.ring, mesh.dim, lanes)),
            weights=self._scalars(self._weights),
            fixed=fixed,
            pressures=pressures,
            nu=nu,
        )

    def _source_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Su and Sp in our order, for each lane. Without a source they have no rows."""
        terms = self._laid_out.source_terms
        cells = self._laid_out.node_at[: self._mesh.cells if terms else 0]
        su = zeros(len(cells), self._mesh.dim, self.lanes)
        sp = zeros(len(cells), self.lanes)
        if terms:
            su[:] = terms.su[cells, :, None]
            sp[:] = terms.sp[cells, None]
        return su, sp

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
        rows = np.array([flow.velocity.take(places, axis=0).ravel() for flow in padded], np.float32)
        loops.to_lanes(rows, self._velocity)
        for name, array in self._carried.items():
            loops.to_lanes(np.array([flow.fields[name] for flow in padded], np.float32), array)
        direct.resume(*self._mesh_arrays, self._work)
        if self._laid_out.viscosity.varies:
            self._at_marks = None
            self.update_eddy([flow.controls for flow in flows])

    def fields(self, lanes: Sequence[int]) -> list[dict[str, np.ndarray]]:
        found = {}
        for name, array in {"U": self._velocity, **self._carried}.items():
            found[name] = np.empty((max(lanes) + 1, len(array)), np.float32)
            loops.from_lanes(array, found[name])
        places = self._laid_out.place_of[: self._mesh.velocity_nodes]
        return [
            {name: found[name][lane] for name in CARRIED}
            | {"U": found["U"][lane].reshape(-1, self._mesh.dim).take(places, axis=0)}
            for lane in lanes
        ]

    def update_eddy(self, controls: Sequence[np.ndarray]) -> np.ndarray:
        """For the first lanes, under their controls. Returns it on the walls: (faces, lanes)."""
        viscosity = self._laid_out.viscosity
        on_nodes = self._velocity.reshape(self._mesh.nodes, self._mesh.dim, -1)
        before = self._at_marks
        velocity = self._at_marks = on_nodes[self._laid_out.place_of[viscosity.cells]]
        if before is not None:  # halfway to the next update
            velocity = velocity + (velocity - before) / 2
        return self._set_eddy(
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

    def _set_eddy(self, eddies: Sequence[Eddy]) -> np.ndarray:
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
        stressed = self._laid_out.packed_mesh.readout.stressed_nodes
        return self._eddy[stressed + self._laid_out.inner_faces - self._mesh.cells]

    def flux(self) -> np.ndarray:
        """(faces, lanes) in the case's order."""
        return self._carried["phi"][self._laid_out.place_of_face]

    def rates(self, nu: np.ndarray) -> np.ndarray:
        """(2, lanes) 1/s: the largest Courant number, and the largest with diffusion added."""
        self._rates[0] = nu
        direct.rates(*self._mesh_arrays, self._work, self._scalars(self._rates))
        return self._rates.astype(float)

    def set_up(self, weights: Weights, controls: np.ndarray, most: int) -> None:
        """`controls` is (rows, controls, lanes): two rows if held, or else `most` + 1."""
        self._weights[:] = weights
        self._held = len(controls) == 2
        fixed, pressures, nu = self._controls(controls)
        self._work = self._work._replace(fixed=fixed, pressures=pressures, nu=nu)
        readings = self._laid_out.packed_mesh.readout.layout.size
        self.from_pressure = zeros(most, readings, self.lanes)
        self.from_velocity = zeros(most, len(self._laid_out.of_velocity[0]) - 1, self.lanes)
        self.on_walls: list[np.ndarray] = []  # each substep's eddy viscosity there

    def advance(self, first: int, last: int) -> None:
        laid_out = self._laid_out
        rows = len(self.from_pressure)
        noted = (
            self._scalars(a).reshape(rows, -1) for a in (self.from_pressure, self.from_velocity)
        )
        readout = (
            laid_out.of_pressure,
            laid_out.of_velocity,
            self._scalars(self._velocity),
            *noted,
        )
        solver = laid_out.packed_mesh.solver.arrays
        direct.advance(*self._mesh_arrays, solver, self._work, readout, first, last, self._held)
