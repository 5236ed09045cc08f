"""Two smaller models, each from half of the training runs, which follow a run's varying inputs.

Errors at held-out points say nothing of a run near resonance, or of one that an optimiser has
chosen. Such a run hangs on what the training left open, and so the models part ways in it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.tuning import HISTORY_CYCLES, QUIET
from ..outputs.moments import SMALL_WALL
from .dynamics import Dynamics, Path
from .outputs import Outputs

WINDOW_CYCLES = 4  # over which a row is judged; statistics over those ignore a drift in phase


class Comparison(NamedTuple):
    """How far the peers have come."""

    ends: list[Path]
    recent: np.ndarray  # (rows, models, signals) of a window; the main model is the first
    substeps: int


class Disagreement(NamedTuple):
    """Over one piece of a run."""

    looks: np.ndarray  # the rows at which a window ends: after each cycle, and the last
    errors: dict[str, np.ndarray]  # (looks,) by the names of BOUNDS
    outputs: list[np.ndarray]  # each peer's (rows, columns)
    after: Comparison


def _of_nearer_peer(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(looks,) its distance in (looks, models, ...) values from the main model.

    Among the many windows of a run, one peer alone will often be off by its own fault.
    """
    relative = np.abs(values[:, 1:] - values[:, :1]) / (sizes[:, None] + 1e-30)
    return np.asarray(relative.reshape(*relative.shape[:2], -1).max(axis=2).min(axis=1))


class Peers:
    def __init__(
        self, main: Dynamics, peers: Sequence[Dynamics], outputs: Outputs, cycle: int
    ) -> None:
        self._main = main
        self._peers = peers
        self._outputs = outputs
        self._cycle = cycle
        self._walls = max(1, len(outputs.legend.coefficients.names))

    @cached_property
    def _to_signals(self) -> np.ndarray:
        """(1 + columns, signals): each wall's drag and lift, its peak shear, and the drop."""
        outputs = self._outputs
        legend = outputs.legend
        units = np.eye(1 + len(outputs.columns))[:, 1:]
        samples = outputs.samples(outputs.whole(units))
        typical = outputs.samples(outputs.whole(self._main.readout[:1])).readings[0]
        rates = legend.layout["flow_rate"]
        readings = samples.readings.copy()
        readings[:, rates] = typical[rates]
        drops = [legend.pressure_drop(row) or 0.0 for row in readings]
        dynamic_pressure = legend.coefficients.speed**2 / 2
        loads = samples.signals(legend).reshape(len(units), -1)
        signals = np.column_stack([loads, samples.peak_shear, np.divide(drops, dynamic_pressure)])
        signals[1:] -= signals[0]
        return signals

    def _rolled(
        self, peer: Dynamics, end: Path | None, main: Path, inputs: np.ndarray, ties: np.ndarray
    ) -> Path:
        """At each row in `ties`, the peer takes the main model's state."""
        firsts = sorted({0, *ties.tolist()})
        pieces: list[Path] = []
        for first, last in zip(firsts, [*firsts[1:], len(main.modes) - 1], strict=True):
            if end is None or first in ties:
                row = np.s_[first : first + 1]
                end = Path(main.modes[row, : len(peer.limits)], main.outputs[row], np.zeros(1))
            piece = peer.roll(end, inputs[2 * first : 2 * last + 1])
            pieces.append(Path(*(part[len(pieces) > 0 :] for part in piece)))
            end = piece.end
        return Path(*map(np.concatenate, zip(*pieces, strict=True)))

    def follow(
        self, before: Comparison | None, main: Path, inputs: np.ndarray, is_fed_back: bool
    ) -> Disagreement:
        """They begin with the main model's state.

        Inputs that were fed back suit the main model alone, and would not hold a peer on an
        unstable state. So then the peers take that model's state again after every cycle.
        """
        cycle = self._cycle
        done = before.substeps if before else 0
        last = len(main.modes) - 1
        cycle_ends = np.arange(-done % cycle, last, cycle)
        ends: Sequence[Path | None] = before.ends if before else [None] * len(self._peers)
        ties = cycle_ends if is_fed_back else cycle_ends[:0]
        paths = [
            self._rolled(peer, end, main, inputs, ties)
            for peer, end in zip(self._peers, ends, strict=True)
        ]
        offset, matrix = self._to_signals[0], self._to_signals[1:]
        signals = np.stack([path.outputs[1:] @ matrix + offset for path in (main, *paths)], axis=1)
        if before:
            signals = np.concatenate([before.recent, signals])
        looks = np.append(cycle_ends[cycle_ends > 0], last)
        errors = self._errors(signals, len(signals) - 1 - (last - looks), done + looks)
        recent = signals[-WINDOW_CYCLES * cycle :].copy()
        after = Comparison([path.end for path in paths], recent, done + last)
        return Disagreement(looks, errors, [path.outputs for path in paths], after)

    def _errors(
        self, signals: np.ndarray, ends: np.ndarray, substeps: np.ndarray
    ) -> dict[str, np.ndarray]:
        """In the windows that end at those rows, after so many substeps in all."""
        width = WINDOW_CYCLES * self._cycle
        back = np.arange(width)
        lengths = np.minimum(substeps, width)[:, None]
        weights = np.sin(np.pi * (back + 1) / (lengths + 1)) ** 2 * (back < lengths)
        weights = (weights / weights.sum(axis=1, keepdims=True))[:, None]
        windows = signals[np.maximum(ends[:, None] - back, 0)]
        flat = windows.reshape(len(ends), width, -1)
        shape = (len(ends), *signals.shape[1:])
        mean = (weights @ flat).reshape(shape)
        rms = np.sqrt(np.maximum((weights @ flat**2).reshape(shape) - mean**2, 0))

        loads = np.s_[..., : 2 * self._walls]
        force, swing = (each[loads].reshape(*shape[:2], -1, 2) for each in (mean, rms))
        areas = np.array(self._outputs.legend.coefficients.areas or [1.0])[:, None]

        def or_share_of_largest(own: np.ndarray) -> np.ndarray:
            return np.maximum(own, SMALL_WALL * (own * areas).max(axis=1, keepdims=True) / areas)

        lengths_of = (np.linalg.norm(each[:, 0], axis=2, keepdims=True) for each in (force, swing))
        sizes = or_share_of_largest(np.maximum(*lengths_of))
        swings = np.maximum(or_share_of_largest(swing[:, 0]), QUIET * sizes)
        crest = (mean + np.sqrt(2) * rms)[..., 2 * self._walls : -1].max(axis=2, initial=0)
        drop = np.maximum(np.abs(mean[:, 0, -1]), rms[:, 0, -1])
        has_cycle = substeps >= self._cycle  # a shorter window shows no amplitude

        history = np.zeros(len(ends))
        for look in np.flatnonzero(has_cycle & (substeps <= HISTORY_CYCLES * self._cycle)):
            histories = windows[look, : substeps[look]][loads]
            squares = ((histories[:, 1:] - histories[:, :1]) ** 2).mean(axis=0)
            misses = np.sqrt(squares.reshape(len(squares), -1, 2).sum(axis=2))
            history[look] = (misses / (np.linalg.norm(swings[look], axis=1) + 1e-30)).max()
        return {
            "mean_force": _of_nearer_peer(force, sizes),
            "amplitude": _of_nearer_peer(swing, swings) * has_cycle,
            "peak_shear": _of_nearer_peer(crest, crest[:, 0]),
            "pressure_drop": _of_nearer_peer(mean[..., -1], np.maximum(drop, QUIET)),
            "history": history,
        }
