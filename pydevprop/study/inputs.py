"""A study's [inputs] and [reduced], set against its case."""

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import InputError
from ..conditions.condition import Condition
from ..openfoam.case import Case
from ..reduced.forcing import corners
from ..rom.model import Plan
from ..store.series import Series
from ..values.ranges import Ranges
from .settings import Settings

SUBSTEPS_PER_CYCLE = 40  # at twenty the errors are a little larger


def family(case: Case, settings: Settings) -> Condition:
    """The condition [reduced], checked at the corners of its ranges."""
    ranges = Ranges.of(settings.inputs)
    try:
        middle = settings.with_inputs(ranges.named(np.zeros(len(ranges))))
        condition = case.condition(middle, settings.folder)
        if condition.varies:
            raise InputError(
                "it may depend on the inputs, and not on t, a table or the case's own waveform. "
                "Make what varies an input."
            )
        if unused := [name for name in ranges.names if name not in condition.names]:
            raise InputError(
                f"no expression uses the input '{unused[0]}'. Add a line such as "
                f'boundary.PATCH.omega = "{unused[0]}", or take it out of [inputs].'
            )
        for corner in corners(len(ranges)):
            try:
                condition.given(ranges.named(corner))
            except InputError as error:
                raise InputError(f"with {ranges.describe(corner)}, {error}") from error
    except InputError as error:
        raise InputError(f"study.toml, [reduced]: {error}") from error
    return condition


def own_values(case: Case, settings: Settings) -> dict[str, float]:
    """Those of the inputs whose part of the controls can be made that of the case as it stands."""
    condition = family(case, settings)
    ranges = Ranges.of(settings.inputs)
    mesh = case.mesh
    speed = case.scales.speed
    sizes = {"velocity": speed, "pressure": speed**2, "nu": mesh.viscosity(case.controls)}
    scale = mesh.controls.join(**{n: np.full(mesh.controls.shapes[n], s) for n, s in sizes.items()})

    def misfit(point: np.ndarray) -> np.ndarray:
        return (condition.given(ranges.named(point)) - case.controls) / scale

    found = scipy.optimize.least_squares(
        misfit, np.full(len(ranges), 0.1), bounds=(-1, 1), gtol=1e-14
    )
    point = found.x.round(6)
    values = {}
    for (name, value), unit in zip(ranges.named(point).items(), np.eye(len(point)), strict=True):
        moved = misfit(point + 0.1 * unit) != misfit(point - 0.1 * unit)
        if np.abs(found.fun[moved]).max(initial=0) < 1e-4:
            digits = 5 - int(np.log10(ranges.half_width @ unit))
            values[name] = round(value, digits) + 0.0
    return values


def plan_for(case: Case, settings: Settings, series: Series) -> Plan:
    step = series.facts["step"]
    ranges = Ranges.of(settings.inputs)
    cycle = series.facts["period"] or 5 * max(case.scales.time, step)
    substep = step / max(1, round(SUBSTEPS_PER_CYCLE * step / cycle))
    defaults = own_values(case, settings)
    return Plan(ranges, settings.reduced, defaults, substep, round(cycle / substep))
