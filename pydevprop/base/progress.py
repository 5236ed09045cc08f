"""Notes and progress bars on standard error."""

import logging
import sys
from typing import Any

from tqdm import tqdm

log = logging.getLogger("pydevprop")


def bar(label: str, total: float) -> Any:
    """A bar with a time estimate. It shows when the logger is set to INFO, as commands do."""
    terminal = sys.stderr.isatty()
    return tqdm(
        desc=label,
        total=total,
        disable=not log.isEnabledFor(logging.INFO),
        leave=False,
        delay=1.0 if terminal else 15.0,
        mininterval=0.2 if terminal else 15.0,
        bar_format="{desc} {percentage:3.0f}% |{bar:24}| {elapsed}, {remaining} left"
        + ("" if terminal else "\n"),
    )
