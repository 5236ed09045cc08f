"""Child processes that never outlive the work they belong to."""

import functools
import shutil
import subprocess
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

_running: set[subprocess.Popen[str]] = set()


@functools.cache
def _launcher() -> tuple[str, ...]:
    """Wrappers that end a child with its parent, and keep a crash from leaving a core file.

    A preexec_fn would do it too, but its fork() deadlocks OpenBLAS in another thread. Each wrapper
    is tried first: RHEL 8's setpriv lacks the option. A child then ends at its next line of output.
    """
    words: list[str] = []
    for name, option in (("setpriv", "--pdeathsig=KILL"), ("prlimit", "--core=0")):
        if path := shutil.which(name):
            trial = subprocess.run([path, option, "--", path, "--version"], capture_output=True)
            words += [path, option, "--"] if trial.returncode == 0 else []
    return tuple(words)


def capture(
    command: Sequence[str],
    folder: Path,
    environment: dict[str, str] | None = None,
    on_line: Callable[[str], object] | None = None,
) -> tuple[int, str]:
    """The exit status and all output."""
    lines = []
    with subprocess.Popen(
        [*_launcher(), *command],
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
