"""Arithmetic in x, y, z, t and named inputs. It is walked as a tree, and never run as code."""

import ast
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..base.errors import InputError, require_known

MAX_LENGTH = 500
MAX_DEPTH = 60

_CONSTANTS = {"pi": np.pi, "e": np.e}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_UNARY = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "abs", "sign", "floor")
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY},
    "step": (lambda value: np.heaviside(value, 1.0), 1),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "clip": (np.clip, 3),
}
_TYPOGRAPHY = str.maketrans({"^": "**", "\u2212": "-", "\u00a0": " "})
RESERVED = (*"xyzt", *_CONSTANTS, *_FUNCTIONS)

Term = Callable[[dict[str, Any]], Any]


class Expression:
    def __init__(self, text: str, inputs: Collection[str] = ()) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"An expression has {len(text)} characters, and the limit is {MAX_LENGTH}. "
                "Use a CSV table or a Python function."
            )
        self.text, self._inputs = text, inputs
        self.names: set[str] = set()  # those that it uses
        try:
            tree = ast.parse(text.translate(_TYPOGRAPHY).strip(), mode="eval")
            self._term = self._translate(tree.body, 0)
        except InputError:
            raise
        except (SyntaxError, ValueError, OverflowError, MemoryError, RecursionError) as error:
            raise self._refusal("it is not valid arithmetic") from error

    def _refusal(self, why: str) -> InputError:
        return InputError(
            f"Cannot use the expression '{self.text}': {why}. Expressions hold numbers, x, y, z, "
            f"t, pi, + - * / ** % and {', '.join(_FUNCTIONS)}."
        )

    def _translate(self, node: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise self._refusal(f"it nests deeper than {MAX_DEPTH} operations")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                number = np.float64(value)
                return lambda _: number
            case ast.Name(id=name):
                require_known(
                    f"name in '{self.text}':", name, [*"xyzt", *_CONSTANTS, *self._inputs]
                )
                self.names.add(name)
                return lambda names: names[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [operand]
            case ast.Call(ast.Name(id=called), operands, []):
                require_known(f"function in '{self.text}':", called, _FUNCTIONS)
                function, count = _FUNCTIONS[called]
                if len(operands) != count:
                    raise self._refusal(f"{called} takes {count} argument(s); is a comma decimal?")
            case ast.Tuple():
                raise self._refusal("it has a stray comma; write decimals with a point")
            case _:
                raise self._refusal(f"'{ast.unparse(node)}' is not arithmetic")
        terms = [self._translate(operand, depth + 1) for operand in operands]
        return lambda names: function(*(term(names) for term in terms))

    def __call__(self, position: np.ndarray, variables: dict[str, Any]) -> np.ndarray:
        """The value at (points, 3) positions; a scalar if it does not depend on them.

        `variables` holds t and the inputs.
        """
        names = dict(zip("xyz", position.T, strict=True)) | _CONSTANTS | variables
        with np.errstate(all="ignore"):
            return np.asarray(self._term(names), dtype=float)
