"""A mesh and its case's schemes, renumbered and laid out for the compiled direct step."""

import threading
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..linalg.block_rows import BlockRows
from ..linalg.cholesky import Cholesky
from ..linalg.compiled.packs import PACK
from ..linalg.compiled.simd import blocks, single
from ..linalg.multigrid import Multigrid
from ..mesh.gradients import Limiter
from ..mesh.operators import ORTHOGONAL
from ..mesh.pressure import pressure_solver
from ..physics.buoyancy import Buoyancy
from ..physics.rheology import Rheology
from ..physics.rotation import RotatingZone, frame_flux
from ..physics.schemes import Numerics, Schemes
from ..physics.terms import MixedFaces, Term, written
from ..physics.turbulence.term import SolvedTurbulence
from ..physics.viscosity import ConstantViscosity, Eddy, Viscosity
from . import inertia
from .compiled import arrays
from .mobility import Mobility
from .packed_mesh import PackedMesh
from .shares import Stretches
from .side_tables import PackedSides, columns, indices
from .statement import least_keep, upwind_share

MOST_SOLVERS = 6  # that are kept for other mobilities; on a large mesh each takes 0.2 kB a cell


class Packed(NamedTuple):
    """For a single member in packs, or for an ensemble in packs of one."""

    pack: int
    cells: arrays.Cells
    faces: arrays.Faces
    stretches: Stretches


def _shared(table: np.ndarray, others: Sequence[np.ndarray]) -> np.ndarray:
    """One of the others if it is the same, which saves memory and traffic."""
    return next(
        (other for other in others if np.array_equal(table["block"], other["block"])), table
    )


