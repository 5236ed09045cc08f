"""Physics beyond a plain flow, as *terms* that act before each substep of the direct step.

A term is plain NumPy. It reads the flow from a `Workspace`, and leaves there what the substep is to
take: a force, an inertia, a jump in the pressure, a frame's flux or a boundary rule. The compiled
loops know only those, so one statement of a term serves a single run, an ensemble and the tests.

In a term, vectors are (dim, members, places), and scalars are (members, places).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..mesh.loads import Readout
from ..mesh.mesh import Mesh
from ..mesh.operators import Operators
from ..mesh.scales import Scales
from ..outputs.verdict import Evidence

if TYPE_CHECKING:
    from .buoyancy import Buoyancy

TINY = 1e-30
NEGLIGIBLE = 1e-3  # of its scale: a reading that is less counts as none


class Places:
    """A field that is stored in any order, and indexed by the case's cells, nodes or faces."""

    def __init__(
        self,
        array: np.ndarray,
        dim: int | None = None,
        place_of: np.ndarray | None = None,
        sign: np.ndarray | None = None,
    ) -> None:
        """`array` is (places, members); or (places, at least dim, members) for a vector."""
        self.array = array
        self._flat = array.reshape(-1)
        self._dim = dim
        self._place_of = place_of
        self._sign = sign  # of each face, as it is stored
        self._known: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def _offsets(self, index: np.ndarray) -> np.ndarray:
        """A term passes the same arrays every time. Holding them keeps their identities apart."""
        if id(index) not in self._known:
            places = index if self._place_of is None else self._place_of[index]
            within = np.arange(np.prod(self.array.shape[1:])).reshape(self.array.shape[1:])
            offsets = within[: self._dim, ..., None] + within.size * places.astype(np.intp)
            self._known[id(index)] = (index, offsets)
        return self._known[id(index)][1]

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        values = self._flat.take(self._offsets(index))
        return values if self._sign is None else values * self._sign[index]

    def __setitem__(self, index: np.ndarray, values: Any) -> None:
        self._flat[self._offsets(index)] = (
            values if self._sign is None else values * self._sign[index]
        )


