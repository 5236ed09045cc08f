"""The speed, length and direction of a flow, found from its mesh and boundary values."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .mesh import Mesh, Patch


@dataclass(frozen=True)
class Scales:
    speed: float  # m/s
    length: float  # m: the largest obstacle across the flow, or else the domain's narrow side
    direction: np.ndarray  # (dim,) unit vector
    across: np.ndarray  # (dim,) unit vector: the direction of lift
    obstacles: np.ndarray  # (count, dim) centres, m

    @property
    def time(self) -> float:
        return self.length / self.speed


def centroid(mesh: Mesh, patch: Patch) -> np.ndarray:
    """(3,) the area-weighted centre of a patch."""
    sizes = np.linalg.norm(mesh.area[mesh.faces_of(patch)], axis=1)
    return np.average(mesh.position[mesh.nodes_of(patch)], axis=0, weights=sizes)


def inflow(mesh: Mesh, controls: np.ndarray) -> np.ndarray:
    """(fixed faces,) the volume flux into the domain; zero where the velocity is tangential."""
    velocity = controls[mesh.velocity_controls].reshape(-1, mesh.dim)
    area = mesh.area[mesh.faces_at(slice(mesh.cells, mesh.sources))]
    flux = -(velocity * area).sum(axis=1)
    noise = 1e-3 * np.linalg.norm(velocity, axis=1) * np.linalg.norm(area, axis=1)
    return np.where(np.abs(flux) > noise, flux, 0.0)


def _bodies(mesh: Mesh) -> list[np.ndarray]:
    """The nodes of each connected piece of wall that the fluid surrounds."""
    walls = [np.r_[mesh.nodes_of(patch)] for patch in mesh.walls]
    if not walls:
        return []
    nodes = np.concatenate(walls)
    inner = slice(0, mesh.inner_faces)
    links = sparse.csr_array(
        (np.ones(mesh.inner_faces), (mesh.owner[inner], mesh.neighbour[inner])),
        shape=(mesh.cells, mesh.cells),
    )
    reach = (links + links.T + sparse.eye_array(mesh.cells)).tocsr()[mesh.host[nodes]]
    count, label = connected_components((reach @ (links + links.T) + reach) @ reach.T)
    bodies = []
    for piece in (nodes[label == index] for index in range(count)):
        area = mesh.area[piece + mesh.inner_faces - mesh.cells]
        offset = mesh.points[piece] - mesh.points[piece].mean(axis=0)
        if (area * offset).sum() < -0.2 * np.linalg.norm(area, axis=1) @ np.linalg.norm(
            offset, axis=1
        ):
            bodies.append(piece)
    return bodies


def find_scales(mesh: Mesh, controls: np.ndarray, velocity: np.ndarray) -> Scales:
    """`velocity` is a (cells, dim) field, which serves where the boundary drives no flow."""
    fixed = controls[mesh.velocity_controls].reshape(-1, mesh.dim)
    flux = inflow(mesh, controls)
    entering = flux > 0
    mean = np.average(velocity, axis=0, weights=mesh.volume)
    if entering.any():
        sizes = np.linalg.norm(mesh.area[mesh.faces_at(slice(mesh.cells, mesh.sources))], axis=1)
        mean = np.average(fixed[entering], axis=0, weights=sizes[entering])
        speed = np.average(np.linalg.norm(fixed[entering], axis=1), weights=sizes[entering])
    else:
        everywhere = np.linalg.norm(np.concatenate([fixed, velocity]), axis=1)
        pressure = controls[mesh.pressure_controls]
        speed = max(everywhere.max(), np.sqrt(2 * np.ptp(pressure)) if len(pressure) else 0.0)
        mean = fixed.sum(axis=0) if fixed.any() else mean
    size = np.linalg.norm(mean)
    direction = mean / size if size > 1e-6 * speed else np.eye(mesh.dim)[0]

    bodies = _bodies(mesh)
    candidates = np.eye(mesh.dim) - np.outer(direction, direction)
    candidates = candidates[np.linalg.norm(candidates, axis=1) > 0.7]
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    surface = np.concatenate(bodies) if bodies else np.arange(mesh.cells, mesh.nodes)
    facing = np.abs(mesh.area[surface + mesh.inner_faces - mesh.cells] @ candidates.T).sum(axis=0)
    across = candidates[np.argmax(facing >= 0.999 * facing.max())]
    if bodies:
        length = max(np.ptp(mesh.points[body] @ across) for body in bodies)
    else:
        length = np.ptp(mesh.points @ across)
    centres = np.array([mesh.points[body].mean(axis=0) for body in bodies]).reshape(-1, mesh.dim)
    return Scales(float(speed), float(length), direction, across, centres)
