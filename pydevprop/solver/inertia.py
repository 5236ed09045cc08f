"""A few small or fast cells need not set the substep of a large mesh.

A cell whose stiffness s is too large for the substep dt changes dt s times more slowly, as if it
had that much more inertia. That is stable, and leaves a steady flow as it is. Its error is the
inertia that it adds, so few cells may take it, and only if they hold little of the flow's energy.
"""

import numpy as np

FEWEST_CELLS = 50_000  # of a mesh that does so; on a smaller one a hundredth of the cells is much
MOST_SLOWED = 0.01  # of the cells
MOST_ADDED = 1e-3  # of the kinetic energy, which measures the inertia of the flow as a whole
FACTORS = np.linspace(2, 1, 21)  # by which the substep may grow


def governing_stiffness(stiffness: np.ndarray, energy: np.ndarray) -> float:
    """1/s: that for which the substep must be stable, from each cell's, and its kinetic energy."""
    kept = int((1 - MOST_SLOWED) * len(stiffness))
    unslowed = np.partition(stiffness, kept)[kept]
    stiffest = stiffness > unslowed
    rates = np.maximum(stiffness.max() / FACTORS, unslowed)
    added = np.maximum(stiffness[stiffest] / (rates[:, None] + 1e-30) - 1, 0) @ energy[stiffest]
    allowed = added <= MOST_ADDED * energy.sum(dtype=float)
    return float(rates[allowed].min(initial=stiffness.max()))
