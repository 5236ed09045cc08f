"""Runs OpenFOAM programs, and fails with their own words."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..base.errors import FoamError, InputError
from ..base.processes import capture
from .installation import SOLVER, TRANSPOSE, installation

MOST_LINES = 8  # of a failed program's own words
_PLAIN_PATH = re.compile(r"[\w./+-]+", re.ASCII)


def resolve(program: str) -> str:
    foam = installation()
    if program == SOLVER:
        return str(foam.solver)
    found = shutil.which(program, path=foam.environment["PATH"])
    if not found:
        raise InputError(f"The OpenFOAM in {foam.root} has no program '{program}'. Check the name.")
    return found


@contextmanager
def plain_path(case: Path) -> Iterator[Path]:
    """The case under a name without the spaces and accents that OpenFOAM trips over."""
    case = case.resolve()
    if _PLAIN_PATH.fullmatch(str(case)):
        yield case
        return
    with tempfile.TemporaryDirectory(prefix="pydevprop-") as folder:
        link = Path(folder) / "case"
        link.symlink_to(case)
        yield link


def _complaint(output: str) -> str:
    fatal = re.search(
        r"--> FOAM FATAL.*?(?=\n\s+From |\nFOAM (exiting|aborting)|\Z)", output, re.DOTALL
    )
    text = fatal[0] if fatal else output.split("[stack trace]")[0][-1200:]
    text = re.sub(r"(?s)Valid [^\n]*\s+\d+\s*\(.*?\n\)", "", text)  # a hundred lines of types
    lines = [line.rstrip()[:300] for line in text.splitlines() if line.strip()]
    text = "\n".join(lines if len(lines) <= MOST_LINES else [*lines[: MOST_LINES - 2], *lines[-2:]])
    if "Unknown patchField type" in text:
        text += "\nCheck its spelling. docs/import.md lists the boundary types that are read."
    if "sigFpe" in output:
        text += "\nThe solution blew up. Lower deltaT in system/controlDict, or check the mesh."
    if "administrator rights" in text:
        text += "\nOpenFOAM refuses #calc, #codeStream and coded entries as root. Run as a user."
    return text[:2000]


def _real_mpi() -> list[str]:
    """conda-forge's programs load a dummy Pstream unless the real one is loaded first."""
    return [str(path) for path in installation().root.glob("lib/mpich*/libPstream.so")]


def run(
    case: Path,
    program: str,
    *arguments: str,
    threads: int = 1,
    ranks: int = 1,
    on_line: Callable[[str], object] | None = None,
    inside: bool = False,
) -> str:
    """Run a program on a case, and return its log. With `inside`, paths start at the case."""
    foam = installation()
    launcher = []
    if ranks > 1:
        launcher = [resolve("mpirun"), "-np", str(ranks)]
        for library in _real_mpi():
            launcher += ["-genv", "LD_PRELOAD", library]
        arguments = (*arguments, "-parallel")
    with plain_path(case) as plain:
        folder = plain if inside else plain.parent
        variables = {
            "OMP_NUM_THREADS": str(threads),
            "BLIS_NUM_THREADS": "1",
            "PWD": str(folder),
        }
        command = [*launcher, resolve(program), "-case", str(plain), *arguments]
        status, output = capture(command, folder, foam.environment | variables, on_line)
    if status:
        if shutil.disk_usage(case).free < 2**20:
            raise OSError(28, os.strerror(28), str(case))
        words = _complaint(output).replace(f"{plain}/", "")
        raise FoamError(f"{program} failed with status {status}:\n{words}")
    return output


def run_interactively(command: Sequence[str]) -> int:
    """Run the user's own command in our OpenFOAM, on their terminal.

    Their case lacks the entry with which ours avoid the miscompiled viscous stress, and must stay
    as it is. So the mend is a library, which every program that the command starts loads first.
    """
    foam = installation()
    program = resolve(command[0])
    with plain_path(foam.solver.parent) as ours:  # LD_PRELOAD takes no spaces either
        libraries = [str(ours / TRANSPOSE), *os.environ.get("LD_PRELOAD", "").split()]
        options = []
        if Path(program).name in ("mpirun", "mpiexec") and _real_mpi():
            options = ["-genv", "LD_PRELOAD", " ".join([*libraries, *_real_mpi()])]
        variables = {
            "PATH": f"{ours}{os.pathsep}{foam.environment['PATH']}",
            "LD_PRELOAD": " ".join(libraries),
        }
        arguments = [program, *options, *command[1:]]
        return subprocess.run(arguments, env=foam.environment | variables).returncode
