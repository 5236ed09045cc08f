"""Runs of the direct step, from which a reduced model learns and by which it is judged."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.errors import DivergedError
from ..base.tuning import SNAPSHOTS
from ..conditions.condition import Condition
from ..physics.flow import Flow, Inputs
from ..rom.dynamics import drives
from ..rom.encoder import Encoder
from ..solver.inputs import parabola
from ..solver.simulator import Simulator
from ..solver.starts import Starter
from ..values.ranges import Ranges
from .basis import regressed

KICKS = (0.2, 0.4)  # of each mode's spread; without such disturbed samples a model blows up


class Sampler:
    """With its own work space. Inputs are scaled, and (members, 2 * substeps + 1, inputs)."""

    def __init__(
        self,
        simulator: Simulator,
        condition: Condition,
        ranges: Ranges,
        probes: Sequence[Sequence[float]],
        substep: float,
    ) -> None:
        self._monitors = simulator.monitors
        self._mesh = simulator.mesh
        self._direct_mesh = simulator.direct_mesh
        self._series = simulator.first
        self._step = simulator.direct_step(substep, together=True)
        self._starter = Starter(simulator)
        self._ranges = ranges
        self._substep = substep
        self._cells = simulator.monitors.cells_at(probes)
        self.controls = lru_cache(256)(lambda at: condition.given(ranges.named(np.array(at))))

    def start(self, inputs: np.ndarray, state: int = 0) -> Flow:
        """A recorded state, just after a jump to one point."""
        return self._starter.of_series(self._series, state, self.controls(tuple(inputs)))

    def flat(self, flows: Sequence[Flow]) -> np.ndarray:
        """(flows, cells * dim)"""
        return np.array([flow.velocity[: self._mesh.cells].ravel() for flow in flows])

    def outputs(self, flow: Flow, readings: np.ndarray) -> np.ndarray:
        """Laid out as `Outputs.layout`. The flow has its pressure."""
        velocity = flow.velocity
        cells = self._cells
        monitors = self._monitors
        probes = np.column_stack([self._mesh.expand(velocity[cells]), flow.fields["p"][cells]])
        peaks = monitors.peak_shear(velocity, flow.controls, flow.eddy)
        frequency_probe = 0.0 if len(peaks) else velocity[monitors.frequency_probe]
        return np.concatenate([readings, peaks, probes.ravel(), [frequency_probe]])

    def _path(self, flow: Flow, inputs: np.ndarray) -> Inputs:
        """The controls through a substep, from the inputs at its start, middle and end."""
        if (inputs == inputs[0]).all():
            return None
        return parabola([self.controls(tuple(at)) for at in inputs], flow.time, self._substep)

    def advance(self, flows: Sequence[Flow], inputs: np.ndarray) -> tuple[list[Flow], np.ndarray]:
        """One substep, with (members, 3, inputs). Returns the flows and their outputs."""
        paths = [self._path(flow, three) for flow, three in zip(flows, inputs, strict=True)]
        with np.errstate(all="ignore"):
            later = self._step(flows, paths)
            outputs = np.array([self.outputs(f, f.trace[-1]) for f in later if f.trace is not None])
        if not (finite := np.isfinite(outputs).all(axis=1)).all():
            member = finite.argmin()
            raise DivergedError(
                f"the direct step diverged at {self._ranges.describe(inputs[member, -1])}. "
                "Narrow the ranges, or refine the mesh."
            )
        return later, outputs

    def _run(
        self, inputs: np.ndarray, starts: list[Flow] | None = None
    ) -> Iterator[tuple[list[Flow], np.ndarray]]:
        flows = starts or [self.start(member[0]) for member in inputs]
        for first in range(0, inputs.shape[1] - 1, 2):
            flows, outputs = self.advance(flows, inputs[:, first : first + 3])
            yield flows, outputs

    def start_velocity(self, points: np.ndarray) -> np.ndarray:
        """(1 + inputs, cells * dim) the start by [1, c], fitted at those points."""
        affine = np.column_stack([np.ones(len(points)), points])
        return np.linalg.pinv(affine) @ self.flat([self.start(point) for point in points])

    def held_out(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        """The (members, substeps, layout) "outputs", and each member's "last" velocity."""
        rows = []
        distances = []
        for flows, outputs in self._run(inputs):
            rows.append(outputs)
            distances.append([flow.distance_to_recording for flow in flows])
        found = {"inputs": inputs, "outputs": np.stack(rows, axis=1), "last": self.flat(flows)}
        found["speed"] = np.array([flow.speed for flow in flows])
        return found | {"strain": np.mean(distances[len(distances) // 2 :], axis=0)}

    def from_start(self, inputs: np.ndarray, velocity: np.ndarray) -> dict[str, np.ndarray]:
        """The "outputs" as for `held_out`, of runs that begin with a (cells, dim) velocity."""
        controls = (self.controls(tuple(member[0])) for member in inputs)
        starts = [self._starter.given(velocity, each) for each in controls]
        return {"outputs": np.stack([outputs for _, outputs in self._run(inputs, starts)], axis=1)}

    def snapshots(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        """As `decompose` takes them."""
        every = max(3, inputs.shape[1] // 2 // SNAPSHOTS)
        rows = [
            {
                "velocity": self.flat(flows),
                "pressure": np.array([flow.fields["p"] for flow in flows]),
                "inputs": inputs[:, 2 * n],
                "change": inputs[:, 2 * n] - inputs[:, 2 * n - 2],
                "bend": inputs[:, 2 * n - 1] - (inputs[:, 2 * n] + inputs[:, 2 * n - 2]) / 2,
            }
            for n, (flows, _) in enumerate(self._run(inputs), 1)
            if n % every == 2
        ]
        return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}

    def _shapes(self, basis: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each mode's velocity on the velocity nodes, with none on the boundary, and its flux."""
        mesh = self._mesh
        modes = len(basis["matrix"])
        velocity = np.zeros((modes, mesh.velocity_nodes, mesh.dim), np.float32)
        in_cells = regressed(basis, "velocity", modes)[-modes:]
        velocity[:, : mesh.cells] = in_cells.reshape(modes, mesh.cells, mesh.dim)
        return velocity, np.array(
            [self._direct_mesh.flux_of(mode) for mode in velocity], np.float32
        )

    def samples(
        self, inputs: np.ndarray, basis: Mapping[str, np.ndarray], random: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Each substep's "z", its "change" of the coefficients, and its "outputs".

        Every second substep is taken again from a disturbed state, and marked as "kicked".
        """
        encode = Encoder(basis["matrix"], basis["offset"])
        velocity, flux = self._shapes(basis)
        rows: list[dict[str, np.ndarray]] = []

        def sample(flows: list[Flow], three: np.ndarray, kicked: bool) -> list[Flow]:
            before = encode(self.flat(flows), three[:, 0])
            later, outputs = self.advance(flows, three)
            rows.append(
                {
                    "z": np.column_stack([drives(three)[:, 0], before]),
                    "change": encode(self.flat(later), three[:, 2]) - before,
                    "outputs": outputs,
                    "kicked": np.full(len(flows), kicked),
                }
            )
            return later

        def disturbed(flows: list[Flow]) -> list[Flow]:
            sizes = random.choice(KICKS, (len(flows), 1))
            kicks = (sizes * random.standard_normal((len(flows), len(flux)))).astype(np.float32)
            changes = zip(flows, np.tensordot(kicks, velocity, 1), kicks @ flux, strict=True)
            return [
                replace(flow, fields=_added(flow.fields, U=u, phi=phi, phi_lagging=phi))
                for flow, u, phi in changes
            ]

        flows = [self.start(member[0]) for member in inputs]
        for n in range(inputs.shape[1] // 2):
            three = inputs[:, 2 * n : 2 * n + 3]
            if n % 2:
                sample(disturbed(flows), three, kicked=True)
            flows = sample(flows, three, kicked=False)
        return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def _added(fields: Mapping[str, np.ndarray], **changes: np.ndarray) -> dict[str, np.ndarray]:
    return {**fields, **{name: fields[name] + change for name, change in changes.items()}}