class Workspace:
    """What terms read and write. This one is of a single flow, in the case's own order.

    Attributes:
        now: (members, controls) at the substep's start; `after` has those at its end.
        dt: (members, 1) s. `end` and `cfd_step` are as in `solver.statement.Weights`.
        states: By name, the (count, members) numbers that terms keep from substep to substep.
        has_drag: Whether any term may add `inertia`.
    """

    has_drag = True

    def __init__(
        self,
        operators: Operators,
        velocity: np.ndarray,
        controls: np.ndarray,
        states: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """`velocity` is on the velocity nodes."""
        self.mesh = operators.mesh
        self.now = self.after = controls[None]
        self.dt = self.cfd_step = self.end = np.ones((1, 1))
        self.states = {name: np.array(each)[:, None] for name, each in (states or {}).items()}
        self._operators = operators
        self._given_velocity = velocity

    def _zeros(self, count: int, is_vector: bool = False) -> Places:
        if is_vector:
            return Places(np.zeros((count, self.mesh.dim, 1)), self.mesh.dim)
        return Places(np.zeros((count, 1)))

    def parameter(self, name: str, at_end: bool = False) -> np.ndarray:
        """(members, size) a part of the controls."""
        controls = self.after if at_end else self.now
        return controls[:, self.mesh.controls[name]].astype(self.velocity.array.dtype)

    def has_changed(self, name: str | None = None) -> bool:
        """Whether that part of `after`, or any, may differ from when the terms last acted."""
        return True

    @cached_property
    def velocity(self) -> Places:
        """On the nodes."""
        on_nodes = self._operators.fill(self._given_velocity.astype(float))
        return Places(on_nodes[:, :, None], self.mesh.dim)

    @cached_property
    def flux(self) -> Places:
        """m3/s on the faces."""
        return Places(self._operators.flux(self._given_velocity)[:, None])

    @cached_property
    def su(self) -> Places:
        """m/s2 in the cells: the sum of all forces, as OpenFOAM's Su."""
        return self._zeros(self.mesh.cells, is_vector=True)

    @cached_property
    def inertia(self) -> Places:
        """In the cells: what a drag adds to the fluid's own, which is 1."""
        return self._zeros(self.mesh.cells)

    @cached_property
    def diagonal(self) -> Places:
        """1/s in the cells: what a drag adds to the diagonal of OpenFOAM's momentum matrix."""
        return self._zeros(self.mesh.cells)

    @cached_property
    def jump(self) -> Places:
        """m2/s2 on the faces: a rise in the pressure, from owner to neighbour, that is no force."""
        return self._zeros(len(self.mesh.owner))

    @cached_property
    def frame(self) -> Places:
        """m3/s on the faces: the flux of a rotating frame. `flux` is relative to it."""
        return self._zeros(len(self.mesh.owner))

    @cached_property
    def raised(self) -> Places:
        """m2/s2 on the open faces, by their nodes: what is added to the given pressure."""
        return self._zeros(self.mesh.nodes)

    @cached_property
    def fraction(self) -> Places:
        """On the mixed faces, by their nodes: the share of `given` in the velocity there."""
        return self._zeros(self.mesh.nodes)

    @cached_property
    def given(self) -> Places:
        return self._zeros(self.mesh.nodes, is_vector=True)

    @cached_property
    def share(self) -> Places:
        """The same for the pressure, whose given value is `ambient`."""
        return self._zeros(self.mesh.nodes)

    @cached_property
    def ambient(self) -> Places:
        return self._zeros(self.mesh.nodes)

    @cached_property
    def heating(self) -> Places:
        """K/s in the cells."""
        return self._zeros(self.mesh.cells)

    @cached_property
    def temperature(self) -> Places:
        """K in the cells, above the reference temperature."""
        return self._zeros(self.mesh.cells)

    @cached_property
    def viscosity(self) -> Places:
        """m2/s on the nodes, of a fluid whose viscosity depends on its strain rate."""
        return self._zeros(self.mesh.nodes)

    def set_viscosity(self, law: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        """`law` gives it from the strain rate and the controls' nu, place by place."""
        gradient = np.stack([g @ self.velocity.array[:, :, 0] for g in self._operators.gradient], 1)
        rate = strain_rate(gradient)[self.mesh.adjacent_cell]
        self.viscosity.array[:, 0] = law(rate, self.parameter("nu")[0])

    def carry_heat(self, buoyancy: "Buoyancy") -> None:
        """Takes the temperature through the substep, and sets its `jump`."""
        raise NotImplementedError("only the work space of a substep can")


def strain_rate(gradient: np.ndarray) -> np.ndarray:
    """1/s: sqrt(2 S:S), of (places, dim, dim) gradients."""
    return np.sqrt(((gradient + gradient.swapaxes(1, 2)) ** 2).sum(axis=(1, 2)) / 2)


class MixedFaces(NamedTuple):
    """Boundary faces whose values lie between given ones and those of their cells."""

    nodes: np.ndarray
    mobility: np.ndarray  # the share of each one's conductance that the pressure's matrix has
    follows_cell: np.ndarray  # whether its flux is that of its cell's velocity, and not of its own

    @classmethod
    def fixed(cls, nodes: np.ndarray) -> "MixedFaces":
        return cls(nodes, np.zeros(len(nodes)), np.zeros(len(nodes), bool))

    @classmethod
    def of(cls, terms: Sequence["Term"]) -> "MixedFaces":
        found = [cls.fixed(np.zeros(0, int)), *(term.mixed for term in terms if term.mixed)]
        return cls(*map(np.concatenate, zip(*found, strict=True)))


class Rows(NamedTuple):
    """The readings at some times, for a term to complete."""

    readout: Readout
    readings: np.ndarray  # (times, layout)
    own: np.ndarray  # (times, count) the term's part of those
    notes: np.ndarray  # (times, notes)
    controls: np.ndarray  # (times, controls)


class Term:
    """Shared by all runs, and only read. A kind of term replaces what it needs of this.

    Attributes:
        kind: Says what it is, as in "the kernels do not cover ...".
        writes: The fields of a `Workspace` that it sets.
        states: The sizes of its entries in `Workspace.states`.
        recorded: Those of a flow's fields that are its own, and that OpenFOAM has too.
        lasting: Those that go on in time, so that trial substeps must not change them.
        positive: Those of its parameters that must not be negative.
        alias: Another name that a condition may give it, and the one that its parameters have.
        cells: Those to which it adds `inertia`, if it does.
        notes: How many numbers `act` and `observe` return for each member.
    """

    kind = ""
    writes: tuple[str, ...] = ()
    states: Mapping[str, int] = {}
    recorded: tuple[str, ...] = ()
    lasting: tuple[str, ...] = ()
    cells = np.zeros(0, dtype=int)
    alias: tuple[str, str] | None = None
    positive: tuple[str, ...] = ()
    notes = 0
    mixed: MixedFaces | None = None

    def act(self, work: Workspace) -> np.ndarray | None:
        """Before a substep. Returns (members, notes), for `complete`."""
        return None

    def limit(self, work: Workspace) -> bool:
        """After a substep. Returns whether it has changed the velocity."""
        return False

    def observe(self, work: Workspace) -> np.ndarray | None:
        """As `act`, for a flow that takes no substep."""
        return self.act(work)

    def readings(self, scales: Scales) -> list[tuple[str, float]]:
        """The name of each, and the size below which it counts as none."""
        return []

    def complete(self, rows: Rows) -> None:
        rows.own[:] = rows.notes

    def doubt(self, notes: np.ndarray) -> Evidence | None:
        """What speaks against a step with those (substeps, notes)."""
        return None

    def adjust(self, controls: np.ndarray) -> None:
        """Sets those that follow from its parameters."""

    def on_boundary(self, velocity: np.ndarray) -> np.ndarray:
        """A (velocity nodes, dim) velocity, with those values that follow from the cells'."""
        return velocity

    def driven_velocity(self, controls: np.ndarray) -> np.ndarray | None:
        """(dim,) the order of magnitude of the flow that it drives, where nothing else does."""
        return None

    def describe(self, controls: np.ndarray) -> str | None:
        """A line for the user."""
        return None


def written(terms: Sequence[Term]) -> frozenset[str]:
    return frozenset(name for term in terms for name in term.writes)


def length_of(vectors: np.ndarray) -> np.ndarray:
    """(members, places)"""
    return np.sqrt(np.add.reduce(vectors * vectors))


def as_column(vector: np.ndarray) -> np.ndarray:
    """(dim,) or (places, dim), as a term has vectors."""
    return np.ascontiguousarray(np.atleast_2d(vector).T[:, None], np.float32)


def widths_of(mesh: Mesh) -> np.ndarray:
    """(dim,) m: the domain's extents. A wedge stands for the whole body of revolution."""
    extents = np.ptp(mesh.points[: mesh.coupled_nodes.start], axis=0)
    for patch in mesh.wedges:
        extents[np.abs(mesh.area[mesh.faces_of(patch)]).sum(axis=0).argmax()] = extents.max()
    return extents
