"""Takes scalars through the steps of a cycle, by multiplying with their kernels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..base.parts import Part
from ..predict.kinetics import Amount, Amounts, Kinetics
from .compiled.products import apply
from .system import System

SHARES = (np.arange(8) + 0.5) / 8  # of a step, at which the inputs are sampled
_LINE = np.column_stack([np.ones(len(SHARES)), SHARES])
_FIT = np.linalg.pinv(_LINE)


class Mover:
    """For one scalar. Within a step its inputs follow the straight line that fits them best."""

    def __init__(self, system: System, parts: Sequence[Part]) -> None:
        self.system, layout = system, system.layout
        used, rows = layout["accounts"].start, layout.shapes["accounts"][0]
        self._x, self._volume = np.zeros(used), system.advection.mesh.volume
        self._kernels = [
            (
                (part["start"], part["column"], part["entry"]),
                part["diagonal"],
                sparse.csr_array(
                    tuple(part[f"accounts.{key}"] for key in ("data", "indices", "indptr")),
                    (rows, used),
                ),
                part["flows"],
            )
            for part in parts
        ]
        self._missed, self._seen = np.zeros((2, len(system.units) + 1))
        self._load(np.zeros(1))

    def _load(self, times: np.ndarray) -> np.ndarray | None:
        """Sets the inputs. Returns the mean of what the source makes outside its shapes."""
        system, layout, scalar = self.system, self.system.layout, self.system.scalar
        made = scalar.made(times if scalar.source_varies else times[:1])
        amounts = made @ system.shapes.T
        given = scalar.given(times)[:, system.faces]
        rows = np.hstack([given, amounts + np.zeros((len(times), 1))]) * system.units
        if len(times) == 1:
            self._x[layout["inputs"]], self._first = rows[0], rows[0]
            return None
        self._x[layout["inputs"]], self._x[layout["rises"]] = line = _FIT @ rows
        outside = made.mean(axis=0) - amounts.mean(axis=0) @ system.shapes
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

    def __call__(self, amount: Amount, index: int, times: np.ndarray) -> Amount:
        kernel, diagonal, accounts, flows = self._kernels[index % len(self._kernels)]
        step, values, made = self.system.step, np.empty(len(diagonal)), amount.made
        outside = self._load(times) if self.system.varies else None
        self._x[: len(values)] = amount.values
        apply(kernel, diagonal, self._x, values)
        counted = accounts @ self._x
        if outside is not None:
            values += step * outside
            made += step * outside @ self._volume
        gained = np.concatenate([counted[:-1].reshape(2, -1), flows])
        sums, made = amount.sums + gained, made + counted[-1]
        return Amount(amount.scalar, values, sums, gained / step, made, amount.bounds, amount.scale)


@dataclass(frozen=True)
class Stepper:
    movers: dict[str, Mover]
    kinetics: Kinetics
    step: float  # s

    def __call__(self, amounts: Amounts, first: int = 0) -> Iterator[Amounts]:
        """Endless, from the step of that index on."""
        kinetics, half, index = self.kinetics, self.step / 2, first
        while True:
            time, times = index * self.step, (index + SHARES) * self.step
            amounts = kinetics.react(amounts, time, half)
            amounts = {
                name: kinetics.confined(
                    move(kinetics.widened(amounts, name, times), index, times), time
                )
                for name, move in self.movers.items()
            }
            yield (amounts := kinetics.react(amounts, time + half, half))
            index += 1
