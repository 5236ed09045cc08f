"""A condition turns what the user states into controls, at any time."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, require_known
from ..base.tuning import MOST_SPEED
from ..fv.mesh import Mesh, Patch
from ..fv.scales import centroid, inflow
from .expression import Expression
from .table import is_table, read_table

_KEYS = {"fixed": ("velocity", "flow_rate", "omega", "origin", "axis"), "open": ("pressure",)}


@dataclass(frozen=True)
class _Value:
    at: Callable[[dict[str, Any], Any], Any]  # of t and the inputs by name, and of the state
    varies: bool = False
    feedback: bool = False
    names: frozenset[str] = frozenset()  # those that its expressions use


def _parse(
    value: Any, width: int, position: np.ndarray | None, folder: Path, inputs: Collection[str]
) -> _Value:
    """A scalar (`width` 1) or a vector (`width` 3) at the given points."""
    if callable(value):
        return _Value(lambda given, state: value(given["t"], state), varies=True, feedback=True)
    if is_table(value):
        table = read_table(folder / value, width)
        return _Value(lambda given, _: table(given["t"]).squeeze(), varies=True)
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return _Value(lambda *_: value)
    if width == 1 and isinstance(value, str):
        expression = Expression(value, inputs)
        if position is None and expression.names & set("xyz"):
            raise InputError(f"it is one number, so '{value}' cannot depend on x, y or z.")
        points = np.zeros((1, 3)) if position is None else position
        names = frozenset(expression.names)
        return _Value(lambda given, _: expression(points, given), "t" in names, names=names)
    if width == 1 and isinstance(value, Real) and not isinstance(value, bool):
        return _Value(lambda *_: value)
    if width == 3 and isinstance(value, list | tuple) and len(value) == 3:
        parts = [_parse(item, 1, position, folder, inputs) for item in value]
        return _Value(
            lambda *when: np.stack(np.broadcast_arrays(*(p.at(*when) for p in parts)), axis=-1),
            any(part.varies for part in parts),
            any(part.feedback for part in parts),
            frozenset().union(*(part.names for part in parts)),
        )
    wanted = "a number, an expression" if width == 1 else "three components (with decimal points)"
    raise InputError(f"{value!r} does not fit. Give {wanted} or the name of a CSV file.")


def _as_given(values: np.ndarray, _: np.ndarray) -> np.ndarray:
    return values


def _mapping(value: Any, where: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table, such as boundary.PATCH.velocity = [1, 0, 0].")
    return value


def _vector(value: Any, name: str) -> np.ndarray:
    listed = isinstance(value, list | tuple | np.ndarray) and len(value) == 3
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
        self, mesh: Mesh, base: np.ndarray, speed: float, spec: Mapping[str, Any], folder: Path
    ) -> None:
        """`speed` is the case's own, and `folder` holds the tables."""
        self._fastest = MOST_SPEED * speed or np.inf
        self._mesh, self._base, self._folder = mesh, base, folder
        self._setters: list[tuple[str, slice, _Value, tuple[int, ...], Callable[..., Any]]] = []
        for key in _mapping(spec, "A condition"):
            require_known("key of a condition", key, ("boundary", "nu", "inputs"))
        self._inputs = {
            name: _parse(value, 1, None, folder, ())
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
            self._add("nu", mesh.controls["nu"], spec["nu"], None, 1, _as_given)
        values = [*self._inputs.values(), *(setter[2] for setter in self._setters)]
        self.varies = any(value.varies for value in values)
        self.feedback = any(value.feedback for value in values)
        self.names = frozenset().union(*(value.names for value in values))
        if not self.feedback:
            self.at(0.0)

    def _add_patch(self, patch: Patch, entries: Mapping[str, Any]) -> None:
        mesh, where = self._mesh, f"boundary.{patch.name}"
        for key in entries:
            require_known(f"key of {where}", key, _KEYS[patch.role])
        if "omega" in entries and {"velocity", "flow_rate"} & set(entries):
            raise InputError(f"{where} sets both a velocity and a rotation. Keep one.")
        if "omega" not in entries and {"origin", "axis"} & set(entries):
            raise InputError(f"{where} has an origin or axis but no omega. Add omega.")
        target, position = mesh.controls_of(patch), mesh.position[mesh.nodes_of(patch)]

        def solved(velocity: np.ndarray, _: np.ndarray) -> np.ndarray:
            if np.abs(np.delete(velocity, mesh.axes, axis=1)).sum() > 1e-9 * np.abs(velocity).sum():
                raise InputError(
                    f"{where} has a velocity along the mesh's empty direction. "
                    f"Only {' and '.join('xyz'[axis] for axis in mesh.axes)} may be non-zero."
                )
            return velocity[:, mesh.axes].ravel()

        if "velocity" in entries:
            self._add(f"{where}.velocity", target, entries["velocity"], position, 3, solved)
        if "flow_rate" in entries:
            self._add_flow_rate(patch, entries["flow_rate"])
        if "omega" in entries:
            unit = rotation(mesh, patch, entries.get("origin"), entries.get("axis"))
            self._add(
                f"{where}.omega",
                target,
                entries["omega"],
                position,
                1,
                lambda omega, old: solved(omega[:, None] * unit, old),
            )
        if "pressure" in entries:
            self._add(f"{where}.pressure", target, entries["pressure"], position, 1, _as_given)

    def _add_flow_rate(self, patch: Patch, value: Any) -> None:
        """Scales the profile that the patch has so far. A patch at rest gets a flat one."""
        area = self._mesh.area[self._mesh.faces_of(patch)]
        flat = -area / np.linalg.norm(area, axis=1, keepdims=True)

        def scaled(rate: np.ndarray, profile: np.ndarray) -> np.ndarray:
            own = profile.reshape(area.shape)
            if abs((own * area).sum()) <= 1e-6 * np.abs(own * area).sum():
                own = flat
            return (own * rate[0] / -(own * area).sum()).ravel()

        where = f"boundary.{patch.name}.flow_rate"
        self._add(where, self._mesh.controls_of(patch), value, None, 1, scaled)

    def _add(
        self,
        where: str,
        target: slice,
        value: Any,
        position: np.ndarray | None,
        width: int,
        convert: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> None:
        """`position` is none for a single number. `convert` also gets the controls so far."""
        try:
            parsed = _parse(value, width, position, self._folder, self._inputs)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
        count = 1 if position is None else len(position)
        shape = (count, 3) if width == 3 else (count,)
        self._setters.append((where, target, parsed, shape, convert))

    def then(self, target: slice, change: Callable[[np.ndarray], np.ndarray]) -> "Condition":
        """This condition, with a change to some of its controls at every time."""
        changed = copy.copy(self)
        last = ("", target, _Value(lambda *_: 0.0), (1,), lambda _, values: change(values))
        changed._setters = [*self._setters, last]
        changed.at(0.0)
        return changed

    def at(self, time: float, state: Any = None) -> np.ndarray:
        """The controls. Without a state, feedback functions leave theirs as in the base."""
        inputs = {name: value.at({"t": time}, state) for name, value in self._inputs.items()}
        return self.given(inputs, time, state)

    def given(self, inputs: dict[str, Any], time: float = 0.0, state: Any = None) -> np.ndarray:
        """The controls, with these values of all inputs."""
        controls, variables = np.array(self._base, dtype=float), inputs | {"t": time}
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
