"""Runs a command, and turns its failure into a message and an exit status."""

import atexit
import errno
import gc
import logging
import os
import sys
import warnings
from collections.abc import Sequence

from tqdm import tqdm

from ..base.errors import Error, InputError
from ..base.progress import log
from . import commands
from .parser import build_parser


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        lead = "Warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(lead + record.getMessage(), file=sys.stderr)


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, Error):
        return 2 if isinstance(error, InputError) else 1, str(error)
    if isinstance(error, KeyboardInterrupt):
        return 1, "Interrupted. Run the same command again to go on."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return 1, "The disk is full. Free some space, and run the same command again to go on."
    if isinstance(error, OSError):
        return 1, f"{error}. Check the path, its permissions and the free disk space."
    if isinstance(error, MemoryError):
        return 1, "Out of memory. Use fewer --jobs, or a lower propagator.accuracy."
    return 1, f"Unexpected {type(error).__name__}: {error}. Run with --debug to see where."


def main(words: Sequence[str] | None = None) -> int:
    if words is None:  # our own process: spare it searching Numba's many objects for cycles
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    arguments = build_parser().parse_args(words)
    handler = _Notes()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            status = int(getattr(commands, arguments.command)(arguments) or 0)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as with `| head`, whose reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (Exception, KeyboardInterrupt) as error:
        if "debug" in arguments:
            raise
        status, message = _explain(error)
        print(f"Error: {message}", file=sys.stderr)
        return status
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
