"""Ten hours of heat on a built cylinder, against pisoFoam's speed: transport.py STUDY

The study needs a scalar; examples/heat.py adds one. Its cached kernels are made anew.
"""

import resource
import shutil
import sys
import time

from common import support

from pydevprop import Study
from pydevprop.base.files import scratch
from pydevprop.openfoam.piso import Piso, Start

study = Study(sys.argv[1])


def command(seconds):
    """Its time, and its CPU time."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.time()
    support.command("transport", study.path, "--duration", seconds, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return time.time() - began, cpu


def pisofoam_rate():
    """CPU seconds for each simulated one, without the scalar."""
    contents = study._contents()
    case, series = contents.case, contents.predictor.simulator.first
    start = Start(series.velocity[0, : case.mesh.cells], series.pressure[0])
    with scratch(study.path / "work") as folder:
        facts = Piso(case, folder).run("", start, series.controls, case.time_step, 300, 300).facts
    return facts["cpu_seconds"] / facts["duration"]


shutil.rmtree(study.path / "work/transport", ignore_errors=True)
first, cached, long = command(100), command(100), command(36_000)
print(f"Settling the flow and building the kernels: {first[1] - cached[1]:.0f} core-seconds")
rate = pisofoam_rate()
print(f"Ten hours: {long[0]:.1f} s, {rate * 36_000 / long[0]:,.0f} times pisoFoam's {rate:.2f} s/s")
