"""Child processes that never outlive the work they belong to."""

import ctypes
import resource
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_running: set[subprocess.Popen[str]] = set()


def _die_with_parent() -> None:
    """A killed build must not leave solvers that write into the next one's folders."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if _prctl:
        _prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


def capture(
    command: Sequence[str],
    folder: Path,
    environment: dict[str, str] | None = None,
    on_line: Callable[[str], object] | None = None,
) -> tuple[int, str]:
    """The exit status and all output."""
    lines = []
    with subprocess.Popen(
        command,
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        preexec_fn=_die_with_parent,
    ) as process:
        _running.add(process)
        try:
            for line in process.stdout or ():
                lines.append(line)
                if on_line:
                    on_line(line)
        except BaseException:
            process.terminate()
            raise
        finally:
            _running.discard(process)
    return process.returncode, "".join(lines)


def stop_all(futures: Sequence[Future[Any]]) -> None:
    """End our child processes until the tasks that start them have given up."""
    while pending := [future for future in futures if not future.done()]:
        for process in list(_running):
            process.terminate()
        wait(pending, timeout=0.1)
