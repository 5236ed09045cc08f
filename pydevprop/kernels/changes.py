"""The changes of the controls that a database prepares for."""

import itertools

import numpy as np
from scipy.linalg import block_diag, orth

from ..base.errors import InputError
from ..conditions.condition import rotation
from ..mesh.mesh import Mesh, Patch
from ..mesh.scales import Scales, inflow

KINDS_OF_CHANGE = 4  # that `_on_patch` has for a patch


def _polynomials(mesh: Mesh, patch: Patch, degree: int) -> np.ndarray:
    """(faces, count) the monomials on a patch, in coordinates that span [-1, 1]."""
    points = mesh.points[mesh.nodes_of(patch)]
    points = points - (points.min(axis=0) + points.max(axis=0)) / 2
    points = points / (np.abs(points).max() or 1.0)
    powers = [p for p in itertools.product(range(degree + 1), repeat=mesh.dim) if sum(p) <= degree]
    return np.stack([np.prod(points**p, axis=1) for p in powers], axis=1)


def _turning(mesh: Mesh, patch: Patch) -> np.ndarray:
    """(faces, dim) a wall's rotation with a top speed of 1; zero if it has no clear axis."""
    try:
        velocity = rotation(mesh, patch)[:, mesh.axes]
    except InputError:
        return np.zeros((patch.size, mesh.dim))
    return velocity / (np.linalg.norm(velocity, axis=1).max() or 1.0)


def drive_shapes(mesh: Mesh, controls: np.ndarray) -> tuple[np.ndarray, int]:
    """Orthonormal (count, controls) shapes, and how many of them leave the velocity alone."""
    velocity_degree = 2 if mesh.dim == 2 else 1  # a surface has more monomials than a line
    spaces = []
    for patch in mesh.with_role("fixed"):
        smooth = np.kron(_polynomials(mesh, patch, velocity_degree), np.eye(mesh.dim))
        own = controls[mesh.controls_of(patch)]
        shapes = [smooth, own / (np.abs(own).max() or 1.0), _turning(mesh, patch).ravel()]
        spaces.append(orth(np.column_stack(shapes), rcond=1e-4))
    velocity_shapes = sum(space.shape[1] for space in spaces)
    for patch in mesh.with_role("open"):
        spaces.append(orth(_polynomials(mesh, patch, velocity_degree + 1), rcond=1e-4))
    matrix = block_diag(*spaces, np.ones((1, 1))).T
    return matrix, len(matrix) - velocity_shapes


def _on_patch(
    mesh: Mesh,
    patch: Patch,
    own: np.ndarray,
    scales: Scales,
    random: np.random.Generator,
    turn: int,
) -> np.ndarray:
    """(faces, dim) a plausible change of a patch's velocity `own`. Its kinds take turns."""
    normal = mesh.normals(mesh.faces_of(patch))
    smooth = _polynomials(mesh, patch, 2)
    uniform = scales.speed * random.normal(size=mesh.dim) * np.ones((patch.size, 1))
    crossing = np.abs((own * normal).sum(axis=1)).max() > 1e-3 * scales.speed
    if crossing:
        offset = (mesh.points[mesh.nodes_of(patch)] - mesh.points.mean(axis=0)) @ scales.across
        edge = np.tanh(offset / scales.length * random.uniform(0.5, 2) + random.normal() / 2)
        options = [
            0.12 * uniform,
            0.25 * own,
            0.15 * own * (smooth @ random.normal(size=smooth.shape[1]))[:, None],
            0.2 * own * edge[:, None],
        ]
    else:
        sliding = uniform - normal * (uniform * normal).sum(axis=1, keepdims=True)
        blowing = scales.speed * normal * (smooth @ random.normal(size=smooth.shape[1]))[:, None]
        turning = scales.speed * _turning(mesh, patch)
        options = [0.4 * turning + 0.2 * own, 0.1 * sliding, 0.2 * turning, 0.02 * blowing]
    return options[turn % len(options)] * random.choice([-1, 1]) * random.uniform(0.3, 1.2)


def plausible(
    mesh: Mesh, controls: np.ndarray, scales: Scales, random: np.random.Generator, turn: int
) -> np.ndarray:
    """Controls with a random change on one patch, and now and then in the viscosity.

    Consecutive turns go through all patches and all kinds of change.
    """
    changed = np.array(controls)
    flux = inflow(mesh, controls)
    fixed = mesh.with_role("fixed")
    through = [p for p in fixed if flux[np.r_[mesh.nodes_of(p)] - mesh.cells].any()]
    choices = [(patch, kind) for kind in range(KINDS_OF_CHANGE) for patch in through + fixed]
    choices += [(patch, 0) for patch in mesh.with_role("open")]
    if choices:
        patch, kind = choices[turn % len(choices)]
        target = mesh.controls_of(patch)
        if patch.role == "fixed":
            own = controls[target].reshape(-1, mesh.dim)
            changed[target] += _on_patch(mesh, patch, own, scales, random, kind).ravel()
        else:
            smooth = _polynomials(mesh, patch, 2)
            changed[target] += 0.05 * scales.speed**2 * smooth @ random.normal(size=smooth.shape[1])
    if random.random() < 0.25:
        changed[mesh.controls["nu"]] *= random.uniform(0.75, 1.3)
    if mesh.closed:
        flux = inflow(mesh, changed)
        if flux.any():
            factor = 1 - np.sign(flux) * flux.sum() / np.abs(flux).sum()
            changed[mesh.controls["velocity"]] *= np.repeat(factor, mesh.dim)
    return changed
