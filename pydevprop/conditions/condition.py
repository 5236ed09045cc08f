"""A condition turns what the user states into controls, at any time."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError, require_known
from ..mesh.mesh import Mesh, Patch
from ..mesh.scales import centroid, inflow
from ..mesh.waveform import Waveform
from ..physics.advection import KINDS
from ..physics.buoyancy import BOUNDARY, NAME, Buoyancy
from ..physics.open_boundaries import stream_key
from ..physics.rotation import RotatingZone
from ..physics.terms import Term
from ..values.period import find_period
from ..values.quantities import OF_KEY, SPEED, Quantity, of_input, of_scalar
from ..values.value import Value, parse_value, period_in
from .scalar_changes import ScalarChanges
from .scalar_tables import BOUNDARY_KEYS

MOST_SPEED = 1e4  # boundary speed over the case's; float32 loses the reference long before that
_KEYS = {"fixed": ("velocity", "flow_rate", "omega", "origin", "axis"), "open": ("pressure",)}
SECTIONS = ("sources", "zones")  # of a condition: they set the parameters of the case's terms
LATE = 1e4  # flow times, after which whatever only leads up to a cycle is over


class _Setter(NamedTuple):
    where: str
    target: slice  # of the controls
    value: Value
    shape: tuple[int, ...]
    convert: Callable[[np.ndarray, np.ndarray], np.ndarray]  # with the controls so far


def _as_given(values: np.ndarray, _: np.ndarray) -> np.ndarray:
    return values


def _mapping(value: Any, where: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table, such as boundary.PATCH.velocity = [1, 0, 0].")
    return value


def _vector(value: Any, name: str) -> np.ndarray:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    listed = isinstance(value, list | tuple) and len(value) == 3
    if not (listed and all(isinstance(item, Real) and abs(float(item)) < 1e30 for item in value)):
        raise InputError(f"{name} must be three finite numbers, not {value!r}.")
    return np.array(value, dtype=float)


def rotation(mesh: Mesh, patch: Patch, origin: Any = None, axis: Any = None) -> np.ndarray:
    """(faces, 3) the velocity along a wall that turns at 1 rad/s."""
    origin = origin if origin is not None else patch.origin or centroid(mesh, patch)
    area = mesh.expand(mesh.area[mesh.faces_of(patch)])
    if axis is None:
        # The one direction that the wall never faces: the empty one, or a cylinder's span.
        unfaced = np.flatnonzero(np.abs(area).sum(axis=0) <= 1e-6 * np.abs(area).sum())
        choices = [a for a in range(3) if a not in mesh.axes] or list(unfaced)
        if patch.axis is None and len(choices) != 1:
            raise InputError(f"Give the axis of rotation too: boundary.{patch.name}.axis.")
        axis = patch.axis or np.eye(3)[choices[0]]
    axis = _vector(axis, "axis")
    if not axis.any():
        raise InputError("axis must not be zero.")
    arm = mesh.position[mesh.nodes_of(patch)] - _vector(origin, "origin")
    velocity = np.cross(axis / np.linalg.norm(axis), arm)
    normal = area / np.linalg.norm(area, axis=1, keepdims=True)
    return velocity - normal * (velocity * normal).sum(axis=1, keepdims=True)


class Condition:
    """`spec` is a table of study.toml's [conditions]; what it leaves out stays as in `base`.

    Under "inputs" it may give values to names, which its expressions then use.
    """

    def __init__(
        self,
        mesh: Mesh,
        base: np.ndarray,
        speed: float,
        spec: Mapping[str, Any],
        folder: Path,
        waveform: Waveform | None = None,
        terms: Sequence[Term] = (),
    ) -> None:
        """`speed`, `waveform` and `terms` are the case's own, and `folder` holds the tables."""
        self._terms = terms
        self._fastest = MOST_SPEED * speed or np.inf
        self._flow_time = float(np.ptp(mesh.points, axis=0).max()) / (speed or 1.0)
        self._mesh = mesh
        self._base = base
        self._folder = folder
        self._setters: list[_Setter] = []
        for key in _mapping(spec, "A condition"):
            known = ("boundary", "nu", *SECTIONS, "scalars", "inputs", "period", "waveform")
            require_known("key of a condition", key, known)
        self._wrap = period_in(spec)
        self._inputs = {
            name: parse_value(value, of_input(name, spec), None, folder, ())
            for name, value in _mapping(spec.get("inputs", {}), "inputs").items()
        }
        if any(value.feedback for value in self._inputs.values()):
            raise InputError("An input cannot be a function here. Give that as a boundary value.")
        settable = {patch.name: patch for patch in mesh.with_role(*_KEYS) if not patch.floats}
        for name, entries in _mapping(spec.get("boundary", {}), "boundary").items():
            if name not in settable and any(patch.name == name for patch in mesh.patches):
                raise InputError(
                    f"Patch '{name}' fixes neither velocity nor pressure, so a condition cannot "
                    f"change it. Choose from: {', '.join(settable)}."
                )
            require_known("patch", name, settable)
            self._add_patch(settable[name], _mapping(entries, f"boundary.{name}"))
        if "nu" in spec:
            self._add("nu", mesh.controls["nu"], spec["nu"], None, _as_given)
        for section in SECTIONS:
            for name, entries in _mapping(spec.get(section, {}), section).items():
                self._add_parameters(section, name, _mapping(entries, f"{section}.{name}"))
        self.scalars = ScalarChanges(spec, folder)
        for buoyancy in (term for term in terms if isinstance(term, Buoyancy)):
            self._add_temperatures(buoyancy, spec.get("scalars", {}).get(NAME, {}))
        self._follow(waveform, spec.get("waveform"))
        self._values = values = [*self._inputs.values(), *(s.value for s in self._setters)]
        self.varies = self._waveform is not None or any(value.varies for value in values)
        self.feedback = any(value.feedback for value in values)
        self.names = self.scalars.names.union(*(value.names for value in values))
        self._tables = [table for value in values for table in value.tables]
        self.require_reached(math.inf)
        if not self.feedback:
            self.at(0.0)

    def require_reached(self, duration: float) -> None:
        """Refuses a table whose times a run of so many seconds never comes to."""
        for table in self._tables:
            table.require_reached(duration, self._wrap)

    def _follow(self, waveform: Waveform | None, wanted: Any) -> None:
        """The case's waveform applies where nothing else is set; unasked, only if it repeats."""
        if wanted is not None and (wanted is not True or waveform is None):
            raise InputError(
                "waveform can only be true, and only if the case's own boundary values vary in "
                "time. Remove that key."
            )
        self._waveform = None
        self._free = np.zeros(len(self._base), dtype=bool)
        if waveform and (wanted or waveform.period):
            self._free[:] = waveform.shapes.any(axis=0)
            for setter in self._setters:
                self._free[setter.target] = False
            self._waveform = waveform if self._free.any() else None

    def _add_patch(self, patch: Patch, entries: Mapping[str, Any]) -> None:
        mesh = self._mesh
        where = f"boundary.{patch.name}"
        for key in entries:
            if key in ("temperature", "concentration", *BOUNDARY_KEYS):
                raise InputError(
                    f"{where}.{key} is no value of the flow. For a scalar's, write "
                    f"scalars.NAME.{where}.value."
                )
            of_stream = ["velocity"] if stream_key(patch) in mesh.parameters else []
            require_known(f"key of {where}", key, [*_KEYS[patch.role], *of_stream])
        for zone in (term for term in self._terms if isinstance(term, RotatingZone)):
            if np.isin(np.r_[mesh.nodes_of(patch)], zone.turning).all():
                raise InputError(
                    f"Patch '{patch.name}' turns with its zone. Set {zone.key}, or list the patch "
                    "in the zone's nonRotatingPatches."
                )
        if "omega" in entries and {"velocity", "flow_rate"} & set(entries):
            raise InputError(f"{where} sets both a velocity and a rotation. Keep one.")
        if "omega" not in entries and {"origin", "axis"} & set(entries):
            raise InputError(f"{where} has an origin or axis but no omega. Add omega.")
        target = mesh.controls_of(patch)
        position = mesh.position[mesh.nodes_of(patch)]

        def solved(velocity: np.ndarray, _: np.ndarray) -> np.ndarray:
            if np.abs(np.delete(velocity, mesh.axes, axis=1)).sum() > 1e-9 * np.abs(velocity).sum():
                raise InputError(
                    f"{where} has a velocity along the mesh's empty direction. "
                    f"Only {' and '.join('xyz'[axis] for axis in mesh.axes)} may be non-zero."
                )
            return velocity[:, mesh.axes].ravel()

        if "velocity" in entries and patch.role == "open":
            stream = mesh.controls[stream_key(patch)]
            self._add(f"{where}.velocity", stream, entries["velocity"], position[:1], solved)
        elif "velocity" in entries:
            self._add(f"{where}.velocity", target, entries["velocity"], position, solved)
        if "flow_rate" in entries:
            self._add_flow_rate(patch, entries["flow_rate"])
        if "omega" in entries:
            unit = rotation(mesh, patch, entries.get("origin"), entries.get("axis"))
            self._add(
                f"{where}.omega",
                target,
                entries["omega"],
                position,
                lambda omega, old: solved(omega[:, None] * unit, old),
            )
        if "pressure" in entries:
            self._add(f"{where}.pressure", target, entries["pressure"], position, _as_given)

    def _add_parameters(self, section: str, name: str, entries: Mapping[str, Any]) -> None:
        """A source or a zone may go by its own name, or by that of its cellZone."""
        keys = [key.rpartition(".") for key in self._mesh.parameters if key.startswith(section)]
        aliases = [term.alias for term in self._terms if term.alias]
        owners = {alias: own for alias, own in aliases if [a for a, _ in aliases].count(alias) == 1}
        owners |= {owner: owner for owner, _, _ in keys}
        names = [each.partition(".")[2] for each in owners if each.startswith(section)]
        if not names:
            raise InputError(
                f"The case has no {section}, so a condition cannot set {section}.{name}."
            )
        require_known(section.removesuffix("s"), name, names)
        owner = owners[f"{section}.{name}"]
        for key, value in entries.items():
            where = f"{section}.{name}.{key}"
            require_known(f"key of {section}.{name}", key, [k for o, _, k in keys if o == owner])
            quantity = SPEED if key == "velocity" else OF_KEY[key]
            self._add(
                where, self._mesh.controls[f"{owner}.{key}"], value, None, _as_given, quantity
            )

    def _add_temperatures(self, buoyancy: Buoyancy, table: Mapping[str, Any]) -> None:
        """Each patch keeps its kind of condition."""
        mesh = self._mesh
        patches = {patch.name: patch for patch in mesh.with_role("fixed", "open", "slip")}
        for name, entries in table.get("boundary", {}).items():
            require_known(f"patch of scalars.{NAME}:", name, patches)
            nodes = mesh.nodes_of(patches[name])
            [(key, value)] = entries.items()
            where = f"scalars.{NAME}.boundary.{name}.{key}"
            own = buoyancy.kinds[nodes.start - mesh.cells]
            if KINDS[key] != own:
                kept = [f"its {each}" for each, kind in KINDS.items() if kind == own]
                raise InputError(
                    f"{where}: a buoyant flow keeps the case's kind of condition. Set "
                    f"{kept[0] if kept else 'another patch'}, or change {NAME} in the case."
                )
            first = mesh.controls[BOUNDARY].start - mesh.cells
            target = slice(first + nodes.start, first + nodes.stop)
            quantity = of_scalar(NAME, (0, 0, 0, 1, 0, 0, 0), key)
            self._add(where, target, value, mesh.position[nodes], _as_given, quantity)

    def _add_flow_rate(self, patch: Patch, value: Any) -> None:
        """Scales the profile that the patch has so far. A patch at rest gets a flat one.

        The rate is into the domain; but out of it, for OpenFOAM's flowRateOutletVelocity.
        """
        area = self._mesh.area[self._mesh.faces_of(patch)]
        if patch.velocity_type == "flowRateOutletVelocity":
            area = -area
        flat = -area / np.linalg.norm(area, axis=1, keepdims=True)

        def scaled(rate: np.ndarray, profile: np.ndarray) -> np.ndarray:
            own = profile.reshape(area.shape)
            if abs((own * area).sum()) <= 1e-6 * np.abs(own * area).sum():
                own = flat
            return (own * rate[0] / -(own * area).sum()).ravel()

        where = f"boundary.{patch.name}.flow_rate"
        self._add(where, self._mesh.controls_of(patch), value, None, scaled)

    def _add(
        self,
        where: str,
        target: slice,
        value: Any,
        position: np.ndarray | None,
        convert: Callable[[np.ndarray, np.ndarray], np.ndarray],
        quantity: Quantity | None = None,
    ) -> None:
        """`position` is none for a single number. `convert` also gets the controls so far."""
        empty_axes = tuple(axis for axis in range(3) if axis not in self._mesh.axes)
        quantity = replace(quantity or OF_KEY[where.rpartition(".")[2]], empty_axes=empty_axes)
        try:
            parsed = parse_value(value, quantity, position, self._folder, self._inputs)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
        count = 1 if position is None else len(position)
        shape = (count, 3) if quantity.width == 3 else (count,)
        self._setters.append(_Setter(where, target, parsed, shape, convert))

    def then(self, target: slice, change: Callable[[np.ndarray], np.ndarray]) -> "Condition":
        """This condition, with a change to some of its controls at every time."""
        changed = copy.copy(self)
        last = _Setter("", target, Value(lambda *_: 0.0), (1,), lambda _, values: change(values))
        changed._setters = [*self._setters, last]
        vars(changed).pop("cycle", None)
        changed.at(0.0)
        return changed

    def _local(self, time: Any) -> Any:
        return np.mod(time, self._wrap) if self._wrap else time

    def _signal(self, times: np.ndarray) -> np.ndarray:
        given = {"t": self._local(times[:, None])}
        given |= {name: value.at(given, None) for name, value in self._inputs.items()}
        parts = [trace(given) for value in self._values for trace in value.traces]
        if self._waveform:
            mixing = self._waveform.shapes[:, self._free]
            parts.append(self._waveform.amounts_at(times) @ mixing[:, :: -(-mixing.shape[1] // 17)])
        return np.hstack([part / (np.abs(part).max() or 1.0) for part in parts])

    @property
    def _late(self) -> float:
        return max([LATE * self._flow_time, *(float(table.times[-1]) for table in self._tables)])

    @cached_property
    def period(self) -> float | None:
        """s: that with which the controls repeat in the end; none if they stay, or never do."""
        if not self.varies or self.feedback:
            return None
        if not any(value.varies for value in self._values):
            return self._waveform.period if self._waveform else None
        with np.errstate(all="ignore"):
            return find_period(self._signal, self._flow_time, self._late)

    @cached_property
    def cycle(self) -> Waveform | None:
        """The controls, if they are constant or come to repeat."""
        if not self.varies:
            return Waveform.held(self.at(0.0))
        if not (period := self.period):
            return None
        # Just after each row's time, so that rounding does not decide on which side of a jump.
        start = period * (math.ceil(self._late / period) + 1e-7)
        return Waveform.repeating(lambda t: np.array([self.at(each) for each in start + t]), period)

    def at(self, time: float, state: Any = None) -> np.ndarray:
        """The controls. Without a state, feedback functions leave theirs as in the base."""
        when = {"t": self._local(time)}
        inputs = {name: value.at(when, state) for name, value in self._inputs.items()}
        return self.given(inputs, time, state)

    def given(self, inputs: dict[str, Any], time: float = 0.0, state: Any = None) -> np.ndarray:
        """The controls, with these values of all inputs."""
        controls = np.array(self._base, dtype=float)
        variables = inputs | {"t": self._local(time)}
        if self._waveform:
            controls[self._free] = self._waveform(time)[self._free]
        for where, target, value, shape, convert in self._setters:
            if value.feedback and state is None:
                continue
            given = value.at(variables, state)
            try:
                if np.shape(given) not in (shape, shape[1:], (1, *shape[1:])):
                    raise ValueError(f"its shape is {np.shape(given)}")
                numbers = np.broadcast_to(np.asarray(given, dtype=float), shape)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{where} must be numbers of shape {shape[1:]} or {shape}: {error}."
                ) from error
            if not (np.abs(numbers) < 1e30).all():
                raise InputError(f"{where} is not finite at t = {time:g} s. Check its value.")
            controls[target] = convert(numbers, controls[target])
        for term in self._terms:
            term.adjust(controls)
            for key in (key for key in term.positive if controls[self._mesh.controls[key]] < 0):
                raise InputError(f"{key} is negative at t = {time:g} s. Give zero or more.")
        for name, limit in (("velocity", self._fastest), ("pressure", self._fastest**2)):
            if (peak := np.abs(self._mesh.controls.view(controls, name)).max(initial=0)) > limit:
                raise InputError(
                    f"A boundary {name} of {peak:g} at t = {time:g} s is beyond the limit of "
                    f"{limit:g} for this case. Check its value and its unit."
                )
        if (nu := self._mesh.viscosity(controls)) <= 0:
            raise InputError(f"nu must be positive, but is {nu:g} at t = {time:g} s.")
        if self._mesh.closed:
            flux = inflow(self._mesh, controls)
            if abs(flux.sum()) > 1e-4 * np.abs(flux).sum():
                raise InputError(
                    f"No patch fixes the pressure, so inflow and outflow must balance, but they "
                    f"differ by {flux.sum():.3g} m3/s at t = {time:g} s. Change both together."
                )
        return controls
