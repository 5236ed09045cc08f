"""What a study's commands make of values for its inputs."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..base.progress import log
from ..rom.model import ReducedModel
from ..rom.schedule import completed
from ..study.inputs import own_values, scalars_stamp, varying_scalars_note
from ..study.settings import BASE, Settings
from ..values.ranges import Ranges
from ..values.table import is_table
from . import staleness
from .contents import Contents


def require_inputs(settings: Settings, conditions: Sequence[str]) -> None:
    if not settings.inputs:
        raise InputError(
            "This study has no inputs. Declare [inputs] and [reduced] in study.toml, and run "
            "'pydevprop build'."
        )
    if others := [name for name in conditions if name != BASE]:
        raise InputError(
            f"Inputs belong to the condition under [reduced], and not to '{others[0]}'. Leave "
            "out --condition."
        )


def input_values(
    contents: Contents, settings: Settings, condition: str, given: Mapping[str, Any]
) -> dict[str, Any]:
    """One for every input. A table may be in the current folder, or else in the study."""
    require_inputs(settings, [condition])
    ranges = Ranges.of(settings.inputs)
    missing = ranges.table.keys() - given
    values = completed(ranges, own_values(contents.case, settings) if missing else {}, given)
    for name, value in values.items():
        if is_table(value):
            path = Path(value) if Path(value).exists() else settings.folder / value
            values[name] = str(path.absolute())
        elif not isinstance(value, str | Real):
            raise InputError(
                f"The input '{name}' cannot be {value!r}. Give a number, an expression in t, or a "
                "CSV file; Reduced.predict also takes arrays and functions."
            )
    return values


def current_model(contents: Contents, settings: Settings) -> ReducedModel:
    model = contents.reduced
    if not staleness.fits_inputs(contents, settings):
        raise InputError(
            f"The reduced model is of other inputs. Run 'pydevprop build {settings.folder}'."
        )
    if not contents.reduced_has_bodies:
        raise InputError(
            f"The reduced model is of other bodies. Run 'pydevprop build {settings.folder}'."
        )
    if model.outputs.probes != settings.predict.probes:
        log.warning("The reduced model has the probes of its build. Build again for the new ones.")
    if model.plan.scalars != scalars_stamp(contents.manifest.scalars):
        log.warning(
            "The scalars have changed, so the reduced model has none. Build again for them."
        )
    elif left_out := [n for n in contents.manifest.scalars if n not in model.checks.scalars]:
        log.warning("%s", varying_scalars_note(left_out))
    return model
