"""A study's FMU under FMPy, against Python and pisoFoam: fmu.py STUDY

Each input swings over most of its range, once in about five cycles.
"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import show

# isort: split
from cosimulation import by_hand, largest_difference, simulated

from pydevprop import Study, TrustWarning

STEPS = 500  # of the model, over which the outputs are compared
TIMED_STEPS = 5000

warnings.simplefilter("ignore", TrustWarning)
study = Study(sys.argv[1])
model = study.database.reduced
recording = study.database.info()["references"][0]["pisofoam"]


def swinging(low: float, high: float, period: float, times: np.ndarray) -> np.ndarray:
    return (low + high) / 2 + 0.4 * (high - low) * np.sin(2 * np.pi * times / period)


inputs = {
    name: partial(swinging, *ends, (200 + 70 * index) * model.step)
    for index, (name, ends) in enumerate(model.inputs.items())
}
table = model.predict(STEPS * model.step, inputs).table
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "model.fmu"
    study.export(path)
    for parts in (4, 10):
        found = simulated(path, STEPS * model.step, inputs, model.step / parts)[::parts]
        show(f"{parts} steps in each of the model's ", difference=largest_difference(found, table))
    output = next(name for name in table if name.endswith(".cd"))
    for substeps in (1, 10, 100):
        seconds = substeps * model.step
        times = seconds * np.arange(TIMED_STEPS)
        rows = [
            dict(zip(inputs, row, strict=True))
            for row in np.transpose([f(times) for f in inputs.values()]).tolist()
        ]
        with by_hand(path) as master:
            began = time.process_time()
            for row in rows:
                master.step(seconds, **row)
                master[output], master["trusted"]
            spent = (time.process_time() - began) / TIMED_STEPS
        speed_up = recording["cpu_seconds"] / recording["duration"] * seconds / spent
        show(f"steps of {seconds:.3g} s", microseconds=1e6 * spent, speed_up=speed_up)
