"""Notes and progress bars on standard error."""

import logging
import sys
from typing import Any

from tqdm import tqdm

log = logging.getLogger("pydevprop")


class _Lines:
    """Turns a bar's redraws into plain lines, for a log file."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr)

    def flush(self) -> None:
        sys.stderr.flush()


def bar(label: str, total: float) -> Any:
    """A bar with a time estimate. It shows when the logger is set to INFO, as commands do."""
    terminal = sys.stderr.isatty()
    return tqdm(
        desc=label,
        total=total,
        disable=total == 0 or not log.isEnabledFor(logging.INFO),
        leave=False,
        delay=1.0 if terminal else 30.0,
        mininterval=0.2 if terminal else 30.0,
        bar_format="{desc} {percentage:3.0f}% |{bar:24}| {elapsed}, {remaining} left",
        file=sys.stderr if terminal else _Lines(),
        position=None if terminal else 0,
    )
