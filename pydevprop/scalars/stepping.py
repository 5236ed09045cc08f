"""Takes scalars through the steps of a cycle, by multiplying with their kernels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..base.parts import Part
from ..linalg.compiled.simd import blocks, zeros
from .compiled.products import TILE, apply_change, apply_exactly
from .kinetics import Kinetics, ScalarState, ScalarStates
from .system import System

SHARES = (np.arange(8) + 0.5) / 8  # of a step, at which the inputs are sampled
ANCHOR_EVERY = 64  # uses of a kernel
UNCHANGED = 1e-13  # of the largest value: a change below it is rounding
CACHE = 16e6  # bytes of kernels; beyond that memory traffic rules, and 16 bits serve for a change
_LINE = np.column_stack([np.ones(len(SHARES)), SHARES])
_FIT = np.linalg.pinv(_LINE)


class _Kernel:
    """Rounding must not pile up over hours. So now and then a product is exact, and the later ones
    only add what has changed since.
    """

    def __init__(self, part: Part, size: int, rounded: bool) -> None:
        self._rows = part["rows"]
        self._diagonal = part["diagonal"]
        self.flows = part["flows"]
        self._tiles = (part["start"], part["column"], part["entry"])
        start, column, entry = self._tiles
        scale: np.ndarray = np.ones(len(self._rows), np.float32)
        if rounded:
            scale = np.maximum.reduceat(np.abs(entry).ravel(), TILE * start[:-1]) / 32767
            entry = np.rint(entry / scale.repeat(np.diff(start))[:, None]).astype(np.int16)
            column = column.astype(np.uint16 if size <= 2**16 else np.uint32)
        self._blocks = (start, column, blocks(entry, 1, 1, TILE))
        data, indices, start = (part[f"accounts.{key}"] for key in ("data", "indices", "indptr"))
        self.accounts = sparse.csr_array((data, indices, start), (len(start) - 1, size))
        change = zeros(size)
        total = zeros(TILE)
        self._work = (scale, change, blocks(change, 1, 1, 1), total, blocks(total, 1, 1, TILE))
        self._uses = 0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        y = np.empty(len(self._diagonal))
        if self._uses % ANCHOR_EVERY == 0:
            apply_exactly(self._tiles, self._rows, self._diagonal, x, y)
            self._anchor = (x.copy(), y.copy(), max(UNCHANGED * np.abs(x).max(), 1e-22))
        else:
            apply_change(self._blocks, self._rows, self._anchor, self._work, x, y)
        self._uses += 1
        return y


class Mover:
    """For one scalar. Within a step its inputs follow the straight line that fits them best."""

    def __init__(self, system: System, parts: Sequence[Part]) -> None:
        self.system = system
        used = system.layout["accounts"].start
        self._x = np.zeros(used)
        self._volume = system.advection.mesh.volume
        rounded = sum(part.size() for part in parts) > CACHE
        self._kernels = [_Kernel(part, used, rounded) for part in parts]
        self._missed, self._seen = np.zeros((2, len(system.units) + 1))
        self._load(np.zeros(1))

    def _load(self, times: np.ndarray) -> np.ndarray | None:
        """Sets the inputs. Returns the mean of what the source makes outside its shapes."""
        system = self.system
        layout = self.system.layout
        scalar = self.system.scalar
        made = scalar.made(times if scalar.source_varies else times[:1])
        scalar_states = made @ system.shapes.T
        given = scalar.given(times)[:, system.faces]
        rows = np.hstack([given, scalar_states + np.zeros((len(times), 1))]) * system.units
        if len(times) == 1:
            self._x[layout["inputs"]] = rows[0]
            self._first = rows[0]
            return None
        self._x[layout["inputs"]], self._x[layout["rises"]] = line = _FIT @ rows
        outside = made.mean(axis=0) - scalar_states.mean(axis=0) @ system.shapes
        self._missed[:-1] += np.abs(rows - _LINE @ line).mean(axis=0)
        self._seen[:-1] += np.abs(rows - self._first * system.is_level[layout["inputs"]]).mean(
            axis=0
        )
        self._missed[-1] += np.abs(outside).sum()
        self._seen[-1] += np.abs(made).sum() / len(made)
        return outside

    @property
    def misfit(self) -> float:
        """The share of the inputs' variation so far that the kernels could not follow."""
        seen = np.array([self._seen[:-1].sum(), self._seen[-1]])
        return float(
            (np.array([self._missed[:-1].sum(), self._missed[-1]]) / (seen + 1e-300)).max()
        )

    def __call__(self, scalar_state: ScalarState, index: int, times: np.ndarray) -> ScalarState:
        kernel = self._kernels[index % len(self._kernels)]
        step = self.system.step
        outside = self._load(times) if self.system.varies else None
        self._x[: len(scalar_state.values)] = scalar_state.values
        values = kernel(self._x)
        counted = kernel.accounts @ self._x
        made = scalar_state.made
        if outside is not None:
            values += step * outside
            made += step * outside @ self._volume
        gained = np.concatenate([counted[:-1].reshape(2, -1), kernel.flows])
        sums = scalar_state.sums + gained
        made = made + counted[-1]
        return ScalarState(
            scalar_state.scalar,
            values,
            sums,
            gained / step,
            made,
            scalar_state.bounds,
            scalar_state.scale,
        )


@dataclass(frozen=True)
class Stepper:
    movers: dict[str, Mover]
    kinetics: Kinetics
    step: float  # s

    def __call__(self, scalar_states: ScalarStates, first: int = 0) -> Iterator[ScalarStates]:
        """Endless, from the step of that index on."""
        kinetics = self.kinetics
        half = self.step / 2
        index = first
        while True:
            time = index * self.step
            times = (index + SHARES) * self.step
            scalar_states = kinetics.react(scalar_states, time, half)
            scalar_states = {
                name: kinetics.confined(
                    move(kinetics.widened(scalar_states, name, times), index, times), time
                )
                for name, move in self.movers.items()
            }
            yield (scalar_states := kinetics.react(scalar_states, time + half, half))
            index += 1
