import os
import subprocess
import sys

from support import ROOT

LOG = """Time = 0.01
Courant Number mean: 0.05 max: 0.25
GAMG:  Solving for p, Initial residual = 0.1, Final residual = 2e-07, No Iterations 9
time step continuity errors : sum local = 1e-09, global = 3e-12, cumulative = 3e-12
ExecutionTime = 0.5 s  ClockTime = 1 s
"""


def test_a_log_is_read_quietly_without_a_terminal():
    code = (
        "import sys; from pydevprop.openfoam.logs import analyse; "
        "print(*analyse(sys.stdin.read()).values())"
    )
    env = {name: value for name, value in os.environ.items() if name != "TERM"}
    done = subprocess.run(
        [sys.executable, "-c", code], input=LOG, env=env, cwd=ROOT, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("0.25 2e-07 3e-12 0.5\n", "")
