"""Checks the arguments of a public call against its annotations.

pydantic is imported for the first one that needs it, so a saved reduced model runs without it.
"""

import inspect
import os
import reprlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from .errors import InputError

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def as_numbers(value: Any) -> np.ndarray:
    """Raises a ValueError for all but an array of real numbers, or nested lists of them."""
    array = np.asarray(value)
    if array.ndim == 0 or array.dtype.kind not in "fiu":
        raise ValueError("no array of numbers")
    return array


class _AsNumbers:
    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic import PlainValidator

        return PlainValidator(as_numbers).__get_pydantic_core_schema__(source, handler)


# A function that is `checked` gets these as an array.
Numbers = Annotated[Sequence[Any] | np.ndarray, _AsNumbers()]
Location = str | os.PathLike[str]

_WORDS: dict[Any, str] = {
    float: "a number",
    int: "a whole number",
    bool: "True or False",
    str: "a string",
    os.PathLike: "a path",
    Annotated: "an array of numbers",
    np.ndarray: "an array of numbers",
    Callable: "a function",
    Mapping: "a dictionary by name",
    dict: "a dictionary by name",
}


def _in_words(annotation: Any) -> str:
    kind = get_origin(annotation) or annotation
    parts = [part for part in get_args(annotation) if part not in (type(None), Any)]
    if kind in (Union, UnionType):
        return ", or ".join(map(_in_words, parts))
    if kind is Sequence:
        return f"a list in which each is {_in_words(parts[0])}" if parts else "a list"
    return _WORDS[kind]


def _plain(value: Any, annotation: Any) -> Any:
    """The argument that a value of the very type makes. Raises a ValueError for any other."""
    is_union = get_origin(annotation) in (Union, UnionType)
    options = get_args(annotation) if is_union else (annotation,)
    kinds = {get_origin(option) or option: option for option in options}
    kind = type(value)
    if Any in kinds or (kind in (float, int, bool, str, NoneType) and kind in kinds):
        return value
    if kind is int and float in kinds:
        return float(value)
    if isinstance(value, Path) and os.PathLike in kinds:
        return value
    if kind in (np.ndarray, list, tuple) and Annotated in kinds:
        return as_numbers(value)
    if kind is dict and Mapping in kinds:
        of_keys, of_values = get_args(kinds[Mapping])
        return {_plain(key, of_keys): _plain(each, of_values) for key, each in value.items()}
    raise ValueError("not of the very type")


def checked(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """An argument is converted where that loses nothing, and is an InputError elsewhere."""
    signature = inspect.signature(function)
    title = function.__qualname__.removesuffix(".__init__")

    @cache
    def validator(name: str) -> Callable[[Any], Any]:
        from pydantic import ConfigDict, TypeAdapter

        config = ConfigDict(arbitrary_types_allowed=True)
        return TypeAdapter(signature.parameters[name].annotation, config=config).validate_python

    def converted(name: str, value: Any) -> Any:
        annotation = signature.parameters[name].annotation
        if annotation is inspect.Parameter.empty:
            return value
        with suppress(ValueError, OverflowError):
            return _plain(value, annotation)
        try:
            return validator(name)(value)
        except ValueError:  # which pydantic's ValidationError is
            raise InputError(
                f"{title}: {name} cannot be {reprlib.repr(value)}. Give {_in_words(annotation)}."
            ) from None

    @wraps(function)
    def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        bound = signature.bind(*args, **kwargs)
        for name, value in bound.arguments.items():
            bound.arguments[name] = converted(name, value)
        return function(*bound.args, **bound.kwargs)

    return call


def accepts(function: Callable[..., Any], count: int) -> bool:
    """Whether a user's function can be called with so many arguments, as far as one can tell."""
    if isinstance(function, np.ufunc):
        return function.nin == count
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # a compiled function need not have a signature
        pass
    return True
