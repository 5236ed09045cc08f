"""10,000 steps of every condition: bounded.py STUDY METHOD"""

import itertools
import sys

import numpy as np
import psutil
from common import show

from pydevprop import Study

study = Study(sys.argv[1])
database = study.database
for name, spec in study._settings.conditions.items():
    steps, peaks, memory = database.steps(**spec, method=sys.argv[2]), [], []
    for _ in range(10):
        peaks.append(
            max(np.abs(state.solved_velocity).max() for state in itertools.islice(steps, 1000))
        )
        memory.append(psutil.Process().memory_info().rss / 1e6)
    show(
        name,
        first_peak=float(peaks[0]),
        later_peak=float(max(peaks[1:])),
        MB_gained=memory[-1] - memory[0],
    )
