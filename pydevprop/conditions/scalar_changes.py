"""The boundary values that a condition gives to passive scalars."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..base.errors import InputError, require_known
from ..values.expression import Expression
from ..values.table import is_table
from .scalar_tables import check_boundary, inlined, require_table

_EXAMPLE = "scalars.T.boundary.PATCH.value = 1"


class ScalarChanges:
    """A condition's key "scalars". Its expressions may use the condition's inputs.

    Attributes:
        expressions: By the scalar's name, and then by the patch's.
        names: Those that they use.
    """

    def __init__(self, spec: Mapping[str, Any], folder: Path) -> None:
        self._folder = folder
        self._inputs = spec.get("inputs", {})
        self._period = spec.get("period")
        self._boundaries = {}
        self.expressions: dict[str, dict[str, Expression]] = {}
        for name, table in require_table(spec.get("scalars", {}), "scalars", _EXAMPLE).items():
            for key in require_table(table, f"scalars.{name}", _EXAMPLE):
                require_known(f"key of a condition's scalars.{name}", key, ["boundary"])
            self._boundaries[name] = boundary = table.get("boundary", {})
            check_boundary(boundary, f"scalars.{name}")
            self.expressions[name] = {
                patch: Expression(value, self._inputs)
                for patch, entries in boundary.items()
                for value in entries.values()
                if isinstance(value, str) and not (is_table(value) or value.endswith(".npy"))
            }
        every = (each for own in self.expressions.values() for each in own.values())
        self.names = frozenset[str]().union(*(each.names for each in every))

    def _with_inputs(self, expression: Expression) -> Any:
        """An expression without them, or the table that it stands for."""
        used = {name: self._inputs[name] for name in expression.names & self._inputs.keys()}
        for name, value in used.items():
            if expression.text.strip() == name:
                return value
            if is_table(value):
                raise InputError(
                    f"The input '{name}' is a table, so a scalar can take it only as it is, and "
                    f"not in '{expression.text}'. Give that input as an expression in t."
                )
        return expression.rendered(lambda name: f"({used[name]})" if name in used else name, {})

    def applied(self, tables: Mapping[str, Any]) -> dict[str, Any]:
        """A study's scalars, whose files are inlined, with these values."""
        changed = dict(tables)
        for name, boundary in self._boundaries.items():
            require_known("scalar in a condition", name, tables)
            own = self.expressions[name]
            values = {
                patch: {key: self._with_inputs(own[patch]) if patch in own else value}
                for patch, entries in boundary.items()
                for key, value in entries.items()
            }
            given = {"boundary": values, "dimensions": tables[name].get("dimensions")}
            values = inlined(name, given, self._folder)["boundary"]
            changed[name] = {**tables[name], "boundary": tables[name].get("boundary", {}) | values}
            if self._period and changed[name].setdefault("period", self._period) != self._period:
                raise InputError(
                    f"The condition and scalars.{name} have different periods. Keep one of them."
                )
        return changed
