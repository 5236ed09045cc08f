"""The mesh, and the layout of the fields on it.

A field lives on *nodes*: the cells, then the boundary faces that fix the velocity, then those
that fix the pressure (*open*), then the slip faces, and then the *coupled* ones, of wedges and
rotational cyclic patches. The node of a coupled face is the cell beyond it, turned to its side.
Cells and fixed faces are the *velocity nodes*: the velocity on the others follows from them.
Vectors hold only the `dim` solved directions.

*Controls* are all that a condition can set, in one vector: the velocity on the fixed faces
[m/s], the kinematic pressure on the open faces [m2/s2], the viscosity [m2/s], and the
*parameters* of the case's further physics, such as a zone's rate of rotation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base.files import digest
from ..base.layout import Layout
from ..base.parts import Arrays

ROLES = ("fixed", "open", "slip", "coupled")
TOTAL_PRESSURES = ("totalPressure", "uniformTotalPressure", "fanPressure")
MOST_WATCHED = 30_000  # cells; a hundred fields of those take 36 MB


@dataclass(frozen=True)
class Patch:
    name: str
    role: str  # one of ROLES, "cyclic" or "empty"
    size: int
    mesh_type: str
    velocity_type: str
    origin: list[float] | None = None  # of a rotating wall
    axis: list[float] | None = None
    backflow: list[float] | None = None  # of inletOutlet
    pressure_type: str = "fixedValue"
    wall: bool = False  # whether forces are reported on it
    width: float | None = None  # m; the hydraulic diameter in 3D
    far_field: str | None = None  # the case's patch, if the stream both enters and leaves that
    faces: list[int] | None = None  # ours among that patch's faces
    partner: str | None = None  # of a cyclic patch
    turn: list[float] | None = None  # (3 * 3) takes a vector from beyond a coupled patch to it
    rule: Mapping[str, Any] = field(default_factory=dict)  # further entries of its conditions

    @property
    def is_crossed(self) -> bool:
        """Whether the flow may enter or leave the domain by it."""
        return not self.wall and self.role != "coupled"

    @property
    def fixes_total_pressure(self) -> bool:
        return self.pressure_type in TOTAL_PRESSURES

    @property
    def floats(self) -> bool:
        """Whether it is an outlet of a case in which no patch fixes the pressure."""
        return self.role == "open" and self.pressure_type == "zeroGradient"

    @property
    def responds(self) -> bool:
        """Whether its condition is more than given values and a given velocity of backflow."""
        if self.fixes_total_pressure or self.floats or self.far_field or self.rule:
            return True
        return self.velocity_type in (
            *("pressureInletOutletVelocity", "pressureInletVelocity", "freestreamVelocity"),
            *("advective", "flowRateOutletVelocity"),
        )


@dataclass(frozen=True, eq=False)
class Mesh:
    axes: list[int]
    patches: list[Patch]
    volume: np.ndarray  # (cells,) m3
    order: np.ndarray  # (cells,) a fill-reducing order for the pressure matrix
    position: np.ndarray  # (nodes, 3) m
    owner: np.ndarray  # (faces,) inner faces, then boundary faces in node order
    neighbour: np.ndarray  # (faces,) a node
    weight: np.ndarray  # (faces,) the owner's share in linear interpolation
    conductance: np.ndarray  # (faces,) area over normal distance, m
    area: np.ndarray  # (faces, dim) m2, out of the owner
    from_owner: np.ndarray  # (faces, dim) m, cell centre to face centre
    from_neighbour: np.ndarray  # (faces, dim) m
    skew: np.ndarray  # (faces, dim) the non-orthogonal part of the unit normal
    reference_cell: int = -1  # where pisoFoam pins a pressure that no patch fixes
    parameters: Mapping[str, int] = field(default_factory=dict)  # by a condition's key, its size

    @classmethod
    def load(cls, arrays: Arrays, meta: dict[str, Any]) -> "Mesh":
        widths = dict.fromkeys(("area", "from_owner", "from_neighbour", "skew"), len(meta["axes"]))
        widths["position"] = 3
        loaded = {
            name: arrays[name].reshape(-1, widths[name]) if name in widths else arrays[name]
            for name in cls.array_names()
        }
        patches = [Patch(**patch) for patch in meta["patches"]]
        return cls(
            meta["axes"],
            patches,
            **loaded,
            reference_cell=meta.get("reference_cell", -1),
            parameters=dict(meta.get("parameters", ())),
        )

    @classmethod
    def array_names(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.type is np.ndarray]

    @cached_property
    def fingerprint(self) -> str:
        roles = [(patch.name, patch.role, patch.size) for patch in self.patches]
        return digest(self.owner, self.neighbour, self.position.astype(np.float32), roles)

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def cells(self) -> int:
        return len(self.volume)

    @property
    def nodes(self) -> int:
        return len(self.position)

    @cached_property
    def velocity_nodes(self) -> int:
        return self.cells + sum(patch.size for patch in self.with_role("fixed"))

    @cached_property
    def open_nodes(self) -> slice:
        return slice(
            self.velocity_nodes, self.velocity_nodes + sum(p.size for p in self.with_role("open"))
        )

    @cached_property
    def coupled_nodes(self) -> slice:
        return slice(self.nodes - sum(p.size for p in self.with_role("coupled")), self.nodes)

    @property
    def coupled_faces(self) -> slice:
        return self.faces_at(self.coupled_nodes)

    @cached_property
    def twins(self) -> np.ndarray:
        """(coupled faces,) the same face, as the other side has it."""
        patches = self.with_role("coupled")
        wedges = [patch for patch in patches if patch.mesh_type == "wedge"]
        in_wedges = np.r_[(*map(self.faces_of, wedges), np.s_[0:0])]
        pairs = in_wedges[np.argsort(self.owner[in_wedges], kind="stable")].reshape(-1, 2)
        found = np.zeros(len(self.owner), dtype=int)
        found[pairs] = pairs[:, ::-1]
        by_name = {patch.name: patch for patch in patches}
        for patch in (patch for patch in patches if patch.partner):
            found[self.faces_of(patch)] = np.r_[self.faces_of(by_name[str(patch.partner)])]
        return found[self.coupled_faces]

    def cyclic_faces(self, patch: Patch) -> np.ndarray:
        """Of the first patch of a translational pair. They are the last of the inner faces."""
        cyclic = self.with_role("cyclic")
        names = [each.name for each in cyclic]
        firsts = [each for i, each in enumerate(cyclic) if each.partner in names[i:]]
        start = self.inner_faces - sum(each.size for each in firsts[firsts.index(patch) :])
        return np.arange(start, start + patch.size)

    @cached_property
    def stiff_conductance(self) -> np.ndarray:
        """(faces,) the part that evens out differences. A wedge's face only turns a velocity."""
        found = np.array(self.conductance)
        for patch in self.wedges:
            if patch.turn:
                found[self.faces_of(patch)] *= 3 - sum(patch.turn[::4])  # the angle, squared
        return found

    @property
    def wedges(self) -> list[Patch]:
        """The two sides of an axisymmetric mesh; otherwise none."""
        return [patch for patch in self.patches if patch.mesh_type == "wedge"]

    @property
    def closed(self) -> bool:
        """Whether no patch fixes the pressure."""
        return self.open_nodes.stop == self.velocity_nodes

    @property
    def inner_faces(self) -> int:
        return len(self.owner) - (self.nodes - self.cells)

    @cached_property
    def points(self) -> np.ndarray:
        """(nodes, dim) positions."""
        return self.position[:, self.axes]

    @cached_property
    def face_size(self) -> np.ndarray:
        """(faces,) m2"""
        return np.linalg.norm(self.area, axis=1)

    def normals(self, faces: slice | np.ndarray = slice(None)) -> np.ndarray:
        """(faces, dim) unit vectors, out of the owner."""
        return self.area[faces] / self.face_size[faces, None]

    def sizes_of(self, patch: Patch) -> np.ndarray:
        """(faces,) m2"""
        return self.face_size[self.faces_of(patch)]

    @property
    def fixed_faces(self) -> slice:
        """Those that fix the velocity."""
        return self.faces_at(slice(self.cells, self.velocity_nodes))

    def links(self) -> sparse.csr_array:
        """(cells, cells) not zero where two cells share a face."""
        beyond = self.adjacent_cell[self.neighbour]
        between = beyond != self.owner
        ends = (self.owner[between], beyond[between])
        one_way = sparse.csr_array((np.ones(len(ends[0])), ends), (self.cells, self.cells))
        return (one_way + one_way.T).tocsr()

    @cached_property
    def by_front(self) -> np.ndarray:
        """(cells,) an order in which each cell is near all its neighbours."""
        return np.asarray(sparse.csgraph.reverse_cuthill_mckee(self.links(), symmetric_mode=True))

    @property
    def watched_cells(self) -> slice:
        """Those that tell whether a flow repeats: all, or an even sample of a large mesh."""
        return slice(0, self.cells, -(-self.cells // MOST_WATCHED) | 1)

    def with_role(self, *roles: str) -> list[Patch]:
        return [patch for role in roles for patch in self.patches if patch.role == role]

    @property
    def boundary(self) -> list[Patch]:
        """The patches that hold nodes, in node order."""
        return self.with_role(*ROLES)

    @property
    def walls(self) -> list[Patch]:
        return [patch for patch in self.with_role("fixed", "slip") if patch.wall]

    @cached_property
    def wall_nodes(self) -> np.ndarray:
        """Those of all walls, wall by wall."""
        stretches = [np.r_[self.nodes_of(wall)] for wall in self.walls]
        return np.concatenate([np.zeros(0, dtype=int), *stretches])

    def nodes_of(self, patch: Patch) -> slice:
        ordered = self.boundary
        start = self.cells + sum(other.size for other in ordered[: ordered.index(patch)])
        return slice(start, start + patch.size)

    def faces_at(self, nodes: slice) -> slice:
        shift = self.inner_faces - self.cells
        return slice(nodes.start + shift, nodes.stop + shift)

    def faces_of(self, patch: Patch) -> slice:
        return self.faces_at(self.nodes_of(patch))

    @cached_property
    def adjacent_cell(self) -> np.ndarray:
        """(nodes,) the cell that each node is, or borders."""
        bordered = self.owner[self.inner_faces : self.coupled_faces.start]
        return np.concatenate([np.arange(self.cells), bordered, self.owner[self.twins]])

    @cached_property
    def controls(self) -> Layout:
        open_faces = self.open_nodes.stop - self.velocity_nodes
        fixed_faces = self.velocity_nodes - self.cells
        shapes = {"velocity": (fixed_faces, self.dim), "pressure": (open_faces,), "nu": ()}
        return Layout(shapes | {name: (size,) for name, size in self.parameters.items()})

    def control_sizes(self, speed: float, own: np.ndarray) -> np.ndarray:
        """(controls,) for each, a change that would make another flow of those under `own`."""
        sizes = np.full(self.controls.size, speed, float)
        sizes[self.controls["pressure"]] = speed**2
        for name in ("nu", *self.parameters):
            values = self.controls.view(own, name)
            is_level = name.startswith("scalars.")
            size = np.ptp(values[values != 0]) if is_level and values.any() else 0
            sizes[self.controls[name]] = size or np.abs(values).max() or 1
        return sizes

    def viscosity(self, controls: np.ndarray) -> float:
        return float(self.controls.view(controls, "nu"))

    def controls_of(self, patch: Patch) -> slice:
        nodes = self.nodes_of(patch)
        if patch.role == "fixed":
            return slice(
                (nodes.start - self.cells) * self.dim, (nodes.stop - self.cells) * self.dim
            )
        start = self.controls["pressure"].start + nodes.start - self.velocity_nodes
        return slice(start, start + patch.size)

    @property
    def patch_controls(self) -> list[slice]:
        return [self.controls_of(patch) for patch in self.with_role("fixed", "open")]

    def with_boundary(self, velocity: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """(velocity nodes, dim) from the velocity in the cells, and the controls."""
        fixed = self.controls.view(controls, "velocity")
        return np.concatenate([velocity, fixed.astype(velocity.dtype)])

    def expand(self, vectors: np.ndarray) -> np.ndarray:
        """(..., dim) to (..., 3)."""
        full = np.zeros((*vectors.shape[:-1], 3), vectors.dtype)
        full[..., self.axes] = vectors
        return full

    def relative_error(self, value: np.ndarray, exact: np.ndarray) -> np.ndarray:
        """The paper's E_pred for (..., cells, components) fields."""
        distance = np.linalg.norm(value - exact, axis=-1) @ self.volume
        return distance / (np.linalg.norm(exact, axis=-1) @ self.volume)
