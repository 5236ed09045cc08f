"""Notes and progress bars on standard error."""

import logging
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

log = logging.getLogger("pydevprop")

Item = TypeVar("Item")
LONGEST_SILENCE = 8.0  # s, before an activity says what it is
_REPEAT_AFTER = 30.0  # s, before it says the same again
UNDER_WAY = 0.01  # of a bar's total
_SO_FAR = "{desc} {percentage:3.0f}% |{bar:24}| {elapsed}"
_labels: ContextVar[list[str] | None] = ContextVar("labels", default=None)


def _narrate(labels: list[str], done: threading.Event) -> None:
    start = time.monotonic()
    last_label = ""
    last_time = start
    while not done.wait(LONGEST_SILENCE):
        label = labels[-1]
        now = time.monotonic()
        if label != last_label or now - last_time >= _REPEAT_AFTER:
            log.info("%s (%.0f s so far)", label, now - start)
            last_label = label
            last_time = now


@contextmanager
def activity(label: str) -> Iterator[None]:
    """For work of unknown length. If it lasts, the innermost activity's label is logged."""
    if (labels := _labels.get()) is not None:
        labels.append(label)
        try:
            yield
        finally:
            labels.pop()
        return
    labels = [label]
    token = _labels.set(labels)
    done = threading.Event()
    narrator = threading.Thread(target=_narrate, args=(labels, done), daemon=True)
    narrator.start()
    try:
        yield
    finally:
        done.set()
        narrator.join()
        _labels.reset(token)


class _Lines:
    """Turns a bar's redraws into plain lines, for a log file."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr)

    def flush(self) -> None:
        sys.stderr.flush()


class _Bar(tqdm):
    """Gives no time before it is under way, since the first step may wait for Numba."""

    @property
    def format_dict(self) -> dict[str, Any]:
        shown = super().format_dict
        if self.n < UNDER_WAY * self.total:
            shown["bar_format"] = _SO_FAR
        return shown


def bar(label: str, total: float, *, at_most: bool = False) -> Any:
    """A bar with a time estimate. It shows when the logger is set to INFO, as commands do.

    With `at_most`, the work may end before its total.
    """
    left = "at most {remaining} left" if at_most else "{remaining} left"
    terminal = sys.stderr.isatty()
    return _Bar(
        desc=label,
        total=total,
        disable=total == 0 or not log.isEnabledFor(logging.INFO),
        leave=False,
        delay=1.0 if terminal else 30.0,
        mininterval=0.2 if terminal else 30.0,
        bar_format=f"{_SO_FAR}, {left}",
        file=sys.stderr if terminal else _Lines(),
        position=None if terminal else 0,
    )


def with_bar(
    label: str, items: Iterable[Item], total: int, at_most: bool = False
) -> Iterator[Item]:
    with bar(label, total, at_most=at_most) as progress:
        for item in items:
            yield item
            progress.update()


def counted(label: str, steps: range) -> Iterator[int]:
    return with_bar(label, steps, len(steps))
