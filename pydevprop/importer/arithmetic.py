"""Turns plain arithmetic in #calc and #neg into #eval, which needs no compiler.

#calc is C++, where 7/2 is 3. In #eval it is 3.5, so a division of integers is spelt out.
"""

import ast
import re
from dataclasses import dataclass

from ..base.parsing import PARSER

_MACRO = r"\$(?:<(?:scalar|label)>)?(?:\{([^{}]+)\}|(![\w/]+|(?:\.\./)+\w+|[:.]*\w+(?:\.\w+)*))"
_CALC = re.compile(r'#calc\s*"([^"]*)"')
_NEG = re.compile(rf"#neg\s+{_MACRO}")
_REAL_ENTRY = re.compile(r"(\w+)\s+[-+]?(?:\d+\.\d*|\.\d+|\d+(?=[eE]))(?:[eE][-+]?\d+)?\s*;")
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%"}
_REAL_FUNCTIONS = """sqrt cbrt pow exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh
    hypot floor ceil round degToRad radToDeg""".split()
_KEEPING_TYPE = {"min": "min", "max": "max", "sqr": "sqr", "mag": "mag", "abs": "mag"}
_LONGEST = 4000  # characters; OpenFOAM's strings end at 8,000


@dataclass(frozen=True)
class _Term:
    text: str
    # It is an integer if all these macros are whole. None if it is a real number in any case.
    whole_if: frozenset[str] | None = None


def _whole_if(*terms: _Term) -> frozenset[str] | None:
    macros: frozenset[str] = frozenset()
    for term in terms:
        if term.whole_if is None:
            return None
        macros |= term.whole_if
    return macros


def _truncated(text: str) -> str:
    return f"(sign({text})*floor(mag({text})))"


def _operation(left: _Term, sign: str, right: _Term) -> _Term:
    text = f"({left.text} {sign} {right.text})"
    macros = _whole_if(left, right)
    if sign == "/" and macros:
        whole = " && ".join(f"({macro} == floor({macro}))" for macro in sorted(macros))
        text = f"(({whole}) ? {_truncated(text)} : {text})"
    elif sign == "/" and macros is not None:
        text = _truncated(text)
    return _Term(text, macros)


def _call(name: str, arguments: list[_Term]) -> _Term:
    listed = ", ".join(argument.text for argument in arguments)
    if name in _KEEPING_TYPE:
        return _Term(f"{_KEEPING_TYPE[name]}({listed})", _whole_if(*arguments))
    if name in _REAL_FUNCTIONS:
        return _Term(f"{name}({listed})")
    if name == "fabs":
        return _Term(f"mag({listed})")
    if name in ("scalar", "double"):
        return _Term(f"({listed})")
    if name in ("label", "int"):
        return _Term(_truncated(listed), frozenset())
    raise ValueError(name)


def _term(node: ast.expr, macros: dict[str, _Term]) -> _Term:
    match node:
        case ast.Constant(value) if type(value) in (int, float):
            return _Term(repr(value), frozenset() if isinstance(value, int) else None)
        case ast.Name("pi" | "M_PI"):
            return _Term("pi()")
        case ast.Name(name) if name in macros:
            return macros[name]
        case ast.UnaryOp(ast.UAdd(), operand):
            return _term(operand, macros)
        case ast.UnaryOp(ast.USub(), operand):
            inner = _term(operand, macros)
            return _Term(f"(-{inner.text})", inner.whole_if)
        case ast.BinOp(left, sign, right) if type(sign) in _SIGNS:
            term = _operation(_term(left, macros), _SIGNS[type(sign)], _term(right, macros))
        case ast.Call(ast.Name(name), arguments, []):
            term = _call(name, [_term(argument, macros) for argument in arguments])
        case _:
            raise ValueError(node)
    if len(term.text) > _LONGEST:
        raise ValueError(node)
    return term


def _reference(macro: re.Match[str]) -> str:
    """The Foundation marks the top of the file with '!', and v2412 with '/'."""
    name = (macro[1] or macro[2]).replace("!", "/")
    return f"(${{{name}}})"


def _as_eval(calc: re.Match[str], reals: set[str]) -> str:
    macros: dict[str, _Term] = {}

    def placeholder(macro: re.Match[str]) -> str:
        text = _reference(macro)
        real = "<scalar>" in macro[0] or re.findall(r"\w+", text)[-1] in reals
        name = f"macro{len(macros)}"
        macros[name] = _Term(text, None if real else frozenset([text]))
        return name

    try:
        code = re.sub(_MACRO, placeholder, calc[1].replace("\\\n", " "))
        code = re.sub(r"\b(Foam|std|constant|mathematical)::", "", code)
        with PARSER:
            tree = ast.parse(" ".join(code.split()), mode="eval")
        return f'#eval "{_term(tree.body, macros).text}"'
    except (SyntaxError, ValueError, IndexError, RecursionError, MemoryError):
        return calc[0]  # real code, which is OpenFOAM's to compile or to refuse


def is_used(text: str) -> bool:
    return "#calc" in text or "#neg" in text


def without_compiler(text: str, included: str) -> str:
    """`included` is the text of the files in which its macros may be defined too."""
    reals = set(_REAL_ENTRY.findall(f"{text}\n{included}"))
    text = _NEG.sub(lambda macro: f'#eval "-{_reference(macro)}"', text)
    return _CALC.sub(lambda calc: _as_eval(calc, reals), text)
