"""The modes of the passive scalars, and how a disturbance of those dies away."""

from collections.abc import Sequence

import numpy as np

from ..physics.flow import FluxHistory, recorded_flow
from ..solver.simulator import Simulator
from .basis import coefficients_of, encoder_of, focus
from .sampling import ScalarStep
from .snapshots import Snapshots

MOST_MODES = 24
# Of any cell, beside those at a wall that exchanges the scalar. With far less, the modes miss its
# way to an outlet.
FAR_WEIGHT = 0.5
KICK = 0.2  # of a mode's spread
SLOWEST_DECAY = 0.995  # the factor in a substep; it takes five cycles


def _weight(simulator: Simulator, step: ScalarStep, ensembles: Sequence[Snapshots]) -> np.ndarray:
    """(scalars * cells,) with which each scalar counts alike, whatever its units."""
    near_walls = focus(simulator.mesh, simulator.scales, simulator.problem.controls)
    sizes = np.max([runs.scalar_sizes for runs in ensembles], axis=0)
    weights = []
    for scalar, size in zip(step.described, sizes, strict=True):
        weight = near_walls.clip(FAR_WEIGHT) if scalar.wall_areas else np.ones(len(near_walls))
        weights.append(weight / np.linalg.norm(weight) / size)
    return np.concatenate(weights).astype(np.float32)


def _mean_flux(simulator: Simulator) -> FluxHistory:
    series = simulator.first
    states = range(0, len(series.segment_of), series.stride or 1)
    found = [simulator.flux_at(recorded_flow(series, state)) for state in states]
    flux = np.mean([each.fluxes[-1] for each in found], axis=0)
    eddies = [each.eddy for each in found if each.eddy is not None]
    eddy = np.mean(eddies, axis=0) if eddies else None
    return FluxHistory(np.array([0.0, 1.0]), np.array([flux, flux]), eddy)


def scalar_basis_of(simulator: Simulator, step: ScalarStep, ensembles: Sequence[Snapshots]) -> dict:
    """The arrays of an `Encoder`, the "coefficients.i" of each ensemble, and "response".

    That has a row for each mode: what the mean flow makes of it in a substep.
    """
    weight = _weight(simulator, step, ensembles)
    encoder, lift, spreads = encoder_of(ensembles, Snapshots.scalars, weight, MOST_MODES)
    flux = _mean_flux(simulator)
    middle = np.zeros((3, len(lift) - 1))

    def carried(values: np.ndarray) -> np.ndarray:
        return step(values.reshape(step.start.shape), middle, flux)[0].ravel()

    modes = encoder.matrix * (spreads[:, None] / weight) ** 2
    free = carried(lift[0])
    effects = np.array([carried(lift[0] + KICK * mode) - free for mode in modes]) / KICK
    found = {"matrix": encoder.matrix, "offset": encoder.offset}
    found["response"] = effects @ encoder.matrix.T
    return found | coefficients_of(ensembles, Snapshots.scalars, encoder)


def damped(response: np.ndarray, modes: int) -> np.ndarray:
    """That of the leading modes. Without the others it may grow, which no passive scalar does."""
    leading = response[:modes, :modes]
    growth = np.abs(np.linalg.eigvals(leading)).max()
    return leading * SLOWEST_DECAY / max(growth, SLOWEST_DECAY)
