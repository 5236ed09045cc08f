"""A passive scalar on a mesh: its start, its boundary values and its source, at any time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..base.errors import InputError, require_known
from ..mesh.mesh import Mesh, Patch
from ..physics.advection import KINDS
from ..physics.schemes import Schemes, convection_of
from ..values.expression import MAX_LENGTH, Expression
from ..values.table import Table
from ..values.value import is_number, period_in
from .scalar_signals import Signal, signals_of
from .scalar_tables import DEFAULT_SCHEME

TURBULENT_SCHMIDT = 0.85

Timed = Callable[[np.ndarray], np.ndarray]  # (times, 1) to what fits (times, points)


def _timed(value: Any, points: np.ndarray) -> tuple[Timed, bool]:
    """And whether it varies."""
    if isinstance(value, str):
        expression = Expression(value)
        return lambda t: expression(points, {"t": t}), "t" in expression.names
    if isinstance(value, Mapping) and value.keys() == {"times", "values"}:
        times = np.array(value["times"])
        values = np.array(value["values"])
        return lambda t: np.interp(t, times, values), bool(np.ptp(values))
    if isinstance(value, list) and len(value) != len(points):
        raise InputError(f"it has {len(value)} value(s). Give one number, or {len(points)}.")
    if not all(map(is_number, value if isinstance(value, list) else [value])):
        raise InputError(f"{value!r} does not fit. Give a number, an expression or a file's name.")
    numbers = np.array(value, dtype=float)
    return lambda _: numbers, False


class Scalar:
    """`tables` holds all of a study's, with their files inlined.

    Its source is rate * itself + made(t) + rest(all scalars, t).
    """

    def __init__(self, mesh: Mesh, tables: Mapping[str, Any], name: str) -> None:
        self.mesh = mesh
        self.name = name
        self._tables = tables
        self.table = tables[name]
        table = self.table
        self._centres = mesh.position[: mesh.cells]
        self.acts_on_flow = bool(table.get("acts_on_flow"))  # then the flow's own step carries it
        self.diffusivity = float(table["diffusivity"])
        self.turbulent_schmidt = float(table.get("turbulent_schmidt", TURBULENT_SCHMIDT))
        self.scheme = str(table.get("scheme", DEFAULT_SCHEME))
        self.schemes = Schemes(**convection_of(self.scheme.split())[0])
        self._period = period_in(table)
        self.start = self._in_cells("start", table.get("start", 0))
        self.fields = {
            key: self._in_cells(f"fields.{key}", value)
            for key, value in table.get("fields", {}).items()
        }
        self.signals: list[Signal] = []  # whatever it is given that changes in time
        self._read_boundary(table.get("boundary", {}))
        self._read_source(table.get("source"))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scalar, (self.mesh, self._tables, self.name)

    def _parsed(self, key: str, value: Any, points: np.ndarray) -> tuple[Timed, bool]:
        try:
            return _timed(value, points)
        except InputError as error:
            raise InputError(f"scalars.{self.name}.{key}: {error}") from error

    def _finite(self, key: str, values: np.ndarray) -> np.ndarray:
        if not (np.abs(values) < 1e30).all():
            raise InputError(
                f"scalars.{self.name}.{key} is not finite everywhere and always. Check its value."
            )
        return values

    def _in_cells(self, key: str, value: Any) -> np.ndarray:
        at, _ = self._parsed(key, value, self._centres)
        return self._finite(key, at(np.zeros(1)) + np.zeros(self.mesh.cells))

    def faces_of(self, patch: Patch) -> slice:
        """Among the boundary faces."""
        nodes = self.mesh.nodes_of(patch)
        return slice(nodes.start - self.mesh.cells, nodes.stop - self.mesh.cells)

    def _read_boundary(self, boundary: Mapping[str, Any]) -> None:
        mesh = self.mesh
        self.kinds = np.zeros(mesh.nodes - mesh.cells, np.int8)
        self.keys: dict[str, str] = {}  # by our patches
        self.varying: set[str] = set()
        self._setters: list[tuple[Patch, Timed]] = []
        shaping = ("symmetry", "symmetryPlane", "wedge", "cyclic")
        usable = [patch for patch in mesh.boundary if patch.mesh_type not in shaping]
        names = list(dict.fromkeys(patch.far_field or patch.name for patch in usable))
        for name, entries in boundary.items():
            if name not in names and any(patch.name == name for patch in mesh.patches):
                raise InputError(
                    f"scalars.{self.name}: the patch '{name}' can hold no value of a scalar. "
                    f"Choose from: {', '.join(names)}."
                )
            require_known(f"patch of scalars.{self.name}:", name, names)
            [(key, value)] = entries.items()
            for patch in (p for p in usable if name == (p.far_field or p.name)):
                points = mesh.position[mesh.nodes_of(patch)]
                at, varies = self._parsed(f"boundary.{name}.{key}", value, points)
                self.kinds[self.faces_of(patch)] = KINDS[key]
                self.keys[patch.name] = key
                if varies:
                    self.varying.add(patch.name)
                    given = Expression(value) if isinstance(value, str) else value
                    self.signals += signals_of(given, points, self._period)
                self._setters.append((patch, at))
        self.given(np.zeros(1))

    def _read_source(self, source: Any) -> None:
        known = [*self._tables, *self.fields]
        cells = self.mesh.cells
        self.source = None if source is None else Expression(str(source), known)
        others = [name for name in self._tables if name != self.name]
        texts = self.source.split(self.name, others) if self.source else ("", "")
        self._affine, self._rest = (
            Expression(text, known, 4 * MAX_LENGTH) if text else None for text in texts
        )
        self.source_varies = bool(self._affine and "t" in self._affine.names)
        if self.source and "t" in self.source.names:
            self.signals += signals_of(
                self.source, self._centres, self._period, self.fields, self._tables
            )
        self.rate = np.zeros(cells)
        if self._affine and self.name in self._affine.names:
            big = 2.0**40  # so that what is made does not drown a slow rate
            high = self._evaluated(self._affine, {self.name: big}, 0.0)
            self.rate = self._finite("source", (high - self.made(np.zeros(1))[0]) / big)
        self.made(np.zeros(1))
        self.may_grow = self.has_rest or bool((self.rate > 0).any())

    def require_reached(self, duration: float) -> None:
        """Refuses a table whose times a run of so many seconds never comes to."""
        for patch, entries in self.table.get("boundary", {}).items():
            [(key, value)] = entries.items()
            if isinstance(value, Mapping):
                name = f"scalars.{self.name}.boundary.{patch}.{key}"
                table = Table(np.array(value["times"]), np.array(value["values"])[:, None], name)
                table.require_reached(duration, self._period)

    def _local(self, times: Any) -> Any:
        return np.mod(times, self._period) if self._period else times

    def _evaluated(self, term: Expression, values: Mapping[str, Any], times: Any) -> np.ndarray:
        return term(self._centres, {**self.fields, **values, "t": self._local(times)})

    def driven(
        self,
        expressions: Mapping[str, Expression],
        inputs: Callable[[np.ndarray], Mapping[str, Any]],
    ) -> "Scalar":
        """A copy in which some patches follow expressions in `inputs`, which gives them by name."""

        def follow(patch: Patch) -> Timed:
            points = self.mesh.position[self.mesh.nodes_of(patch)]
            return lambda t: expressions[patch.far_field or patch.name](points, inputs(t))

        changed = {p.name for p, _ in self._setters if (p.far_field or p.name) in expressions}
        copied = object.__new__(Scalar)  # copy.copy would parse the tables again
        vars(copied).update(vars(self))
        copied._period = None
        copied.varying = self.varying | changed
        copied._setters = [(p, follow(p) if p.name in changed else at) for p, at in self._setters]
        return copied

    @property
    def exchanging_walls(self) -> list[Patch]:
        keys = ("value", "flux", "gradient")
        return [wall for wall in self.mesh.walls if self.keys.get(wall.name) in keys]

    @property
    def has_rest(self) -> bool:
        return self._rest is not None

    @property
    def is_plain(self) -> bool:
        """Whether nothing that it is given changes as time goes on."""
        return not (self.varying or self.source_varies or self.has_rest)

    def given(self, times: np.ndarray) -> np.ndarray:
        """(times, boundary faces) the value, flux or gradient on each, as `kinds` says."""
        rows = np.zeros((len(times), len(self.kinds)))
        local = self._local(times[:, None])
        for patch, at in self._setters:
            rows[:, self.faces_of(patch)] = at(local)
        return self._finite("boundary", rows)

    def made(self, times: np.ndarray) -> np.ndarray:
        """(times, cells) per second."""
        rows = np.zeros((len(times), self.mesh.cells))
        if self._affine:
            rows += self._evaluated(self._affine, {self.name: 0.0}, times[:, None])
        return self._finite("source", rows)

    def rest(self, values: Mapping[str, Any], time: float) -> np.ndarray:
        """(cells,) per second."""
        found = self._evaluated(self._rest, values, time) if self._rest else 0.0
        return found + np.zeros(self.mesh.cells)

    def whole_source(self, values: Mapping[str, Any], time: float) -> np.ndarray:
        """(cells,) per second."""
        found = self._evaluated(self.source, values, time) if self.source else 0.0
        return found + np.zeros(self.mesh.cells)


def scalars_on(mesh: Mesh, tables: Mapping[str, Any]) -> list[Scalar]:
    return [Scalar(mesh, tables, name) for name in tables]
