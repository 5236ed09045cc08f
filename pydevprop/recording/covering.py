"""For a turbulent flow that never repeats: a long run, and the states that cover it best."""

import numpy as np

from ..mesh.operators import Operators
from ..mesh.waveform import Waveform
from ..openfoam.piso import Piso, Run, rows_of
from ..physics.recorded_viscosity import find_marks
from ..solver.monitors import frequency_probe_of
from ..store.series import at_sample

EDDY_STATES = 300  # kept of a flow that never repeats, besides those of its segments
LONG_RECORD = 200  # steps of such a flow: twenty periods give its mean drag to about 2 %
SAMPLES = 4  # in a step, about


def covering(features: np.ndarray, known: np.ndarray, count: int) -> tuple[list[int], np.ndarray]:
    """Rows, each the farthest from the `known` ones and those before; and all squared distances."""
    chosen: list[int] = []
    nearest = np.min([((features - row) ** 2).sum(axis=1) for row in known], axis=0)
    while len(chosen) < count and nearest.max() > 0:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, ((features - features[chosen[-1]]) ** 2).sum(axis=1))
    return chosen, nearest


def long_record(
    piso: Piso, name: str, first: Run, waveform: Waveform, step: float
) -> tuple[dict[str, np.ndarray], float]:
    """The arrays that a series adds, and its coverage. The run goes on from the `first`.

    The coverage is how near the run's last quarter comes to the states that the rest gave.
    """
    mesh = piso.case.mesh
    starts = (waveform(i * first.facts["spacing"]) for i in range(len(first.velocity)))
    velocity = np.array(list(map(mesh.with_boundary, first.velocity, starts)))
    time_step = first.facts["time_step"]
    passed = first.facts["duration"]
    cfd_steps = round(step / time_step)
    divisors = [n for n in range(1, cfd_steps + 1) if cfd_steps % n == 0]
    stride = min(divisors, key=lambda n: abs(n - SAMPLES))
    steps = LONG_RECORD * cfd_steps
    controls = rows_of(waveform, steps * time_step, steps, passed)
    run = piso.run(
        f"Recording more of {name}", first.end, controls, time_step, steps, cfd_steps // stride
    )
    assert run.eddy is not None and first.eddy is not None
    marks = find_marks(Operators(mesh), velocity, first.eddy)
    eddy = run.eddy
    fields = run.velocity
    features, known = (each[:, marks].reshape(len(each), -1) for each in (fields, velocity))
    split = 3 * len(features) // 4
    of_earlier, _ = covering(features[:split], known, EDDY_STATES)
    _, distances = covering(features[split:], np.concatenate([known, features[of_earlier]]), 0)
    kept, _ = covering(features, known, EDDY_STATES)

    readout = piso.case.problem.readout()
    readings = []
    peaks = []
    for i in range(stride, len(fields), stride):
        given = waveform(passed + i * step / stride)
        whole = mesh.with_boundary(fields[i], given)
        readings.append(readout(whole, run.pressure[i], given, eddy[i], at_sample(run.states, i)))
        shear = readout.wall_shear(whole, mesh.viscosity(given), eddy[i])
        peaks.append(np.linalg.norm(shear, axis=1).max(initial=0))
    cell, component = frequency_probe_of(velocity[:, : mesh.cells])
    arrays = {
        "velocity": fields[kept],
        "eddy": eddy[kept],
        "readings": np.array(readings),
        "peak_shear": np.array(peaks),
        "witness": fields[stride::stride, cell, component],
    }
    coverage = np.sqrt(distances.mean() / (known**2).sum(axis=1).mean())
    return {f"long.{key}": value for key, value in arrays.items()}, float(coverage)
