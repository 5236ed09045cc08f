"""One value as a user states it: a number, an expression, a table, an array or a function."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arguments import accepts
from ..base.errors import InputError
from .expression import Expression
from .quantities import Quantity
from .table import Table, is_table, read_table

# From t and the inputs by name, each (times, 1), to (times, values) that vary as the value does.
Trace = Callable[[dict[str, Any]], np.ndarray]


@dataclass(frozen=True)
class Value:
    at: Callable[[dict[str, Any], Any], Any]  # of t and the inputs by name, and of the state
    varies: bool = False
    feedback: bool = False
    names: frozenset[str] = frozenset()  # those that its expressions use
    traces: tuple[Trace, ...] = ()
    tables: tuple[Table, ...] = ()


def _of_expression(text: str, position: np.ndarray | None, inputs: Collection[str]) -> Value:
    expression = Expression(text, inputs)
    if position is None and expression.names & set("xyz"):
        raise InputError(f"it is one number, so '{text}' cannot depend on x, y or z.")
    points = np.zeros((1, 3)) if position is None else position
    few = points[:: -(-len(points) // 16)]
    names = frozenset(expression.names)
    return Value(
        lambda given, _: expression(points, given),
        varies="t" in names,
        names=names,
        traces=(lambda given: expression(few, given) + 0 * given["t"],),
    )


def _has_own_second(function: Callable[..., Any]) -> bool:
    """As in `lambda t, gain=0.3`, or in a spline, whose second argument is a derivative's order."""
    try:
        defaults = [each.default for each in inspect.signature(function).parameters.values()]
    except ValueError:  # a compiled function need not have a signature
        return False
    return len(defaults) > 1 and is_number(defaults[1])


def _of_function(function: Callable[..., Any]) -> Value:
    """Both kinds count as feedback, so that a run calls them only for its own times."""
    if accepts(function, 2) and not _has_own_second(function):
        return Value(lambda given, state: function(given["t"], state), varies=True, feedback=True)
    if accepts(function, 1):
        return Value(lambda given, _: function(given["t"]), varies=True, feedback=True)
    raise InputError("its function must take (t) or (t, state).")


def parse_value(
    value: Any,
    quantity: Quantity,
    position: np.ndarray | None,
    folder: Path,
    inputs: Collection[str],
) -> Value:
    """A scalar or a vector at the given points."""
    width = quantity.width
    if callable(value):
        return _of_function(value)
    if is_table(value):
        table = read_table(folder / value, quantity)
        timed = Value(lambda given, _: table(given["t"])[0] if width == 1 else table(given["t"]))
        trace = (lambda given: table(given["t"][:, 0]).T,)
        return replace(timed, varies=True, traces=trace, tables=(table,))
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return Value(lambda *_: value)
    if width == 1 and isinstance(value, str):
        return _of_expression(value, position, inputs)
    if width == 1 and is_number(value):
        return Value(lambda *_: value)
    if width == 3 and isinstance(value, list | tuple) and len(value) == 3:
        component = replace(quantity, width=1)
        parts = [parse_value(item, component, position, folder, inputs) for item in value]
        return Value(
            lambda *when: np.stack(np.broadcast_arrays(*(p.at(*when) for p in parts)), axis=-1),
            any(part.varies for part in parts),
            any(part.feedback for part in parts),
            frozenset().union(*(part.names for part in parts)),
            tuple(trace for part in parts for trace in part.traces),
            tuple(table for part in parts for table in part.tables),
        )
    wanted = "a number, an expression" if width == 1 else "three components (with decimal points)"
    raise InputError(f"{value!r} does not fit. Give {wanted} or the name of a CSV file.")


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def period_in(spec: Mapping[str, Any], where: str = "period") -> float | None:
    """The key `period`, with which a table's times start again."""
    period = spec.get("period")
    if period is not None and not (is_number(period) and 0 < period < 1e30):
        raise InputError(f"{where} cannot be {period!r}. Give a positive number of seconds.")
    return period
