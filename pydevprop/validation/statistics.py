"""The statistics of a pisoFoam run, as a prediction has them, and the errors between the two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.tuning import QUIET
from ..conditions.condition import Condition
from ..mesh.scales import centroid
from ..openfoam.function_objects import traced_patches
from ..openfoam.piso import Trace
from ..outputs.errors import errors_between, errors_up_to_mirroring
from ..outputs.moments import Samples
from ..outputs.names import OutputNames, absent_quantities, feels_force, term_means
from ..outputs.signals import settled
from ..solver.monitors import Monitors, Points
from ..store.series import at_sample

OF_WALL = ("mean_force", "mean_drag", "mean_lift", "rms_lift", "frequency")  # of `wall_errors`


class Fields(NamedTuple):
    """pisoFoam's, as a `Run` has them."""

    velocity: np.ndarray
    pressure: np.ndarray
    loads: np.ndarray
    eddy: np.ndarray | None
    trace: Trace | None
    states: Mapping[str, np.ndarray]


def _traced_loads(monitors: Monitors, trace: Trace) -> np.ndarray:
    """(steps, bodies, 4, 3) the sums over each one's patches, with torques about its centre."""
    mesh = monitors.mesh
    names = [patch.name for patch in traced_patches(mesh)]
    bodies = monitors.readout.bodies
    loads = np.zeros((len(trace.loads), len(bodies), 4, 3))
    for row, body in enumerate(bodies):
        for patch in body.patches:
            own = trace.loads[:, names.index(patch.name)]
            loads[:, row] += own
            loads[:, row, 2:] += np.cross(centroid(mesh, patch) - body.centre, own[:, :2])
    return loads


