"""The account of an import: what was done to the case, and what could not be explained."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.errors import InputError


@dataclass
class Ledger:
    as_is: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    scalars: dict[str, Any] = field(default_factory=dict)  # for study.toml
    files: dict[str, np.ndarray | str] = field(default_factory=dict)  # that those name

    def note(self, *texts: str) -> None:
        self.notes += [text for text in texts if text not in self.notes]

    def doubt(self, what: str, cure: str) -> None:
        """Something might change the flow. Stop, unless the user takes the case as it is."""
        if not self.as_is:
            raise InputError(f"{what}\n{cure}, or pass --as-is to take the case as it is.")
        self.warnings.append(f"{what} The case is taken as it is.")
