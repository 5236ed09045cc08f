"""The low-rank tail of compact kernels.

Roll out under changed controls, take the leading modes of the deviations that occur, propagate
those with the solver, and repeat with the improved kernels. No CFD is needed.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import eigh

from ..base.progress import counted
from ..base.tuning import RANK, TRAINING_MEMBERS, TRAINING_STEPS
from ..linalg.subspace import leading_subspace
from ..mesh.scales import find_scales
from ..physics.flow import Flow, Inputs
from ..solver.simulator import Simulator
from ..solver.starts import Starter
from .changes import plausible
from .kernel import Basis, Kernel
from .propagators import Propagators, Reference
from .step import KernelStep
from .tables import KernelTables
from .tiled import TILE, Tiled

BASIS_RESIDUAL = 1e-4  # share of the deviations' energy that may stay outside the basis
LINEAR_STRIDE = 3  # linear roll-outs are cheap, so they go on until a change has crossed the domain

# K times (count, velocity nodes * dim) deviations, for every segment.
Propagate = Callable[[np.ndarray], list[np.ndarray]]


def _leading_pairs(gram: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues and their vectors, by subspace iteration: a tenth of eigh's time."""
    span = leading_subspace(gram.__matmul__, len(gram), count)
    values, vectors = eigh(span.T @ gram @ span)
    return values[::-1][:count], span @ vectors[:, ::-1][:, :count]


