"""What a reduced model's training costs, in periods of pisoFoam: training.py STUDY

The study is built and has inputs. Its training runs and its model are deleted, and made again.
"""

import shutil
import subprocess
import sys
from pathlib import Path

from common import cost, show

from pydevprop import Study

study = Study(sys.argv[1])
[reference, *_] = study.database.info()["references"]
recording = reference["pisofoam"]
period = recording["cpu_seconds"] * reference["period"] / recording["duration"]
for pattern in ("work/reduced-*", "database/reduced-*"):
    for folder in Path(study.path).glob(pattern):
        shutil.rmtree(folder)
command = [sys.executable, "-m", "pydevprop", "build", str(study.path), *sys.argv[2:]]
spent = cost(lambda: subprocess.run(command, check=True), own=False)
show("training", periods=spent["core s"] / period, seconds_of_a_period=period, **spent)
