"""The account of an import: what was done to the case, and what could not be explained."""

from dataclasses import dataclass, field

from ..base.errors import InputError


@dataclass
class Ledger:
    as_is: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, *texts: str) -> None:
        self.notes += [text for text in texts if text not in self.notes]

    def doubt(self, what: str, cure: str) -> None:
        """Something might change the flow. Stop, unless the user takes the case as it is."""
        if not self.as_is:
            raise InputError(f"{what}\n{cure}, or pass --as-is to take the case as it is.")
        self.warnings.append(f"{what} The case is taken as it is.")