def read_off(
    monitors: Monitors, condition: Condition, fields: Fields, times: np.ndarray, probes: Points
) -> Samples:
    """At the `times` of the samples after the start; with a trace, at each CFD step instead."""
    mesh = monitors.mesh
    cells = monitors.cells_at(probes)
    rows = []
    for index, time in enumerate(times, start=1):
        controls = condition.at(float(time))
        velocity = mesh.with_boundary(fields.velocity[index], controls)
        pressure = fields.pressure[index]
        eddy = None if fields.eddy is None else fields.eddy[index]
        rows.append(
            (
                monitors.readout(
                    velocity, pressure, controls, eddy, at_sample(fields.states, index)
                ),
                monitors.peak_shear(velocity, controls, eddy),
                velocity[monitors.frequency_probe],
                np.column_stack([mesh.expand(velocity[cells]), pressure[cells]]),
            )
        )
    loads = _traced_loads(monitors, fields.trace) if fields.trace else fields.loads
    columns = (np.array(column, float) for column in zip(*rows, strict=True))
    samples = Samples(*(column.repeat(len(loads) // len(rows), axis=0) for column in columns))
    layout = monitors.legend.layout
    # A body's porous part is in the readings already, and pisoFoam's trace lacks it.
    plain = [i for i, body in enumerate(monitors.readout.bodies) if not body.table.get("porosity")]
    layout.view(samples.readings, "loads")[:, plain] = loads[:, plain]
    if fields.trace:
        traced = [monitors.legend.patch_names.index(patch.name) for patch in traced_patches(mesh)]
        layout.view(samples.readings, "pressure")[:, traced] = fields.trace.pressure
    return samples


def joined(parts: Sequence[Samples]) -> Samples:
    """A whole run from the parts of `read_off`. The first row stands for the start too."""
    columns = zip(*parts, strict=True)
    return Samples(*(np.concatenate([column[0][:1], *column]) for column in columns))


@dataclass(frozen=True)
class Measured:
    """The end of a run, which its statistics cover."""

    samples: Samples
    statistics: Mapping[str, Any]  # with the keys of `Statistics`

    @classmethod
    def of(cls, legend: OutputNames, whole: Samples, spacing: float) -> "Measured":
        end = Samples(*map(settled, whole))
        return cls(
            end, legend.statistics(end.readings, end.peak_shear, end.frequency_probe, spacing)
        )


def relative(value: Any, exact: Any) -> float | None:
    if value is None or exact is None or not np.linalg.norm(exact) > 0:
        return None
    return float(np.linalg.norm(np.subtract(value, exact)) / np.linalg.norm(exact))


def lift_swings(wall: Mapping[str, Any]) -> bool:
    """Symmetry may forbid it."""
    return bool(wall["rms_cl"] > 0.01 * abs(wall["mean_cd"]))


def wall_errors(ours: Mapping[str, Any], exact: Mapping[str, Any]) -> dict[str, float | None]:
    """Between two statistics of one wall."""
    keys = {"mean_force": "mean_force", "mean_drag": "mean_cd", "frequency": "frequency"}
    if exact["frequency"] and lift_swings(exact):
        keys["rms_lift"] = "rms_cl"
    if abs(exact["mean_cl"]) > 0.05 * abs(exact["mean_cd"]):
        keys["mean_lift"] = "mean_cl"
    return {measure: relative(ours[key], exact[key]) for measure, key in keys.items()}


def _uncertainty(ours: Mapping[str, Any], exact: Mapping[str, Any]) -> dict[str, float | None]:
    """Of the errors of a wall's means: one standard error of the two averages together."""
    drag, lift = (np.hypot(ours[key], exact[key]) for key in ("uncertainty_cd", "uncertainty_cl"))
    sizes = {"mean_drag": (drag, exact["mean_cd"]), "mean_lift": (lift, exact["mean_cl"])}
    sizes["mean_force"] = (np.hypot(drag, lift), np.hypot(exact["mean_cd"], exact["mean_cl"]))
    return {
        key: float(part / abs(whole)) if whole else None for key, (part, whole) in sizes.items()
    }


def _values(statistics: Mapping[str, Any]) -> dict[str, float | None]:
    peaks = [wall["peak_shear"] for wall in statistics["walls"].values()]
    found = {"peak_shear": max(peaks, default=None), "pressure_drop": statistics["pressure_drop"]}
    return found | term_means(statistics)


def compare(
    legend: OutputNames, ours: Measured, exact: Measured, mirror_counts: bool = False
) -> dict[str, Any]:
    """The "errors" of the verdict's quantities and of the leading wall, and what they rest on.

    What pisoFoam's flow does not have, or has only as rounding, has no error.
    """
    theirs: Any = exact.statistics
    plain = errors_between(legend, ours.samples, exact.samples)
    errors: dict[str, float | None] = dict(plain.measures)
    if mirror_counts:
        mirrored = errors_up_to_mirroring(legend, ours.samples, exact.samples)
        errors |= mirrored._replace(probes=plain.probes).measures
    absent = absent_quantities(theirs, exact.samples.probes.shape[1])
    errors |= dict.fromkeys(set(absent) - {"amplitude"})
    errors["frequency"] = relative(ours.statistics["frequency"], theirs["frequency"])
    values = _values(ours.statistics)
    found = {
        "wall": theirs["leading_wall"],
        "walls": ours.statistics["walls"],
        "pisofoam": theirs["walls"],
        "values": {key: [values[key], value] for key, value in _values(theirs).items()},
    }
    if (name := found["wall"]) and feels_force(theirs):
        wall = dict(found["walls"][name])
        exact_wall = theirs["walls"][name]
        if mirror_counts:
            wall["mean_cl"] = np.copysign(wall["mean_cl"], exact_wall["mean_cl"])
        errors = wall_errors(wall, exact_wall) | errors
        found["uncertainty"] = _uncertainty(wall, exact_wall)
        force = np.linalg.norm(exact_wall["mean_force"]) / exact_wall["reference_area"]
        if abs(exact_wall["mean_cd"]) * theirs["reference_speed"] ** 2 / 2 < QUIET * force:
            errors["mean_drag"] = None  # the force is across the inflow, as in a T-junction
            found["uncertainty"]["mean_drag"] = None
    return found | {"errors": errors}
