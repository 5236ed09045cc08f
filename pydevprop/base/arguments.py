"""Checks the arguments of a public call against its annotations."""

import inspect
import os
import reprlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache, wraps
from types import UnionType
from typing import Annotated, Any, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import ConfigDict, PlainValidator, TypeAdapter, ValidationError

from .errors import InputError

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def as_numbers(value: Any) -> np.ndarray:
    """Raises a ValueError for all but an array of real numbers, or nested lists of them."""
    array = np.asarray(value)
    if array.ndim == 0 or array.dtype.kind not in "fiu":
        raise ValueError("no array of numbers")
    return array


# A function that is `checked` gets these as an array.
Numbers = Annotated[Sequence[Any] | np.ndarray, PlainValidator(as_numbers)]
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


def checked(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """An argument is converted where that loses nothing, and is an InputError elsewhere."""
    signature = inspect.signature(function)
    title = function.__qualname__.removesuffix(".__init__")

    @cache
    def adapter(name: str) -> TypeAdapter[Any]:
        annotation = signature.parameters[name].annotation
        if annotation is inspect.Parameter.empty:
            annotation = Any
        return TypeAdapter(annotation, config=ConfigDict(arbitrary_types_allowed=True))

    @wraps(function)
    def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        bound = signature.bind(*args, **kwargs)
        for name, value in bound.arguments.items():
            try:
                bound.arguments[name] = adapter(name).validate_python(value)
            except ValidationError:
                wanted = _in_words(signature.parameters[name].annotation)
                raise InputError(
                    f"{title}: {name} cannot be {reprlib.repr(value)}. Give {wanted}."
                ) from None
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
