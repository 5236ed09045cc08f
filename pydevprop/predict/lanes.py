"""The direct step's work space, and the compiled passes over it."""

from collections.abc import Sequence

import numpy as np

from ..fv.direct import Weights
from .compiled import arrays, direct, loops
from .compiled.simd import blocks, zeros
from .compiled.stencils import CFD_STEP
from .direct_mesh import PACK, DirectMesh
from .eddy import Match
from .field import BLOCK
from .flow import Flow

CARRIED = ("p_slots", "phi", "phi_lagging")  # its own fields, in its own order


class Lanes:
    """For one member, or for as many as the SIMD lanes hold."""

    def __init__(self, laid_out: DirectMesh, lanes: int) -> None:
        geometry, mesh = laid_out.geometry, laid_out.geometry.mesh
        self.lanes, self._laid_out, self._mesh = lanes, laid_out, mesh
        packed, faces = laid_out.for_one if lanes == 1 else laid_out.for_many, len(laid_out.face_at)
        self._mesh_arrays = (packed.cells, packed.faces, laid_out.edges, laid_out.scheme)
        self._velocity = zeros(mesh.nodes * mesh.dim, lanes)
        pressure, fluxes = zeros(geometry.slots, lanes), [zeros(faces, lanes) for _ in range(4)]
        self._carried = dict(zip(CARRIED, (pressure, *fluxes), strict=False))
        self._weights, self._rates = zeros(CFD_STEP + 1, lanes), zeros(2, lanes)
        damping, stiffness = map(self._scalars, zeros(2, mesh.cells, lanes))
        self._eddy, self._eddy_rates = fluxes[-1], zeros(2, mesh.cells, lanes)
        self._at_marks: np.ndarray | None = None
        links = len(laid_out.lines.cell)
        line_work = arrays.LineWork(
            self._vectors(zeros(mesh.cells if links else 0, mesh.dim, lanes)),
            self._scalars(self._eddy),
            self._vectors(zeros(links, mesh.dim, lanes)),
            *map(self._scalars, zeros(2, links, lanes)),
        )
        slopes, stresses = zeros(2, packed.ring, mesh.dim**2, lanes)
        inner, width = laid_out.inner_faces, PACK if lanes == 1 else lanes
        fixed, pressures, nu = self._controls(np.zeros((2, mesh.controls.size, lanes)))
        self._work = arrays.Work(
            velocity=self._vectors(self._velocity),
            guess=self._vectors(zeros(mesh.nodes, mesh.dim, lanes)),
            push=self._vectors(zeros(mesh.cells, mesh.dim, lanes)),
            pressure=self._scalars(pressure),
            pressure_rows=blocks(pressure[: geometry.padded], 1, BLOCK, lanes),
            last_pressure=self._scalars(zeros(*pressure.shape)),
            inner=arrays.Fluxes(*(blocks(each[:inner], 1, 1, width) for each in fluxes)),
            edge=arrays.Fluxes(*(self._scalars(each[inner:]) for each in fluxes)),
            damping=damping,
            stiffness=stiffness,
            eddy_rate=self._scalars(self._eddy_rates[0]),
            eddy_explicit=self._scalars(self._eddy_rates[1]),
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

    def load(self, flows: Sequence[Flow]) -> None:
        """Spare lanes repeat the first flow, so that they stay finite."""
        padded = [*flows, *[flows[0]] * (self.lanes - len(flows))]
        places = self._laid_out.node_at[: self._mesh.sources]
        rows = np.array([flow.velocity.take(places, axis=0).ravel() for flow in padded], np.float32)
        loops.to_lanes(rows, self._velocity)
        for name, array in self._carried.items():
            loops.to_lanes(np.array([flow.fields[name] for flow in padded], np.float32), array)
        direct.resume(*self._mesh_arrays, self._work)
        if self._laid_out.closure:
            self._at_marks = None
            self.update_eddy([flow.controls for flow in flows])

    def fields(self, lanes: Sequence[int]) -> list[dict[str, np.ndarray]]:
        found = {}
        for name, array in {"U": self._velocity, **self._carried}.items():
            found[name] = np.empty((max(lanes) + 1, len(array)), np.float32)
            loops.from_lanes(array, found[name])
        places = self._laid_out.place_of[: self._mesh.sources]
        return [
            {name: found[name][lane] for name in CARRIED}
            | {"U": found["U"][lane].reshape(-1, self._mesh.dim).take(places, axis=0)}
            for lane in lanes
        ]

    def update_eddy(self, controls: Sequence[np.ndarray]) -> np.ndarray:
        """For the first lanes, under their controls. Returns it on the walls: (faces, lanes)."""
        laid_out, mesh, closure = self._laid_out, self._mesh, self._laid_out.closure
        assert closure
        at_marks = self._velocity.reshape(mesh.nodes, mesh.dim, -1)[
            laid_out.place_of[closure.marks]
        ]
        before, self._at_marks = self._at_marks, at_marks
        if before is not None:  # halfway to the next update
            at_marks = at_marks + (at_marks - before) / 2
        matches = [closure.match(at_marks[:, :, lane], own) for lane, own in enumerate(controls)]
        return self._set_eddy(matches, controls)

    def rates_ahead(self, flows: Sequence[Flow], nu: np.ndarray, seconds: float) -> np.ndarray:
        """As `rates`, with the eddy viscosity that the recording has so much later."""
        closure, kept = self._laid_out.closure, (self._eddy.copy(), self._eddy_rates.copy())
        assert closure
        now = (closure.match(flow.velocity[closure.marks], flow.controls) for flow in flows)
        self._set_eddy([closure.later(m, seconds) for m in now], [f.controls for f in flows])
        found = self.rates(nu)
        self._eddy[:], self._eddy_rates[:] = kept
        return found

    def _set_eddy(self, matches: Sequence[Match], controls: Sequence[np.ndarray]) -> np.ndarray:
        laid_out, closure = self._laid_out, self._laid_out.closure
        assert closure
        walls = closure.wall_nodes + laid_out.inner_faces - self._mesh.cells
        faces, rates = [], []
        for match, own in zip(matches, controls, strict=True):
            on_faces, in_cells = (
                part * np.float32(match.speed) for part in laid_out.eddy_of(match.key)
            )
            by_wall_law = closure.on_walls(match, own).astype(np.float32)
            rates.append(in_cells.ravel() + laid_out.wall_rates @ (by_wall_law - on_faces[walls]))
            on_faces[walls] = by_wall_law
            faces.append(on_faces)
        spare = self.lanes - len(controls)
        loops.to_lanes(np.array(faces + faces[:1] * spare), self._eddy)
        loops.to_lanes(
            np.array(rates + rates[:1] * spare), self._eddy_rates.reshape(-1, self.lanes)
        )
        return self._eddy[walls]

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
        self._weights[:], self._held = weights, len(controls) == 2
        self._work = arrays.Work(*self._work[:-3], *self._controls(controls))
        readings = self._laid_out.geometry.readout.layout.size
        self.from_pressure = zeros(most, readings, self.lanes)
        self.from_velocity = zeros(most, len(self._laid_out.of_velocity[0]) - 1, self.lanes)
        self.on_walls: list[np.ndarray] = []  # each substep's eddy viscosity there

    def advance(self, first: int, last: int) -> None:
        laid_out, rows = self._laid_out, len(self.from_pressure)
        noted = (
            self._scalars(a).reshape(rows, -1) for a in (self.from_pressure, self.from_velocity)
        )
        readout = (
            laid_out.of_pressure,
            laid_out.of_velocity,
            self._scalars(self._velocity),
            *noted,
        )
        factor = laid_out.geometry.factor
        direct.advance(*self._mesh_arrays, factor, self._work, readout, first, last, self._held)
