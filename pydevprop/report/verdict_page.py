"""A run's verdict, quantity by quantity, as the commands give it."""

from collections.abc import Mapping
from typing import Any

from ..outputs.verdict import QUANTITIES
from .page import Page


def _error(error: float | None) -> str:
    if error is None:
        return "unknown"
    return f"{100 * error:.1f} %" if error < 1 else "far off"


def add(page: Page, summary: Mapping[str, Any], first: str | None = None) -> None:
    """A row for each quantity that the run has, beginning with `first`."""
    if summary["trusted"]:
        page.approval("Trusted.")
    else:
        page.warning(summary["warning"])
    verdict = summary.get("verdict", {})  # a transport that an earlier release stored has none
    rows = [
        [
            name.replace("_", " ") if name in QUANTITIES else name,
            "trusted" if found["trusted"] else "NOT TRUSTED",
            _error(found["error"]),
            found["where"] or "-",
        ]
        for name, found in sorted(verdict.items(), key=lambda item: item[0] != first)
        if found["error"] is not None or not found["trusted"]
    ]
    if rows:
        page.table(["quantity", "verdict", "error", "measured"], rows, words=(1, 3))
