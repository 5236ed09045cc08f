"""Two more models, each from half of the training runs, which follow a run's varying inputs.

Errors at held-out points say nothing of a run near resonance, or of one that an optimiser has
chosen. Such a run hangs on what the training left open, and so the models part ways in it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.tuning import HISTORY_CYCLES, QUIET
from ..outputs.moments import SMALL_WALL, load_coefficients
from .dynamics import Dynamics, Path
from .outputs import Outputs

CANCELLED = 0.01  # of the largest torque coefficient: smaller forces are what symmetry leaves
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
        self.window = WINDOW_CYCLES * cycle  # substeps
        self._columns = len(outputs.columns)
        self._walls = max(1, len(outputs.legend.coefficients.names))

    @cached_property
    def to_signals(self) -> np.ndarray:
        """(1 + columns, signals): walls' drag and lift, the terms, the peak shear, the drop.

        Where all forces cancel, as round a shaft, each wall's torque stands in for its drag.
        """
        outputs = self._outputs
        legend = outputs.legend
        units = np.eye(1 + len(outputs.columns))[:, 1:]
        samples = outputs.samples(outputs.whole(units))
        typical = outputs.samples(outputs.whole(self._main.readout[:1, : self._columns]))
        rates = legend.layout["flow_rate"]
        readings = samples.readings.copy()
        readings[:, rates] = typical.readings[0, rates]
        drops = [legend.pressure_drop(row) or 0.0 for row in readings]
        dynamic_pressure = legend.coefficients.speed**2 / 2
        loads = load_coefficients(legend, samples)
        sizes = np.abs(load_coefficients(legend, typical)[0]).max(axis=0)
        if sizes[:3].max() < CANCELLED * sizes[3:].max():
            loads = loads[:, :, 3 + sizes[3:].argmax(), None] * [1, 0]
        parts = [loads[:, :, :2].reshape(len(units), -1), legend.layout.view(readings, "terms")]
        signals = np.column_stack([*parts, samples.peak_shear, np.divide(drops, dynamic_pressure)])
        signals[1:] -= signals[0]
        return signals

    def _tied(self, peer: Dynamics, main: Path, row: int) -> Path:
        """A peer's start from one of the main model's rows."""
        modes, outputs, novelty = main.rows(np.s_[row : row + 1])
        return Path(modes[..., : len(peer.limits)], outputs[..., : self._columns], novelty)

    def _rolled(
        self, peer: Dynamics, end: Path | None, main: Path, inputs: np.ndarray, ties: np.ndarray
    ) -> Path:
        """At each row in `ties`, the peer takes the main model's state."""
        firsts = sorted({0, *ties.tolist()})
        pieces: list[Path] = []
        for first, last in zip(firsts, [*firsts[1:], len(main.modes) - 1], strict=True):
            if end is None or first in ties:
                end = self._tied(peer, main, first)
            end = peer.roll(end, inputs[2 * first : 2 * last + 1])
            pieces.append(end.rows(np.s_[len(pieces) > 0 :]))
        return Path(*map(np.concatenate, zip(*pieces, strict=True))) if pieces[1:] else pieces[0]

    def follow(
        self, before: Comparison | None, main: Path, inputs: np.ndarray, is_fed_back: bool
    ) -> Disagreement:
        """They begin with the main model's state.

        Inputs that were fed back suit the main model alone, and would not hold a peer on an
        unstable state. So then the peers take that model's state again after every cycle.
        """
        ends: Sequence[Path | None] = before.ends if before else [None] * len(self._peers)
        ties = self._cycle_ends(before, main) if is_fed_back else np.zeros(0, int)
        paths = [
            self._rolled(peer, end, main, inputs, ties)
            for peer, end in zip(self._peers, ends, strict=True)
        ]
        return self._compared(before, main, paths)

    def follow_all(self, main: Path, inputs: np.ndarray) -> list[Disagreement]:
        """The same for whole runs without feedback, whose members are the first axis."""
        paths = [peer.roll(self._tied(peer, main, 0), inputs) for peer in self._peers]
        return [
            self._compared(None, main.members(index), [path.members(index) for path in paths])
            for index in range(len(inputs))
        ]

    def _cycle_ends(self, before: Comparison | None, main: Path) -> np.ndarray:
        done = before.substeps if before else 0
        return np.arange(-done % self._cycle, len(main.modes) - 1, self._cycle)

    def signals(self, outputs: np.ndarray) -> np.ndarray:
        """From (..., columns), of which those after the flow's are ignored."""
        return outputs[..., : self._columns] @ self.to_signals[1:] + self.to_signals[0]

    def _compared(self, before: Comparison | None, main: Path, paths: list[Path]) -> Disagreement:
        done = before.substeps if before else 0
        last = len(main.modes) - 1
        signals = np.stack([self.signals(path.outputs[1:]) for path in (main, *paths)], axis=1)
        if before:
            signals = np.concatenate([before.recent, signals])
        cycle_ends = self._cycle_ends(before, main)
        looks = np.append(cycle_ends[cycle_ends > 0], last)
        ends = len(signals) - 1 - (last - looks)
        windows = signals[np.maximum(ends[:, None] - np.arange(self.window), 0)]
        after = Comparison(
            [path.end for path in paths], signals[-self.window :].copy(), done + last
        )
        errors = self.errors(windows, done + looks)
        return Disagreement(looks, errors, [path.outputs for path in paths], after)

    def errors(self, windows: np.ndarray, substeps: np.ndarray) -> dict[str, np.ndarray]:
        """In (looks, window, models, signals), the latest row first, after so many substeps."""
        back = np.arange(self.window)
        lengths, kinds = np.unique(np.minimum(substeps, self.window), return_inverse=True)
        weights = np.sin(np.pi * (back + 1) / (lengths[:, None] + 1)) ** 2 * (
            back < lengths[:, None]
        )
        weights = (weights / weights.sum(axis=1, keepdims=True))[kinds, None]
        flat = windows.reshape(len(windows), self.window, -1)
        shape = (len(windows), *windows.shape[2:])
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
        legend = self._outputs.legend
        first_peak = 2 * self._walls + len(legend.terms)
        of_means = [_of_nearer_peer(force, sizes)]
        for group in legend.term_groups:
            means, swung = (each[..., np.add(group, 2 * self._walls)] for each in (mean, rms))
            size = np.linalg.norm([means[:, 0], swung[:, 0]], axis=2, keepdims=True).max(axis=0)
            of_means.append(_of_nearer_peer(means, np.maximum(size, legend.terms[group[0]][1])))
        crest = (mean + np.sqrt(2) * rms)[..., first_peak:-1].max(axis=2, initial=0)
        drop = np.maximum(np.abs(mean[:, 0, -1]), rms[:, 0, -1])
        has_cycle = substeps >= self._cycle  # a shorter window shows no amplitude

        history = np.zeros(len(windows))
        for look in np.flatnonzero(has_cycle & (substeps <= HISTORY_CYCLES * self._cycle)):
            histories = windows[look, : substeps[look]][loads]
            squares = ((histories[:, 1:] - histories[:, :1]) ** 2).mean(axis=0)
            misses = np.sqrt(squares.reshape(len(squares), -1, 2).sum(axis=2))
            history[look] = (misses / (np.linalg.norm(swings[look], axis=1) + 1e-30)).max()
        return {
            "mean_force": np.max(of_means, axis=0),
            "amplitude": _of_nearer_peer(swing, swings) * has_cycle,
            "peak_shear": _of_nearer_peer(crest, crest[:, 0]),
            "pressure_drop": _of_nearer_peer(mean[..., -1], np.maximum(drop, QUIET)),
            "history": history,
        }
