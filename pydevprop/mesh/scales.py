"""The speed, length and direction of a flow, found from its mesh and boundary values."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .mesh import Mesh, Patch

# Faces lie in one plane if their normals, and their heights over the domain's size, agree so far.
# It allows for points that were written with six digits.
_COPLANAR = 1e-3
# A bump narrower than this share of its duct, such as a weld, does not set the flow's length.
_ROUGHNESS = 0.02


@dataclass(frozen=True)
class Scales:
    speed: float  # m/s
    length: float  # m: the largest obstacle across the flow; or else the main inlet's width
    direction: np.ndarray  # (dim,) unit vector
    across: np.ndarray  # (dim,) unit vector: the direction of lift
    obstacles: np.ndarray  # (count, dim) centres, m

    @property
    def time(self) -> float:
        return self.length / self.speed


def centroid(mesh: Mesh, patch: Patch) -> np.ndarray:
    """(3,) the area-weighted centre of a patch."""
    sizes = mesh.sizes_of(patch)
    return np.average(mesh.position[mesh.nodes_of(patch)], axis=0, weights=sizes)


def inflow(mesh: Mesh, controls: np.ndarray) -> np.ndarray:
    """(fixed faces,) the volume flux into the domain; zero where the velocity is tangential."""
    velocity = mesh.controls.view(controls, "velocity")
    area = mesh.area[mesh.fixed_faces]
    flux = -(velocity * area).sum(axis=1)
    noise = 1e-3 * np.linalg.norm(velocity, axis=1) * np.linalg.norm(area, axis=1)
    return np.where(np.abs(flux) > noise, flux, 0.0)


def find_walls(mesh: Mesh, controls: np.ndarray) -> list[bool]:
    """For each patch, whether it is a wall: no flow crosses it, or it is a body with suction."""
    flux = np.abs(inflow(mesh, controls))
    speed = np.abs(controls[mesh.controls["velocity"]]).max(initial=0)

    def is_wall(patch: Patch) -> bool:
        if patch.role != "fixed" or patch.far_field:
            return patch.role == "slip" and patch.mesh_type == "wall"
        nodes = np.r_[mesh.nodes_of(patch)]
        area = mesh.area[mesh.faces_of(patch)]
        wetted = np.linalg.norm(area, axis=1).sum()
        crossing = flux[nodes - mesh.cells].sum()
        if crossing > 1e-3 * speed * wetted:
            return patch.mesh_type == "wall" and _is_convex(mesh, nodes)
        # A side that moves with the stream stands for the far field.
        sliding = np.abs(controls[mesh.controls_of(patch)]).max() > 0 and flux.any()
        return patch.mesh_type == "wall" or not sliding or _is_convex(mesh, nodes)

    return [bool(is_wall(patch)) for patch in mesh.patches]


def _areas(mesh: Mesh, nodes: np.ndarray) -> np.ndarray:
    return mesh.area[nodes + mesh.inner_faces - mesh.cells]


def _is_convex(mesh: Mesh, nodes: np.ndarray) -> bool:
    """Whether boundary nodes bulge into the fluid."""
    area = _areas(mesh, nodes)
    offset = mesh.points[nodes] - mesh.points[nodes].mean(axis=0)
    extent = np.linalg.norm(area, axis=1) @ np.linalg.norm(offset, axis=1)
    return bool((area * offset).sum() < -0.2 * extent)


def _off_the_duct(mesh: Mesh, nodes: np.ndarray, at_end: np.ndarray) -> np.ndarray:
    """Of a duct's wall, the nodes that lie in none of the planes that it has at its ends."""
    area = _areas(mesh, nodes)
    normals = area / np.linalg.norm(area, axis=1, keepdims=True).clip(min=1e-300)
    offsets = mesh.points[nodes] - mesh.points[nodes].mean(axis=0)
    heights = (normals * offsets).sum(axis=1) / np.ptp(mesh.points, axis=0).max()
    planes = np.column_stack([normals, heights])
    distance, _ = KDTree(np.unique(planes[at_end].round(6), axis=0)).query(planes)
    return nodes[distance > _COPLANAR]


def _obstacles_among(
    mesh: Mesh, bumps: list[np.ndarray], direction: np.ndarray
) -> list[np.ndarray]:
    """The bumps on a duct's wall that are neither roughness nor part of a constriction."""
    if not bumps:
        return []
    along = mesh.points @ direction
    across = mesh.points - np.outer(along, direction)
    least_width = _ROUGHNESS * np.ptp(across, axis=0).max()
    nodes = np.concatenate(bumps)
    found = []
    for bump in bumps:
        if np.ptp(across[bump], axis=0).max() > least_width:
            beside = nodes[
                (along[nodes] >= along[bump].min()) & (along[nodes] <= along[bump].max())
            ]
            offsets = across[beside] - across[beside].mean(axis=0)
            surrounds_flow = (_areas(mesh, beside) * offsets).sum() > 0
            if not surrounds_flow:
                found.append(bump)
    return found