@dataclass
class Trainer:
    simulator: Simulator  # of the reference's series alone
    reference: Reference  # with near fields and drives
    declared: list[np.ndarray]  # controls that the basis must cover
    propagate: Propagate
    accuracy: float

    def __post_init__(self) -> None:
        mesh = self.simulator.mesh
        self._random = np.random.default_rng(0)
        self._turns = itertools.count()
        # Volume alone would spend the modes on the far field; forces are made in the small cells.
        volume = (mesh.volume / mesh.volume.mean())[mesh.adjacent_cell[: mesh.velocity_nodes]]
        self._weight = np.repeat(volume**0.5, mesh.dim)
        series = self.reference.series
        self._scales = find_scales(mesh, series.controls, series.velocity[0, : mesh.cells])
        self._near = [kernel.near.to_csr(mesh.velocity_nodes) for kernel in self.reference.kernels]

    def _controls(self, members: int) -> list[np.ndarray]:
        """Some members follow the declared conditions, if there are any."""
        own = self.reference.series.controls
        random = self._random
        chosen = [own]
        if self.declared:
            turns = np.resize(random.permutation(len(self.declared)), members * 3 // 8)
            chosen += [
                own + (self.declared[i] - own) * random.uniform(0.8, 1.1) for i in sorted(turns)
            ]
        while len(chosen) < members:
            chosen.append(
                plausible(self.simulator.mesh, own, self._scales, random, next(self._turns))
            )
        return chosen

    def _inputs(self, controls: np.ndarray) -> Inputs:
        """Around a driven flow, changed controls swing as its own do, with another amplitude."""
        series = self.reference.series
        if not series.waveform.varies:
            return None
        gain = self._random.uniform(0.7, 1.3)
        mean = series.waveform.typical(())
        level = mean + controls - series.controls
        return lambda time: level + gain * (series.waveform(time) - mean)

    def _roll_out(self, kernels: list[Kernel], members: int, *, half_steps: bool) -> np.ndarray:
        """(count, velocity nodes * dim) deviations, as the kernels receive them."""
        series = self.reference.series
        mesh = self.simulator.mesh
        propagators = Propagators(
            mesh, series.facts["step"], [replace(self.reference, kernels=kernels)]
        )
        tables = KernelTables(self.simulator, propagators)
        controls = self._controls(members)
        inputs = [self._inputs(each) for each in controls]
        limit = 3 * max(
            np.abs(series.velocity[0]).max(),
            *(np.abs(c[mesh.controls["velocity"]]).max(initial=0) for c in controls),
        )

        found = np.empty((TRAINING_STEPS, members, mesh.velocity_nodes, mesh.dim), np.float32)

        def keep(stage: str, deviation_of: Callable[[int], np.ndarray]) -> None:
            if stage != "nonlinear":
                return
            for member in range(members):
                found[kept, member] = np.nan_to_num(deviation_of(member), posinf=0, neginf=0)

        def start(member: int) -> Flow:
            state = int(self._random.integers(len(series.segment_of)))
            at = inputs[member]
            time = series.time_of(state)
            return starter.recorded(state, at(time) if at else controls[member], time)

        step = KernelStep(tables, members, half_steps=half_steps, watcher=keep)
        starter = Starter(self.simulator)
        flows = [start(member) for member in range(members)]
        label = f"Deviations of {members} {'split' if half_steps else 'linear'} runs"
        for kept in counted(label, range(TRAINING_STEPS)):  # noqa: B007, since `keep` reads it
            for _ in range(1 if half_steps else LINEAR_STRIDE):
                with np.errstate(all="ignore"):
                    flows = step(flows, inputs)
                flows = [
                    f if np.abs(f.velocity).max() < limit else start(i) for i, f in enumerate(flows)
                ]
        return found.clip(-limit, limit, out=found).reshape(TRAINING_STEPS * members, -1)

    def _basis(self, deviations: np.ndarray, most: int) -> Basis:
        """Proper orthogonal modes, by the method of snapshots. Overwrites the deviations."""
        root = np.sqrt(self._weight).astype(np.float32)
        deviations *= root
        sizes = np.sqrt(np.einsum("ij,ij->i", deviations, deviations))
        deviations /= (sizes + 0.3 * np.median(sizes) + 1e-30)[:, None]  # small ones count too
        gram = deviations @ deviations.T
        most = min(most, len(gram), deviations.shape[1] // 2)
        energy, vectors = _leading_pairs(gram, most)
        left_out = 1 - np.cumsum(energy) / np.trace(gram)
        rank = 1 + int((left_out > BASIS_RESIDUAL / self.accuracy**2).sum())
        rank = min(rank + -rank % TILE, int((energy > 1e-6 * energy[0]).sum()))
        modes = (vectors[:, :rank] / np.sqrt(energy[:rank])).T @ deviations
        return Basis.spanning(modes / root, self._weight)

    def _fit(self, basis: Basis, exact: list[np.ndarray]) -> list[Kernel]:
        return [
            replace(kernel, basis=basis, tail=Tiled.of(response.T - near @ basis.modes.T, np.int8))
            for kernel, near, response in zip(
                self.reference.kernels, self._near, exact, strict=True
            )
        ]

    def train(self) -> tuple[list[Kernel], dict[str, Any]]:
        """The kernels, and their error on deviations that they were not trained on."""
        mesh = self.simulator.mesh
        kernels = self.reference.kernels
        most = TILE * round(RANK * self.accuracy / TILE)
        members = max(TILE, round(TRAINING_MEMBERS * min(self.accuracy, 1)))
        for half_steps in (False, True):  # two smaller bases first, so the last roll-outs are good
            rolled_out = self._roll_out(kernels, members * 2 // 3, half_steps=half_steps)
            basis = self._basis(rolled_out, most * 3 // 5)
            del rolled_out
            kernels = self._fit(basis, self.propagate(basis.modes))
        seen = np.empty((2, members * TRAINING_STEPS, len(self._weight)), np.float32)
        seen[0] = self._roll_out(kernels, members, half_steps=False)
        seen[1] = self._roll_out(kernels, members, half_steps=True)
        unseen = self._roll_out(kernels, TILE, half_steps=False)
        unseen = unseen[self._random.choice(len(unseen), 2 * TILE, replace=False)]
        basis = self._basis(seen.reshape(-1, seen.shape[2]), most)
        del seen
        exact = self.propagate(np.concatenate([basis.modes, unseen]))
        kernels = self._fit(basis, [response[: -len(unseen)] for response in exact])

        def error(operators: list[Any]) -> float:
            shape = (len(unseen), mesh.cells, mesh.dim)
            errors = []
            with np.errstate(invalid="ignore"):  # a deviation can be exactly zero
                for operator, response in zip(operators, exact, strict=True):
                    ours = (operator @ unseen.T).T.reshape(shape)
                    theirs = response[-len(unseen) :].reshape(shape)
                    errors.append(mesh.relative_error(ours, theirs))
                return float(np.nanmean(errors))

        return kernels, {
            "rank": int(np.linalg.matrix_rank(basis.metric, tol=0.1, hermitian=True)),
            "kernel_error": error([kernel.operator(mesh) for kernel in kernels]),
            "near_field_error": error(self._near),
        }
