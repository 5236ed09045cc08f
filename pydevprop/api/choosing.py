"""From the `method` and `linear` of a public call to one method."""

from ..base.errors import InputError, require_known
from ..study.methods import AUTO, LINEAR, METHODS, REDUCED, Method


def chosen_method(method: str | None, linear: bool, default: Method = AUTO) -> Method:
    if linear and method not in (None, LINEAR.name):
        raise InputError(f"--linear and --method {method} ask for different steps. Keep one.")
    if linear:
        return LINEAR
    if method is None:
        return default
    require_known("method", method, METHODS)
    return METHODS[method]


def chosen_on_mesh(method: str | None, linear: bool) -> Method:
    if (chosen := chosen_method(method, linear)) is REDUCED:
        raise InputError("The reduced model takes inputs, and no boundary. Use Database.reduced.")
    return chosen