def find_bodies(mesh: Mesh, flux: np.ndarray, direction: np.ndarray) -> list[np.ndarray]:
    """The nodes of each connected piece of wall that the flow passes on its way, front and back.

    A piece that reaches an outlet or a main inlet is the wall of a duct. What stands out from
    that is a body, as it would be in a patch of its own.
    """
    near = (mesh.links() + sparse.eye_array(mesh.cells)).tocsr()

    def pieces(nodes: np.ndarray) -> list[np.ndarray]:
        reach = near[mesh.adjacent_cell[nodes]]
        count, label = connected_components(reach @ near @ reach.T)
        sizes = np.bincount(label, minlength=count)
        return np.split(nodes[np.argsort(label, kind="stable")], np.cumsum(sizes)[:-1])

    ends = np.zeros(mesh.cells)
    vents = [np.zeros(0, dtype=int)]
    for patch in mesh.with_role("fixed", "open"):
        nodes = np.r_[mesh.nodes_of(patch)]
        carried = np.abs(flux[nodes - mesh.cells]).sum() if patch.role == "fixed" else np.inf
        if not patch.wall and carried > 0.1 * np.abs(flux).sum():
            ends[mesh.adjacent_cell[nodes]] = 1
        elif not patch.wall and not patch.far_field:
            vents.append(nodes)
    at_ends = near @ ends > 0

    free = []
    bumps = []
    for wall in mesh.walls:
        for piece in pieces(np.r_[mesh.nodes_of(wall)]):
            at_end = at_ends[mesh.adjacent_cell[piece]]
            if not at_end.any():
                free.append(piece)
            elif len(rest := _off_the_duct(mesh, piece, at_end)):
                bumps += [
                    part for part in pieces(rest) if not at_ends[mesh.adjacent_cell[part]].any()
                ]
    free += _obstacles_among(mesh, bumps, direction)

    def is_passed(piece: np.ndarray) -> bool:
        facing = _areas(mesh, piece) @ direction
        return _is_convex(mesh, piece) and abs(facing.sum()) <= 0.3 * np.abs(facing).sum()

    def closed(piece: np.ndarray) -> np.ndarray:
        """With the small inlets that adjoin it, such as a base that bleeds, if it needs them."""
        if is_passed(piece):
            return piece
        return next(part for part in pieces(np.concatenate([piece, *vents])) if piece[0] in part)

    return list(filter(is_passed, map(closed, pieces(np.concatenate(free))))) if free else []


def _main_inlet(mesh: Mesh, controls: np.ndarray) -> Patch | None:
    """The patch with the largest inflow; or, where pressure drives the flow, the highest."""
    flux = inflow(mesh, controls)
    if (flux > 0).any():
        return max(
            mesh.with_role("fixed"), key=lambda p: flux[np.r_[mesh.nodes_of(p)] - mesh.cells].sum()
        )
    if not np.diff(controls[mesh.controls["pressure"]]).any():
        return None
    return max(mesh.with_role("open"), key=lambda p: controls[mesh.controls_of(p)].mean())


def find_scales(mesh: Mesh, controls: np.ndarray, velocity: np.ndarray) -> Scales:
    """`velocity` is a (cells, dim) field, which serves where the boundary drives no flow."""
    fixed = mesh.controls.view(controls, "velocity")
    flux = inflow(mesh, controls)
    entering = flux > 0
    mean = np.average(velocity, axis=0, weights=mesh.volume)
    inlet = _main_inlet(mesh, controls)
    if entering.any():
        sizes = mesh.face_size[mesh.fixed_faces]
        mean = np.average(fixed[entering], axis=0, weights=sizes[entering])
        speed = np.average(np.linalg.norm(fixed[entering], axis=1), weights=sizes[entering])
    else:
        everywhere = np.linalg.norm(np.concatenate([fixed, velocity]), axis=1)
        pressure = controls[mesh.controls["pressure"]]
        speed = max(everywhere.max(), np.sqrt(2 * np.ptp(pressure)) if len(pressure) else 0.0)
        mean = fixed.sum(axis=0) if fixed.any() else mean
        if inlet:
            outward = mesh.area[mesh.faces_of(inlet)]
            mean = -speed * outward.sum(axis=0) / np.linalg.norm(outward, axis=1).sum()
    size = np.linalg.norm(mean)
    direction = mean / size if size > 1e-6 * speed else np.eye(mesh.dim)[0]

    bodies = find_bodies(mesh, flux, direction)
    candidates = np.eye(mesh.dim) - np.outer(direction, direction)
    candidates = candidates[np.linalg.norm(candidates, axis=1) > 0.7]
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    surface = np.concatenate(bodies) if bodies else np.r_[mesh.cells : mesh.coupled_nodes.start]
    facing = np.abs(_areas(mesh, surface) @ candidates.T).sum(axis=0)
    across = candidates[np.argmax(facing >= 0.999 * facing.max())]
    if bodies:
        length = max(np.ptp(mesh.points[body] @ across) for body in bodies)
    elif inlet and inlet.width and not inlet.far_field:
        length = inlet.width
    else:
        length = np.ptp(mesh.points @ across)
    centres = np.array([mesh.points[body].mean(axis=0) for body in bodies]).reshape(-1, mesh.dim)
    return Scales(float(speed), float(length), direction, across, centres)
