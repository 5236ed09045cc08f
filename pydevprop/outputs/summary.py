"""The stored form of a run's numbers: summary.json and history.csv."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NotRequired

import numpy as np

from .names import ProbeStatistics, Statistics
from .verdict import Verdict

VERSION = 1


def text_cell(text: str) -> str:
    """A spreadsheet must not take a user's name for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write_csv(path: Path, columns: dict[str, Any]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(text_cell, columns))
        for row in zip(*columns.values(), strict=True):
            writer.writerow(
                "" if value is None or np.isnan(value) else f"{value:.8g}" for value in row
            )


class Summary(Verdict, Statistics):
    """summary.json; docs/reference.md explains each key."""

    format_version: int
    method: str
    linear: bool
    steps: int
    duration: float
    diverged: bool
    statistics_from: float
    kernel_steps: int
    direct_steps: int
    trusted_share: float
    settled: bool
    other_state: "Summary | None"
    probes: list[ProbeStatistics]
    strain: NotRequired[float]  # a turbulent flow's largest distance to the recording
    scalars: NotRequired[Mapping[str, Any]]
