"""Runs of the direct step at steady inputs, against which a reduced model is judged."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.progress import with_bar
from ..base.tuning import STEPS_PER_PERIOD, TOLERANCE
from ..mesh.mesh import Mesh
from ..outputs.drift import Drift, drift
from ..outputs.moments import Samples
from ..outputs.signals import settled, window
from ..rom.outputs import Outputs
from .sampling import Sampler

CHECK_CYCLES = 10  # at the end of each run, which are judged. The statistics cover the last six
MOST_CYCLES = 32  # of a run; one that has not settled by then is next to a bifurcation
LOOK_CYCLES = 2  # between two looks at whether all have settled
FIELD_STRIDE = 4  # substeps between the fields that give the probes' statistics
# A drift may be so many times larger than where a prediction stops: a quarter of each bound.
DRIFT_ROOM = 2.5


def drift_of(
    outputs: Outputs,
    samples: Samples,
    cycle: int,
    changes: Sequence[float] = (),
    scalars: np.ndarray | None = None,
) -> Drift:
    """Of a row for each substep. `changes` are those of the field in each prediction step.

    `scalars` are their (rows, scalars, values) outputs.
    """
    legend = outputs.legend
    readings, peak_shear, frequency_probe, _ = map(settled, samples)
    rate = legend.statistics(readings, peak_shear, frequency_probe, 1.0)["frequency"]
    carried = () if scalars is None else zip(outputs.readers, scalars.swapaxes(0, 1), strict=True)
    relative = {reader.name: reader.relative(rows) for reader, rows in carried}
    return drift(legend, samples, rate and 1 / rate, cycle / STEPS_PER_PERIOD, relative, changes)


def develop_scalars(sampler: Sampler, point: np.ndarray, cycle: int) -> dict[str, np.ndarray]:
    """The (states, scalars, cells) "values" to which they settle at each recorded state."""
    outputs = Outputs(sampler.monitors.legend, [], [], sampler.scalars)
    held = np.tile(point, (1, 2 * cycle + 1, 1))
    flows = [sampler.start(point)]
    rows = deque[tuple[np.ndarray, np.ndarray]](maxlen=CHECK_CYCLES * cycle)
    for _ in range(MOST_CYCLES):
        for flows, [row] in sampler.run(held, flows):  # noqa: B020
            rows.append((row, flows[0].fields["scalar_outputs"]))
        of_flow, scalars = map(np.array, zip(*rows, strict=True))
        found = drift_of(outputs, outputs.of_flow.samples(of_flow), cycle, scalars=scalars)
        if len(rows) == rows.maxlen and found.has_stopped(DRIFT_ROOM * TOLERANCE):
            break

    recorded = sampler.recorded_velocities
    values = np.zeros((len(recorded), *flows[0].fields["scalars"].shape), np.float32)
    nearest = np.full(len(recorded), np.inf)
    for [flow], _ in sampler.run(held, flows):
        distances = np.array([np.linalg.norm(state - flow.velocity) for state in recorded])
        values[distances < nearest] = flow.fields["scalars"]
        nearest = np.minimum(nearest, distances)
    return {"values": values}


def settle(
    sampler: Sampler, points: np.ndarray, cycle: int, tolerance: float, start: np.ndarray | None
) -> dict[str, np.ndarray]:
    """The arrays of `HeldOut`. The runs begin with a (cells, dim) velocity, or as recorded."""
    monitors = sampler.monitors
    outputs = Outputs(monitors.legend, [], [], sampler.scalars)
    inputs = points[:, None].repeat(2 * MOST_CYCLES * cycle + 1, axis=1)
    starts = [
        sampler.start(point) if start is None else sampler.start_from(start, point)
        for point in points
    ]
    rows = deque[np.ndarray](maxlen=CHECK_CYCLES * cycle)
    scalars = deque[np.ndarray](maxlen=rows.maxlen)
    distances = deque[list[float]](maxlen=CHECK_CYCLES * cycle // 2)
    stand_ins = deque[np.ndarray](maxlen=CHECK_CYCLES * cycle // FIELD_STRIDE)
    block = LOOK_CYCLES * cycle
    weights = window(block)[::FIELD_STRIDE] / window(block)[::FIELD_STRIDE].sum()

    def has_settled(member: int) -> bool:
        samples = outputs.of_flow.samples(np.array([row[member] for row in rows]))
        fields = [each[member] for each in stand_ins]
        changes = list(map(monitors.change, fields, fields[1:]))
        carried = np.array([row[member] for row in scalars])
        found = drift_of(outputs, samples, cycle, changes, carried)
        may_depart = found.creeps and start is not None
        return found.has_stopped(DRIFT_ROOM * tolerance) and not may_depart

    steps = with_bar("Runs to check with", sampler.run(inputs, starts), MOST_CYCLES * cycle, True)
    for done, (flows, latest) in enumerate(steps, 1):
        rows.append(latest)
        scalars.append(sampler.stacked(flows, "scalar_outputs"))
        distances.append([flow.distance_to_recording for flow in flows])
        if done % FIELD_STRIDE == 0:
            stand_ins.append(np.array([monitors.stand_ins(flow.velocity) for flow in flows]))
        place = (done - 1) % block
        if place == 0:
            origin = sampler.flat_fields(flows)
            mean = np.zeros_like(origin)
            square = np.zeros_like(origin)
        elif place % FIELD_STRIDE == 0:
            offset = sampler.flat_fields(flows) - origin
            weighted = np.float32(weights[place // FIELD_STRIDE]) * offset
            mean += weighted
            square += weighted * offset
        is_look = done % block == 0 and len(rows) == rows.maxlen
        if is_look and all(map(has_settled, range(len(points)))):
            break
    return {
        "points": points,
        "substeps": np.full(len(points), done),
        "outputs": np.stack(rows, axis=1),
        "scalars": np.stack(scalars, axis=1),
        "mean": origin + mean,
        "rms": np.sqrt(np.maximum(square - mean**2, 0)),
        "last": sampler.flat_fields(flows),
        "speed": np.array([flow.speed for flow in flows]),
        "distance_to_recording": np.mean(distances, axis=0),
    }


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The end of one run."""

    point: np.ndarray  # (inputs,)
    substeps: int  # of the whole run
    outputs: np.ndarray  # (rows, layout)
    scalars: np.ndarray  # (rows, scalars, values) their outputs
    last: np.ndarray  # (cells * (dim + 1),) the velocity, and then the pressure
    mean: np.ndarray  # the same, over the last LOOK_CYCLES
    speed: float  # see Flow
    distance_to_recording: float

    @classmethod
    def all_of(
        cls, arrays: Mapping[str, np.ndarray], outputs: Outputs, mesh: Mesh, cells: np.ndarray
    ) -> list["HeldOut"]:
        """With probes in those cells. Their rows alternate so as to have the right mean and rms."""

        def at_probes(fields: np.ndarray) -> np.ndarray:
            velocity = fields[: -mesh.cells].reshape(mesh.cells, mesh.dim)[cells]
            return np.column_stack([mesh.expand(velocity), fields[-mesh.cells :][cells]])

        found = []
        for member, rows in enumerate(arrays["outputs"]):
            signs = (-1.0) ** np.arange(len(rows))[:, None, None]
            probes = at_probes(arrays["mean"][member]) + signs * at_probes(arrays["rms"][member])
            found.append(
                cls(
                    arrays["points"][member],
                    int(arrays["substeps"][member]),
                    outputs.with_probes(rows, probes),
                    arrays["scalars"][member],
                    arrays["last"][member],
                    arrays["mean"][member],
                    float(arrays["speed"][member]),
                    float(arrays["distance_to_recording"][member]),
                )
            )
        return found