def _in_lanes(matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
    rows = BlockRows.of(sparse.bsr_array(matrix, blocksize=(1, 1)))
    data = rows.blocks if rows.blocks.size else np.zeros(1, np.float32)  # the product peeks at one
    return rows.start, rows.column, blocks(data, 1, 1, 1)


def _limiter(limiter: Limiter | None) -> arrays.Limiter:
    if limiter is None:
        return arrays.Limiter(False, False, np.float32(0))
    return arrays.Limiter(not limiter.by_face, limiter.by_face, np.float32(limiter.widening))


class DirectMesh:
    """Shared by all runs, and only read. Its `terms` are those that act before each substep."""

    def __init__(
        self,
        packed_mesh: PackedMesh,
        numerics: Numerics,
        viscosity: Viscosity | None = None,
        terms: Sequence[Term] = (),
    ) -> None:
        """By default the viscosity is constant."""
        mesh = packed_mesh.mesh
        self.packed_mesh = packed_mesh
        self.numerics = numerics
        self.viscosity = viscosity or ConstantViscosity(mesh)
        self.turbulence = next((t for t in terms if isinstance(t, SolvedTurbulence)), None)
        self.terms = [term for term in terms if term is not self.turbulence]
        self.zones = [term for term in terms if isinstance(term, RotatingZone)]
        self.buoyancy = next((term for term in terms if isinstance(term, Buoyancy)), None)
        self.rheology = next((term for term in terms if isinstance(term, Rheology)), None)
        self.has_eddy = self.viscosity.is_replayed or self.turbulence is not None
        self.mixed = MixedFaces.of(terms)
        # The case's node at each of our places, and the reverse. Boundary nodes keep theirs.
        self.node_at = np.concatenate([mesh.by_front, np.arange(mesh.cells, mesh.nodes)])
        self.place_of = np.argsort(self.node_at)
        self._number_faces()
        slots = packed_mesh.slot
        self.slots = packed_mesh.slots + len(self.mixed.nodes)
        self.slot = slots[packed_mesh.operators.pressure_nodes]  # by the case's nodes
        self.slot[self.mixed.nodes] = np.arange(packed_mesh.slots, self.slots)
        self.edges = self._edges()
        self.scheme = self.scheme_for(numerics.schemes)
        self._solvers: dict[tuple[int, ...], tuple[Mobility, Cholesky | Multigrid]] = {}
        self._lock = threading.Lock()
        self.lines = self._lines()
        self._eddy: dict[Hashable, tuple[np.ndarray, np.ndarray]] = {}

        readout = packed_mesh.readout
        in_slots = sparse.csr_array((np.ones(len(slots)), (np.arange(len(slots)), slots)))
        self.of_pressure = _in_lanes(readout.of_pressure @ in_slots)

    def _number_faces(self) -> None:
        """Each pair of coupled faces becomes one inner face, between its two cells."""
        mesh = self.packed_mesh.mesh
        coupled = np.r_[mesh.coupled_faces]
        is_first = coupled < mesh.twins
        inner = np.r_[: mesh.inner_faces, coupled[is_first]]
        self._beyond = np.array(mesh.neighbour)
        self._beyond[coupled] = mesh.adjacent_cell[mesh.coupled_nodes]
        later = np.maximum(self.place_of[mesh.owner[inner]], self.place_of[self._beyond[inner]])
        order = inner[np.argsort(later, kind="stable")]
        blanks = -len(inner) % PACK
        # The case's face at each of our places. Blank copies fill the last pack of inner faces.
        edges = np.r_[mesh.inner_faces : mesh.coupled_faces.start]
        self.face_at = np.r_[order, np.repeat(order[-1], blanks), edges]
        self.inner_faces = len(inner) + blanks
        self.is_real = np.ones(len(self.face_at), bool)
        self.is_real[len(inner) : self.inner_faces] = False
        self.place_of_face = np.zeros(len(mesh.owner), int)
        self.place_of_face[self.face_at[self.is_real]] = np.flatnonzero(self.is_real)
        self.place_of_face[mesh.twins[is_first]] = self.place_of_face[coupled[is_first]]
        self.sign_of_face = None  # -1 for the second of such a pair
        if len(coupled):
            self.sign_of_face = np.ones(len(mesh.owner), np.float32)
            self.sign_of_face[coupled[~is_first]] = -1

    def by_face(self, fluxes: np.ndarray) -> np.ndarray:
        """(faces, ...) in the case's order, from values at our places."""
        found = fluxes[self.place_of_face]
        return found if self.sign_of_face is None else (found.T * self.sign_of_face).T

    def on_faces(self, values: np.ndarray, pack: int, as_row: bool = False) -> list[np.ndarray]:
        """The case's (faces, ...) values as columns: for the inner faces, and for the edges."""
        own = values.astype(np.float32).reshape(len(values), -1)[self.face_at]
        own[~self.is_real] = 0
        parts = zip(np.split(own, [self.inner_faces]), (pack, 1), strict=True)
        return [columns(part, size, (1, own.shape[1]) if as_row else None) for part, size in parts]

    def solver_for(self, levels: tuple[int, ...]) -> tuple[Mobility, Cholesky | Multigrid]:
        """The pressure's, at these levels of the zones' inertia."""
        operators = self.packed_mesh.operators
        with self._lock:
            found = self._solvers.pop(levels, None)
            if found is None:
                mobility = Mobility.of(operators, self.terms, levels)
                found = (mobility, self.packed_mesh.solver)
                if mobility.conductance is not None:
                    found = (mobility, pressure_solver(operators, None, mobility.conductance))
            self._solvers[levels] = found
            if len(self._solvers) > MOST_SOLVERS:
                del self._solvers[next(iter(self._solvers))]
            return found

    def of_velocity(self, width: int) -> tuple[np.ndarray, ...]:
        """The readings' matrix for a velocity at our places, with `width` values for each."""
        readout = self.packed_mesh.readout
        varies = self.has_eddy or readout.viscosity_varies
        shears = [readout.of_shear] if varies and readout.stressed else []
        of_flow = sparse.vstack([readout.of_stress, readout.of_velocity, *shears], "csr")
        start, places, values = _in_lanes(of_flow)
        nodes, components = np.divmod(places, self.packed_mesh.mesh.dim)
        return start, (width * self.place_of[nodes] + components).astype(np.uint32), values

    def first_fields(self, velocity: np.ndarray, controls: np.ndarray) -> dict[str, np.ndarray]:
        """What a step carries, as far as that follows from a (velocity nodes, dim) velocity."""
        for term in self.terms:
            velocity = term.on_boundary(velocity)
        frame = frame_flux(self.terms, self.packed_mesh.mesh, controls)
        flux = self.packed_mesh.solenoidal_flux(velocity, frame)[self.face_at] * self.is_real
        found = {"U": velocity, "p_slots": np.zeros(self.slots), "phi": flux, "phi_lagging": flux}
        if isinstance(frame, np.ndarray):
            found["frame"] = frame[self.face_at] * self.is_real
        return found

    @cached_property
    def for_one(self) -> Packed:
        return self._packed(PACK)

    @cached_property
    def for_many(self) -> Packed:
        return self._packed(1)

    def eddy_of(self, eddy: Eddy) -> tuple[np.ndarray, np.ndarray]:
        """Its pattern on our faces; and the (cells, 2) rates of that, whole and explicit."""
        if eddy.key not in self._eddy:
            mesh = self.packed_mesh.mesh
            operators = self.packed_mesh.operators
            on_faces = operators.interpolate @ eddy.pattern
            conductances = np.column_stack([mesh.stiff_conductance, self.packed_mesh.explicit])
            sums = abs(operators.outward) @ (conductances * on_faces[:, None])
            rates = (operators.per_volume @ sums)[self.node_at[: mesh.cells]]
            self._eddy[eddy.key] = (
                on_faces[self.face_at].astype(np.float32),
                rates.astype(np.float32),
            )
        return self._eddy[eddy.key]

    @cached_property
    def wall_rates(self) -> sparse.csc_array:
        """(cells * 2, faces of all walls) what their eddy viscosity adds to those rates."""
        mesh = self.packed_mesh.mesh
        operators = self.packed_mesh.operators
        walls = mesh.wall_nodes + mesh.inner_faces - mesh.cells
        around = (operators.per_volume @ abs(operators.outward[:, walls])).tocsr()
        around = around[self.node_at[: mesh.cells]]
        conductances = (mesh.conductance, self.packed_mesh.explicit)
        parts = [around.multiply(each[walls]) for each in conductances]
        by_cell = np.arange(2 * mesh.cells).reshape(2, -1).T.ravel()
        return sparse.vstack(parts, "csr", np.float32)[by_cell].tocsc()

    def _lines(self) -> arrays.Lines:
        mesh = self.packed_mesh.mesh
        lines = self.packed_mesh.lines
        implicit = mesh.conductance * lines.share
        link_of = np.zeros(mesh.cells, int)
        link_of[lines.cell] = np.arange(len(lines.cell))
        walls = np.flatnonzero(implicit[mesh.fixed_faces])
        faces = mesh.inner_faces + walls
        owns = mesh.owner[lines.face] == lines.cell
        weight = np.where(owns, mesh.weight[lines.face], 1 - mesh.weight[lines.face])
        return arrays.Lines(
            self.place_of[lines.cell],
            lines.parent,
            self.place_of_face[lines.face],
            single(implicit[lines.face] * (lines.face >= 0), 1, 1, 1),
            single(weight, 1, 1, 1),
            single(mesh.volume[lines.cell], 1, 1, 1),
            link_of[mesh.owner[faces]],
            walls,
            self.place_of_face[faces],
            single(implicit[faces], 1, 1, 1),
        )

    def _faces(self, chosen: slice, pack: int) -> arrays.Faces:
        mesh = self.packed_mesh.mesh
        schemes = self.numerics.schemes
        order = self.face_at[chosen]

        def laid_out(values: np.ndarray) -> np.ndarray:
            own = values.astype(np.float32).reshape(len(values), -1)[order]
            own[~self.is_real[chosen]] = 0
            return columns(own, pack)

        weight = mesh.weight.copy()
        weight[mesh.faces_at(mesh.open_nodes)] = 1
        weight[self._mixed_faces] = self.mixed.follows_cell
        ends = (mesh.owner[order], self._beyond[order])
        places = [indices(self.place_of[end], pack) for end in ends]
        # The pressure's part of a mixed face's flux has loops of its own.
        of_pressure = (ends[0], np.where(np.isin(order, self._mixed_faces), *ends))
        slots = [_shared(indices(self.slot[end], pack), places) for end in of_pressure]
        dim = mesh.dim
        turned = order if len(mesh.twins) and chosen.start == 0 else order[:0]
        is_coupled = turned >= mesh.coupled_faces.start
        turn = np.tile(np.eye(dim, dtype=np.float32), (len(turned), 1, 1))
        turns = self.packed_mesh.operators.turns
        turn[is_coupled] = turns[turned[is_coupled] - mesh.coupled_faces.start].swapaxes(1, 2)
        is_wedge = is_coupled & (mesh.owner[turned] == self._beyond[turned])
        return arrays.Faces(
            owner=places[0],
            neighbour=places[1],
            owner_slot=slots[0],
            neighbour_slot=slots[1],
            weight=laid_out(weight),
            conductance=laid_out(mesh.conductance),
            least_keep=laid_out(least_keep(mesh, schemes)),
            area=laid_out(mesh.area),
            skew=laid_out(schemes.corrected * mesh.face_size[:, None] * mesh.skew),
            from_owner=laid_out(mesh.from_owner),
            from_neighbour=laid_out(mesh.from_neighbour),
            turn=columns(turn.reshape(-1, dim * dim), pack, (dim, dim)),
            is_wedge=columns(is_wedge[:, None], pack),
        )

    @cached_property
    def _mixed_faces(self) -> np.ndarray:
        mesh = self.packed_mesh.mesh
        return self.mixed.nodes + mesh.inner_faces - mesh.cells

    def _edges(self) -> arrays.Edges:
        packed_mesh = self.packed_mesh
        mesh = self.packed_mesh.mesh
        dim = self.packed_mesh.mesh.dim
        edge = slice(mesh.inner_faces, mesh.coupled_faces.start)
        free = slice(mesh.fixed_faces.stop, edge.stop)
        on_open = mesh.faces_at(mesh.open_nodes)
        leaving = np.zeros((len(mesh.owner), dim, dim))
        leaving[free.start :] = packed_mesh.operators.mirror.swapaxes(1, 2)
        open_conductance = np.array(mesh.conductance)
        open_conductance[self._mixed_faces] = 0
        with_backflow = packed_mesh.operators.with_backflow
        everywhere = np.ones(len(leaving), bool)
        entering = np.stack(
            [with_backflow(leaving[:, i], everywhere, False) for i in range(dim)], 1
        )
        given = with_backflow(np.zeros((len(leaving), dim)), everywhere)
        loses_pressure, keeps_mismatch = np.zeros((2, len(leaving)))
        for patch in mesh.with_role("open"):
            loses_pressure[mesh.faces_of(patch)] = patch.fixes_total_pressure
            keeps_mismatch[mesh.faces_of(patch)] = patch.velocity_type == "zeroGradient"
        area = mesh.area[edge]
        pinned = mesh.closed or mesh.reference_cell >= 0
        return arrays.Edges(
            self._faces(slice(self.inner_faces, None), 1),
            np.argsort(self.place_of[mesh.owner[edge]], kind="stable"),
            single(area / (area**2).sum(axis=1, keepdims=True), dim, 1, 1),
            single(keeps_mismatch[edge], 1, 1, 1),
            single(leaving[free], dim, dim, 1),
            single(entering[free], dim, dim, 1),
            single(given[free], 1, dim, 1),
            single(loses_pressure[on_open], 1, 1, 1),
            single(open_conductance[on_open], 1, 1, 1),
            int(packed_mesh.solver.rows),
            self.place_of[mesh.adjacent_cell[mesh.coupled_nodes]],
            single(leaving[mesh.coupled_faces], dim, dim, 1),
            int(packed_mesh.slot[max(mesh.reference_cell, 0)]) if pinned else -1,
            int(packed_mesh.slot[mesh.order[-1] if mesh.closed else max(mesh.reference_cell, 0)]),
        )

    def _stretches(self, pack: int) -> Stretches:
        mesh = self.packed_mesh.mesh
        inner = self.face_at[: self.inner_faces]
        sides = self.place_of[np.array([mesh.owner[inner], self._beyond[inner]])]
        edge_owners = self.place_of[mesh.owner[mesh.inner_faces : mesh.coupled_faces.start]]
        return Stretches.of(mesh.cells, sides, edge_owners, pack)

    def _packed(self, pack: int) -> Packed:
        faces = self._faces(slice(0, self.inner_faces), pack)
        return Packed(pack, self._cells(pack), faces, self._stretches(pack))

    def _cells(self, pack: int) -> arrays.Cells:
        mesh = self.packed_mesh.mesh
        schemes = self.numerics.schemes
        packed = PackedSides(self, pack)
        sides = packed.sides
        kinds = (schemes.least_squares, schemes.pressure_least_squares)
        weights = {kind: packed.table(sides.weights(kind)) for kind in set(kinds)}
        is_limited = schemes.limiter or schemes.pressure_limiter
        in_order = self.node_at[: mesh.cells]
        around = abs(self.packed_mesh.operators.outward)
        faces = (indices(np.zeros(0), pack), columns(np.zeros((0, 1)), pack))
        if "jump" in written(self.terms):
            faces = packed.faces()
        return arrays.Cells(
            indices(packed.own, pack),
            indices(self.slot[packed.cells], pack),
            packed.start,
            indices(self.place_of[packed.node], pack),
            indices(self.slot[packed.node], pack),
            weights[schemes.least_squares],
            weights[schemes.pressure_least_squares],
            packed.table(sides.reach) if is_limited else weights[kinds[0]][:0],
            *faces,
            single(1 / mesh.volume[in_order], 1, 1, 1),
            single((around @ mesh.stiff_conductance)[in_order], 1, 1, 1),
            single((around @ self.packed_mesh.explicit)[in_order], 1, 1, 1),
            single(~np.isin(in_order, self.packed_mesh.lines.cell), 1, 1, 1),
        )

    def scheme_for(self, schemes: Schemes) -> arrays.Scheme:
        return arrays.Scheme(
            np.float32(schemes.central),
            np.float32(schemes.along),
            schemes.bounded,
            schemes.tvd is not None,
            tuple(map(np.float32, schemes.tvd or (0, 0, 0, 0))),
            schemes.blend is not None,
            tuple(map(np.float32, schemes.blend or (0, 1))),
            _limiter(schemes.limiter),
            _limiter(schemes.pressure_limiter),
            schemes.limits_convection,
            schemes.limits_stress,
            bool(schemes.along or schemes.tvd),
            bool(schemes.corrected and np.abs(self.packed_mesh.mesh.skew).max() > ORTHOGONAL),
            np.float32(upwind_share(schemes)),
            self.packed_mesh.mesh.cells >= inertia.FEWEST_CELLS and not self.buoyancy,
        )
