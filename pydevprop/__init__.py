"""Predict recurrent OpenFOAM flows by deviation propagation. docs/reference.md lists the API."""

import importlib
from typing import TYPE_CHECKING, Any

from .base.errors import DivergedError, Error, InputError, TrustWarning

if TYPE_CHECKING:
    from .api.database import Database
    from .api.reduced import Reduced
    from .api.result import Result
    from .api.study import Study
    from .study.state import State

__all__ = [
    "Database",
    "DivergedError",
    "Error",
    "InputError",
    "Reduced",
    "Result",
    "State",
    "Study",
    "TrustWarning",
]

# These bring in Numba and SciPy, which --help and doctor should not wait for.
_HOMES = {
    "Database": ".api.database",
    "Reduced": ".api.reduced",
    "Result": ".api.result",
    "Study": ".api.study",
    "State": ".study.state",
}


def __getattr__(name: str) -> Any:
    if name == "gym":  # it needs an extra, so it is not among __all__
        return importlib.import_module(".gym", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'pydevprop' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
