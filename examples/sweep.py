"""Mean lift against rotation, from one ensemble. Usage: python examples/sweep.py STUDY"""

import sys

import numpy as np

import pydevprop

study = pydevprop.Study(sys.argv[1])
table = study.sweep("boundary.cylinder.omega", np.linspace(-0.4, 0.4, 8), duration=60)
slope = np.polyfit(table["boundary.cylinder.omega"], table["cylinder.mean_cl"], 1)[0]
print(f"Mean Cl changes by {slope:.2f} per rad/s. Trusted: {table['trusted'].sum()} of 8.")
