"""The account of an import: what was done to the case, and what stands in its way."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.errors import InputError


class Refusal(InputError):
    """Lists all the obstacles that were found."""


@dataclass
class Ledger:
    as_is: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # obstacles that --as-is passes over
    refusals: list[str] = field(default_factory=list)  # and those that it does not
    scalars: dict[str, Any] = field(default_factory=dict)  # for study.toml
    files: dict[str, np.ndarray | str] = field(default_factory=dict)  # that those name
    bodies: dict[str, Any] = field(default_factory=dict)
    probes: list[list[float]] = field(default_factory=list)

    def note(self, *texts: str) -> None:
        _add(self.notes, *texts)

    def warn(self, text: str) -> None:
        _add(self.warnings, text)

    def doubt(self, what: str, cure: str) -> None:
        """Something might change the flow. The import goes on, to find the other obstacles."""
        if self.as_is:
            self.warn(f"{what} The case is taken as it is.")
        else:
            _add(self.doubts, f"{what} {cure}, or pass --as-is to take the case as it is.")

    def refuse(self, *texts: str) -> None:
        _add(self.refusals, *texts)

    @property
    def obstacles(self) -> list[str]:
        return [*self.refusals, *self.doubts]

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Bad input ends this block alone, and counts as an obstacle."""
        try:
            yield
        except Refusal:
            raise
        except InputError as error:
            self.refuse(str(error))

    def settle(self, unchecked: str = "") -> None:
        """Stop if there is an obstacle. `unchecked` says what could not be looked at yet."""
        obstacles = self.obstacles
        if not obstacles:
            return
        lines = obstacles
        if len(obstacles) > 1:
            lines = [f"The case has {len(obstacles)} obstacles:"]
            lines += [f"{i}. {' '.join(text.split())}" for i, text in enumerate(obstacles, 1)]
        raise Refusal("\n".join([*lines, unchecked]).rstrip())


def _add(known: list[str], *texts: str) -> None:
    for text in texts:
        if text not in known:
            known.append(text)
