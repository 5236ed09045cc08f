"""Inlets, outlets and far fields whose values follow from the flow, each by OpenFOAM's rule."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..mesh.mesh import Mesh, Patch
from .terms import TINY, MixedFaces, Term, Workspace, as_column, length_of

# The pressure's matrix suits a stream that has turned by up to this angle, in radians. Beyond it
# the result is the same, but the far field takes some substeps to follow a change.
_TURN = 0.45


def is_far_field(patch: Patch, mesh: Mesh) -> bool:
    """Whether it takes the rule of `FarField`."""
    if patch.floats or patch.fixes_total_pressure or mesh.reference_cell >= 0:
        return False
    return bool(patch.far_field) or patch.velocity_type == "freestreamVelocity"


def stream_key(patch: Patch) -> str:
    """Of the parameter that holds the stream of a far field by which nothing enters."""
    return f"boundary.{patch.name}.velocity"


class _OnPatches(Term):
    writes: tuple[str, ...] = ("mixed",)

    def __init__(self, mesh: Mesh, patches: Sequence[Patch]) -> None:
        self._mesh = mesh
        self._nodes = np.r_[tuple(map(mesh.nodes_of, patches))]
        self._faces = self._nodes + mesh.inner_faces - mesh.cells
        self._cells = mesh.owner[self._faces]
        self._normals = as_column(mesh.normals(self._faces))
        self._sizes = mesh.face_size[self._faces].astype(np.float32)

    def _velocities(self, controls: np.ndarray, patch: Patch) -> np.ndarray:
        """(dim, members, faces) the given ones."""
        given = controls[:, self._mesh.controls_of(patch)]
        return given.reshape(len(controls), -1, self._mesh.dim).transpose(2, 0, 1)


class FarField(_OnPatches):
    """The stream's velocity holds where it enters, and its pressure where it leaves.

    freestreamVelocity and freestreamPressure blend between the two by the cosine of the flow's
    angle to the face. freestream, inletOutlet and outletInlet switch by the sign of the flux.
    """

    def __init__(self, mesh: Mesh, pieces: Sequence[Patch], controls: np.ndarray) -> None:
        """`pieces` are the entering and the leaving part of one patch, or the one that it has."""
        super().__init__(mesh, pieces)
        self._entering = next((piece for piece in pieces if piece.role == "fixed"), None)
        self._leaving = next((piece for piece in pieces if piece.role == "open"), None)
        self._blends_velocity = pieces[0].velocity_type == "freestreamVelocity"
        self._pressure_type = pieces[0].pressure_type
        stream = self._stream(controls[None])
        cosine = (stream * self._normals).sum(axis=0)[0] / (length_of(stream)[0] + TINY)
        turned = np.cos(np.maximum(np.arccos(cosine.clip(-1, 1)) - _TURN, 0))
        mobility = np.maximum(self._pressure_share(turned, turned), (1 - np.cos(_TURN)) / 2)
        follows_cell = np.full(len(self._nodes), not self._blends_velocity)
        self.mixed = MixedFaces(self._nodes, mobility, follows_cell)

    def _stream(self, controls: np.ndarray) -> np.ndarray:
        """(dim, members, faces). Where it leaves, it is the mean of that which enters."""
        leaving = self._leaving
        if self._entering:
            given = self._velocities(controls, self._entering)
            mean = given.mean(axis=2, keepdims=True)
            return np.concatenate([given, mean.repeat(leaving.size if leaving else 0, 2)], axis=2)
        assert leaving
        if stream_key(leaving) in self._mesh.parameters:
            return self._mesh.controls.view(controls, stream_key(leaving)).T[:, :, None]
        return as_column(np.array(leaving.backflow)[self._mesh.axes])

    def _ambient(self, controls: np.ndarray) -> np.ndarray | float:
        entering = self._entering
        if not self._leaving:
            assert entering
            return float(entering.rule.get("pressure", 0.0))
        given = controls[:, self._mesh.controls_of(self._leaving)]
        mean = given.mean(axis=1, keepdims=True)
        return np.hstack([mean.repeat(entering.size if entering else 0, 1), given])

    def _pressure_share(self, cosine: np.ndarray, flux: np.ndarray) -> np.ndarray:
        if self._pressure_type == "freestreamPressure":
            return 0.5 + 0.5 * cosine
        return (flux >= 0) | (self._pressure_type != "outletInlet")

    def act(self, work: Workspace) -> None:
        nodes = self._nodes
        velocity = work.velocity[nodes]
        flux = work.flux[self._faces]
        cosine = np.add.reduce(velocity * self._normals) / (length_of(velocity) + TINY)
        work.fraction[nodes] = 0.5 - 0.5 * cosine if self._blends_velocity else flux < 0
        work.share[nodes] = self._pressure_share(cosine, flux)
        if work.has_changed():
            work.given[nodes] = self._stream(work.after)
            work.ambient[nodes] = self._ambient(work.after)


class Advective(_OnPatches):
    """du/dt + w du/dn = 0 on the faces, where w is the outflow; perhaps with a pull to a value."""

    kind = "advective outlets"

    def __init__(self, mesh: Mesh, patch: Patch) -> None:
        super().__init__(mesh, [patch])
        self._patch = patch
        self._per_distance = (mesh.conductance[self._faces] / self._sizes).astype(np.float32)
        self._per_length = 1 / patch.rule["lInf"] if "lInf" in patch.rule else 0.0
        self._far = as_column(np.array(patch.rule.get("fieldInf", [0, 0, 0]))[mesh.axes])
        self.mixed = MixedFaces(self._nodes, np.ones(patch.size), np.zeros(patch.size, bool))

    def act(self, work: Workspace) -> None:
        nodes = self._nodes
        travel = np.maximum(work.flux[self._faces], 0) / self._sizes * work.dt
        pull = travel * self._per_length
        work.given[nodes] = (work.velocity[nodes] + pull * self._far) / (1 + pull)
        work.fraction[nodes] = (1 + pull) / (1 + pull + travel * self._per_distance)
        work.share[nodes] = 1
        work.ambient[nodes] = work.after[:, self._mesh.controls_of(self._patch)]


class _FollowsCells(_OnPatches):
    """A patch whose controls give only its flow rate. The profile follows from some cells."""

    def __init__(self, mesh: Mesh, patch: Patch) -> None:
        super().__init__(mesh, [patch])
        self._patch = patch
        self._sources = self._cells
        self._shares = (self._sizes / self._sizes.sum())[:, None]
        self.mixed = MixedFaces.fixed(self._nodes)

    def _profile(self, inside: np.ndarray, given: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _inside(self, work: Workspace) -> np.ndarray:
        return work.velocity[self._sources]

    def act(self, work: Workspace) -> None:
        given = self._velocities(work.after, self._patch)
        work.given[self._nodes] = self._profile(self._inside(work), given)
        work.fraction[self._nodes] = 1

    def on_boundary(self, velocity: np.ndarray) -> np.ndarray:
        inside, given = (as_column(velocity[each]) for each in (self._sources, self._nodes))
        found = velocity.copy()
        found[self._nodes] = self._profile(inside, given)[:, 0].T
        return found


class FlowRateOutlet(_FollowsCells):
    """Its cells' velocity, whose normal part is scaled to the rate, or shifted if far from it."""

    kind = "flowRateOutletVelocity"

    def __init__(self, mesh: Mesh, patch: Patch) -> None:
        super().__init__(mesh, patch)
        self._last = f"boundary.{patch.name}.inside"
        self.states = {self._last: mesh.dim * patch.size}

    def _inside(self, work: Workspace) -> np.ndarray:
        """OpenFOAM renews the profile in each corrector, so it is that of the substep's end."""
        now = work.velocity[self._sources]
        last = work.states[self._last].reshape(len(now), self._patch.size, -1).swapaxes(1, 2)
        ahead = np.where(last.any(axis=(0, 2), keepdims=True), 2 * now - last, now)
        last[:] = now
        return ahead

    def _profile(self, inside: np.ndarray, given: np.ndarray) -> np.ndarray:
        wanted = np.add.reduce(given * self._normals) @ self._shares
        normal = np.add.reduce(inside * self._normals)
        outflow = np.maximum(normal, 0)
        mean = outflow @ self._shares
        is_near = (mean > wanted / 2) & (wanted >= 0)
        outflow = np.where(is_near, outflow * wanted / (mean + TINY), outflow + wanted - mean)
        return inside + (outflow - normal) * self._normals


