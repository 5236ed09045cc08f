"""A study's [inputs] and [reduced], set against its case."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import InputError
from ..base.files import digest
from ..conditions.condition import Condition
from ..conditions.scalars import Scalar, scalars_on
from ..openfoam.case import Case
from ..reduced.forcing import corners
from ..reduced.held_out import MOST_CYCLES
from ..rom.model import Plan
from ..store.series import Series
from ..values.ranges import Ranges
from .settings import Settings

SUBSTEPS_PER_CYCLE = 40  # at twenty the errors are a little larger
LONGEST_THERMAL_CYCLE = 25  # flow times; beyond that, convection mixes the heat sooner


def scalars_stamp(tables: Mapping[str, Any]) -> str:
    """Of a study's scalars, with their files inlined."""
    return digest(tables) if tables else ""


def varying_scalars_note(names: Sequence[str]) -> str:
    return (
        f"The reduced model leaves out {', '.join(names)}, since it carries no scalar that depends "
        "on t or on a table. Make what varies an input, or use the method direct."
    )


def _scalars_at(case: Case, settings: Settings, point: np.ndarray) -> list[Scalar]:
    inputs = Ranges.of(settings.inputs).named(point)
    changes = case.condition(settings.with_inputs(inputs), settings.folder).scalars
    return scalars_on(case.mesh, changes.applied(case.scalar_tables(settings.inlined_scalars())))


def trained_scalars(case: Case, settings: Settings) -> list[Scalar]:
    """Those that depend neither on time, nor on one that does. The inputs are in their middle."""
    every = _scalars_at(case, settings, np.zeros(len(settings.inputs)))
    kept = [scalar for scalar in every if not scalar.varying]
    for _ in every:
        left_out = {"t"} | {scalar.name for scalar in every if scalar not in kept}
        kept = [each for each in kept if not (each.source and each.source.names & left_out)]
    return kept


def _require_steady_changes(case: Case, settings: Settings, condition: Condition) -> None:
    trained = {scalar.name for scalar in trained_scalars(case, settings)}
    for name in condition.scalars.expressions.keys() - trained:
        raise InputError(
            f"it sets the scalar '{name}', which depends on t or on a table. Make what varies an "
            "input."
        )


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
        if condition.scalars.expressions:
            _require_steady_changes(case, settings, condition)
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
    scale = mesh.control_sizes(case.scales.speed, case.controls)

    tables = case.scalar_tables(settings.inlined_scalars())
    own = scalars_on(mesh, tables) if condition.scalars.expressions else []

    def of_scalars(point: np.ndarray) -> Iterator[np.ndarray]:
        for ours, theirs in zip(
            _scalars_at(case, settings, point) if own else [], own, strict=True
        ):
            wanted = theirs.given(np.zeros(1))[0]
            miss = (ours.given(np.zeros(1))[0] - wanted) / (np.abs(wanted).max() or 1)
            yield np.where(ours.kinds == theirs.kinds, miss, 1 + miss**2)

    def misfit(point: np.ndarray) -> np.ndarray:
        of_flow = (condition.given(ranges.named(point)) - case.controls) / scale
        return np.concatenate([of_flow, *of_scalars(point)])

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


def _thermal_cycle(case: Case) -> float:
    """s: so long that a held-out run lets heat diffuse across a buoyant flow; zero for another."""
    if not (buoyancy := case.problem.buoyancy):
        return 0.0
    diffusion_time = case.scales.length**2 / buoyancy.fluid.diffusivity
    return min(diffusion_time / MOST_CYCLES, LONGEST_THERMAL_CYCLE * case.scales.time)


def plan_for(case: Case, settings: Settings, series: Series) -> Plan:
    step = series.facts["step"]
    ranges = Ranges.of(settings.inputs)
    cycle = series.facts["period"] or 5 * max(case.scales.time, step)
    substep = step / max(1, round(SUBSTEPS_PER_CYCLE * step / cycle))
    if (cycles := math.ceil(_thermal_cycle(case) / cycle)) > 1:
        substep = step / max(1, round(SUBSTEPS_PER_CYCLE / 2 * step / cycle))
        cycle *= cycles
    defaults = own_values(case, settings)
    scalars = scalars_stamp(settings.inlined_scalars())
    return Plan(ranges, settings.reduced, defaults, substep, round(cycle / substep), scalars)
