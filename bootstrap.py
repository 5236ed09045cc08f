"""Set pydevprop up in .venv, then run it.

python3 bootstrap.py run cyl    any pydevprop command
python3 bootstrap.py test       the tests; further arguments go to pytest
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTHON = ROOT / ".venv" / "bin" / "python"
# Most tests keep only one core busy. A later "-n 0" runs them in one process.
TWO_AT_A_TIME = ("--numprocesses", "2", "--dist", "loadgroup")


def python(*module: str) -> bool:
    return subprocess.run([str(PYTHON), "-m", *module], cwd=ROOT).returncode == 0


def install(extra: str) -> None:
    """Install the checkout, unless this pyproject.toml is installed already."""
    stamp = ROOT / ".venv" / f"installed{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing pydevprop and its dependencies into {ROOT / '.venv'}", file=sys.stderr)
    if not (PYTHON.parent / "pip").exists():
        venv.create(ROOT / ".venv", with_pip=True, symlinks=True)
    pip, project = ["pip", "install", "--quiet"], ["--editable", f".{extra}"]
    # uv takes seconds where pip takes a minute, but it does not read pip's mirror settings.
    fast = python(*pip, "uv") and python("uv", *pip, "--compile-bytecode", *project)
    if not fast and not python(*pip, *project):
        sys.exit("The installation failed. pip's message is above.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("pydevprop needs Python 3.11 or newer.")
    testing = arguments[:1] == ["test"]
    install("[test]" if testing else "")
    if testing:
        os.chdir(ROOT)
        # Idle threads must not spin while the other process needs their core.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("OMP_WAIT_POLICY", "passive")
        if os.geteuid() == 0:  # one test runs OpenFOAM as another user, who cannot read root's home
            os.environ.setdefault("PYDEVPROP_CACHE", "/var/tmp/pydevprop-tests")
    module = ["pytest", *TWO_AT_A_TIME, *arguments[1:]] if testing else ["pydevprop", *arguments]
    os.execv(PYTHON, [str(PYTHON), "-m", *module])


if __name__ == "__main__":
    main(sys.argv[1:])
