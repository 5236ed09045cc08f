"""Arithmetic in x, y, z, t and named inputs. It is walked as a tree, and never run as code."""

import ast
import keyword
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError, require_known
from ..base.parsing import PARSER

MAX_LENGTH = 500  # characters; anything longer is better given as a table
MAX_DEPTH = 60  # nested operations, far from Python's limit of recursion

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
_SIGNS = dict(zip(_OPERATORS, ("+", "-", "*", "/", "%", "**"), strict=False))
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


def require_name(kind: str, name: str) -> None:
    """Refuse a name that an expression could not use."""
    if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII):
        raise InputError(
            f"The {kind} '{name}' is used in expressions. Begin its name with a letter, and "
            "go on with up to 31 letters, digits or _."
        )
    if name in RESERVED or keyword.iskeyword(name):
        raise InputError(f"'{name}' has a meaning in expressions. Rename that {kind}.")


def _uses(node: ast.AST, *names: str) -> bool:
    return any(isinstance(each, ast.Name) and each.id in names for each in ast.walk(node))


def _terms(node: ast.expr, sign: str) -> list[tuple[str, ast.expr]]:
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)):
        return [(sign, node)]
    flipped = {"+": "-", "-": "+"}[sign] if isinstance(node.op, ast.Sub) else sign
    return _terms(node.left, sign) + _terms(node.right, flipped)


def _is_affine(node: ast.expr, name: str) -> bool:
    """Whether it is linear in a name, with a factor that does not depend on the time."""
    match node:
        case ast.UnaryOp(_, operand):
            return _is_affine(operand, name)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return _is_affine(left, name) and _is_affine(right, name)
        case ast.BinOp(left, ast.Mult() | ast.Div(), right) if not _uses(right, name, "t"):
            return _is_affine(left, name)
        case ast.BinOp(left, ast.Mult(), right) if not _uses(left, name, "t"):
            return _is_affine(right, name)
    return isinstance(node, ast.Name) or not _uses(node, name)


class Expression:
    def __init__(self, text: str, inputs: Collection[str] = (), longest: int = MAX_LENGTH) -> None:
        if len(text) > longest:
            raise InputError(
                f"An expression has {len(text)} characters, and the limit is {MAX_LENGTH}. "
                "Use a CSV table or a Python function."
            )
        self.text = text
        self._inputs = inputs
        self.names: set[str] = set()  # those that it uses
        try:
            with PARSER:
                tree = ast.parse(text.translate(_TYPOGRAPHY).strip(), mode="eval")
            self._tree = tree.body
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
                function = _OPERATORS[type(op)]
                operands = [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function = _OPERATORS[type(sign)]
                operands = [operand]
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

    def split(self, name: str, others: Collection[str]) -> tuple[str, str]:
        """The sum of the terms that are a(x) * name + b(x, t), and that of the remaining ones."""
        parts: dict[bool, list[str]] = {True: [], False: []}
        for sign, term in _terms(self._tree, "+"):
            plain = _is_affine(term, name) and not _uses(term, *others)
            parts[plain].append(f"{sign}({ast.unparse(term)})")
        return "".join(parts[True]), "".join(parts[False])

    def parts_in_time(self, unknown: Collection[str]) -> list["TimedPart"]:
        """Its parts that depend on t and on none of the `unknown` names, the innermost first."""
        found = []

        def add(text: str, counts: bool, acts: bool) -> None:
            found.append(TimedPart(Expression(text, self._inputs, len(text)), counts, acts))

        def visit(node: ast.expr, parent: ast.expr | None) -> None:
            if not _uses(node, "t"):
                return
            for child in ast.iter_child_nodes(node):
                if isinstance(child, ast.expr):
                    visit(child, node)
            if _uses(node, *unknown):
                return
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mod):
                add(f"floor(({ast.unparse(node.left)})/({ast.unparse(node.right)}))", True, False)
            acts = parent is None or _uses(parent, *unknown)
            if isinstance(parent, ast.BinOp) and isinstance(parent.op, ast.Mult):
                acts = acts or (_uses(parent, *"xyz", *self._inputs) and not _uses(node, *"xyz"))
            add(ast.unparse(node), isinstance(node, ast.Call) and _uses(node.func, "floor"), acts)

        visit(self._tree, None)
        return found

    def rendered(self, leaf: Callable[[str], str], functions: Mapping[str, str]) -> str:
        """In another syntax. `functions` has a format for each function or sign that differs."""

        def text(node: ast.expr) -> str:
            match node:
                case ast.Name(id=name):
                    return f"{_CONSTANTS[name]!r}" if name in _CONSTANTS else leaf(name)
                case ast.BinOp(left, op, right):
                    sign = _SIGNS[type(op)]
                    return functions.get(sign, f"({{}} {sign} {{}})").format(
                        text(left), text(right)
                    )
                case ast.UnaryOp(op, operand):
                    return f"(0 {'-' if isinstance(op, ast.USub) else '+'} {text(operand)})"
                case ast.Call(ast.Name(id=called), operands):
                    usual = f"{called}({', '.join(['{}'] * len(operands))})"
                    return functions.get(called, usual).format(*map(text, operands))
            return repr(float(ast.literal_eval(node)))

        return text(self._tree)

    def __call__(self, position: np.ndarray, variables: Mapping[str, Any]) -> np.ndarray:
        """The value at (points, 3) positions; a scalar if it does not depend on them.

        `variables` holds t and the inputs.
        """
        names = dict(zip("xyz", position.T, strict=True)) | _CONSTANTS | dict(variables)
        with np.errstate(all="ignore"):
            return np.asarray(self._term(names), dtype=float)


class TimedPart(NamedTuple):
    expression: Expression
    counts: bool  # it jumps from one whole number to the next
    acts: bool  # it is a term or a factor of the whole, and not merely on the way to one
