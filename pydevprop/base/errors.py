"""The errors that users see. Each message names the cause and the cure."""

import difflib
from collections.abc import Iterable
from typing import Any

LISTED = 30  # valid names in a message


class Error(Exception):
    """Any failure that pydevprop can explain."""


class InputError(Error, ValueError):
    """The user's files or arguments are wrong. Commands exit with status 2."""


class FoamError(Error):
    """An OpenFOAM program failed. The message holds its own words."""


class DivergedError(Error):
    """A prediction blew up. `result` holds the steps before that, if they were being kept."""

    result: Any = None


class TrustWarning(UserWarning):
    """A result is likely to be inaccurate."""


def require_known(kind: str, name: str, valid: Iterable[str]) -> None:
    """Refuse a mistyped name, and offer the nearest valid one."""
    choices = list(valid)
    if name in choices:
        return
    nearest = [choice for choice in choices if choice.lower() == str(name).lower()]
    nearest += difflib.get_close_matches(str(name), choices, n=1, cutoff=0.0)
    if not nearest:
        raise InputError(f"Unknown {kind} '{name}'. There are none.")
    listed = ", ".join(choices[:LISTED])
    if len(choices) > LISTED:
        listed += f", and {len(choices) - LISTED} more"
    raise InputError(f"Unknown {kind} '{name}'. Did you mean '{nearest[0]}'? Valid: {listed}.")