class MappedInflow(_FollowsCells):
    """The velocity of cells downstream, scaled to the given mean, or shifted if far from it."""

    kind = "mapped inlets"

    def __init__(self, mesh: Mesh, patch: Patch) -> None:
        super().__init__(mesh, patch)
        self._sources = np.array(patch.rule["cells"])

    def _profile(self, inside: np.ndarray, given: np.ndarray) -> np.ndarray:
        wanted = given @ self._shares
        mean = inside @ self._shares
        size = length_of(mean)
        scaled = inside * length_of(wanted) / (size + TINY)
        return np.where(size > length_of(wanted) / 2, scaled, inside + wanted - mean)


class TurbulentInlet(_OnPatches):
    """The given velocity, with noise on each face that keeps 1 - alpha of itself in a CFD step.

    The noise has OpenFOAM's size and memory, but not its random numbers. Each run has the same.
    """

    kind = "turbulentInlet"

    def __init__(self, mesh: Mesh, patch: Patch) -> None:
        super().__init__(mesh, [patch])
        self._patch = patch
        self._scales = as_column(np.array(patch.rule["fluctuationScale"])[mesh.axes])
        self._noise = f"boundary.{patch.name}.noise"
        self._draws = f"boundary.{patch.name}.draws"
        self.states = {self._noise: mesh.dim * patch.size, self._draws: 1}
        self.lasting = tuple(self.states)
        self.mixed = MixedFaces.fixed(self._nodes)

    def act(self, work: Workspace) -> None:
        noise = work.states[self._noise]
        [draws] = work.states[self._draws]
        draws += 1
        kept = (1 - self._patch.rule["alpha"]) ** (work.dt / work.cfd_step)[:, 0]
        seeds = ([self._nodes[0], int(count)] for count in draws)
        fresh = [np.random.default_rng(seed).uniform(-0.5, 0.5, len(noise)) for seed in seeds]
        noise[:] = kept * noise + np.sqrt(12 * (1 - kept**2)) * np.transpose(fresh)
        given = self._velocities(work.after, self._patch)
        by_face = noise.reshape(len(given), self._patch.size, -1).swapaxes(1, 2)
        work.given[self._nodes] = given + self._scales * length_of(given) * by_face
        work.fraction[self._nodes] = 1


def far_fields(mesh: Mesh) -> Iterator[list[Patch]]:
    """The pieces of each."""
    pieces: dict[str, list[Patch]] = {}
    for patch in mesh.with_role("fixed", "open"):
        if is_far_field(patch, mesh):
            pieces.setdefault(patch.far_field or patch.name, []).append(patch)
    return iter(pieces.values())


def terms_of(mesh: Mesh, controls: np.ndarray) -> Iterator[Term]:
    for pieces in far_fields(mesh):
        yield FarField(mesh, pieces, controls)
    kinds = {
        "advective": Advective,
        "flowRateOutletVelocity": FlowRateOutlet,
        "mapped": MappedInflow,
        "turbulentInlet": TurbulentInlet,
    }
    for patch in mesh.boundary:
        if patch.velocity_type in kinds:
            yield kinds[patch.velocity_type](mesh, patch)
