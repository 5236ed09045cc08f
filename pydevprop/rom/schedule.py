"""From what a user gives for each input to the scaled samples that a reduced model takes."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arguments import accepts
from ..base.errors import InputError, require_known
from ..base.tuning import FAST_INPUTS
from ..values.quantities import Quantity, of_input
from ..values.ranges import Ranges
from ..values.table import Table, is_table, read_table
from ..values.value import is_number, parse_value
from .model import ReducedModel

History = Callable[[np.ndarray], np.ndarray]  # of the times
OFF_GRID = 0.381966  # of a substep; no frequency has a node both there and at the samples


def completed(
    ranges: Ranges, defaults: Mapping[str, float], given: Mapping[str, Any] | None
) -> dict[str, Any]:
    """A value for every input, in their order."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise InputError(f'Give the inputs by name, as in {{"{ranges.names[0]}": 1.0}}.')
    for name in given:
        require_known("input", name, ranges.names)
    values = {**defaults, **given}
    for name, (low, high) in ranges.table.items():
        if name not in values:
            raise InputError(
                f"The case itself has no value for the input '{name}'. Give one from {low:g} to "
                f"{high:g}."
            )
    return {name: values[name] for name in ranges.names}


def _wants_state(value: Any) -> bool:
    with suppress(TypeError, ValueError):  # no function, or a built-in one
        parameters = inspect.signature(value).parameters.values()
        return sum(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters) == 2
    return False


def _from_table(table: Table, end: float) -> History:
    table.require_reached(end)
    return lambda times: table(times)[0]


def _from_array(value: Any, end: float) -> History:
    try:
        rows = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        rows = np.zeros(())
    if rows.ndim == 1 and len(rows) > 1:
        if not np.isfinite(end):
            raise InputError("an array spans the run, and this has no end. Give a duration.")
        return lambda times: np.interp(times, np.linspace(0, end, len(rows)), rows)
    if rows.ndim == 2 and rows.size:
        if rows.shape[1] != 2 or not (np.diff(rows[:, 0]) > 0).all():
            raise InputError(
                f"each row of a table needs a rising time and a value. Its shape is {rows.shape}."
            )
        columns = rows.T.copy()
        return _from_table(Table(columns[0], columns[1:].T, "its table"), end)
    raise InputError("give a number, an expression in t, a CSV file, an array or a function.")


def _history(value: Any, quantity: Quantity, end: float) -> History:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if is_table(value):
        return _from_table(read_table(Path(value), quantity), end)
    if is_number(value) or isinstance(value, str):
        parsed = parse_value(value, quantity, None, Path(), ())
        return lambda times: np.asarray(parsed.at({"t": times}, None), dtype=float)
    if callable(value):
        if not accepts(value, 1):
            raise InputError("its function must take (t) or (t, state).")
        return lambda times: np.array([_number(value(time)) for time in times.tolist()])
    return _from_array(value, end)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"An input's function must return a number, not {value!r}.") from None


class Schedule:
    """A function of the time and the state is `feedback`, which the run has to ask as it goes."""

    def __init__(self, model: ReducedModel, given: Mapping[str, Any] | None, end: float) -> None:
        self._model = model
        self._ranges = model.plan.ranges
        self.feedback: dict[int, Callable[[float, Any], Any]] = {}
        self._histories: list[History] = []
        values = completed(self._ranges, model.plan.defaults, given)
        for index, (name, value) in enumerate(values.items()):
            if _wants_state(value):
                self.feedback[index] = value
                value = model.plan.defaults.get(name, float(np.mean(self._ranges.table[name])))
            quantity = of_input(name, model.plan.condition)
            try:
                self._histories.append(_history(value, quantity, end))
            except InputError as error:
                raise InputError(f"The input '{name}': {error}") from error

    def scaled(self, index: int, values: Any, times: np.ndarray) -> np.ndarray:
        """One input's values at those times. One outside its range is refused."""
        ranges = self._ranges
        scaled = (np.asarray(values) - ranges.low[index]) / ranges.half_width[index] - 1
        inside = np.atleast_1d(np.abs(scaled) <= 1 + 1e-6)
        if not inside.all():
            first = inside.argmin()
            raise InputError(
                f"The input '{ranges.names[index]}' is {np.atleast_1d(values)[first]:.7g} at t = "
                f"{times[first]:.6g} s, outside its range of {ranges.low[index]:g} to "
                f"{ranges.high[index]:g}. Use the method direct, or widen the range in study.toml "
                "and build again."
            )
        return scaled

    def answer(self, index: int, time: float, state: Any) -> np.ndarray:
        return self.scaled(index, _number(self.feedback[index](time, state)), np.array([time]))

    def sample(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The inputs over `count` substeps from the `first`, and for each row if they are too fast.

        They are, where they often stray from the parabola through a substep's samples. A jump or
        a kink becomes a straight ramp over its substep. A parabola's slope at the end would give
        it several times its impulse, or one of the wrong sign.
        """
        substep = self._model.plan.substep
        times = substep * (first + np.arange(2 * count + 1) / 2)
        inputs = np.empty((len(times), len(self._histories)))
        strays = np.zeros(count + 1, bool)
        for index, history in enumerate(self._histories):
            inputs[:, index] = values = self.scaled(index, history(times), times)
            if values.ndim:
                between = times[:-1:2] + OFF_GRID * substep
                share = OFF_GRID
                start = values[:-1:2]
                middle = values[1::2]
                end = values[2::2]
                line = start + share * (end - start)
                bend = middle - (start + end) / 2
                actual = self.scaled(index, history(between), between)
                miss = np.abs(actual - line - 4 * share * (1 - share) * bend)
                inputs[1::2, index] -= bend * (miss > 0.1 * np.abs(bend))
                strays[1:] |= miss > 2 * FAST_INPUTS
        if strays.any():  # a jump strays once, and the model is trained on jumps
            span = min(self._model.plan.cycle // 2, count)
            strays &= np.convolve(strays, np.ones(span), "same") > max(2, span / 4)
        return inputs, strays
