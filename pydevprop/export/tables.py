"""A reduced model and its verdict as flat tables, which the FMU's C and the page's script step.

The main model and its peers share one layout. A substep multiplies a model's terms by its matrix,
which gives a *row*: the peers' signals, the change of the modes, the sketch, and the outputs. The
matrix is cut into groups of columns, and each group keeps only the terms that it has weights for.
"""

from dataclasses import dataclass

import numpy as np

from ..base.tuning import FAST_INPUTS, HISTORY_CYCLES, NOVELTY_COLUMNS, NOVELTY_MEMORY, QUIET
from ..outputs.moments import SMALL_WALL
from ..outputs.verdict import BOUNDS, trusted_error
from ..rom.dynamics import Dynamics
from ..rom.evidence import peers_disagree
from ..rom.model import USUAL_LEVERAGE, ReducedModel
from ..rom.peers import WINDOW_CYCLES
from ..rom.schedule import OFF_GRID

GROUP = 24  # columns: three of the processor's registers, and little to pad
NO_BOUND = 1e30  # on a measure that the user does not need
_OF_PEERS = ("mean_force", "amplitude", "peak_shear", "pressure_drop", "history")


@dataclass(frozen=True)
class Tables:
    """It holds no text of the user's, but for the `outputs`."""

    numbers: dict[str, int | float]
    arrays: dict[str, np.ndarray]  # flat; of int32, float32 or float64
    outputs: list[str]  # the columns of history.csv, as the rows of the array "output_matrix"


def _matrix(dynamics: Dynamics, to_signals: np.ndarray, modes: int, columns: int) -> np.ndarray:
    """(terms, row). Only the main model has so many `columns` of outputs, and needs its sketch."""
    signals = dynamics.readout[:, : len(to_signals)].astype(float) @ to_signals
    weights = np.pad(dynamics.weights, ((0, 0), (0, modes - len(dynamics.limits))))
    rest = [dynamics.sketch, dynamics.readout[:, :columns]] if columns else []
    return np.hstack([signals, weights, *rest])


def _dynamics(model: ReducedModel, to_signals: np.ndarray) -> tuple[int, dict[str, np.ndarray]]:
    """The number of groups, and the arrays."""
    models = (model.dynamics, *model.peer_dynamics)
    modes = len(model.dynamics.limits)
    columns = len(model.outputs.columns)
    matrices = [
        _matrix(each, to_signals, modes, columns if each is model.dynamics else 0)
        for each in models
    ]
    groups = -(-matrices[0].shape[1] // GROUP)
    used = []
    tiles = []
    for matrix in matrices:
        whole = np.pad(matrix, ((0, 0), (0, groups * GROUP - matrix.shape[1])))
        for part in np.hsplit(whole, groups):
            used.append(np.flatnonzero(part.any(axis=1)))
            tiles.append(part[used[-1]])
    return groups, {
        "first_term": np.cumsum([0, *(len(each.terms) for each in models)]),
        "factors": np.concatenate([each.terms for each in models]),
        "first_tile": np.cumsum([0, *map(len, used)]),
        "tile_term": np.concatenate(used),
        "tiles": np.concatenate(tiles, dtype=np.float32),
        "limits": np.array([np.pad(each.limits, (0, modes - len(each.limits))) for each in models]),
    }


def _peer_bounds(model: ReducedModel) -> np.ndarray:
    return np.array(
        [
            NO_BOUND
            if model.evidence.holds(peers_disagree({name: np.inf}, ""))
            else trusted_error(BOUNDS[name], model.checks.tolerance)
            for name in _OF_PEERS
        ]
    )


def _flat(values: np.ndarray) -> np.ndarray:
    """C has no empty array, so one gets a spare zero."""
    values = np.ravel(values)
    values = values if values.dtype.kind == "f" else values.astype(np.int32)
    return values if len(values) else np.zeros(1, values.dtype)


def tables_of(model: ReducedModel) -> Tables:
    outputs = model.outputs
    legend = outputs.legend
    ranges = model.plan.ranges
    evidence = model.evidence
    signals = model.peers.to_signals if model.peers else np.zeros((1, 0))
    groups, arrays = _dynamics(model, signals[1:])
    by_output = outputs.table(outputs.whole(np.eye(len(outputs.columns))))
    group_of_term = np.zeros(len(legend.terms), int)
    for number, places in enumerate(legend.term_groups):
        group_of_term[places] = number
    areas = legend.coefficients.areas or [1.0]
    arrays |= {
        "low": ranges.low,
        "high": ranges.high,
        "resting": ranges.values(model.plan.resting),
        "start": model.start,
        "output_matrix": np.array(list(by_output.values())),
        "points": np.array(model.checks.points),
        "point_holds": evidence.holds_at,
        "signal_offsets": signals[0],
        "areas": np.array(areas, float),
        "group_of_reading": group_of_term,
        "least_readings": np.array([legend.terms[each[0]][1] for each in legend.term_groups]),
        "peer_bounds": _peer_bounds(model),
    }
    numbers: dict[str, int | float] = {
        "INPUTS": len(ranges),
        "MODES": len(model.dynamics.limits),
        "MODELS": 1 + len(model.peer_dynamics),
        "MOST_TERMS": int(np.diff(arrays["first_term"]).max()),
        "GROUP": GROUP,
        "GROUPS": groups,
        "SKETCH": NOVELTY_COLUMNS,
        "SIGNALS": signals.shape[1],
        "COLUMNS": len(outputs.columns),
        "OUTPUTS": len(by_output),
        "POINTS": len(model.checks.points),
        "WALLS": len(areas),
        "READINGS": len(legend.terms),
        "READING_GROUPS": len(legend.term_groups),
        "CYCLE": model.plan.cycle,
        "WINDOW": WINDOW_CYCLES * model.plan.cycle,
        "HISTORY": HISTORY_CYCLES * model.plan.cycle,
        "ALWAYS_HOLDS": int(all(map(evidence.holds, evidence.always))),
        "VARYING_HOLDS": int(all(map(evidence.holds, evidence.varying))),
        "SUBSTEP": float(model.plan.substep),
        "FIRST_NOVELTY": float(np.log(USUAL_LEVERAGE)),
        "MOST_NOVELTY": float(model.checks.novelty),
        "NOVELTY_MEMORY": float(NOVELTY_MEMORY),
        "OFF_GRID": OFF_GRID,
        "MOST_STRAY": 2 * FAST_INPUTS,
        "SMALL_WALL": SMALL_WALL,
        "QUIET": QUIET,
    }
    return Tables(numbers, {name: _flat(each) for name, each in arrays.items()}, list(by_output))
