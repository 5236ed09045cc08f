"""All that the training runs teach: the modes, the equations in those, and the samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.tuning import REDUCED_SIZES
from ..rom.dynamics import drives
from ..rom.outputs import Outputs
from ..solver.simulator import Simulator
from . import galerkin
from .basis import decompose, focus, regressed
from .fitting import FOLDS, Substeps, pace_of
from .forcing import spread
from .galerkin import Galerkin
from .sampling import Sampler
from .snapshots import Snapshots

CONTROL_POINTS = 32  # at which the controls are taken for their fit in the inputs


def _affine_controls(sampler: Sampler, count: int) -> np.ndarray:
    """(1 + inputs, controls) by [1, c]."""
    points = spread(count, CONTROL_POINTS)
    affine = np.column_stack([np.ones(len(points)), points])
    return np.linalg.pinv(affine) @ [sampler.controls(tuple(point)) for point in points]


def basis_of(
    simulator: Simulator, sampler: Sampler, ensembles: Sequence[Snapshots], upstream: bool
) -> dict:
    """The arrays of `decompose`, and those of the Galerkin projection. See `focus`."""
    mesh = simulator.mesh
    weight = focus(mesh, simulator.scales, simulator.problem.controls, upstream).repeat(mesh.dim)
    basis = decompose(ensembles, weight.astype(np.float32), REDUCED_SIZES[-1][0])
    count = ensembles[0].inputs.shape[2]
    modes = len(basis["matrix"])
    in_cells = np.delete(regressed(basis, "velocity", modes), np.s_[1 + count : 1 + 2 * count], 0)
    controls = _affine_controls(sampler, count)
    trials = np.zeros((len(in_cells), mesh.velocity_nodes, mesh.dim), np.float32)
    trials[:, : mesh.cells] = in_cells.reshape(len(trials), mesh.cells, mesh.dim)
    trials[: 1 + count, mesh.cells :] = mesh.controls.view(controls, "velocity")
    equations = galerkin.project(simulator, basis["matrix"], trials, controls)
    return basis | equations | {"nu": mesh.controls.view(controls, "nu")}


class TrainingRun(NamedTuple):
    inputs: np.ndarray  # (2 * substeps + 1, inputs)
    coefficients: np.ndarray  # (substeps + 1, modes)
    outputs: np.ndarray  # (substeps, layout)
    scalars: np.ndarray  # (substeps, scalars * values) their outputs
    fold: int
    is_taught: bool  # by a controller


@dataclass(frozen=True, eq=False)
class Lessons:
    basis: Mapping[str, np.ndarray]  # from `basis_of`
    ensembles: Sequence[Snapshots]
    runs: list[TrainingRun]
    outputs: Outputs
    substep: float  # s

    @classmethod
    def of(
        cls,
        simulator: Simulator,
        basis: Mapping[str, np.ndarray],
        ensembles: Sequence[Snapshots],
        taught: int,
        probes: list[list[float]],
        substep: float,
    ) -> "Lessons":
        """The first `taught` ensembles are controllers' own runs."""
        mesh = simulator.mesh
        legend = simulator.monitors.legend
        cells = simulator.monitors.cells_at(probes)
        layout = Outputs(legend, probes, [])
        runs = []
        for index, snapshots in enumerate(ensembles):
            coefficients = basis[f"coefficients.{index}"]
            outputs, scalars = np.split(
                snapshots.outputs, [Outputs(legend, [], []).layout.size], axis=2
            )
            values = np.zeros((*outputs.shape[:2], len(cells), 4))
            if len(cells):
                values[..., [*mesh.axes, 3]] = snapshots.in_cells(cells, mesh.dim)
            for member, inputs in enumerate(snapshots.inputs):
                rows = layout.with_probes(outputs[:, member], values[:, member])
                fold = member % FOLDS
                runs.append(
                    TrainingRun(
                        inputs,
                        coefficients[:, member],
                        rows,
                        scalars[:, member],
                        fold,
                        index < taught,
                    )
                )
        whole = np.concatenate([run.outputs for run in runs])
        return cls(basis, ensembles, runs, layout.varying(whole), substep)

    @cached_property
    def prior(self) -> Galerkin:
        arrays = (self.basis[name] for name in ("quadratic", "viscous", "other"))
        return Galerkin(next(arrays), next(arrays), next(arrays), self.substep, self.basis["nu"][0])

    @cached_property
    def substeps(self) -> Substeps:
        nu = self.basis["nu"]
        found = []
        for run in self.runs:
            z = np.column_stack([drives(run.inputs), run.coefficients[:-1]])
            pace = pace_of(z, run.inputs.shape[1])
            found.append(
                Substeps(
                    z=z,
                    change=np.diff(run.coefficients, axis=0),
                    outputs=run.outputs[:, self.outputs.columns],
                    nu=nu[0] + run.inputs[1::2] @ nu[1:],
                    pace=np.maximum(pace, np.r_[1, pace[:-1]]),  # a run begins with a jump
                    fold=np.full(len(z), run.fold),
                )
            )
        return Substeps(*map(np.concatenate, zip(*found, strict=True)))
