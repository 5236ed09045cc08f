"""study.toml: its keys, their defaults, and their checks."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import tomlkit
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ..base.errors import InputError, require_known
from ..base.files import read_toml
from ..base.formats import refuse_newer
from ..base.tuning import TOLERANCE
from ..conditions import scalar_tables
from ..outputs.verdict import FIELDS, QUANTITIES
from ..physics.buoyancy import NAME
from ..values.ranges import Ranges
from .methods import METHODS, Method

VERSION = 1
BASE = "base"
BODY_NAME = re.compile(r"\w[\w-]*")
MEASURES = (
    "single_step",
    "mean_velocity",
    "mean_force",
    "mean_drag",
    "mean_lift",
    "rms_lift",
    "frequency",
    "lift_history",
    "peak_shear",
    "tawss",
    "pressure_drop",
    "scalar_field",
    "scalar_flux",
    "scalar_mean",
)
BOUNDED_METHODS = tuple(name for name, method in METHODS.items() if method.own_bounds)

# None stands for "auto".
_OR_AUTO = BeforeValidator(lambda value: None if value == "auto" else value)
Auto = Annotated[float | None, _OR_AUTO]
AutoCount = Annotated[int | None, _OR_AUTO]
Point = Annotated[list[float], Field(min_length=3, max_length=3)]


def _not_zero(vector: list[float]) -> list[float]:
    if not any(vector):
        raise ValueError("it has no direction")
    return vector


Direction = Annotated[Point, AfterValidator(_not_zero)]


class Record(BaseModel):
    """A description says what is allowed, both in the file and in an error."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False)


class Reference(Record):
    conditions: list[str] = Field(
        default=[BASE],
        min_length=1,
        description='the names of the conditions to record; "base" is the case as it stands',
    )
    spin_up: Auto = Field(
        default=None, ge=0, description='seconds, or "auto": until the flow repeats'
    )
    duration: Auto = Field(
        default=None, gt=0, description='seconds to record, or "auto": one period'
    )
    ranks: AutoCount = Field(
        default=None,
        gt=0,
        description='MPI ranks for each pisoFoam run, or "auto": the idle cores on a large mesh',
    )


class Propagator(Record):
    step: Auto = Field(
        default=None,
        gt=0,
        description='seconds per prediction step, or "auto": a tenth of the period',
    )
    kernel: Literal["auto", "none", "compact", "full"] = Field(
        default="auto",
        description='"none", "compact", "full" as in the paper, or "auto": compact where they pay',
    )
    cutoff: Auto = Field(default=None, ge=0, le=0.5, description='K_min, from 0 to 0.5, or "auto"')
    accuracy: float = Field(
        default=1.0,
        ge=0.25,
        le=4,
        description="from 0.25 to 4; compact kernels get larger and slower with it",
    )


class Predict(Record):
    condition: str = Field(
        default=BASE, description="the name of the condition that 'run' predicts"
    )
    duration: Auto = Field(
        default=None, gt=0, description='seconds, or "auto": until the flow has settled'
    )
    probes: list[Point] = Field(
        default=[], description="points whose U and p go into history.csv, as [[x, y, z], ...]"
    )
    tolerance: float = Field(
        default=TOLERANCE,
        gt=0,
        le=0.5,
        description="up to 0.5: the relative error in a mean that auto and the verdict allow",
    )
    quantities: list[str] = Field(
        default=[], description='those that "trusted" is about, such as ["pressure_drop"]; or all'
    )
    second_state: bool = Field(
        default=True, description="true or false: whether to run from the case's own start too"
    )
    refine_budget: int = Field(
        default=2, ge=0, description="the number of references that one --refine run may add"
    )


class Validate(Record):
    steps: AutoCount = Field(
        default=None,
        ge=10,
        le=100_000,
        description='from 10 to 100000 steps from a common start, or "auto": until both settle',
    )
    points: int = Field(
        default=8,
        ge=1,
        le=100,
        description="the number of points at which to compare the reduced model, from 1 to 100",
    )


class Control(Record):
    actions: list[str] = Field(default=[], description="the inputs that a controller sets; or all")
    interval: Auto = Field(
        default=None, gt=0, description='seconds between actions, or "auto": three reduced steps'
    )
    episode: Auto = Field(default=None, gt=0, description='seconds, or "auto": ten periods')
    reward: str = Field(default="-cd", description="an expression in cd, cl, the inputs and more")
    observe: list[str] = Field(
        default=["cd", "cl", "probes"], min_length=1, description="the names that a controller sees"
    )

    def substeps(self, substep: float) -> int:
        """Those of a reduced model between two actions."""
        return max(1, round(self.interval / substep)) if self.interval else 3


