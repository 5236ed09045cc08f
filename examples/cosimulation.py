"""A controller holds the cylinder's mean lift by its spin. It needs FMPy, and no pydevprop.

pydevprop export cyl cylinder.fmu
python examples/cosimulation.py cylinder.fmu
"""

import sys
import tempfile

import fmpy
import numpy as np

TARGET = -0.5  # of the lift coefficient
GAIN = 0.01  # rad/s for each second and unit of error: slow beside the shedding
STEP = 0.1  # s

description = fmpy.read_model_description(sys.argv[1])
variables = {each.name: each for each in description.modelVariables}
spin, lift, trusted, feedback = (
    [variables[name].valueReference] for name in ("spin", "cylinder.cl", "trusted", "feedback")
)
limits = (float(variables["spin"].min), float(variables["spin"].max))

with tempfile.TemporaryDirectory() as folder:
    flow = fmpy.instantiate_fmu(fmpy.extract(sys.argv[1], folder), description)
    flow.setBoolean(feedback, [True])
    flow.setupExperiment(startTime=0.0)
    flow.enterInitializationMode()
    flow.exitInitializationMode()
    omega = 0.0
    rows = []
    for time in np.arange(0, 600, STEP):
        [cl] = flow.getReal(lift)
        omega = np.clip(omega + GAIN * (cl - TARGET) * STEP, *limits)
        flow.setReal(spin, [omega])
        flow.doStep(time, STEP)
        rows.append([cl, omega, *flow.getBoolean(trusted)])
    flow.terminate()
    flow.freeInstance()

late = np.array(rows[len(rows) // 2 :])
mean_lift, mean_spin, share = np.average(late, axis=0, weights=np.hanning(len(late)))
print(
    f"Mean Cl {mean_lift:.3f} at a spin of {mean_spin:.3f} rad/s. Trusted {share:.0%} of the time."
)
