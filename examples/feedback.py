"""Turn the cylinder in step with its lift, to calm it. Usage: python examples/feedback.py STUDY"""

import sys

import pydevprop

database = pydevprop.Study(sys.argv[1]).database


def omega(t, state):
    """`state` is the flow at the start of the step that holds the time t."""
    return -0.3 * state.loads["cylinder"]["cl"]


free, controlled = (
    database.predict(100.0, boundary).summary["walls"]["cylinder"]["rms_cl"]
    for boundary in ({}, {"cylinder": {"omega": omega}})
)
print(f"The rms lift coefficient goes from {free:.3f} to {controlled:.3f}.")