class Body(Record):
    patches: list[str] = Field(min_length=1, description='their names, as ["front", "base"]')
    area: float | None = Field(default=None, gt=0, description="a positive number of m2")
    length: float | None = Field(default=None, gt=0, description="a positive number of m")
    speed: float | None = Field(default=None, gt=0, description="a positive number of m/s")
    drag_direction: Direction | None = Field(default=None, description="[x, y, z], not all zero")
    lift_direction: Direction | None = Field(default=None, description="[x, y, z], not all zero")
    centre: Point | None = Field(default=None, description="the point of the torque, as [x, y, z]")
    porosity: bool | None = Field(default=None, description="true or false")


SECTIONS: dict[str, type[Record]] = {
    "reference": Reference,
    "propagator": Propagator,
    "predict": Predict,
    "validate": Validate,
    "control": Control,
}
_FOOTER = """
# A condition changes boundary values or the viscosity:
#   [conditions.NAME]
#   boundary.PATCH.velocity = [1.2, 0, 0]    or flow_rate, omega or pressure
#   nu = "0.009 + 0.001*sin(t)"              a value may be an expression, or a CSV file
# A passive scalar is carried by 'predict', and over long times by 'transport':
#   [scalars.T]
#   diffusivity = 1e-5
#   boundary.PATCH.value = 1                 or flux; other patches have a zero gradient
# A body is several patches, reported like a wall:
#   [bodies.NAME]
#   patches = ["PATCH", "PATCH"]             and optionally area, length, speed, centre,
#                                            drag_direction and lift_direction
# 'validate' fails if a relative error exceeds its bound:
#   [bounds.NAME]
#   mean_drag = 0.03
# With inputs, 'build' also trains a reduced model, which is far faster within their ranges:
#   [inputs]
#   speed = [0.9, 1.2]
#   [reduced]
#   boundary.PATCH.velocity = ["speed", 0, 0]
"""


