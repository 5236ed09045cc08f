"""Child processes that never outlive the work they belong to."""

import shutil
import subprocess
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

_running: set[subprocess.Popen[str]] = set()

# A killed build must not leave solvers that write into the next one's folders, nor a crash a core
# file. A preexec_fn would do it too, but its fork() deadlocks OpenBLAS in another thread.
_LAUNCHER = [
    word
    for name, option in (("setpriv", "--pdeathsig=KILL"), ("prlimit", "--core=0"))
    if (path := shutil.which(name))
    for word in (path, option, "--")
]


def capture(
    command: Sequence[str],
    folder: Path,
    environment: dict[str, str] | None = None,
    on_line: Callable[[str], object] | None = None,
) -> tuple[int, str]:
    """The exit status and all output."""
    lines = []
    with subprocess.Popen(
        [*_LAUNCHER, *command],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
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