class Settings(Record):
    reference: Reference
    propagator: Propagator
    predict: Predict
    validation: Validate
    control: Control
    conditions: dict[str, Any]  # with "base"; `Condition` checks each against the case
    bounds: dict[str, dict[str, Any]]
    inputs: dict[str, Any]  # the range of each
    reduced: dict[str, Any]  # the condition that uses them
    scalars: dict[str, Any]  # `Scalar` checks each against the mesh
    bodies: dict[str, dict[str, Any]]  # the keys of `Body` that each gives
    folder: Path  # where the conditions' tables are

    def section(self, name: str) -> dict[str, Any]:
        """A section's values, as the file has them."""
        values = (self.validation if name == "validate" else getattr(self, name)).model_dump()
        return {key: "auto" if value is None else value for key, value in values.items()}

    @property
    def of_database(self) -> dict[str, Any]:
        """The values that a database is made by, by dotted key."""
        names = ("reference", "propagator")
        return {
            f"{name}.{key}": value for name in names for key, value in self.section(name).items()
        }

    def inlined_scalars(self) -> dict[str, Any]:
        return {
            name: scalar_tables.inlined(name, table, self.folder)
            for name, table in self.scalars.items()
        }

    def condition(self, name: str) -> dict[str, Any]:
        require_known("condition", name, self.conditions)
        return self.conditions[name]

    def with_inputs(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The condition [reduced], with a value for each input."""
        return self.reduced | {"inputs": dict(values)}

    def bounds_for(self, name: str, method: Method) -> dict[str, float]:
        table = self.bounds.get(name, {})
        if method.name in table or not method.general_bounds:
            return table.get(method.name, {})
        return {key: value for key, value in table.items() if key in MEASURES}


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table. Write [{name}] above its keys.")
    return value


def _section(data: Mapping[str, Any], name: str) -> Any:
    return _record(SECTIONS[name], data.get(name, {}), name)


def _record(kind: type[Record], table: Any, name: str) -> Any:
    given = _table(table, name)
    for key in given:
        require_known(f"key of [{name}]", key, kind.model_fields)
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
        cure = kind.model_fields[key].description
        if key not in given:
            raise InputError(f"[{name}] has no {key}. Give {cure}.") from error
        if isinstance(given[key], str) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", given[key]):
            cure = "the number without quotes"
        raise InputError(f"{name}.{key} cannot be {given[key]!r}. Give {cure}.") from error


def _bodies(tables: Any) -> dict[str, dict[str, Any]]:
    found = {}
    for name, table in _table(tables, "bodies").items():
        if not BODY_NAME.fullmatch(name):
            raise InputError(f"The body '{name}' names columns. Use letters, digits, _ or -.")
        found[name] = _record(Body, table, f"bodies.{name}").model_dump(exclude_none=True)
    return found


def _check_bounds(table: Any, where: str, methods: tuple[str, ...] = BOUNDED_METHODS) -> None:
    for key, value in _table(table, where).items():
        require_known(f"key of [{where}]", key, (*MEASURES, *methods))
        if key in methods:
            _check_bounds(value, f"{where}.{key}", ())
        elif type(value) not in (int, float) or not 0 < value < float("inf"):
            raise InputError(f"{where}.{key} must be a positive number, not {value!r}.")


def parse(data: Mapping[str, Any], folder: Path) -> Settings:
    refuse_newer(folder / "study.toml", data.get("format_version"), VERSION)
    for section in data:
        tables = ("conditions", "bounds", "inputs", "reduced", "scalars", "bodies")
        require_known("section", section, (*SECTIONS, *tables, "format_version"))
    conditions = _table(data.get("conditions", {}), "conditions")
    if conditions.get(BASE):
        raise InputError("The condition 'base' is the case as it stands. Edit case/, or rename it.")
    for name in conditions:
        if not re.fullmatch(r"\w[\w .+-]{0,63}", name):
            raise InputError(
                f"The condition '{name}' names a folder. Use letters, digits, _ . + or -."
            )
    bounds = _table(data.get("bounds", {}), "bounds")
    for name, table in bounds.items():
        _check_bounds(table, f"bounds.{name}")
    settings = Settings(
        reference=_section(data, "reference"),
        propagator=_section(data, "propagator"),
        predict=_section(data, "predict"),
        validation=_section(data, "validate"),
        control=_section(data, "control"),
        conditions={BASE: {}, **conditions},
        bounds=bounds,
        inputs=_table(data.get("inputs", {}), "inputs"),
        reduced=_table(data.get("reduced", {}), "reduced"),
        scalars=_table(data.get("scalars", {}), "scalars"),
        bodies=_bodies(data.get("bodies", {})),
        folder=folder,
    )
    scalar_tables.check(settings.scalars)
    for name in settings.scalars.keys() & {*QUANTITIES, FIELDS}:
        raise InputError(f"'{name}' is a quantity of the verdict. Give the scalar another name.")
    for name in settings.predict.quantities:
        require_known(
            "quantity in predict.quantities", name, (*QUANTITIES, *settings.scalars, NAME)
        )
    Ranges.of(settings.inputs)
    for name in (*settings.reference.conditions, settings.predict.condition, *bounds):
        settings.condition(name)
    return settings


def file_in(folder: Path) -> Path:
    """Its study.toml, in whatever letter case that was saved."""
    usual = folder / "study.toml"
    others = (path for path in folder.glob("*.*") if path.name.lower() == usual.name)
    return usual if usual.exists() else next(others, usual)


def read(folder: Path) -> Settings:
    path = file_in(folder)
    if not path.exists():
        raise InputError(
            f"{folder} is no study: it has no study.toml. Make one with 'pydevprop init'."
        )
    data = read_toml(path)
    try:
        return parse(data, folder)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def assign(data: dict[str, Any], dotted: str, value: Any) -> None:
    *tables, last = dotted.split(".")
    for name in tables:
        data = _table(data.setdefault(name, {}), name)
    data[last] = value


def _flat(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> list[str]:
    lines = []
    for key, value in table.items():
        if isinstance(value, dict):
            lines += _flat(value, (*path, key))
        else:
            try:
                name = tomlkit.key([*path, key]).as_string()
                lines.append(f"{name} = {tomlkit.item(value).as_string()}")
            except (TypeError, ValueError):
                raise InputError(
                    f"study.toml cannot hold {key} = {value!r}. Give a number, a string or a list."
                ) from None
    return lines


def render(settings: Settings) -> str:
    """The text of a study.toml, with every key and a comment on each."""
    lines = [f"format_version = {VERSION}  # of this file"]
    for section, kind in SECTIONS.items():
        lines += ["", f"[{section}]"]
        for name, value in settings.section(section).items():
            [entry] = _flat({name: value})
            lines.append(f"{entry:<23} # {kind.model_fields[name].description}")
    lines.append(_FOOTER.rstrip())
    declared = {name: spec for name, spec in settings.conditions.items() if name != BASE}
    named = {"conditions": declared, "scalars": settings.scalars}
    named |= {"bodies": settings.bodies, "bounds": settings.bounds}
    for section, tables in named.items():
        for name, table in tables.items():
            lines += ["", f"[{tomlkit.key([section, name]).as_string()}]", *_flat(table)]
    if settings.inputs:
        lines += [
            "",
            "[inputs]",
            *_flat(settings.inputs),
            "",
            "[reduced]",
            *_flat(settings.reduced),
        ]
    return "\n".join(lines) + "\n"
